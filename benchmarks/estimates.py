"""How near `estimate` comes on 10,000 files of mixed cameras, and how long it takes."""

import os
import tempfile
import time
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
from harness import CORPUS, at_most, bayer_frames, cpu

import xstt_codec
from xstt_codec import XSTTError, raw

FILES = 10_000


def distinct_sources(folder: Path) -> list[Path]:
    """The corpus's camera files, and its mosaics as DNG and .npy at four exposures."""
    paths = []
    for path in [*CORPUS.glob("raw/*"), *CORPUS.glob("files/*")]:
        with suppress(XSTTError):
            raw.read(path, stack=True)
            paths.append(folder / path.name)
            paths[-1].write_bytes(path.read_bytes())
    for frame in bayer_frames():
        for stops in range(4):
            darker = frame.mosaic >> stops
            np.save(npy := folder / f"{frame.name}-{stops}.npy", darker)
            raw.write_dng(dng := npy.with_suffix(".dng"), raw.RawFrame(darker, frame.pattern))
            paths += [npy, dng]
    return paths


def main() -> None:
    warnings.simplefilter("ignore")
    print(cpu())
    with tempfile.TemporaryDirectory() as scratch:
        paths, results = distinct_sources(Path(scratch)), {}
        for seed in range(3):
            random, folder = np.random.default_rng(seed), Path(scratch, f"folder-{seed}")
            folder.mkdir()
            picks = random.choice(len(paths), FILES, p=random.dirichlet([0.5] * len(paths)))
            for number, at in enumerate(picks):
                os.link(paths[at], folder / f"{number}{paths[at].suffix}")
            start = time.perf_counter()
            estimates = xstt_codec.estimate(folder, max_error=2)
            at_most(f"folder {seed}: seconds", time.perf_counter() - start, 70)
            for each in (it for it in estimates if "coder" in it.options):
                nbytes = seconds = restorable = 0
                for at, count in Counter(picks).items():
                    if (key := (at, str(each.options))) not in results:
                        start = time.perf_counter()
                        done = raw.compress(paths[at], Path(scratch, "a.xstt"), **each.options)
                        results[key] = done, time.perf_counter() - start
                    nbytes += count * results[key][0].bytes_after
                    restorable += count * results[key][0].original
                    seconds += count * results[key][1]
                rest = f"time {each.seconds / seconds:.2f}"
                rest += f", restorable {each.restorable} for {restorable}"
                at_most(
                    f"  {each.options} ({rest}): error of size", abs(each.bytes / nbytes - 1), 0.1
                )


if __name__ == "__main__":
    main()
