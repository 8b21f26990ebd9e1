"""Reading and writing frames one at a time, from and to memory and files."""

import io
import os
import threading

import numpy as np
import pytest

import xstt_codec
from tests.common import MOSAIC
from xstt_codec import CorruptDataError, Reader, Writer, XSTTError, encoding

STACK = np.stack([MOSAIC + 3 * number for number in range(6)])
each_size = pytest.mark.parametrize("stack", [STACK, STACK[:, :10, :12]], ids=["large", "tiny"])


class CountingFile(io.BytesIO):
    count = 0

    def read(self, size=-1):
        data = super().read(size)
        self.count += len(data)
        return data


@each_size
def test_an_index_counts_frames_over_all_leading_axes(stack):
    stream = xstt_codec.encode(stack.reshape(2, 3, *stack.shape[1:]))
    for index in range(-6, 6):
        assert np.array_equal(xstt_codec.decode(stream, index), stack[index])
    with pytest.raises(IndexError, match="the stream has 6"):
        xstt_codec.decode(stream, 6)
    with pytest.raises(XSTTError, match="frame number"):
        xstt_codec.decode(stream, 1.0)


def test_one_frame_is_read_without_the_others():
    file = CountingFile(xstt_codec.encode(STACK))
    assert np.array_equal(xstt_codec.decode(file, 4), STACK[4])
    assert file.count < len(file.getvalue()) / 5


@each_size
def test_out_is_filled_whatever_its_strides_and_byte_order(stack):
    out = np.zeros((*stack.shape[::-1], 2), ">u2")[..., 0].T
    assert xstt_codec.decode(xstt_codec.encode(stack), out=out) is out
    assert np.array_equal(out, stack)


@pytest.mark.parametrize(
    "out", [np.empty((128, 160), "u1"), np.empty((160, 128), "u2"), MOSAIC, []]
)
def test_an_unfit_out_is_refused(out):
    with pytest.raises(XSTTError, match=r"writable uint16 array of shape \(128, 160\)"):
        xstt_codec.decode(xstt_codec.encode(MOSAIC), out=out)


def test_max_pixels_counts_what_one_call_returns():
    stream = xstt_codec.encode(STACK)
    assert np.array_equal(xstt_codec.decode(stream, 0, max_pixels=MOSAIC.size), MOSAIC)
    with pytest.raises(XSTTError, match="raise max_pixels"):
        xstt_codec.decode(stream, max_pixels=STACK.size - 1)


def test_a_stream_is_read_from_any_source(tmp_path):
    stream, path = xstt_codec.encode(MOSAIC), tmp_path / "a.xstt"
    path.write_bytes(stream)
    embedded = io.BytesIO(b"before" + stream)
    embedded.seek(6)
    for source in (bytearray(stream), np.frombuffer(stream, "u1"), path, str(path), embedded):
        assert np.array_equal(xstt_codec.decode(source), MOSAIC)
    with path.open() as text, pytest.raises(XSTTError, match="binary mode"):
        xstt_codec.decode(text)


def test_a_stream_goes_through_a_pipe():
    def write():
        with os.fdopen(inlet, "wb", buffering=0) as file, Writer(file) as writer:
            for frame in STACK:
                writer.append(frame)

    outlet, inlet = os.pipe()
    threading.Thread(target=write).start()
    with os.fdopen(outlet, "rb") as file:
        assert np.array_equal(xstt_codec.decode(file), STACK)


def test_info_describes_the_stream_without_decoding(monkeypatch):
    stream = xstt_codec.encode(STACK, transform="wsst", coder="htj2k")
    monkeypatch.delattr(xstt_codec.coders, "plane_coder")
    info = xstt_codec.info(stream)
    assert (info.shape, info.dtype, info.lossless, info.metadata) == (STACK.shape, "u2", True, {})
    tile = info.tiles[5]
    assert (tile.frame, tile.y, tile.x, tile.height, tile.width) == (5, 0, 0, 128, 160)
    assert (tile.kind, tile.coder, tile.transform, tile.wavelet) == (
        "lossless",
        "htj2k",
        "wsst",
        "5/3",
    )


@each_size
def test_a_writer_gives_the_bytes_of_encode_even_if_the_buffer_is_reused(stack, monkeypatch):
    monkeypatch.setattr(encoding, "BYTES_WORTH_A_SPARE", 0)  # A writer always has a spare header.
    file, buffer = io.BytesIO(), np.empty_like(stack[0])
    with Writer(file, pattern="RGGB") as writer:
        for frame in stack:
            buffer[...] = frame
            writer.append(buffer)
    assert file.getvalue() == xstt_codec.encode(stack, pattern="RGGB")
    file.seek(0)
    with Reader(file) as reader:
        assert (len(reader), reader.frame_shape) == (6, stack.shape[1:])


def test_a_refused_or_interrupted_frame_loses_no_other(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    file = io.BytesIO()
    with Writer(file) as writer:
        writer.append(MOSAIC)
        for odd in (MOSAIC[1:], MOSAIC.astype("u4")):
            with pytest.raises(XSTTError, match=r"frame 1 is .* but the stream holds uint16"):
                writer.append(odd)
        monkeypatch.setattr(encoding, "encode_tile", interrupt)
        with pytest.raises(KeyboardInterrupt):
            writer.append(MOSAIC)
    assert np.array_equal(xstt_codec.decode(file.getvalue()), MOSAIC[None])
    with pytest.raises(XSTTError, match="closed"):
        writer.append(MOSAIC)


def test_an_abandoned_writer_leaves_no_valid_stream():
    file = io.BytesIO()
    with pytest.raises(XSTTError, match="shape"), Writer(file) as writer:  # noqa: PT012
        writer.append(MOSAIC)
        writer.append(STACK)
    with pytest.raises(CorruptDataError):
        xstt_codec.decode(file.getvalue())


def test_a_writer_needs_a_frame():
    with pytest.raises(XSTTError, match="no frame"):
        Writer(io.BytesIO()).close()


@pytest.mark.parametrize("file", [3, io.StringIO()], ids=["number", "text"])
def test_a_writer_needs_a_binary_file(file):
    with pytest.raises(xstt_codec.XSTTError, match="opened with 'wb'"):
        xstt_codec.Writer(file)


def test_frames_of_unequal_shapes_are_refused():
    with pytest.raises(xstt_codec.XSTTError, match="differ in shape"):
        xstt_codec.encode([np.zeros((4, 4), "u2"), np.zeros((4, 6), "u2")])


def test_streams_with_one_header_do_not_share_their_metadata():
    stream = xstt_codec.encode(np.zeros((2, 2), np.uint16), metadata={"tags": [1]})
    xstt_codec.info(stream).metadata["tags"].append(2)
    assert xstt_codec.info(stream).metadata == {"tags": [1]}
