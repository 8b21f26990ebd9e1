"""Keeping the mean of each site through lossy coding, whatever the colour filters' period."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from xstt_codec.options import Options
from xstt_codec.stream.fields import Cursor, expect, sints, uints
from xstt_codec.support.arrays import Array

MOST_DRIFT = 1.5  # Counts by which the mean of a site may move.
_ROUNDS = 16
# Those of quad-Bayer, of X-Trans and 3x3 groups, and of 4x4 groups. All divide the last.
_PERIODS, _ALL_PERIODS = (4, 6, 8), 24
_LEAST_CONTRAST, _SIGNIFICANT = 2, 6


def site_means(mosaic: Array, period: int = 2) -> Array:
    """Row by row. 0 for a site that a narrow mosaic lacks."""
    sites = [mosaic[y::period, x::period] for y in range(period) for x in range(period)]
    return np.array([site.sum(dtype=float) / max(1, site.size) for site in sites])


def settle(drift_with: Callable[[Array], Array], tolerance: float, sites: int = 4) -> Array:
    """The counts to add to each site. `drift_with(shifts)` is how far the means then fall short.

    Clamped pixels do not follow a shift, so each round learns how far the last one moved a mean.
    """
    shifts, response = np.zeros(sites), np.ones(sites)
    drift = drift_with(shifts)
    for _ in range(_ROUNDS):
        if np.abs(drift).max() <= tolerance:
            break
        move = np.where(np.abs(drift) > tolerance / 2, drift / response, 0)
        shifts, before = shifts + move, drift
        drift = drift_with(shifts)
        response = np.divide(before - drift, move, np.ones(sites), where=move != 0).clip(
            response / 3, 1
        )
    return shifts


def long_period(options: Options, values: Array) -> int | None:
    """The colour filters' period if it is over 2: as the options state it, or as values show it."""
    rows = (options.metadata or {}).get("cfa")
    if not (isinstance(rows, list) and rows and isinstance(rows[0], str)):
        return None if options.pattern else _period_of(values)
    period = math.lcm(len(rows), len(rows[0]))
    return period if 2 < period <= _ALL_PERIODS else None


def _period_of(values: Array) -> int | None:
    """The period with which the values' mean clearly varies, beyond what Bayer sites explain.

    Pixels two columns apart share their Bayer site. Their differences are averaged down each
    column, and whole columns then count as samples, so that an upright edge is no evidence.
    """
    if len(values) < 2 * _PERIODS[-1] or values.shape[1] < 4 * _PERIODS[-1]:
        return None
    phases = [values[y::_ALL_PERIODS] for y in range(_ALL_PERIODS)]
    sums, counts = np.array([it.sum(axis=0, dtype=float) for it in phases]), [*map(len, phases)]
    evidence = {}
    for period in _PERIODS:
        columns = np.array([sums[y::period].sum(0) / sum(counts[y::period]) for y in range(period)])
        steps = columns[:, 2:] - columns[:, :-2]
        steps = steps[:, : steps.shape[1] // period * period].reshape(period, -1, period)
        contrast = steps.mean(axis=1) - steps.mean(axis=(1, 2))[:, None]
        chance = steps.var(axis=1, ddof=1).mean() / steps.shape[1]
        if np.abs(contrast).max() > _LEAST_CONTRAST:
            evidence[period] = np.square(contrast).mean() - _SIGNIFICANT * chance
    best = max(evidence.values(), default=0)
    return next((period for period in evidence if evidence[period] > 0.9 * best > 0), None)


class SiteShifts(NamedTuple):
    """Counts to add to each site of a longer period, within a range.

    If it `spares_high`, saturated pixels stay so.
    """

    low: int
    high: int
    spares_high: bool
    shifts: Array

    @classmethod
    def fit(cls, tile: Array, decoded: Array, period: int) -> "SiteShifts | None":
        """None if no site's mean has drifted."""
        wanted, limits = site_means(tile, period), (int(tile.min()), int(tile.max()))

        def whole(shifts: Array, spares_high: bool) -> SiteShifts:
            counts = np.rint(shifts.clip(-(2**32), 2**32)).astype(np.int64)
            return cls(*limits, spares_high, counts.reshape(period, period))

        def drift(found: SiteShifts) -> Array:
            found.apply(moved := decoded.copy())
            return np.asarray(wanted - site_means(moved, period))

        def settled(spares_high: bool) -> SiteShifts:
            shifts = settle(lambda it: drift(whole(it, spares_high)), MOST_DRIFT, period**2)
            return whole(shifts, spares_high)

        found = settled(spares_high=True)
        if found.shifts.any() and np.abs(drift(found)).max() > MOST_DRIFT:
            found = settled(spares_high=False)
        return found if found.shifts.any() else None

    def apply(self, tile: Array) -> None:
        period = len(self.shifts)
        for y, x in np.argwhere(self.shifts).tolist():
            site = tile[y::period, x::period]
            moved = (site.astype(np.int64) + self.shifts[y, x]).clip(self.low, self.high)
            site[...] = np.where(site == self.high, site, moved) if self.spares_high else moved

    def pack(self) -> bytes:
        fields = sints(self.low, self.high) + uints(self.spares_high, len(self.shifts))
        return fields + sints(*self.shifts.ravel().tolist())

    @classmethod
    def read(cls, cursor: Cursor) -> Self:
        low, high, spares_high = cursor.sint(), cursor.sint(), bool(cursor.uint(1))
        expect(period := cursor.uint(_ALL_PERIODS), "a tile has an impossible period")
        shifts = np.array([cursor.sint() for _ in range(period**2)], np.int64)
        return cls(low, high, spares_high, shifts.reshape(period, period))
