import numpy as np

from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.tiff.directories import Directory, Tag


def three_tags():
    random = np.random.default_rng(0)
    sizes = {60000: 100, 60001: 9000, 60002: 3000}
    return Directory({code: Tag.of_bytes(random.bytes(size)) for code, size in sizes.items()})


def test_the_largest_tags_give_way_to_a_limit():
    def left(limit):
        return sorted(kept.from_text(kept.to_text(three_tags(), limit)).tags)

    whole = len(kept.to_text(three_tags()))
    assert left(whole) == [60000, 60001, 60002]
    assert left(whole - 1) == [60000, 60002]
    assert left(1000) == [60000]
    assert left(0) == []
