"""What every benchmark shares: the corpus, timing, and lines that compare a figure to a target."""

import json
import os
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

CORPUS = Path(os.environ.get("XSTT_CORPUS", Path(__file__).parents[2] / "shared" / "corpus"))


# Each way to code, by the name that the tables give it.
CODINGS = {
    "rans max": {"coder": "rans", "effort": "max"},
    "rans": {"coder": "rans"},
    "jpeg2000": {"coder": "jpeg2000"},
    "htj2k": {"coder": "htj2k"},
}


@dataclass(frozen=True)
class Frame:
    name: str
    mosaic: NDArray[Any]
    pattern: str
    bits: int
    many_edges: bool
    black: float = 0


def bayer_frames() -> list[Frame]:
    """The Bayer mosaics of the corpus."""
    manifest = CORPUS / "manifest.json"
    if not manifest.exists():
        raise SystemExit(f"{manifest} is missing: set XSTT_CORPUS, see docs/benchmarks.md")
    return [
        Frame(
            entry["name"],
            np.load(CORPUS / entry["mosaic"])["mosaic"],
            entry["pattern"],
            entry["bits"],
            entry["many_edges"],
            float(np.mean(entry.get("black_level") or 0)),
        )
        for entry in json.loads(manifest.read_text(encoding="utf-8"))
        if entry["group"] == "bayer"
    ]


def hard_frames() -> list[Frame]:
    """Dark, clipped and mono frames, if the corpus has any. A mono frame has the pattern ""."""
    manifest = CORPUS / "hard" / "manifest.json"
    entries = json.loads(manifest.read_text(encoding="utf-8")) if manifest.exists() else []
    mosaics = [np.load(CORPUS / "hard" / entry["mosaic"])["mosaic"] for entry in entries]
    return [
        Frame(entry["name"], mosaic, entry["pattern"] or "", int(mosaic.max()).bit_length(), False)
        for entry, mosaic in zip(entries, mosaics, strict=True)
    ]


def large_frame(shape: tuple[int, int] = (4000, 6000)) -> NDArray[Any]:
    """The largest mosaic of the corpus, repeated to fill `shape`."""
    mosaic = max((frame.mosaic for frame in bayer_frames()), key=np.size)
    missing = [(0, max(0, want - have)) for want, have in zip(shape, mosaic.shape, strict=True)]
    return np.ascontiguousarray(np.pad(mosaic, missing, mode="wrap")[: shape[0], : shape[1]])


def median_seconds(calls: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Time the calls in turn, after a warm-up, so that a noisy spell hits them all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            seconds[name].append(time.perf_counter() - start)
    return {name: statistics.median(runs[1:]) for name, runs in seconds.items()}


def on_cores(count: int, call: Callable[[], object]) -> None:
    """Run `call` so that this thread, and all that it starts, can use only `count` cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        call()
    finally:
        os.sched_setaffinity(0, allowed)


def cpu() -> str:
    """The model, and the best vector instructions that kernels are compiled for."""
    from numba.core.registry import cpu_target

    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    known = ("avx512bw", "avx2", "neon")
    return f"{name}, {next((it for it in known if f'+{it}' in features.split(',')), 'baseline')}"


def process_megabytes(field: str) -> float:
    """VmRSS or VmHWM, from /proc. `getrusage` would report the parent's peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def extra_megabytes(call: Callable[[], object]) -> float:
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = process_megabytes("VmRSS")
    call()
    return process_megabytes("VmHWM") - before


def at_least(label: str, figure: float, target: float) -> None:
    print(f"{'met   ' if figure >= target else 'MISSED'} {label}: {figure:.5g} (>= {target:g})")


def at_most(label: str, figure: float, target: float) -> None:
    print(f"{'met   ' if figure <= target else 'MISSED'} {label}: {figure:.5g} (<= {target:g})")
