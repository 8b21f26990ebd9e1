"""Frames reach the operating system, carry metadata, and can be added to a closed file."""

import errno
import io
import os
from contextlib import contextmanager

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import xstt_codec
from tests.common import MOSAIC, pack_planes
from tests.compatibility import plain_decoder
from tests.compatibility.fixtures import stream
from tests.recording.support import flipped, frame, record, recovered, stamp
from xstt_codec import CorruptDataError, Reader, Writer, XSTTError, raw

TINY = (10, 12)  # Five share a tile.
each_size = pytest.mark.parametrize("shape", [(24, 32), TINY], ids=["large", "tiny"])


def frames(count, shape=(24, 32)):
    return np.array([frame(number, shape) for number in range(count)])


def test_a_frame_is_in_the_file_when_append_returns(path):
    with path.open("wb", buffering=2**20) as file:
        writer = Writer(file, coder="rans")
        for number in range(3):
            writer.append(frame(number), stamp(number))
            result = recovered(path.read_bytes(), path.with_name("out.xstt"), frames(3))
            assert result.saved == (range(number + 1),)
        writer.close()
        assert len(Reader(path.read_bytes())) == 3


@each_size
@pytest.mark.parametrize("having", [{0}, {6}, {2, 3, 11}, set(range(12))])
def test_any_frame_may_have_metadata(shape, having):
    expected = [stamp(number) if number in having else {} for number in range(12)]
    with Writer(file := io.BytesIO(), coder="rans", metadata={"all": 1}) as writer:
        for each, metadata in zip(frames(12, shape), expected, strict=True):
            writer.append(each, metadata=metadata or None)
    reader = Reader(file.getvalue())
    assert [reader.frame_metadata(number) for number in range(12)] == expected
    assert (reader.frame_metadata(-1), reader.metadata) == (expected[-1], {"all": 1})
    np.testing.assert_array_equal(reader.read(), frames(12, shape))
    assert plain_decoder.decode(file.getvalue()).frame_metadata == expected
    with pytest.raises(IndexError):
        reader.frame_metadata(12)


def test_bad_metadata_is_refused_and_costs_no_frame():
    with Writer(file := io.BytesIO()) as writer:
        for bad, cause in [("x", "a dict"), ({"a": b""}, "JSON"), ({"a": "x" * 2**22}, "small")]:
            with pytest.raises(XSTTError, match=cause):
                writer.append(frame(0, TINY), bad)
        writer.append(frame(1))
    np.testing.assert_array_equal(xstt_codec.decode(file.getvalue()), [frame(1)])
    with pytest.raises(XSTTError, match="without pixels"):
        Writer(io.BytesIO()).append(MOSAIC[:0], {"a": 1})


def test_damaged_metadata_is_noticed():
    data, _ = record(frames(3))
    reader = Reader(flipped(data, data.index(b'"number":1') + 9))
    with pytest.raises(CorruptDataError, match=r"^frame 1"):
        reader.frame_metadata(1)
    assert reader.frame_metadata(2) == stamp(2)


def test_metadata_counts_against_bpp():
    with Writer(file := io.BytesIO(), bpp=3, coder="htj2k") as writer:
        for _ in range(2):
            writer.append(MOSAIC, {"text": "x" * 3000})
    assert 8 * file.tell() <= 3 * 2 * MOSAIC.size


def test_imageio_and_pillow_give_each_frames_metadata(path):
    with iio.imopen(path, "w") as file:
        for number in range(3):
            file.write(frame(number), frame_metadata=stamp(number) if number != 1 else None)
        with pytest.raises(XSTTError, match="one frame"):
            file.write(frames(2), frame_metadata={})
    expected = [stamp(0), None, stamp(2)]
    assert [iio.immeta(path, index=n).get("frame_metadata") for n in range(3)] == expected
    assert "frame_metadata" not in iio.immeta(path)
    assert iio.immeta(path)["all_frame_metadata"] == [it or {} for it in expected]
    with v2.get_reader(path) as reader:
        assert reader.get_meta_data(2)["frame_metadata"] == stamp(2)
    with Image.open(path) as image:
        assert [image.seek(n) or image.info.get("frame_metadata") for n in range(3)] == expected


def append(path, numbers, shape=(24, 32), **options):
    with Writer.reopen(path, **{"coder": "rans"} | options) as writer:
        for number in numbers:
            writer.append(frame(number, shape), stamp(number))


@each_size
@pytest.mark.parametrize(("first", "more"), [(1, 1), (3, 9), (5, 2), (7, 3)])
def test_appending_gives_the_bytes_of_one_recording(shape, first, more, path):
    path.write_bytes(record(frames(first, shape))[0])
    append(path, range(first, first + more), shape)
    assert path.read_bytes() == record(frames(first + more, shape))[0]
    assert list(path.parent.iterdir()) == [path]


@each_size
def test_appending_nothing_changes_nothing(shape, path):
    path.write_bytes(before := xstt_codec.encode(frame(0, shape)))
    with Writer.reopen(path, coder="rans") as writer, pytest.raises(XSTTError, match="frame 1 is"):
        writer.append(MOSAIC)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.parametrize(
    "name", ["rans-lossless", "layout-tiles", "layout-grouped", "layout-no-frames", "htj2k-bpp"]
)
def test_a_file_of_the_first_release_takes_more_frames(name, path):
    path.write_bytes(stream(f"{name}.xstt"))
    with Reader(path) as reader:
        before = reader.read().reshape(-1, *reader.frame_shape)
    new = np.indices(reader.frame_shape).sum(axis=0).astype(reader.dtype)
    with Writer.reopen(path, coder="rans") as writer:
        writer.append(new)
    np.testing.assert_array_equal(xstt_codec.decode(path), [*before, new])
    assert xstt_codec.info(path).lossless == reader.lossless
    assert path.read_bytes()[8] == 1


@each_size
@pytest.mark.parametrize("loss", [{"max_error": 3}, {"rmse": 30, "coder": "htj2k"}])
def test_new_frames_with_loss_leave_earlier_ones_exact_and_the_file_not_lossless(shape, loss, path):
    path.write_bytes(record(frames(2, shape))[0])
    append(path, range(2, 15), shape, **loss)
    decoded = xstt_codec.decode(path)
    np.testing.assert_array_equal(decoded[:2], frames(2, shape))
    assert (decoded != frames(15, shape)).any()
    assert not xstt_codec.info(path).lossless
    append(path, [15], shape)
    assert not xstt_codec.info(path).lossless
    xstt_codec.recover(path.read_bytes()[:-9], out := path.with_name("out.xstt"))
    assert not xstt_codec.info(out).lossless


def test_bpp_covers_the_new_frames_alone(path):
    path.write_bytes(before := xstt_codec.encode([MOSAIC] * 3, coder="rans"))
    with Writer.reopen(path, bpp=2, coder="htj2k") as writer:
        writer.append(MOSAIC)
    assert 1.8 <= 8 * (path.stat().st_size - len(before)) / MOSAIC.size <= 2


def test_a_first_frame_that_cannot_be_coded_leaves_the_file_as_it_was(path):
    path.write_bytes(before := xstt_codec.encode(frame(0)))
    with pytest.raises(XSTTError, match="too small"):
        append(path, [1], bpp=0.01, coder="htj2k")
    assert path.read_bytes() == before


@each_size
def test_an_original_outlives_appending(shape, path):
    np.save(source := path.with_name("a.npy"), frames(2, shape))
    raw.compress(source, path, coder="rans", originals="require")
    append(path, range(2, 9), shape)
    np.testing.assert_array_equal(xstt_codec.decode(path), frames(9, shape))
    assert raw.restore(path, path.parent / "back").read_bytes() == source.read_bytes()


@each_size
@pytest.mark.parametrize("axis", [-1, -3])
def test_packed_planes_are_appended_set_by_set(shape, axis, path):
    planes = pack_planes(frames(7, shape), axis=axis)
    path.write_bytes(record(planes[:2], channel_axis=axis)[0])
    with Writer.reopen(path, coder="rans") as writer:
        for number in range(2, 7):
            writer.append(planes[number], stamp(number))
    assert path.read_bytes() == record(planes, channel_axis=axis)[0]


@each_size
def test_an_exception_leaves_a_reopened_file_readable(shape, path):
    path.write_bytes(record(frames(2, shape))[0])
    with pytest.raises(KeyboardInterrupt), Writer.reopen(path) as writer:  # noqa: PT012
        writer.append(frame(2, shape))
        raise KeyboardInterrupt
    np.testing.assert_array_equal(xstt_codec.decode(path), frames(3, shape))


@contextmanager
def files_up_to(size):
    """The kernel refuses to let a file grow further, as it would on a full disk."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("shape", "kept"), [((24, 32), 4), (TINY, 2)])
def test_a_full_disk_leaves_a_reopened_file_readable(shape, kept, path):
    path.write_bytes(record(frames(2, shape))[0])
    room = len(record(frames(4, shape))[0]) + 50
    with pytest.raises(OSError, match=os.strerror(errno.EFBIG)), files_up_to(room):
        append(path, range(2, 99), shape)
    np.testing.assert_array_equal(xstt_codec.decode(path), frames(kept, shape))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("array", "options", "cause"),
    [
        (frames(4).reshape(2, 2, 24, 32), {}, "plain stack"),
        (MOSAIC[0], {}, "plain stack"),
        (pack_planes(MOSAIC), {}, "channel_axis=-1"),
        (MOSAIC, {"pattern": "RGGB"}, "pattern cannot be changed"),
        (MOSAIC, {"metadata": {"a": 1}}, "metadata cannot be changed"),
        (MOSAIC, {"channel_axis": -1}, "does not fit"),
        (MOSAIC, {"codre": "rans"}, "unknown option"),
    ],
)
def test_what_cannot_be_appended_to_is_left_alone(array, options, cause, path):
    path.write_bytes(before := xstt_codec.encode(array, coder="rans"))
    with pytest.raises(XSTTError, match=cause):
        Writer.reopen(path, **options)
    assert path.read_bytes() == before


def test_an_unclosed_file_must_be_recovered_first(path):
    path.write_bytes(record(frames(2))[0][:-3])
    with pytest.raises(CorruptDataError, match="xstt recover"):
        Writer.reopen(path)


def test_a_second_writer_is_refused(path):
    path.write_bytes(record(frames(2))[0])
    with Writer.reopen(path), pytest.raises(XSTTError, match="another writer"):
        Writer.reopen(path)
    append(path, [2])


def test_a_path_holds_each_frame_at_once_and_the_whole_stream_after_close(tmp_path):
    frame = np.arange(4096, dtype="u2").reshape(64, 64)
    with Writer(path := tmp_path / "a.xstt", coder="rans") as writer:
        writer.append(frame)
        assert xstt_codec.recover(path, tmp_path / "saved.xstt").numbers == [0]
    np.testing.assert_array_equal(xstt_codec.decode(path), [frame])


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("old", [None, b"an only copy"])
def test_an_error_loses_neither_the_file_at_a_path_nor_a_frame(tmp_path, old, count):
    def record():
        with Writer(path, coder="rans") as writer:
            for _ in range(count):
                writer.append(np.arange(4096, dtype="u2").reshape(64, 64))
            raise KeyboardInterrupt

    path = tmp_path / "a.xstt"
    if old:
        path.write_bytes(old)
    with pytest.raises(KeyboardInterrupt) as caught:
        record()
    assert not old or path.read_bytes() == old
    left = [it for it in tmp_path.iterdir() if not old or it != path]
    assert [xstt_codec.recover(it, tmp_path / "b").numbers for it in left] == [[0, 1]] * bool(count)
    assert not (old and count) or str(left[0]) in caught.value.__notes__[0]


def test_bad_options_leave_no_file(tmp_path):
    with pytest.raises(XSTTError, match="coder"):
        Writer(tmp_path / "a.xstt", coder="zip")
    assert not any(tmp_path.iterdir())
