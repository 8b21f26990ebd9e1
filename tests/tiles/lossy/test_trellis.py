from itertools import product

import numpy as np

from xstt_codec.tiles.lossy.trellis import FRACTION_BITS, follow_trellis


def rounded(height):
    """Random places, and their levels."""
    places = np.random.default_rng(0).integers(200, 9000, (height, 32))
    levels = (places >> FRACTION_BITS).astype(np.uint16)
    follow_trellis(levels, (places % 2**FRACTION_BITS).astype(np.uint8))
    return places / 2**FRACTION_BITS, levels.astype(int)


def obeys(column):
    above = [0, 0, 0, *column]
    return all(
        (c ^ b >> 1 ^ a ^ own) & 1 == 0
        for a, b, c, own in zip(above, above[1:], above[2:], column, strict=False)
    )


def test_each_column_of_each_plane_obeys_the_rule():
    _, levels = rounded(400)
    assert all(obeys(column.tolist()) for first in (0, 1) for column in levels[first::2].T)


def test_no_other_sequence_is_nearer():
    places, levels = rounded(10)
    for wanted, found in zip(places[::2, :8].T, levels[::2, :8].T, strict=True):
        nearby = product(*(range(int(place) - 1, int(place) + 3) for place in wanted))
        least = min(np.sum((each - wanted) ** 2) for each in nearby if obeys(each))
        assert np.sum((found - wanted) ** 2) <= least + 0.02


def test_it_beats_plain_rounding_to_half_as_many_levels_by_most_of_a_decibel():
    places, levels = rounded(2000)
    assert 10 * np.log10((4 / 12) / np.mean((levels - places) ** 2)) > 0.85
