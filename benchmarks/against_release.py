"""`rans` against that of release 0.1.0, for this CPU and for AVX2 alone. It needs a git clone."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import CORPUS, at_least, at_most

HERE = Path(__file__).parent
RELEASE = "079f2dd"
AVX2 = "+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sse3,+sse4.1,+sse4.2,+ssse3"
CPUS = {"this CPU": {}, "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2}}
# Each release runs in a process of its own, and is timed against the same peer.
MEASURE = """
import json, harness, peers
ours, chunks = peers.ours(coder="rans"), peers.ours(peers.chunks, coder="rans")
calls = [*ours.calls([harness.large_frame()]), *peers.HTJ2K.calls([harness.large_frame()])]
seconds = harness.median_seconds(dict(enumerate(calls)))
mosaics = [frame.mosaic for frame in harness.bayer_frames()]
sizes = [sum(map(codec.bits_per_pixel, mosaics)) for codec in (ours, chunks)]
print(json.dumps([seconds[2] / seconds[0], seconds[3] / seconds[1], *sizes]))
"""


def measure(root: Path, settings: dict[str, str]) -> np.ndarray:
    paths = os.pathsep.join(map(str, (root, root / "plugins", HERE)))
    environment = os.environ | settings | {"PYTHONPATH": paths, "XSTT_CORPUS": str(CORPUS)}
    output = subprocess.check_output([sys.executable, "-c", MEASURE], cwd=root, env=environment)
    return np.array(json.loads(output))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tar = subprocess.check_output(["git", "archive", RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=tar, check=True)
        for cpu, settings in CPUS.items():
            ratios = measure(HERE.parent, settings) / measure(Path(folder), settings)
            at_least(f"{cpu}: encoding against 0.1.0", ratios[0], 1)
            at_least(f"{cpu}: decoding against 0.1.0", ratios[1], 1)
            at_most(f"{cpu}: size against 0.1.0", ratios[2], 1)
            at_most(f"{cpu}: size in 256x256 chunks against 0.1.0", ratios[3], 1)


if __name__ == "__main__":
    main()
