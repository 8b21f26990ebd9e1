"""Meeting `bpp`: sharing out the bytes of a stream among its frames."""

from collections.abc import Sequence

from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.stream.container import ContainerWriter
from xstt_codec.stream.layout import Layout
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.info import is_lossy
from xstt_codec.tiles.targets.frame_level import fill, size_of


class Budget:
    """Shares out the bytes of a stream among its groups, each a list of tiles.

    `stack_shape` is None if unknown. The stream must then be within its budget after every call.
    """

    def __init__(
        self, bpp: float, options: Options, layout: Layout, stack_shape: tuple[int, ...] | None
    ) -> None:
        self._bpp, self._options = bpp, options
        self._layout, self._stack_shape = layout, stack_shape
        self._pixels = 0

    def encode(
        self, groups: Sequence[Sequence[Array]], pixels: int, written: int
    ) -> list[list[bytes]]:
        """Code the groups of the next `pixels`, in a stream that has `written` bytes so far."""
        layout, total = self._layout, self._pixels + pixels
        frames = total // (layout.height * layout.width)
        shape = (frames,) if self._stack_shape is None else self._stack_shape
        budget = int(min(self._bpp, 1024) * total / 8)
        spare = budget - written
        spare -= ContainerWriter.index_size(
            shape, layout.group_count(frames), budget, {"bpp": self._bpp}
        )
        coded = _share_out(groups, spare, self._options)
        if (excess := sum(map(size_of, coded)) - spare) > 0:
            raise XSTTError(
                f"bpp={self._bpp:g} is too small: the headers alone take about "
                f"{8 * (budget + excess) / total:.3g} bits per pixel. Raise bpp, or use rmse"
            )
        self._pixels = total
        return coded


def _share_out(
    groups: Sequence[Sequence[Array]], budget: int, options: Options
) -> list[list[bytes]]:
    """Give each group in turn its share of what is left.

    An exact group may leave bytes over. If lossy ones came before it, they are all coded again.
    """
    coded: list[list[bytes]] = [[] for _ in groups]
    waiting = list(range(len(groups)))
    while True:
        left, pixels = budget, sum(_pixel_count(groups[at]) for at in waiting)
        for at in waiting:
            count = _pixel_count(groups[at])
            coded[at] = fill(groups[at], max(1, left * count // pixels), options)
            left, pixels = left - size_of(coded[at]), pixels - count
        inexact = [at for at in waiting if any(map(is_lossy, coded[at]))]
        if not inexact or inexact == waiting[-len(inexact) :]:
            return coded
        budget, waiting = left + sum(size_of(coded[at]) for at in inexact), inexact


def _pixel_count(tiles: Sequence[Array]) -> int:
    return sum(tile.size for tile in tiles)
