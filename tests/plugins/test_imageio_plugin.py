"""imageio's v2 and v3 calls, on every kind of resource."""

import io
import os
import threading
import weakref
import zipfile

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
from imageio.config import known_plugins

import xstt_codec
from tests.corpus import each_mosaic_and_a_coder, load_mosaic
from tests.plugins.support import (
    LARGER_MOSAIC,
    MAGIC,
    METADATA,
    MOSAIC,
    OPTIONS,
    STACK,
    assert_holds,
    assert_same,
    damage_middle_frame,
    each_option,
)
from tests.releases import release_of
from xstt_codec import CorruptDataError, XSTTError
from xstt_codec.options import OPTION_NAMES

each_api = pytest.mark.parametrize("api", [v2, iio], ids=["v2", "v3"])
GREY = np.arange(64, dtype=np.uint8).reshape(8, 8)


def pipe_holding(data):
    read_end, write_end = os.pipe()

    def fill():  # In a thread, since a pipe may hold as little as 4 KiB.
        with os.fdopen(write_end, "wb") as writer:
            writer.write(data)

    threading.Thread(target=fill, daemon=True).start()
    return os.fdopen(read_end, "rb")


def append_each(uri, frames, **options):
    with v2.get_writer(uri, **options) as writer:
        for frame in frames:
            writer.append_data(frame)
    return writer


@each_mosaic_and_a_coder
def test_corpus_comes_back_exactly(entry, coder, path):
    mosaic = load_mosaic(entry)
    v2.imwrite(path, mosaic, pattern=entry["pattern"], coder=coder)
    assert path.read_bytes().startswith(MAGIC)
    assert_same(v2.imread(path), mosaic)


@each_api
@pytest.mark.parametrize("dtype", ["u1", "i1", "<u2", ">u2", "i2", "u4", ">i4", "f2", ">f4", "f8"])
def test_frame_comes_back_with_its_dtype(api, dtype, path):
    mosaic = MOSAIC.astype(dtype)
    api.imwrite(path, mosaic)
    assert_holds(path, mosaic)
    assert_same(api.imread(path), mosaic)


@pytest.mark.parametrize(
    "shape", [(7,), (1, 1), (5, 3), (0, 6), (1, 6, 8), (0, 6, 8), (3, 6, 0), (2, 3, 6, 8)]
)
def test_v3_gives_back_the_shape_that_was_written(shape, path):
    array = np.arange(np.prod(shape), dtype=np.uint16).reshape(shape)
    iio.imwrite(path, array)
    assert_holds(path, array)
    assert_same(iio.imread(path), array)


def test_every_option_is_tested():
    assert set().union(*OPTIONS, ["channel_axis", "fill_value"]) == set(OPTION_NAMES)


def test_a_fill_value_is_passed_on(path):
    iio.imwrite(path, MOSAIC, max_error=30, fill_value=MOSAIC[0, 0])
    assert np.array_equal(iio.imread(path) == MOSAIC[0, 0], MOSAIC[0, 0] == MOSAIC)


@each_option
def test_options_mean_what_they_mean_to_the_codec(options, path):
    v2.imwrite(path, LARGER_MOSAIC, **options)
    assert path.read_bytes() == xstt_codec.encode(LARGER_MOSAIC, **options)
    assert_same(iio.imread(path), xstt_codec.decode(path))

    append_each(path, [LARGER_MOSAIC] * 2, **options)
    expected = io.BytesIO()
    with xstt_codec.Writer(expected, **options) as writer:
        writer.append(LARGER_MOSAIC)
        writer.append(LARGER_MOSAIC)
    assert path.read_bytes() == expected.getvalue()


@pytest.mark.parametrize(
    "write",
    [
        lambda path: iio.imwrite(path, STACK),
        lambda path: iio.imwrite(path, list(STACK)),
        lambda path: iio.imwrite(path, iter(STACK)),
        lambda path: iio.imwrite(path, STACK[..., None]),
        lambda path: v2.mimwrite(path, STACK),
        lambda path: v2.mimwrite(path, list(STACK[..., None])),
        lambda path: v2.volwrite(path, STACK),
        lambda path: append_each(path, STACK),
        lambda path: append_each(path, [STACK[:2], STACK[2]]),
        lambda path: append_each(path, [STACK[0], STACK[1:]], mode="I"),
    ],
)
def test_each_way_to_write_a_stack(write, path):
    write(path)
    assert_holds(path, STACK)


def test_each_way_to_read_a_stack(path):
    iio.imwrite(path, STACK)
    assert_same(iio.imread(path), STACK)
    assert_same(iio.imread(path, index=-1, threads=1), STACK[2])
    assert_same(list(iio.imiter(path)), STACK)
    assert_same(v2.imread(path), STACK[0])
    assert_same(v2.mimread(path), STACK)
    assert_same(v2.volread(path), STACK)
    with v2.get_reader(path) as reader:
        assert len(reader) == 3
        assert_same(reader.get_data(1), STACK[1])
        assert_same(list(reader), STACK)


def test_one_frame_reads_as_a_batch_on_request(path):
    append_each(path, [MOSAIC])
    assert_holds(path, MOSAIC)
    assert_same(iio.imread(path, index=...), MOSAIC[None])
    assert_same(v2.mimread(path), MOSAIC[None])


def test_volumes_come_back(path):
    volumes = [STACK, STACK + 1]
    v2.mvolwrite(path, volumes)
    assert_same(v2.mvolread(path), np.stack(volumes))


def test_writer_may_be_fed_from_one_buffer(path):
    buffer = np.empty_like(MOSAIC)
    with v2.get_writer(path) as writer:
        for frame in STACK:
            buffer[:] = frame
            writer.append_data(buffer)
    assert_holds(path, STACK)


@pytest.mark.parametrize("write", [append_each, iio.imwrite])
def test_frames_go_to_disk_and_are_not_held(write, path):
    frames = []

    def capture():
        for _ in range(12):
            frame = LARGER_MOSAIC.copy()
            frames.append(weakref.ref(frame))
            yield frame
        assert sum(frame() is not None for frame in frames) <= 2
        (scratch,) = path.parent.iterdir()
        assert scratch.stat().st_size > 10 * len(xstt_codec.encode(LARGER_MOSAIC))

    write(path, capture())
    assert iio.improps(path).n_images == 12


@each_api
def test_single_channel_is_one_frame(api, path):
    api.imwrite(path, MOSAIC[..., None])
    assert_holds(path, MOSAIC)


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_colour_images_are_refused(channels, path):
    colour = np.zeros((8, 8, channels), np.uint8)
    for write, image in [
        (v2.imwrite, colour),
        (iio.imwrite, colour),
        (iio.imwrite, colour[None]),
        (v2.mimwrite, [colour]),
        (v2.mimwrite, colour[None]),
        (append_each, [colour]),
    ]:
        with pytest.raises(XSTTError, match="a mosaic is expected"):
            write(path, image)
    assert not path.exists()


def test_is_batch_marks_narrow_frames(path):
    iio.imwrite(path, STACK[..., :3], is_batch=True)
    assert_holds(path, STACK[..., :3])


@pytest.mark.parametrize("array", [MOSAIC, STACK[:1], STACK, STACK[None]])
@pytest.mark.parametrize("index", [None, 0, ...])
def test_properties_describe_what_imread_returns(array, index):
    stream = xstt_codec.encode(array)
    properties, read = iio.improps(stream, index=index), iio.imread(stream, index=index)
    assert (properties.shape, properties.dtype) == (read.shape, read.dtype)
    assert properties.is_batch == (read.ndim > 2)
    assert properties.n_images == (read.size // MOSAIC.size if read.ndim > 2 else None)


def test_metadata_comes_back_apart_from_our_own_keys(path):
    v2.mimwrite(path, STACK, pattern="RGGB", metadata=METADATA)
    expected = {"pattern": "RGGB", "metadata": METADATA, "lossless": True}
    assert iio.immeta(path) == iio.immeta(path, index=2) == expected
    with v2.get_reader(path) as reader:
        assert reader.get_meta_data() == reader.get_data(1).meta == expected


@pytest.mark.parametrize("call", [iio.imread, iio.improps, iio.immeta])
def test_frame_past_the_end_is_an_index_error(call):
    with pytest.raises(IndexError):
        call(xstt_codec.encode(STACK), index=3)


def test_reading_checks_its_options():
    stream = xstt_codec.encode(MOSAIC)
    with pytest.raises(XSTTError, match=r"'thread'.*threads"):
        iio.imread(stream, thread=1)
    with pytest.raises(XSTTError, match="max_pixels"):
        iio.imread(stream, max_pixels=10)


@pytest.mark.parametrize("array", [MOSAIC, STACK.astype("i2")], ids=["frame", "stack"])
@pytest.mark.parametrize(
    "how", [{"extension": ".xstt"}, {"extension": ".XSTT"}, {"plugin": "xstt"}]
)
def test_bytes_and_file_objects(array, how):
    stream = iio.imwrite("<bytes>", array, **how)
    file = io.BytesIO()
    iio.imwrite(file, array, **how)
    assert stream.startswith(MAGIC)
    assert file.getvalue() == stream
    with pipe_holding(stream) as pipe:
        assert_same(iio.imread(pipe, **how), array)
    # Pillow would give one frame of int32, so these show that it did not get there first.
    for resource in (stream, memoryview(stream), io.BytesIO(stream), file, file):
        assert_same(iio.imread(resource), array)


def test_v2_names_the_format():
    assert_same(v2.imread(v2.imwrite("<bytes>", MOSAIC, format="xstt"), format="xstt"), MOSAIC)
    assert_same(xstt_codec.decode(v2.mimwrite("<bytes>", STACK, format="XSTT")), STACK)
    writer = append_each("<bytes>", STACK, format="xstt")
    assert_same(xstt_codec.decode(writer.request.get_result()), STACK)


def test_stream_may_start_inside_a_file():
    file = io.BytesIO(b"header" + xstt_codec.encode(STACK))
    file.seek(6)
    assert_same(iio.imread(file), STACK)


@pytest.mark.parametrize("array", [MOSAIC, STACK], ids=["frame", "stack"])
def test_member_of_a_zip_file(array, tmp_path):
    member = tmp_path / "a.zip" / "x.xstt"
    iio.imwrite(member, array)
    with zipfile.ZipFile(member.parent) as archive:
        assert archive.read("x.xstt").startswith(MAGIC)
    assert_same(iio.imread(member), array)


@pytest.mark.parametrize(
    ("name", "how"), [("Ü [1].XSTT", {}), ("x.bin", {"plugin": "xstt"}), ("x", {"plugin": "xstt"})]
)
def test_file_names(name, how, tmp_path):
    iio.imwrite(tmp_path / name, STACK, **how)
    assert_holds(tmp_path / name, STACK)
    assert_same(iio.imread(tmp_path / name), STACK)


def test_other_formats_stay_with_their_plugins(path):
    with pytest.warns(UserWarning, match="determine file format"):
        png = iio.imwrite("<bytes>", GREY, format="PNG")
    assert png.startswith(b"\x89PNG")
    path.write_bytes(png)
    for resource in (png, io.BytesIO(png), path):
        assert_same(iio.imread(resource), GREY)


@pytest.mark.skipif(
    release_of("imageio") < (2, 37, 4), reason="older imageio may read no PNG from a pipe"
)
def test_pipe_of_another_format_is_left_unread():
    with pipe_holding(iio.imwrite("<bytes>", GREY, extension=".png")) as pipe:
        assert_same(iio.imread(pipe), GREY)


def test_extension_that_no_plugin_writes_is_not_ours(tmp_path, monkeypatch):
    for name in [name for name in known_plugins if not name.startswith("xstt")]:
        monkeypatch.setitem(known_plugins, name, known_plugins["pillow"])
    with pytest.raises(OSError, match="Could not find a backend"):
        iio.imwrite(tmp_path / "x.pgn", GREY)


@pytest.mark.parametrize("how", [{}, {"plugin": "xstt"}])
def test_file_cut_short_is_reported_as_damaged(how, path):
    path.write_bytes(xstt_codec.encode(MOSAIC)[:-5])
    with pytest.raises(CorruptDataError):
        iio.imread(path, **how)


def test_damaged_frame_leaves_the_others_readable(path):
    damage_middle_frame(path)
    with iio.imopen(path, "r") as file:
        with pytest.raises(CorruptDataError):
            file.read(index=1)
        assert_same(file.read(index=2), STACK[2])
