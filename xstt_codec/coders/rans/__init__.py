"""Our own coder: fitted prediction with rANS, in vector code from end to end.

`encoder` and `decoder` give the outline, each as one kernel. A pixel's way leads through
`diagonals` (its place), `prediction` (its mean and scale), `network` (better ones, with effort
"max"), `contexts` (its token), `shapes` (that token's slots) and `entropy` (the bits).
"""

import numpy as np

from xstt_codec.coders import Traits
from xstt_codec.coders.rans import decoder, encoder
from xstt_codec.stream.fields import Cursor
from xstt_codec.support.arrays import Array, read_only

TRAITS = Traits(search=None, efforts=("fast", "max"), bands=True)

# The hidden units that pay for their weights and time, by the bytes that a tile takes without them.
_UNITS = ((200_000, 12), (50_000, 8), (4_000, 4), (0, 0))


def encode(mosaic: Array, effort: str | None, *, trellis: bool = False) -> bytes:
    if mosaic.shape[1] == 2:  # Planes of one column would have empty diagonals.
        mosaic = np.tile(mosaic, 2)
    tile = encoder.new_tile(mosaic.shape, for_network=effort == "max")
    payload = encoder.encode(read_only(mosaic), tile, trellis=trellis)
    if effort == "max" and (units := next(it for least, it in _UNITS if len(payload) >= least)):
        payload = min(payload, encoder.encode_with_network(tile, units), key=len)
    return payload


def decode(cursor: Cursor, mosaic: Array) -> None:
    if mosaic.shape[1] > 2:
        decoder.decode(cursor, mosaic)
    else:
        doubled = np.empty((len(mosaic), 4), np.uint16)
        decoder.decode(cursor, doubled)
        mosaic[...] = doubled[:, :2]
