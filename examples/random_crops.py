"""Read random crops from an archive for training, without decoding whole frames.

python examples/random_crops.py [STORE]

Without an argument it works on simulated frames in a temporary folder.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from xstt_codec import archive
from xstt_codec.simulate import simulate_mosaic


class RandomCrops:
    """A map-style dataset, as PyTorch's DataLoader takes. Item `i` is always the same crop."""

    def __init__(self, store: str | Path, side: int = 256, length: int = 10_000) -> None:
        self.frames = archive.open(store, threads=1)  # The loader brings the parallelism.
        self.names = [name for name in self.frames if min(self.frames[name].shape) >= side]
        if not self.names:
            raise ValueError(f"no frame is as large as {side} x {side}")
        self.side, self.length = side, length

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, item: int) -> np.ndarray:
        rng = np.random.default_rng(range(self.length)[item])
        frame = self.frames[self.names[rng.integers(len(self.names))]]
        # Even corners give every crop the Bayer pattern of its frame.
        y, x = (2 * rng.integers((size - self.side) // 2 + 1) for size in frame.shape)
        return frame[y : y + self.side, x : x + self.side]


def read_batch(store: str | Path) -> None:
    crops = RandomCrops(store)
    with ThreadPoolExecutor() as loader:
        batch = np.stack(list(loader.map(crops.__getitem__, range(8))))
    print(f"a batch of {batch.shape} {batch.dtype} from {len(crops.names)} frames")


def main() -> None:
    if len(sys.argv) > 1:
        read_batch(sys.argv[1])
        return
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(3):
            np.save(Path(scratch, f"simulated_{seed}.npy"), simulate_mosaic((600, 1100), seed=seed))
        store = Path(scratch, "training.zarr")
        # This coder is far faster than the default, and small chunks suit crops.
        report = archive.create(scratch, store, coder="rans", chunk_side=512)
        if not report.ok:
            sys.exit(f"not stored: {report.failed}")
        read_batch(store)


if __name__ == "__main__":
    main()
