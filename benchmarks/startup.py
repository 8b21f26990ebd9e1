"""What a new process pays: the start-up hook, the first call after install, and later calls."""

import json
import os
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import CODINGS, at_most

from xstt_codec.simulate import simulate_mosaic

ROUND_TRIP = """
import json, sys, numpy, imageio.v3 as iio
mosaic = numpy.load("mosaic.npy")
iio.imwrite("mosaic.xstt", mosaic, **json.loads(sys.argv[1]))
assert (iio.imread("mosaic.xstt") == mosaic).all()
"""
READ = "import imageio.v3 as iio; iio.imread('mosaic.xstt')"
# Runs the hook as Python's start-up does, but under a clock: whole starts vary by more than 2 ms.
# Python runs a virtual environment's .pth files twice.
HOOK = """
import os, site, sys, time
del os.environ["XSTT_NO_STARTUP_HOOK"]
start = time.perf_counter()
for _ in range(2):
    site.addpackage(sys.argv[1], "xstt_startup.pth", set())
print(time.perf_counter() - start)
assert "xstt_plugins" in sys.modules, "the hook is not installed"
"""


def python(folder: str, code: str, *arguments: str, **variables: str) -> tuple[float, str]:
    """The seconds that a new process takes, and what it prints."""
    # pip leaves bytecode behind at install, so the runs may cache theirs.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "XSTT_NO_STARTUP_HOOK": ""}
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-c", code, *arguments], cwd=folder, env=environment | variables, text=True
    )
    return time.perf_counter() - start, output


def median_run(folder: str, code: str, **variables: str) -> float:
    return statistics.median(python(folder, code, **variables)[0] for _ in range(5))


def measure_hook(folder: str) -> None:
    packages = sysconfig.get_path("purelib")
    runs = [python(folder, HOOK, packages, XSTT_NO_STARTUP_HOOK="1")[1] for _ in range(21)]
    bare = median_run(folder, "pass", XSTT_NO_STARTUP_HOOK="1")
    print(f"       interpreter start without the hook, ms: {1000 * bare:.3g}")
    at_most("start-up hook, ms", 1000 * statistics.median(map(float, runs)), 2)


def measure_coder(folder: str, coder: str) -> None:
    cache = str(Path(folder, f"cache-{coder}"))
    cold, _ = python(folder, ROUND_TRIP, json.dumps(CODINGS[coder]), NUMBA_CACHE_DIR=cache)
    at_most(
        f"{coder}: first write and read, compiling included, s", cold, 20 if "max" in coder else 10
    )
    at_most(
        f"{coder}: later process reads, s", median_run(folder, READ, NUMBA_CACHE_DIR=cache), 1.5
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "mosaic.npy"), simulate_mosaic())
        measure_hook(folder)
        imports = median_run(folder, "import imagecodecs, imageio.v3, numba")
        print(f"       a process that only imports the dependencies, s: {imports:.3g}")
        for coder in sys.argv[1:] or CODINGS:
            measure_coder(folder, coder)


if __name__ == "__main__":
    main()
