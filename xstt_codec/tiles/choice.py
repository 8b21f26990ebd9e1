"""The choice of the kind of tile that suits the pixels and the options."""

import numpy as np

from xstt_codec.kernels.windows import cut_out
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.bounded.bins import quantise
from xstt_codec.tiles.exact.pipeline import least_size
from xstt_codec.tiles.kinds import Kind, encode_exactly, encode_floats, stored, trim_padding
from xstt_codec.tiles.lossy.masks import Mask
from xstt_codec.tiles.targets.rmse import encode_within

# Loss must leave less than this share of a tile's bytes, or it is not worth its harm.
_WORTH_LOSS = 0.99


def encode_tile(tile: Array, options: Options) -> tuple[bytes, bool]:
    """Code a tile by every option but `bpp`, which spans tiles. Also tell if it is rounded."""
    tile, bound = cut_out(tile), options.noise or options.max_error
    if tile.dtype.kind == "f":
        return encode_floats(tile, options), False
    if not bound:
        return _encode(tile, options), False
    body = _encode(rounded := quantise(tile, bound, options.fill_value), options)
    if np.array_equal(rounded, tile):
        # Values in the middle of wide bins have been rounded before, and the stream stays the same.
        has_wide_bins = not np.array_equal(quantise(tile ^ 1, bound), tile ^ 1)
        return body, has_wide_bins and body[0] != Kind.CONSTANT
    if len(body) < _WORTH_LOSS * least_size(tile):
        return body, True
    exact = _encode(tile, options)
    return (body, True) if len(body) < _WORTH_LOSS * len(exact) else (exact, False)


def _encode(tile: Array, options: Options) -> bytes:
    prefix, core = trim_padding(tile)
    body = encode_exactly(core, options)
    if options.rmse is not None and body[0] != Kind.CONSTANT:
        mask, patched = Mask.hide(tile, options.fill_value)
        lossy = encode_within(patched if mask else core, options, mask)
        lead = Kind.MASKED.tag(mask.pack()) if mask else prefix
        if lossy and len(lead + lossy) < len(prefix) + _WORTH_LOSS * len(body):
            prefix, body = lead, lossy
    return prefix + body if len(prefix) + len(body) <= tile.nbytes else stored(tile)
