"""The choice of the kind of tile that suits the pixels and the options."""

from xstt_codec.kernels.windows import cut_out
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.bounded.bins import quantise
from xstt_codec.tiles.kinds import Kind, encode_exactly, stored, trim_padding
from xstt_codec.tiles.targets.rmse import encode_within


def encode_tile(tile: Array, options: Options) -> bytes:
    """Code a tile by every option but `bpp`, which spans tiles."""
    tile = cut_out(tile)
    if bound := options.noise or options.max_error:
        tile = quantise(tile, bound)
    prefix, core = trim_padding(tile)
    body = encode_exactly(core, options)
    if options.rmse is not None and body[0] != Kind.CONSTANT:
        body = min(body, encode_within(core, options) or body, key=len)
    return prefix + body if len(prefix) + len(body) <= tile.nbytes else stored(tile)
