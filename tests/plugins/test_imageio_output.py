"""A write that fails leaves the old file whole."""

import errno
import os
import signal
from contextlib import contextmanager
from unittest.mock import Mock

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest

from tests.plugins.support import MOSAIC, STACK, assert_holds, run_python
from xstt_codec import Writer, XSTTError, recover

OLD = b"the only copy"
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX limits and signals")


@pytest.fixture
def old(path):
    path.write_bytes(OLD)
    return path


def assert_untouched(path):
    assert path.read_bytes() == OLD
    assert list(path.parent.iterdir()) == [path]


def assert_recoverable(path, error, frames):
    """The old file is untouched, and the error names the one that holds the new frames."""
    (kept,) = path.parent.glob(".xstt-*.partial")
    assert str(kept) in error.__notes__[0]
    assert path.read_bytes() == OLD
    recover(kept, path)
    assert_holds(path, frames)


def record(path, frames, then=None):
    with v2.get_writer(path) as writer:
        for frame in frames:
            writer.append_data(frame)
        if then:
            raise then


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (MOSAIC.astype("i8"), {}, "int64"),
        (STACK.astype("i8"), {}, "int64"),
        (np.ma.masked_greater(MOSAIC, 500), {}, "mask"),
        (MOSAIC, {"codre": "rans"}, "coder"),
        (STACK, {"bpp": -1}, "bpp"),
        ([MOSAIC, MOSAIC[1:]], {}, "shape"),
        ([MOSAIC, MOSAIC.astype("u1")], {}, "uint8"),
        ([], {}, "no frames"),
    ],
)
def test_bad_input(image, options, cause, old):
    with pytest.raises(XSTTError, match=cause):
        iio.imwrite(old, image, **options)
    assert_untouched(old)


def test_writer_that_gets_no_frame(old):
    record(old, [])
    assert_untouched(old)


@pytest.mark.parametrize("count", [1, 3])
def test_error_in_a_writers_block(count, old):
    with (
        pytest.raises(KeyboardInterrupt) as caught,
        pytest.warns(RuntimeWarning, match="unchanged"),
    ):
        record(old, STACK[:count], then=KeyboardInterrupt)
    assert_untouched(old) if count == 1 else assert_recoverable(old, caught.value, STACK[:count])


def test_error_in_a_writers_block_keeps_the_frames_of_a_new_file(path):
    with pytest.raises(KeyboardInterrupt):
        record(path, STACK, then=KeyboardInterrupt)
    assert_holds(path, STACK)


def test_writing_while_an_earlier_error_is_handled(old):
    try:
        raise KeyError
    except KeyError:
        record(old, STACK)
    assert_holds(old, STACK)


def test_writer_goes_on_after_a_refused_frame(old):
    with iio.imopen(old, "w") as file:
        for frame in STACK:
            file.write(frame)
            with pytest.raises(XSTTError, match="shape"):
                file.write(frame[1:])
            with pytest.raises(XSTTError, match="share their options"):
                file.write(frame, max_error=1)
        assert old.read_bytes() == OLD
    assert_holds(old, STACK)


def test_interrupted_start_of_a_stack_never_drops_the_first_frame(old, monkeypatch):
    with v2.get_writer(old) as writer:
        writer.append_data(STACK[0])
        with monkeypatch.context() as patch:
            patch.setattr(Writer, "append", Mock(side_effect=KeyboardInterrupt))
            with pytest.raises(KeyboardInterrupt):
                writer.append_data(STACK[1])
        with pytest.raises(XSTTError, match="earlier write failed"):
            writer.append_data(STACK[2])
    assert_untouched(old)


def test_frame_cannot_follow_an_array_of_four_axes(path):
    with pytest.raises(XSTTError, match="no frames can follow"):
        record(path, [STACK[None], MOSAIC])


def test_failed_write_adds_nothing_to_a_zip_file(tmp_path):
    with pytest.raises(XSTTError):
        iio.imwrite(tmp_path / "a.zip" / "x.xstt", [MOSAIC, MOSAIC[1:]])
    assert list(tmp_path.iterdir()) == []


@pytest.fixture
def nearly_full_disk():
    """The kernel refuses to let a file grow past 2,000 bytes, as it would on a full disk."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited():
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    return limited


@pytest.mark.parametrize(
    ("write", "image"),
    [(v2.imwrite, MOSAIC), (v2.mimwrite, STACK), (record, STACK[:2]), (record, [MOSAIC] * 20)],
)
def test_full_disk(write, image, old, nearly_full_disk):
    with pytest.raises(OSError, match=os.strerror(errno.EFBIG)), nearly_full_disk():
        write(old, image)
    assert_untouched(old)


def test_writer_stops_for_good_after_a_full_disk(old, nearly_full_disk):
    with v2.get_writer(old) as writer:
        writer.append_data(MOSAIC)
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)), nearly_full_disk():
            writer.append_data([MOSAIC] * 100)
        with pytest.raises(XSTTError, match="earlier write failed"):
            writer.append_data(MOSAIC)
    assert_untouched(old)


def test_a_recording_outlives_a_full_disk(old, nearly_full_disk):
    with v2.get_writer(old) as writer:
        for frame in STACK:
            writer.append_data(frame)
        with pytest.raises(OSError, match=os.strerror(errno.EFBIG)) as caught, nearly_full_disk():
            writer.append_data(STACK[0])
    assert_recoverable(old, caught.value, STACK)


@posix_only
def test_kill(old):
    code = f"""
import os, signal, imageio, numpy
writer = imageio.get_writer({old.name!r})
for frame in numpy.random.default_rng(0).integers(0, 4096, (80, 48, 64), "uint16"):
    writer.append_data(frame)
os.kill(os.getpid(), signal.SIGKILL)
"""
    assert run_python(code, old.parent).returncode == -signal.SIGKILL
    assert old.read_bytes() == OLD
    (scratch,) = old.parent.glob(".xstt-*.partial")
    assert scratch.stat().st_size > 0
