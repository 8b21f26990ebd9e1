"""Speed, size and memory against the previous release, for this CPU and for AVX2 alone."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from harness import at_least, at_most, cpu, median_seconds
from releases import CHECKOUT, PREVIOUS, previous_release, worker
from workloads import DIRECTIONS

from xstt_codec.kernels.cpus import Cpu

Workers = dict[str, Callable[..., Any]]
AVX2 = Cpu("x86_64", "", frozenset()).levels()[1]
# By coding and the chunks' side, or None for the 24 MP frame: the least speed in each direction.
CHUNKS = {("rans", 256): (1.6, 1.6), ("rans", 512): (1.4, 1.3), ("htj2k", 256): (1, 1)}
FRAMES = {("rans", None): (1, 1), ("rans max", None): (1, 1), ("htj2k", None): (1, 1)}
FRAMES_WITH_AVX2 = {("rans", None): (1.25, 1.25), ("rans max", None): (1, 1.25)}


def name_of(coding: str, side: int | None) -> str:
    return f"{coding}, {f'{side}x{side}' if side else 'whole frames'}"


def speeds(workers: Workers, targets: dict[tuple[str, Any], tuple[float, float]]) -> None:
    for (coding, side), least in targets.items():
        for direction, target in zip(DIRECTIONS, least, strict=True):
            request = "workloads.run", coding, side, direction
            calls = {name: partial(call, *request) for name, call in workers.items()}
            seconds = median_seconds(calls, 5 if "max" in coding else 31)
            label = f"{name_of(coding, side)}: {direction} speed against {PREVIOUS}"
            at_least(label, seconds[PREVIOUS] / seconds["now"], target)


def sizes(workers: Workers) -> None:
    for coding in ("rans", "rans max", "htj2k", "jpeg2000"):
        for side in (256, None):
            now, before = (np.array(it("workloads.sizes", coding, side)) for it in workers.values())
            label = f"{name_of(coding, side)}: size against {PREVIOUS}"
            at_most(f"{label} (worst frame {max(now / before):.5f})", now.sum() / before.sum(), 1)


def memory(roots: dict[str, Path]) -> None:
    for side in (256, 1024):
        for direction in DIRECTIONS:
            peaks = []
            for root in roots.values():
                with worker(root) as call:
                    peaks.append(call("workloads.peak_megabytes", "rans", side, direction))
            for kind, now, before in zip(("resident", "allocated"), *peaks, strict=True):
                label = f"{name_of('rans', side)}: a thread's {kind} memory to {direction}"
                at_most(f"{label} ({now:.2f} MB) against {PREVIOUS}", now / before, 1)


def main() -> None:
    with previous_release() as release:
        roots = {"now": CHECKOUT, PREVIOUS: release}
        with worker(CHECKOUT) as now, worker(release) as before:
            print(cpu())
            frames = FRAMES | (FRAMES_WITH_AVX2 if cpu().endswith("avx2") else {})
            speeds({"now": now, PREVIOUS: before}, CHUNKS | frames)
            sizes({"now": now, PREVIOUS: before})
        memory(roots)
        if "avx512" in cpu():
            with (
                worker(CHECKOUT, **AVX2.settings) as now,
                worker(release, **AVX2.settings) as before,
            ):
                print(now("harness.cpu"))
                speeds({"now": now, PREVIOUS: before}, CHUNKS | FRAMES_WITH_AVX2)


if __name__ == "__main__":
    main()
