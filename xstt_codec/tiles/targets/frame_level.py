"""One error level for all tiles of a frame, at which they just fill its share of `bpp`.

The coders take a target for the error, not for the size. So each tile has a curve of size against
error, guessed from a sample and corrected by every coding. Tiles are coded a few at a time at the
error that the curves suggest, and only those that missed are coded again.
"""

import math
from collections.abc import Callable, Sequence
from operator import methodcaller

import numpy as np

from xstt_codec.options import Options
from xstt_codec.stream.container import record_size
from xstt_codec.support.arrays import Array
from xstt_codec.support.parallel import ordered_map
from xstt_codec.tiles.exact import pipeline
from xstt_codec.tiles.kinds import decode_tile, encode_exactly, trim_padding
from xstt_codec.tiles.lossy.means import MOST_DRIFT, long_period
from xstt_codec.tiles.targets.rmse import LEVELS, approximator_for, guess_sizes, keep_means

_ENOUGH = 0.975  # The share of the budget that is accepted after a few rounds.
_SHORT = 0.97  # Less than this is too little.
# How far a tile's level may be from the frame's: by choice, and at most.
_LEEWAY, _UNEVEN = 0.05, 0.12
_ROUNDS = 24
_STUCK, _SIDESTEP = 0.003, 0.005  # Levels this near hide a jump in size, and a move that avoids it.
# Below this level, exact coding takes at most about a bit per pixel more. The second one serves
# once other tiles have shown how far the guesses of exact sizes are off.
_NEARLY_EXACT, _VERY_NEARLY_EXACT = -0.9, -1.6
_PROBES, _NEAR = 3, 0.3  # The most probes of a tile, and how near to a level one is of use.


class _Tile:
    """A tile's latest coding, and what its codings have shown about its size at each level."""

    def __init__(self, tile: Array, options: Options) -> None:
        self._options = options
        self._prefix, self._core = trim_padding(tile)
        self._period = long_period(options, self._core)
        self._exact: bytes | None = None
        self.body, self.level = b"", math.nan
        self.corrections: dict[float, float] = {}
        self.least_exact = pipeline.least_size(self._core)
        self.doubt_below = _NEARLY_EXACT  # The level from which that guess may be too high.
        self.approximator = approximator_for(self._core, options)
        self._rough = guess_sizes(self.approximator, self._core)
        self._guess = self._rough
        self.probes: dict[float, float] = {}

    @property
    def exact(self) -> bytes:
        if self._exact is None:
            self._exact = self._prefix + encode_exactly(self._core, self._options)
        return self._exact

    @property
    def knows_exact(self) -> bool:
        return self._exact is not None

    def is_far_from(self, level: float) -> bool:
        return abs(self.level - level) > _UNEVEN and self.body is not self._exact

    def sizes(self, levels: Array | float, correction: float = 0) -> Array:
        """The bytes to expect. `correction` serves until the tile has been coded."""
        known = np.transpose(sorted(self.corrections.items()) or [(0, correction)])
        sizes = np.interp(levels, LEVELS, self._guess) * np.exp(np.interp(levels, *known))
        return np.asarray(sizes if self._exact is None else sizes.clip(0, record_size(self._exact)))

    def probe(self, level: float) -> None:
        """Bend the guessed curve by as much as a sample of the tile differs from its own."""
        if ratio := self.approximator.probe(2**level):
            self.probes[level] = math.log(ratio)
            bend = np.interp(LEVELS, *np.transpose(sorted(self.probes.items())))
            self._guess = np.minimum.accumulate(self._rough * np.exp(bend))

    def code(self, level: float) -> None:
        body = self.approximator.code(2**level)
        if self._period and 2**level > MOST_DRIFT:
            decode_tile(body, decoded := np.empty_like(self._core))
            body = keep_means(self._core, decoded, self._period) + body
        self.body, self.level = self._prefix + body, level
        guess = np.interp(level, LEVELS, self._guess)
        self.corrections[level] = math.log(record_size(self.body) / guess)
        may_pay = level < self.doubt_below or len(self.body) >= self.least_exact
        if may_pay and len(self.exact) <= len(self.body):
            self.body = self.exact


_Each = Callable[[Callable[[_Tile], object], Sequence[_Tile]], None]


def fill(pixels: Sequence[Array], budget: int, options: Options) -> list[bytes]:
    """The largest coding within the budget that was found, or else the smallest of all."""

    def each(work: Callable[[_Tile], object], tiles: Sequence[_Tile]) -> None:
        list(ordered_map(work, tiles, options.threads))

    tiles = list(ordered_map(lambda tile: _Tile(tile, options), pixels, options.threads))
    # Batches do not depend on the thread count, so that the bytes do not either.
    batches = max(1, min(6, len(tiles) // 2))
    if sum(tile.least_exact for tile in tiles) <= budget:
        each(lambda tile: tile.exact, tiles[::batches])
        _sharpen_guesses(tiles, tiles[::batches])
    if sum(tile.least_exact for tile in tiles) <= budget:
        each(lambda tile: tile.exact, tiles)
        if size_of(exact := [tile.exact for tile in tiles]) <= budget:
            return exact
    bodies = _search(tiles, budget, batches, each)
    is_short = size_of(bodies) < _SHORT * budget
    if is_short:
        each(lambda tile: tile.exact, tiles)
    if all(tile.knows_exact for tile in tiles):
        exact = [tile.exact for tile in tiles]
        if size_of(exact) <= budget:
            return exact
        if is_short:  # As at the coder's finest step.
            return _topped_up(bodies, exact, budget)
    return bodies


def _mixed(found: Sequence[list[bytes]], budget: int) -> list[bytes] | None:
    """Tiles from the nearest codings on either side of the budget, if both sides have one."""
    under = [bodies for bodies in found if size_of(bodies) <= budget]
    over = [bodies for bodies in found if size_of(bodies) > budget]
    if not under or not over:
        return None
    best, nearest = max(under, key=size_of), sorted(over, key=size_of)[:3]
    return max((_topped_up(best, finer, budget) for finer in nearest), key=size_of)


def _topped_up(bodies: Sequence[bytes], finer: Sequence[bytes], budget: int) -> list[bytes]:
    """Swap each tile for its finer coding, as long as the budget allows."""
    spare, chosen = budget - size_of(bodies), []
    for body, better in zip(bodies, finer, strict=True):
        chosen.append(better if record_size(better) - record_size(body) <= spare else body)
        spare -= record_size(chosen[-1]) - record_size(body)
    return chosen


def _search(tiles: Sequence[_Tile], budget: int, batches: int, each: _Each) -> list[bytes]:
    """Code the tiles at ever better guesses of the level that fills the budget."""
    full = tiles[0].approximator.FULL
    goal = (full + 1) / 2 * budget
    for _ in range(_PROBES):
        level = _level_for(tiles, goal)
        unsure = [tile for tile in tiles if all(abs(at - level) > _NEAR for at in tile.probes)]
        each(methodcaller("probe", level), unsure)
    if len(tiles) < 4 and tiles[0].probes:  # The first will be close, and the others can make up.
        batches = len(tiles)
    for batch in range(batches):
        level = _steered_level(tiles, goal)
        each(methodcaller("code", level), tiles[batch::batches])
    found = []
    tried: list[float] = []
    for attempt in range(_ROUNDS):
        found.append([tile.body for tile in tiles])
        size = size_of(found[-1])
        level = _level_for(tiles, goal)
        redo = [tile for tile in tiles if tile.is_far_from(level)]
        if (full if attempt < 3 else _ENOUGH) * budget <= size <= budget:
            if not redo or len(tiles) == 1 or attempt > 3:
                return found[-1]
        else:
            redo = _closing_the_gap(tiles, redo, level, goal - size)
            is_stuck = attempt > 3 and any(abs(level - before) < _STUCK for before in tried)
            tried.append(level)
            if is_stuck and (mixed := _mixed(found, budget)):
                if size_of(mixed) >= _ENOUGH * budget:
                    return mixed
                # Ever further, to either side. The golden angle never comes back to a place.
                level += _SIDESTEP * (attempt - 3) * math.sin(2.4 * attempt)
        redo = [tile for tile in redo if tile.level != level]
        if not redo:
            break
        each(methodcaller("code", level), redo)
    if min(map(size_of, found)) > budget:
        each(methodcaller("code", LEVELS[-1]), tiles)
        return [tile.body for tile in tiles]
    return max((bodies for bodies in found if size_of(bodies) <= budget), key=size_of)


def _sharpen_guesses(tiles: Sequence[_Tile], coded: Sequence[_Tile]) -> None:
    """Raise the tiles' least exact sizes by nearly as much as all the coded ones fell short.

    Tiles may be unlike, so take the smaller of the raise in proportion and that in bytes.
    """
    known = [(len(tile.exact), tile.least_exact) for tile in coded if tile.least_exact > 0]
    ratio = min((size / guess for size, guess in known), default=1)
    shortfall = min((size - guess for size, guess in known), default=0)
    for tile in tiles:
        tile.least_exact = 0.96 * min(tile.least_exact * ratio, tile.least_exact + shortfall)
        tile.doubt_below = _VERY_NEARLY_EXACT


def _steered_level(tiles: Sequence[_Tile], goal: float) -> float:
    """The frame's level, moved a little so that the tiles to come make up for those coded."""
    seen = [correction for tile in tiles for correction in tile.corrections.values()]
    correction = sum(seen) / max(1, len(seen))
    even = _level_for(tiles, goal, correction)
    # A tile that is far off will be coded again, so the others need not make up for it.
    spent = sum(
        float(tile.sizes(even)) if tile.is_far_from(even) else record_size(tile.body)
        for tile in tiles
        if tile.body
    )
    steered = _level_for([tile for tile in tiles if not tile.body], goal - spent, correction)
    return min(max(steered, even - _LEEWAY), even + _LEEWAY)


def _closing_the_gap(
    tiles: Sequence[_Tile], chosen: Sequence[_Tile], level: float, gap: float
) -> list[_Tile]:
    """Add to `chosen` the fewest tiles whose move to `level` changes the size by most of `gap`."""
    progress = {tile: (tile.sizes(level) - record_size(tile.body)) / gap for tile in tiles}
    redo = list(chosen)
    for tile in sorted(tiles, key=progress.__getitem__, reverse=True):
        if tile not in redo and sum(map(progress.__getitem__, redo)) < 0.7:
            redo.append(tile)
    return redo


def _level_for(tiles: Sequence[_Tile], size: float, correction: float = 0) -> float:
    levels = np.union1d(LEVELS, [level for tile in tiles for level in tile.corrections])
    total = np.sum([tile.sizes(levels, correction) for tile in tiles], axis=0)
    return float(np.interp(-size, -np.minimum.accumulate(total), levels))


def size_of(bodies: Sequence[bytes]) -> int:
    return sum(map(record_size, bodies))
