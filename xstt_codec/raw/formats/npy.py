"""Mosaics saved as .npy files."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.frame import RawFrame, Reading, parsing
from xstt_codec.raw.originals.orders import Kind, Order
from xstt_codec.raw.originals.packings.bit_strings import BitStrings
from xstt_codec.raw.originals.placement import Placement, Run, Window, back_to_back
from xstt_codec.support.arrays import Array


def read(path: Path) -> Reading:
    with path.open("rb") as file, parsing(".npy"):
        mosaic = np.lib.format.read_array(file, allow_pickle=False)
        offset = file.tell() - mosaic.nbytes
        if file.read(1):
            raise XSTTError("more data follows the first array: save each in a file of its own")
    return Reading(RawFrame(mosaic), partial(_locate, offset))


def _locate(offset: int, mosaic: Array) -> Iterable[Placement]:
    if not np.isfortran(mosaic):
        return back_to_back(offset, mosaic.dtype, mosaic)
    height, width = mosaic.shape[-2:]
    window = Window(0, 0, mosaic.size // width, width)
    run = Run(offset, mosaic.nbytes, window, BitStrings.of_dtype(mosaic.dtype, width))
    order = Order(Kind.AXES_REVERSED, mosaic.shape)
    return [Placement(range(window.height // height), [run], (order,))]
