"""Train a tiny denoiser on simulated pairs. It needs PyTorch and the extra `archive`.

python examples/pytorch/denoiser.py [fork|spawn]

The argument says how the loader starts its workers.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.utils.data import DataLoader

from xstt_codec import NoiseModel, archive, raw, training
from xstt_codec.simulate import simulate_mosaic

LEVELS = {"black_level": 256, "white_level": 4095}
NOISY, CLEAN = NoiseModel(8, 20, 256), NoiseModel(0.01, 0.5, 256)


def photograph(scene: int, noise: NoiseModel, **labels: str) -> raw.RawFrame:
    mosaic = simulate_mosaic((512, 768), noise=noise, seed=scene)
    return raw.RawFrame(mosaic, "RGGB", LEVELS | labels)


def pairs(scenes: range) -> Iterator[tuple[str, raw.RawFrame]]:
    for scene in scenes:
        yield f"noisy/{scene}", photograph(scene, NOISY, clean=f"clean/{scene}")
        yield f"clean/{scene}", photograph(scene, CLEAN)


class Denoiser(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.noise = nn.Sequential(
            nn.Conv2d(4, 24, 3, padding="same", padding_mode="replicate"),
            nn.LeakyReLU(),
            nn.Conv2d(24, 4, 3, padding="same", padding_mode="replicate"),
        )

    def forward(self, planes: torch.Tensor) -> torch.Tensor:
        # The details alone, enlarged, let so small a network learn in a few steps.
        smooth = nn.functional.avg_pool2d(planes, 5, 1, 2, count_include_pad=False)
        return planes - self.noise(20 * (planes - smooth)) / 20


def train(store: Path, start_method: str | None) -> Denoiser:
    crops = training.Crops(store, side=64, partner="clean", length=640, flips=True)
    loader = DataLoader(
        crops,
        batch_size=16,
        num_workers=2,
        persistent_workers=True,
        multiprocessing_context=start_method,
    )
    model = Denoiser()
    optimiser = torch.optim.Adam(model.parameters(), lr=0.005)
    for epoch in range(4):
        crops.set_epoch(epoch)
        losses = []
        for noisy, clean in loader:
            loss = nn.functional.l1_loss(model(noisy), clean)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
        print(f"epoch {epoch}: loss {np.mean(losses):.5f}")
    return model


def main() -> None:
    torch.manual_seed(0)
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "pairs.zarr")
        report = archive.create(pairs(range(8)), store, coder="rans", chunk_side=256)
        if not report.ok:
            sys.exit(f"not stored: {report.failed}")
        model = train(store, sys.argv[1] if sys.argv[1:] else None)

    noisy, clean = photograph(100, NOISY), photograph(100, CLEAN)
    with torch.no_grad():
        planes = model(torch.from_numpy(training.to_planes(noisy)))
    denoised = training.from_planes(planes, noisy)
    before, after = (np.std(it.mosaic - clean.mosaic.astype(float)) for it in (noisy, denoised))
    print(f"noise in a new scene: {before:.1f} counts before, {after:.1f} after")
    if after >= before:
        sys.exit("the network has learnt nothing")


if __name__ == "__main__":
    main()
