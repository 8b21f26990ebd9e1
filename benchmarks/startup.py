"""What a new process pays: the start-up hook, the first call after install, and later calls."""

import json
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import CODINGS, at_most, cpu, median_seconds
from releases import CHECKOUT, PREVIOUS, environment, previous_release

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


def python(folder: str, code: str, *arguments: str, root: Path = CHECKOUT, **variables: str) -> str:
    """What a new process with the codec of `root` prints."""
    settings = environment(root, **{"XSTT_NO_STARTUP_HOOK": ""} | variables)
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(command, cwd=folder, env=settings, text=True)


def measure_hook(folder: str) -> None:
    packages = sysconfig.get_path("purelib")
    runs = [python(folder, HOOK, packages, XSTT_NO_STARTUP_HOOK="1") for _ in range(21)]
    at_most("start-up hook, ms", 1000 * statistics.median(map(float, runs)), 2)


def measure_coder(folder: str, coder: str, roots: dict[str, Path]) -> None:
    caches = {}

    def first_call(side: str) -> None:
        caches[side] = tempfile.mkdtemp(dir=folder)
        options = json.dumps(CODINGS[coder])
        python(folder, ROUND_TRIP, options, root=roots[side], NUMBA_CACHE_DIR=caches[side])

    def later_read(side: str) -> None:
        python(folder, READ, root=roots[side], NUMBA_CACHE_DIR=caches[side])

    for label, call, rounds, most_seconds, most in (
        (
            "first write and read, compiling included",
            first_call,
            3,
            20 if "max" in coder else 10,
            1,
        ),
        ("a later process reads", later_read, 11, 1.5, 0.6),
    ):
        seconds = median_seconds({side: partial(call, side) for side in roots}, rounds)
        at_most(f"{coder}: {label}, s", seconds["now"], most_seconds)
        at_most(f"{coder}: {label}, against {PREVIOUS}", seconds["now"] / seconds[PREVIOUS], most)


def main() -> None:
    print(cpu())
    with tempfile.TemporaryDirectory() as folder, previous_release() as release:
        np.save(Path(folder, "mosaic.npy"), simulate_mosaic())
        measure_hook(folder)
        imports = {"": partial(python, folder, "import imagecodecs, imageio.v3, numba")}
        seconds = median_seconds(imports)[""]
        print(f"       a process that only imports the dependencies, s: {seconds:.3g}")
        for coder in sys.argv[1:] or CODINGS:
            measure_coder(folder, coder, {"now": CHECKOUT, PREVIOUS: release})


if __name__ == "__main__":
    main()
