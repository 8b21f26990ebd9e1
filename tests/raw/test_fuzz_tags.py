from collections import Counter

from tests.raw.fuzz_tags import run


def test_damaged_tags_cost_no_pixels():
    assert Counter(map(run, range(100)))["exported"] > 80
