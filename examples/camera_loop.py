"""Record from a simulated camera, so that neither Ctrl-C nor a crash loses a finished frame."""

import tempfile
import time
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import xstt_codec
from xstt_codec.simulate import simulate_mosaic

Shot = tuple[NDArray[Any], dict[str, Any]]


def camera() -> Iterator[Shot]:
    """Put your driver here. It may fill the same buffer each time."""
    scene = simulate_mosaic((256, 384))
    for number in count():
        yield np.roll(scene, 2 * number, axis=1), {"number": number, "time": time.time()}


def record(writer: xstt_codec.Writer, shots: Iterator[Shot]) -> None:
    try:
        for frame, stamp in shots:
            writer.append(frame, metadata=stamp)
    finally:
        writer.close()  # After Ctrl-C too. Only a kill leaves the file unclosed.


with tempfile.TemporaryDirectory() as folder:
    path, shots = Path(folder, "night.xstt"), camera()
    with path.open("xb") as file:
        about = {"started": time.time()}
        writer = xstt_codec.Writer(file, coder="rans", pattern="RGGB", metadata=about)
        record(writer, islice(shots, 20))

    # After a pause, go on in the same file.
    record(xstt_codec.Writer.reopen(path, coder="rans"), islice(shots, 10))
    print(f"{path.name}: shape {xstt_codec.info(path).shape}")

    # A kill within the last frame would have left this much.
    crashed, saved = Path(folder, "crashed.xstt"), Path(folder, "saved.xstt")
    crashed.write_bytes(path.read_bytes()[:-5000])
    xstt_codec.recover(crashed, saved)
    with xstt_codec.Reader(saved) as reader:
        print(f"{saved.name}: {len(reader)} frames, the last with {reader.frame_metadata(-1)}")
