"""The inner loops of value maps: choosing the tables, and mapping a mosaic to ranks and back."""

from typing import NamedTuple, Self

import numpy as np

from xstt_codec.kernels.jit import kernel
from xstt_codec.kernels.vectors import (
    LANES,
    Single,
    Variable,
    Vector,
    compress,
    lane_numbers,
    lanewise,
    load,
    maximum,
    minimum,
    real_log2,
    repeat,
    single,
    store,
    when,
    where,
)
from xstt_codec.support.arrays import Array

_GAP_BITS = 4
_STRAY_BITS = 20
_ALL = 4  # After a row for each site, the one for all together.


class Survey(NamedTuple):
    """The values of a mosaic, with a row for each site and one for all."""

    counts: Array
    values: Array  # Those worth a rank, rising.
    lengths: Array  # How many those are.

    @classmethod
    def new(cls, span: int) -> Self:
        shape = _ALL + 1, span + -span % LANES
        return cls(np.empty(shape, np.int32), np.empty(shape, np.uint16), np.empty(_ALL + 1, "i8"))


@kernel
def choose_tables(
    samples: Array, step: int, bending_bits: float, survey: Survey
) -> tuple[int, int]:
    """How many tables save the most bits, and how many stray pixels they leave out.

    It looks at every `step`th pair of rows.
    """
    return _cheapest(survey, bending_bits * _count_values(samples, step, survey.counts))


@lanewise
def _cheapest(survey: Survey, bending: float) -> tuple[Single, Single]:
    strays, saved = Variable(single(0)), Variable(single(0, float))
    strays_apart, saved_apart = Variable(single(0)), Variable(single(-2 * bending, float))
    for row in repeat(0, _ALL + 1):
        strays_apart.value += strays.value
        saved_apart.value += saved.value
        counts, values = survey.counts[row], survey.values[row]
        found = _thin_out(counts, values, _list_used(counts, values))
        survey.lengths[row], strays.value, saved.value = found
    is_apart = saved_apart.value > maximum(saved.value - bending, 0)
    tables = where(is_apart, 4, (saved.value > bending).astype(int))
    return tables, where(is_apart, strays_apart.value, strays.value)


@lanewise
def _count_values(samples: Array, step: int, counts: Array) -> Single:
    """Fill the histograms, and return how many pixels they hold."""
    (height, width), pixels = samples.shape, Variable(single(0))
    for at in repeat(0, _ALL * counts.shape[1], LANES):
        store(counts, at, 0)
    for y in repeat(0, height, 2 * step):
        for x in repeat(0, width, 2):
            for site in range(4):
                counts[site][samples[y + site // 2][x + site % 2]] += 1
        pixels.value += 2 * width
    for at in repeat(0, counts.shape[1], LANES):
        store(counts[_ALL], at, sum(load(counts[site], at) for site in range(4)))
    return pixels.value


def _list_used(counts: Array, values: Array) -> Single:
    """Put the values that occur at the end of `values`, and return where they start."""
    start = Variable(single(values.size))
    for done in repeat(0, counts.size, LANES):
        at = counts.size - LANES - done
        start.value = compress(values, start.value, load(counts, at) != 0, lane_numbers("u2") + at)
    return start.value


def _thin_out(counts: Array, values: Array, start: int) -> tuple[Vector, Vector, Vector]:
    """Move the values worth a rank to the front. Return how many, the strays, and the bits saved.

    Closing a gap of g saves log2(g) bits for each pixel beside it. A value is a stray when
    listing its pixels costs less than the gap that it leaves would save.
    """
    values[0] = values[start]
    last, below = Variable(single(values[0])), Variable(single(counts[values[0]]))
    kept, strays, saved = Variable(single(1)), Variable(single(0)), Variable(single(0, float))
    for at in repeat(start + 1, values.size):
        value, count, above = single(values[at]), single(counts[values[at]]), Variable(single(0))
        with when(count * _STRAY_BITS < below.value):
            for ahead in repeat(at + 1, minimum(at + 5, values.size)):
                above.value = maximum(above.value, counts[values[ahead]])
        is_stray = count * _STRAY_BITS < above.value
        strays.value += where(is_stray, count, 0)
        with when(~is_stray, often=True):
            gap, beside = value - last.value, minimum(count, below.value) - 1
            saved.value -= (gap > 1).astype(float) * _GAP_BITS
            with when((gap > 1) & (beside > 0), often=True):
                saved.value += beside * real_log2(gap.astype(float))
            values[kept.value], last.value, below.value = value, value, count
            kept.value += 1
    return kept.value, strays.value, saved.value - strays.value * _STRAY_BITS


@kernel
def rank(
    samples: Array, survey: Survey, lists: tuple[Array, ...], ranks: Array, ranked: Array
) -> int:
    """Fill the lists of a `ValueMap`, and count its gaps. `ranks` has a row for each table."""
    heads, gaps, skips, excess = lists
    count: int = _list_tables(survey, heads, gaps, ranks)
    _look_up(samples, ranks, ranked)
    if len(skips):
        _list_strays(samples, ranked, survey.values, len(ranks), skips, excess)
    return count


@kernel
def restore(lists: tuple[Array, ...], tables: Array, samples: Array) -> None:
    """The inverse of `rank`, in place. `tables` is room for them."""
    heads, gaps, skips, excess = lists
    _build_tables(heads, gaps, tables)
    _look_up(samples, tables, samples)
    _add_strays(skips, excess, samples)


@lanewise
def _list_tables(survey: Survey, heads: Array, gaps: Array, ranks: Array) -> Single:
    """A stray takes the rank below its value."""
    (tables, span), count = ranks.shape, Variable(single(0))
    for table in repeat(0, tables):
        row = where(tables > 1, table, _ALL)
        values, length = survey.values[row], survey.lengths[row]
        heads[2 * table], heads[2 * table + 1] = values[0], length
        for number in repeat(0, length):
            is_last = number == length - 1
            following = where(is_last, span, values[minimum(number + 1, length - 1)])
            for value in repeat(values[number], following):
                ranks[table][value] = number
            gaps[count.value] = following - values[number]
            count.value += (~is_last).astype(int)
    return count.value


@lanewise
def _build_tables(heads: Array, gaps: Array, tables: Array) -> None:
    at = Variable(single(0))
    for table in repeat(0, tables.shape[0]):
        value = Variable(heads[2 * table])
        tables[table][0] = value.value
        for number in repeat(1, heads[2 * table + 1]):
            value.value += gaps[at.value]
            tables[table][number] = value.value
            at.value += 1


@lanewise
def _list_strays(
    samples: Array, ranked: Array, values: Array, tables: int, skips: Array, excess: Array
) -> None:
    (height, width), found, last = samples.shape, Variable(single(0)), Variable(single(0))
    for site in repeat(0, 4):
        table = values[where(tables > 1, site, _ALL)]
        for y in repeat(site >> 1, height, 2):
            for x in repeat(site & 1, width, 2):
                above = samples[y][x] - table[ranked[y][x]]
                with when(above != 0):
                    place = (site * (height >> 1) + (y >> 1)) * (width >> 1) + (x >> 1)
                    skips[found.value], excess[found.value] = place - last.value, above
                    found.value, last.value = found.value + 1, place


@lanewise
def _add_strays(skips: Array, excess: Array, samples: Array) -> None:
    (rows, columns), place = (side >> 1 for side in samples.shape), Variable(single(0))
    for stray in repeat(0, skips.size):
        place.value += skips[stray]
        row, x = place.value // columns, place.value % columns
        site, y = row // rows, row % rows
        samples[2 * y + (site >> 1)][2 * x + (site & 1)] += excess[stray]


@lanewise
def _look_up(samples: Array, tables: Array, out: Array) -> None:
    """out = table[sample], by site. A sample from a damaged stream may read the last entry."""
    (height, width), (count, length) = samples.shape, tables.shape
    for y in repeat(0, height, 2):
        for x in repeat(0, width, 2):
            for site in range(4):
                table, down, right = tables[where(count > 1, single(site), 0)], *divmod(site, 2)
                sample = single(samples[y + down][x + right])
                out[y + down][x + right] = table[minimum(sample, length - 1)]
