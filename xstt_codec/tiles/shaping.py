"""Shaping: which frames share a tile, and how a tile is arranged, so that no shape is slow."""

import math

from xstt_codec import coders
from xstt_codec.options import Options
from xstt_codec.stream.layout import GROUP_BYTES, MAX_TILE_PIXELS, MAX_TILE_SIDE, Layout
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.arrangements import MOST_CHANNELS, Folding, Unstacking, guess_line
from xstt_codec.tiles.kinds import Kind

_SMALL_FRAME, _NARROW = 2**14, 48
SHORTEST_LINE, _LONGEST_LINE = 8, 2**15
_LARGEST = MAX_TILE_PIXELS // 2


def shaped(
    layout: Layout, samples: Array, stack: tuple[int, ...], options: Options, is_chunk: bool
) -> Layout:
    """The rows of a picture with channels share tiles. In a chunk, so do any small frames."""
    count, size = math.prod(stack), layout.height * layout.width
    has_channels = bool(stack) and _may_be_rows(layout)
    if count * size < _worth_shaping(has_channels) or size > _LARGEST:
        return layout
    if samples.ndim == 1 and is_chunk:
        return layout._replace(tile_width=size)
    is_slow = size < _SMALL_FRAME or min(layout.height, layout.width) < _NARROW
    if not (has_channels or (is_chunk and is_slow and count > 1)):
        return layout
    unit = stack[-1] if has_channels else 1
    if options.transform_is_lossy and _has_blank(samples, len(stack) - has_channels):
        # It would stay blank no longer, and would hide the error of the others.
        return layout.gathered(unit, unit, is_only=False) if has_channels else layout
    if not is_chunk:  # As frames are, pictures are kept apart unless they are tiny.
        count = min(count, unit * -(-GROUP_BYTES // (unit * size * samples.itemsize)))
    return layout.gathered(count, unit, is_only=unit == math.prod(stack))


def _may_be_rows(layout: Layout) -> bool:
    """Whether its frames may be the rows of a picture with channels. Four are packed planes."""
    return 0 < layout.width < MOST_CHANNELS and SHORTEST_LINE <= layout.height <= _LONGEST_LINE


def _worth_shaping(has_channels: bool) -> int:
    """A smaller array is quick in any shape, and stays as release 0.2.0 can read it."""
    return 2**7 if has_channels else 2**12


def _has_blank(samples: Array, leading: int) -> bool:
    axes = tuple(range(leading, samples.ndim))
    return bool((samples.min(axes) == samples.max(axes)).any())


def arranged(tile: Array, layout: Layout, unit: int, options: Options) -> tuple[bytes, Array]:
    """The fields that say how the tile was arranged, if it was, and the image to code.

    `unit` is the length of the array's axis before the frames' own, or 0 if that is unknown.
    """
    lead, height, is_shared = b"", layout.height, len(tile) > layout.height
    has_channels = is_shared and bool(unit) and _may_be_rows(layout)
    if tile.size < _worth_shaping(has_channels):
        return lead, tile
    if has_channels:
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
