import warnings

import numpy as np
import pytest
import tifffile

import xstt_codec
from tests.corpus import CORPUS
from tests.raw.cameras import noise
from tests.raw.handmade import scene
from tests.raw.recordings import TICKS, assert_comes_back, ser
from xstt_codec import XSTTError, raw
from xstt_codec.cli import main

FRAMES = np.stack([scene(seed=seed) for seed in range(3)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.SER"


@pytest.mark.parametrize("flag", [0, 1])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("shift", "depth"), [(0, 12), (0, 16), (4, 16)])
def test_the_data_decides_the_byte_order(path, flag, order, shift, depth):
    path.write_bytes(ser((FRAMES << shift).astype(f"{order}u2"), flag=flag, depth=depth))
    assert_comes_back(path, FRAMES << shift)


@pytest.mark.parametrize(
    "frames", [noise((3, 40, 40), high=2**16), FRAMES >> 4 << 8, FRAMES >> 4, 0 * FRAMES + 258]
)
@pytest.mark.filterwarnings("ignore:.*byte order")
def test_without_a_sign_the_order_is_little_endian(path, frames):
    path.write_bytes(ser(frames.astype("<u2")))
    np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, frames)


@pytest.mark.parametrize("shape", [(3, 44, 58), (100, 4, 6)])
def test_each_frame_keeps_its_time(path, shape):
    path.write_bytes(ser(frames := noise(shape, dtype="u1")))
    with xstt_codec.Reader(assert_comes_back(path, frames)) as reader:
        own = [reader.frame_metadata(number) for number in range(len(frames))]
        assert (reader.metadata["artist"], reader.metadata["model"]) == ("Zoë", "ASI174MM")
    assert own == list(raw.read(path, stack=True).frame_metadata)
    assert own[2] == {"captured": "2018-05-24T21:52:27.0490002+00:00"}


@pytest.mark.parametrize(
    ("colour", "pattern", "cfa"),
    [
        (0, None, None),
        (8, "RGGB", ["RG", "GB"]),
        (10, "GBRG", ["GB", "RG"]),
        (16, None, ["CY", "YM"]),
    ],
)
def test_colours_and_a_single_frame_without_times(path, colour, pattern, cfa):
    path.write_bytes(ser(FRAMES[:1], colour=colour, stamps=False))
    frame = raw.read(path)
    assert (frame.pattern, frame.metadata.get("cfa"), frame.frame_metadata) == (pattern, cfa, ())
    assert raw.preview(frame).shape == (44, 58, 3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (ser(FRAMES, count=2**31 - 1), "cut short"),
        (ser(FRAMES)[:-30], "cut short.*room for 2"),
        (ser(FRAMES)[:100], "cut short"),
        (ser(FRAMES, count=2), "counts 2 frames, but"),
        (ser(FRAMES, count=0), "after a crash.*room for 3"),
        (ser(FRAMES, colour=100), "three colour channels"),
        (ser(FRAMES, depth=32), "not a SER file"),
    ],
    ids=range(7),
)
def test_what_is_not_whole_is_refused(path, data, message):
    path.write_bytes(data)
    with pytest.raises(XSTTError, match=message):
        raw.read(path, stack=True)


@pytest.mark.skipif(not (CORPUS / "files").exists(), reason="needs the corpus")
def test_a_real_video_is_little_endian_in_spite_of_its_flag():
    frames = raw.read(CORPUS / "files/asi174_moon_16bit.ser", stack=True).mosaic
    assert frames.shape == (20, 650, 432)
    assert not (frames % 16).any()


def test_a_cut_capture_with_its_count_corrected_has_no_false_times(path):
    data = bytearray(ser(FRAMES, stamps=False)[:-999])
    data[38:42] = (2).to_bytes(4, "little")
    path.write_bytes(data)
    frame = raw.read(path, stack=True)
    np.testing.assert_array_equal(frame.mosaic, FRAMES[:2])
    assert frame.frame_metadata == ()
    path.write_bytes(ser(FRAMES) + b"a writer's own trailer")
    assert len(raw.read(path, stack=True).frame_metadata) == 3


DARK = noise((4, 40, 48), high=9) + 100
HOUR = 3600 * 10**7


def with_hot_pixel(frames, value):
    frames = frames.copy()
    frames[1, 20, 20] = value
    return frames


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("frames", "depth", "white"),
    [
        (DARK, 12, 4095),
        (DARK + 150, 16, 65535),
        (0 * DARK + 100, 14, 16383),
        (with_hot_pixel(DARK, 4095), 12, 4095),
        (DARK << 4, 12, 65520),
        (with_hot_pixel(DARK << 4, 65535), 12, 65520),
        (with_hot_pixel(DARK << 6, 65535), 16, 65535),
        (noise((3, 40, 48), high=1024), 10, 1023),
    ],
    ids=range(8),
)
def test_dark_frames_and_hot_pixels_in_either_order(path, order, frames, depth, white):
    path.write_bytes(ser(frames.astype(f"{order}u2"), depth=depth))
    frame = raw.read(path, stack=True)
    np.testing.assert_array_equal(frame.mosaic, frames)
    assert frame.metadata["white_level"] == white


def test_an_unclear_order_is_said_and_can_be_given(path):
    """Eight bits that were shifted left have the bytes of a dark big-endian frame."""
    shifted = with_hot_pixel(DARK << 8, 65535)
    path.write_bytes(ser(shifted.astype("<u2")))
    with pytest.warns(RuntimeWarning, match="--byte-order big"):
        np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, shifted)
    with warnings.catch_warnings(action="error"):
        assert_comes_back(path, shifted.byteswap(), byte_order="big")
        assert_comes_back(path, shifted, byte_order="little")
    with pytest.raises(XSTTError, match="byte_order"):
        raw.read(path, byte_order="middle")


@pytest.mark.parametrize(
    ("local", "utc", "time"),
    [
        (TICKS, TICKS - 9 * HOUR, "12:52:25.0490000+00:00"),  # Local stamps.
        (TICKS, TICKS + HOUR * 3 // 2 + 17, "23:22:25.0490000+00:00"),
        (TICKS + 9 * HOUR, TICKS, "21:52:25.0490000+00:00"),
        (TICKS, 0, "21:52:25.0490000"),
    ],
)
def test_stamps_in_local_time(path, local, utc, time):
    path.write_bytes(ser(FRAMES, starts=(local, utc)))
    assert raw.read(path, stack=True).frame_metadata[0] == {"captured": f"2018-05-24T{time}"}


def test_an_export_keeps_the_zone_the_fraction_and_the_white_level(path):
    path.write_bytes(ser(DARK, colour=8, depth=12))
    with xstt_codec.open(assert_comes_back(path, DARK)) as frames:
        raw.write_dng(export := path.with_suffix(".dng"), frames[1])
    with tifffile.TiffFile(export) as file:
        tags = file.pages.first.tags
        exif = tags["ExifTag"].value
        assert tags["WhiteLevel"].value == 4095
    assert exif["DateTimeOriginal"] == "2018:05:24 21:52:26"
    assert (exif["SubsecTimeOriginal"], exif["OffsetTimeOriginal"]) == ("049", "+00:00")


def test_time_stamps_are_not_offered_as_frames(path):
    path.write_bytes(ser(noise((100, 4, 6), dtype="u1"), count=0))
    with pytest.raises(XSTTError, match="room for 100:"):
        raw.read(path, stack=True)


def test_values_beyond_the_depth_give_a_warning(path):
    damaged = FRAMES.copy()
    damaged[2, 9, :9] = 40001
    path.write_bytes(ser(damaged, depth=12))
    with pytest.warns(RuntimeWarning, match="looks damaged.*40001.*12 bits"):
        raw.compress(path, path.with_suffix(".xstt"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("depth", [12, 16])
@pytest.mark.parametrize("top", [0, 100, 231])
def test_a_small_planet_in_a_black_sky(path, order, depth, top):
    frames = np.zeros((2, 480, 640), "u2")
    frames[:, top : top + 12, 300:340] = 3000 + noise((2, 12, 40), high=40)
    path.write_bytes(ser(frames.astype(f"{order}u2"), depth=depth))
    np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, frames)


def test_a_result_from_before_the_white_level_counts_as_done(path, tmp_path):
    path.write_bytes(ser(FRAMES, depth=12))
    earlier = raw.read(path, stack=True)
    del earlier.metadata["white_level"]
    (result := tmp_path / "a.xstt").write_bytes(xstt_codec.encode(earlier))
    assert main(["compress", str(path), "-o", str(result), "--originals", "no"]) == 0
