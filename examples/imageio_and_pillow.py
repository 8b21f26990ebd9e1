"""Write and read .xstt files with imageio and Pillow, on simulated sensor frames."""

import tempfile
from pathlib import Path

import imageio.v2
import imageio.v3 as iio
import numpy as np
from PIL import Image, ImageSequence

from xstt_codec.simulate import simulate_mosaic

frames = [simulate_mosaic((256, 384), seed=seed) for seed in range(3)]
mosaic = frames[0]

with tempfile.TemporaryDirectory() as folder:
    # One frame, with its colour pattern and any JSON-able metadata.
    still = Path(folder, "still.xstt")
    iio.imwrite(still, mosaic, pattern="RGGB", metadata={"iso": 400})
    assert np.array_equal(iio.imread(still), mosaic)
    print(f"{still.name}: {still.stat().st_size:,} bytes, {iio.immeta(still)}")

    # A burst, written frame by frame as a camera delivers it.
    burst = Path(folder, "burst.xstt")
    with imageio.v2.get_writer(burst, pattern="RGGB") as writer:
        for frame in frames:
            writer.append_data(frame)
    assert np.array_equal(iio.imread(burst, index=2), frames[2])
    print(f"{burst.name}: shape {iio.improps(burst).shape}")

    # Pillow reads the same files.
    with Image.open(burst) as image:
        for page, frame in zip(ImageSequence.Iterator(image), frames, strict=True):
            assert np.array_equal(page, frame)
        print(f"{burst.name} in Pillow: {image.n_frames} frames in mode {image.mode}")

    # It writes them too, with the same options.
    bounded = Path(folder, "bounded.xstt")
    Image.fromarray(mosaic).save(bounded, max_error=2)
    worst = np.abs(iio.imread(bounded).astype(int) - mosaic).max()
    print(f"{bounded.name}: {bounded.stat().st_size:,} bytes, no pixel off by more than {worst}")
