"""The size, speed and memory of keeping originals, on the corpus's camera files.

Times are CPU time on one thread, of the commands run within this process.
"""

import contextlib
import io
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from harness import CORPUS, at_least, at_most, process_megabytes

import xstt_codec
from xstt_codec import raw
from xstt_codec.cli import main as xstt

# The most that each result may take of its source's size.
TARGETS = {
    "files/canon_30d.cr2": 0.83,
    "files/nikon_d5000.dng": 0.66,
    "raw/bmpcc_cdng.dng": 0.72,
    "raw/canon_mlv_dng.dng": 0.51,
}
OTHERS = [
    "files/asi174_moon_8bit.ser",
    "files/asi224.fits",
    "files/panoptes.fits.fz",
    "files/microscope.tif",
    "files/sony_a7c_jxl.dng",
    "raw/canon_s40.crw",
    "raw/kodak_dc120.kdc",
]


def run(*words: object) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        assert xstt([*map(str, words), "--force", "--threads", "1"]) == 0


def compress(source: Path, target: Path, originals: str) -> None:
    run("compress", source, "-o", target, "--coder", "rans", "--originals", originals)


def cpu_seconds(calls: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.process_time()
            call()
            seconds[name].append(time.process_time() - start)
    return {name: statistics.median(runs[1:]) for name, runs in seconds.items()}


def peak_megabytes(command: str, source: Path, target: Path) -> float:
    """In a process of its own, beyond what the imports and compiled code take."""
    arguments = [sys.executable, __file__, command, source, target]
    return float(subprocess.check_output(arguments))


def measure_peak(command: str, source: Path, target: Path) -> None:
    import ctypes

    for _ in range(2):  # The first round loads the code.
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")
        before = process_megabytes("VmRSS")
        if command == "restore":
            run("restore", source, "-o", target)
        else:
            compress(source, target, "require" if command == "compress" else "no")
    print(process_megabytes("VmHWM") - before)


def measure(source: Path, target: float, folder: Path) -> None:
    stream, bare = folder / "with.xstt", folder / "without.xstt"
    restored = folder / "restored" / source.name

    def restore() -> None:
        restored.unlink(missing_ok=True)
        run("restore", stream, "-o", restored.parent)

    seconds = cpu_seconds(
        {
            "with": lambda: compress(source, stream, "require"),
            "without": lambda: compress(source, bare, "no"),
            "restore": restore,
            "decode": lambda: xstt_codec.decode(stream, threads=1),
        }
    )
    assert restored.read_bytes() == source.read_bytes()
    mosaic = xstt_codec.decode(stream)
    speed = {name: mosaic.size / 1e6 / taken for name, taken in seconds.items()}
    print(source.name, ", ".join(f"{name} {each:.0f} MP/s" for name, each in speed.items()))
    at_most("size against the source", stream.stat().st_size / source.stat().st_size, target)
    at_most("compress against --originals no", seconds["with"] / seconds["without"], 2)
    at_least("restore, MP/s", speed["restore"], min(20, speed["decode"] / 2))
    for command, paths in {
        "compress": (source, stream),
        "restore": (stream, restored.parent),
    }.items():
        peak = peak_megabytes(command, *paths) * 1e6 / mosaic.nbytes
        at_most(f"memory of {command} against the mosaic", peak, 4)
    peak = peak_megabytes("bare", source, bare) * 1e6 / mosaic.nbytes
    print(f"       memory with --originals no: {peak:.3g} of {mosaic.nbytes / 1e6:.1f} MB")


def report_size(source: Path, folder: Path) -> None:
    result = raw.compress(source, folder / "other.xstt", coder="rans")
    share = result.bytes_after / result.bytes_before
    print(f"{source.name}: {share:.3f} of the source, {result.reason or 'with its original'}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, target in TARGETS.items():
            measure(CORPUS / name, target, Path(folder))
        for name in OTHERS:
            report_size(CORPUS / name, Path(folder))


if __name__ == "__main__":
    if sys.argv[1:]:
        measure_peak(sys.argv[1], *map(Path, sys.argv[2:]))
    else:
        main()
