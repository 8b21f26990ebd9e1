"""A damaged, newer or oversized stream gives an error that says so, and never wrong pixels."""

import json
import struct
import subprocess
import sys
from functools import cache
from itertools import product
from unittest import mock

import numpy as np
import pytest

import xstt_codec
from tests.anatomy import Anatomy, Field, join, raw_list
from tests.common import MOSAIC, each_coder, each_plane_coder, used
from tests.compatibility.fixtures import assert_pinned, stream
from tests.corpus import ROOT
from tests.dirty_memory import dirty_memory
from xstt_codec import CorruptDataError, XSTTError
from xstt_codec.coders import CODERS
from xstt_codec.simulate import SENSOR

MODES = {
    "lossless": {},
    "max_error": {"max_error": 2},
    "noise": {"noise": SENSOR},
    "rmse": {"rmse": 4},
    "bpp": {"bpp": 4.5},
}
CODINGS = list(product(CODERS, MODES))
FRAMES = MOSAIC[:96, :24].reshape(4, 24, 24) // 16


@cache
def coded(coder, mode):
    side = 32 if (coder, mode) == ("rans", "bpp") else 24  # Its headers are larger.
    mosaic = MOSAIC[:side, :side] // 4
    data = xstt_codec.encode(mosaic, coder=coder, metadata={"a": 1}, **MODES[mode])
    assert used(data, "coder") == {coder}
    assert xstt_codec.info(data).lossless == (mode == "lossless")
    return data


@pytest.fixture(
    params=[*CODINGS, "kind-constant", "kind-stored", "kind-wide-ranked", "layout-no-frames"],
    ids=lambda case: case if isinstance(case, str) else "-".join(case),
)
def data(request):
    case = request.param
    return stream(f"{case}.xstt") if isinstance(case, str) else coded(*case)


def fixture(name):
    return Anatomy.of(stream(f"{name}.xstt"))


def flipped(data, bit):
    damaged = bytearray(data)
    damaged[bit // 8] ^= 1 << bit % 8
    return bytes(damaged)


def assert_corrupt(data, match=None):
    for read in (xstt_codec.decode, xstt_codec.info):
        with pytest.raises(CorruptDataError, match=match):
            read(data)


def test_every_flipped_bit_is_noticed(data):
    for bit in range(8 * len(data)):
        assert_corrupt(flipped(data, bit), "not an XSTT stream" if bit < 64 else None)


def test_every_cut_is_noticed(data):
    for length in range(len(data)):
        assert_corrupt(data[:length])
        assert_corrupt(data[len(data) - length :])


def test_appended_bytes_are_noticed(data):
    tails = [data[-length:] for length in range(1, len(data) + 1)]
    for tail in [*tails, b"\0", b"\n", bytes(4), bytes(4096), coded("rans", "noise")]:
        assert_corrupt(data + tail)


def test_a_file_is_checked_like_bytes(tmp_path):
    data, path = coded("rans", "lossless"), tmp_path / "damaged.xstt"
    for damaged in (b"", data[:9], data[:-1], data + data, flipped(data, 4 * len(data))):
        path.write_bytes(damaged)
        assert_corrupt(path)


def test_swapped_or_repeated_frames_of_equal_size_are_noticed():
    frames = np.arange(3, dtype=np.uint16)[:, None, None] * np.ones((32, 32), np.uint16)
    opening, (first, second, third), ending = Anatomy.of(xstt_codec.encode(frames)).parts()
    assert np.array_equal(xstt_codec.decode(join(opening, [first, second, third], ending)), frames)
    assert_corrupt(join(opening, [first, third, second], ending), "frame 1: .* checksum")
    assert_corrupt(join(opening, [first, second, second], ending), "frame 2: .* checksum")


def test_swapped_tiles_are_noticed():
    opening, [[a, b, c, d]], ending = fixture("layout-tiles").parts()
    assert_pinned("layout-tiles.xstt", xstt_codec.decode(join(opening, [[a, b, c, d]], ending)))
    assert_corrupt(join(opening, [[a, c, b, d]], ending), "tile 1 fails its checksum")


def test_a_tile_from_a_stream_with_another_header_is_noticed():
    opening, _, ending = fixture("kind-constant").parts()
    _, groups, _ = fixture("kind-constant").set(pattern=1).parts()
    assert_corrupt(join(opening, groups, ending), "tile 0 fails its checksum")


def spans(data):
    """The bytes that each group takes."""
    start = len(Anatomy.of(data).parts()[0])
    for tile in xstt_codec.info(data).tiles:
        end = start + (1 if tile.nbytes < 128 else 2) + tile.nbytes + 4
        yield range(start, end)
        start = end


@each_coder
@pytest.mark.parametrize("threads", [1, 2])
def test_a_damaged_frame_is_named_and_the_others_read(coder, threads):
    data = xstt_codec.encode(FRAMES, coder=coder)
    for number, span in enumerate(spans(data)):
        for position in (span[0], span[1], span[len(span) // 2], span[-1]):
            reader = xstt_codec.Reader(flipped(data, 8 * position), threads=threads)
            for index in (None, number):
                with pytest.raises(CorruptDataError, match=f"^frame {number}: "):
                    reader.read(index)
            for other in set(range(len(FRAMES))) - {number}:
                assert np.array_equal(reader.read(other), FRAMES[other])


def test_damage_among_tiny_frames_names_their_group_and_spares_the_rest():
    data = stream("layout-grouped.xstt")
    frames, damaged = xstt_codec.decode(data), flipped(data, 8 * list(spans(data))[1][20])
    assert_corrupt(damaged, "^frames 9 to 17: ")
    for index in (0, 8, 18, 22):
        assert np.array_equal(xstt_codec.decode(damaged, index), frames[index])


def assert_needs_upgrade(data, feature):
    with pytest.raises(XSTTError, match=f"uses {feature}, .*upgrade xstt-codec") as caught:
        xstt_codec.decode(data)
    assert not isinstance(caught.value, CorruptDataError)


@pytest.mark.parametrize(
    ("name", "field", "feature"),
    [
        ("rans-lossless", "sample_type", "sample type"),
        ("rans-lossless", "pattern", "pattern"),
        ("rans-lossless", "kind", "tile kind"),
        ("rans-lossless", "family", "family of transforms"),
        ("rans-lossless", "filter", "rANS filter"),
        ("rans3-lossless", "model", "rANS model"),
        ("rans3-rmse", "coder", "coder"),
        *(
            (name, field, field)
            for name in ("lossless-xstt1-53", "htj2k-bpp", "kind-wide-ranked")
            for field in ("transform", "wavelet", "coder")
        ),
    ],
)
def test_an_unknown_number_says_to_upgrade(name, field, feature):
    assert_needs_upgrade(fixture(name).set(**{field: 200}).pack(), f"{feature} 200")


def test_an_unknown_version_says_to_upgrade_whatever_its_header_holds():
    newer = Anatomy([Field("header", "bytes", b"\xff" * 40)], [], [], version=4)
    assert_needs_upgrade(newer.pack(), "format version 4")


def test_later_fields_of_the_header_and_the_index_are_passed_over():
    anatomy = fixture("rans-lossless")
    for record in (anatomy.header, anatomy.index):
        record.append(Field("later", "block", b"news"))
    assert_pinned("rans-lossless.xstt", xstt_codec.decode(anatomy.pack()))


@pytest.mark.parametrize(
    "change",
    [
        {"model_red": 4},
        {"depth": 2},
        {"depth": 17},
        {"trellis": 2},
        {"plane_low": 2**16},
        {"plane_low": 7, "plane_high": 6},
        {"groups": 2**32},
        {"bias": 2**31},
        {"weights": [0] * 11},
        {"shapes": [1] * 256},
        {"shapes": [2 * 4096, *[0] * 255]},
        {"network_size": 0},
        {"network_size": 9},
        {"hidden_shift": 9},
        {"hidden_shift": 8, "hidden_weights": [2 * 128] * 56 * 20},
        {"span": 2**32},
        {"step": 2**40 + 1},
        {"origin": 2**46 + 1},
        {"smoothing_weights": [2**16] * 96},
        {"coder": 1},
        {"coder": 2},
    ],
    ids="-".join,
)
def test_a_field_of_a_rounded_tile_or_its_payload_outside_its_range_is_damage(change):
    with pytest.raises(CorruptDataError, match=r"range|impossible|too few|no units|not fit|coder"):
        xstt_codec.decode(fixture("rans3-invented-network-3").set(**change).pack())


@pytest.mark.parametrize("change", [{"groups": 1}, {"words": b""}, {"words": bytes(9998)}])
def test_rans_without_its_tables_or_its_words_is_damage(change):
    with dirty_memory(seed=0), pytest.raises(CorruptDataError, match="out of step"):
        xstt_codec.decode(fixture("rans3-lossless").set(**change).pack())


SIZ_CHANGES = {
    "signature": (0, ">I", 0xFF4FFF52),
    "width": (8, ">I", 26),
    "huge width": (8, ">I", 2**31),
    "height": (12, ">I", 25),
    "x offset": (16, ">I", 1),
    "y offset": (20, ">I", 1),
    "tile width": (24, ">I", 1),
    "tile height": (28, ">I", 1),
    "tile x offset": (32, ">I", 1),
    "tile y offset": (36, ">I", 1),
    "no components": (40, ">H", 0),
    "components": (40, ">H", 3),
    "unsigned": (42, "B", 15),
    "subsampling": (43, "B", 2),
    "mixed precision": (45, "B", 0x80 | 11),
}


@each_plane_coder
@pytest.mark.parametrize("change", SIZ_CHANGES)
def test_a_siz_marker_that_disagrees_never_reaches_the_library(coder, change):
    anatomy = fixture(f"{coder}-bpp")
    position, layout, value = SIZ_CHANGES[change]
    codestream = bytearray(anatomy.values("codestream")[0])
    struct.pack_into(layout, codestream, position, value)
    xstt_codec.decode(anatomy.pack())
    with (
        mock.patch("imagecodecs.jpeg2k_decode", side_effect=AssertionError),
        mock.patch("imagecodecs.htj2k_decode", side_effect=AssertionError),
        pytest.raises(CorruptDataError, match="JPEG 2000"),
    ):
        xstt_codec.decode(anatomy.set(codestream=bytes(codestream)).pack())


@pytest.mark.parametrize(("width", "inflated"), [(0, b""), (1, bytes(2)), (1, bytes(4))])
def test_a_list_must_inflate_to_its_stated_size(width, inflated):
    anatomy = fixture("map-shared-strays")
    anatomy.named("excess")[0].overwrite(raw_list(3, width, inflated))
    assert_corrupt(anatomy.pack(), "a list has")


def test_metadata_at_the_limits_is_read():
    deep = b'{"a":' * 32 + b'"[[\\"[{\\\\"' + b"}" * 32
    large = b'{"a":"%s"}' % (b"[" * (16 * 2**20 - 8))
    for text in (deep, large):
        data = fixture("kind-constant").set(metadata=text).pack()
        assert xstt_codec.info(data).metadata == json.loads(text)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_claims_past_the_limits_are_refused_with_little_memory_to_spare():
    output = subprocess.check_output([sys.executable, "-m", "tests.oversized"], cwd=ROOT)
    results = [json.loads(line) for line in output.splitlines()]
    assert results
    for result in results:
        assert str(result["error"]).startswith(("XSTTError", "CorruptDataError")), result
        assert result["expected"] in result["error"], result
