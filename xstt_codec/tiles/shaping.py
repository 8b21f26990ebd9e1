"""Shaping: which frames share a tile, and how a tile is arranged, so that no shape is slow."""

import math

from xstt_codec import coders
from xstt_codec.options import Options
from xstt_codec.stream.layout import MAX_TILE_PIXELS, MAX_TILE_SIDE, Layout
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.arrangements import MOST_CHANNELS, Folding, Unstacking, guess_line
from xstt_codec.tiles.kinds import Kind

# A smaller array is quick in any shape, and stays as release 0.2.0 can read it.
_WORTH_SHAPING = 2**12
_SMALL_FRAME, _NARROW, _SHORTEST_LINE = 2**14, 48, 8
_LARGEST = MAX_TILE_PIXELS // 2


def shaped(
    layout: Layout, samples: Array, stack: tuple[int, ...], options: Options, is_chunk: bool
) -> Layout:
    """The rows of a picture with channels share tiles. In a chunk, so do any small frames."""
    count, size = math.prod(stack), layout.height * layout.width
    if count * size < _WORTH_SHAPING or size > _LARGEST:
        return layout
    if samples.ndim == 1 and is_chunk:
        return layout._replace(tile_width=size)
    if not stack:
        return layout
    has_channels = layout.width <= MOST_CHANNELS and _SHORTEST_LINE <= layout.height <= 2**14
    is_slow = size < _SMALL_FRAME or min(layout.height, layout.width) < _NARROW
    if not (has_channels or (is_chunk and is_slow and count > 1)):
        return layout
    unit = stack[-1] if has_channels else 1
    if options.transform_is_lossy and _has_blank(samples, len(stack) - has_channels):
        # It would stay blank no longer, and would hide the error of the others.
        return layout.gathered(unit, unit) if has_channels else layout
    return layout.gathered(count, unit)


def _has_blank(samples: Array, leading: int) -> bool:
    axes = tuple(range(leading, samples.ndim))
    return bool((samples.min(axes) == samples.max(axes)).any())


def arranged(tile: Array, layout: Layout, unit: int, options: Options) -> tuple[bytes, Array]:
    """The fields that say how the tile was arranged, if it was, and the image to code.

    `unit` is the length of the array's axis before the frames' own.
    """
    if tile.size < _WORTH_SHAPING:
        return b"", tile
    lead, height, is_shared = b"", layout.height, len(tile) > layout.height
    if is_shared and layout.width <= MOST_CHANNELS:
        predicts = not (coders.traits(options.coder).search or options.transform_is_lossy)
        unstacking = Unstacking(len(tile), height, layout.width, predicts and layout.width == 3)
        lead, tile = Kind.CHANNELS.tag(unstacking.pack()), unstacking.arrange(tile)
        height = unit if layout.width == 1 and not len(tile) % unit else len(tile)
    elif len(tile) == 1 and (line := guess_line(tile[0])):
        lead, tile = Kind.CHANNELS.tag(Unstacking(1, line, 1, False).pack()), tile.reshape(-1, line)
    folding = Folding.of(tile.shape, height)
    is_long = max(tile.shape) > min(16 * min(tile.shape), MAX_TILE_SIDE)
    is_narrow = min(tile.shape) < (4 * _NARROW if is_shared else _NARROW) and is_long
    if folding.period or is_narrow or max(tile.shape) > MAX_TILE_SIDE:
        return lead + Kind.FOLDED.tag(folding.pack()), folding.arrange(tile)
    return lead, tile
