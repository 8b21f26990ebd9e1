"""Mosaics saved as .npy files."""

from pathlib import Path

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.frame import RawFrame, parsing


def read(path: Path) -> RawFrame:
    with path.open("rb") as file, parsing(".npy"):
        mosaic = np.lib.format.read_array(file, allow_pickle=False)
        if file.read(1):
            raise XSTTError("more data follows the first array: save each in a file of its own")
    return RawFrame(mosaic)
