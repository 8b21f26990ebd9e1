"""Sources whose name does not tell the format: imageio returns every frame, or raises."""

import io
import os
import threading
from urllib.request import urlopen

import imageio.v2 as v2
import imageio.v3 as iio
import pytest

import xstt_codec
from tests.archive.servers import web_server
from tests.plugins.support import MOSAIC, STACK, assert_same
from tests.releases import release_of
from xstt_codec import XSTTError

STREAM = xstt_codec.encode(STACK)
needs_rewinding = pytest.mark.skipif(
    release_of("imageio") < (2, 37, 4), reason="older imageio may read no format from a pipe"
)


class Unbuffered(io.RawIOBase):
    """It can neither seek nor peek."""

    def __init__(self, data):
        self.readinto = io.BytesIO(data).readinto

    def readable(self):
        return True


def assert_needs_the_plugins_name(source):
    for call in iio.imread, v2.volread:
        with pytest.raises(XSTTError, match=r'one of 3 frames.*plugin="xstt"'):
            call(source())
    assert_same([*iio.imiter(source())], STACK)
    assert_same(iio.imread(source(), index=1), STACK[1])
    assert_same(iio.imread(source(), plugin="xstt"), STACK)


@pytest.mark.parametrize("read", [iio.imread, v2.volread])
def test_a_buffered_stream_gives_every_frame(read):
    stack = STACK.astype("i2")
    assert_same(read(io.BufferedReader(Unbuffered(xstt_codec.encode(stack)))), stack)


@needs_rewinding
def test_an_unbuffered_stream():
    assert_needs_the_plugins_name(lambda: Unbuffered(STREAM))


def test_another_formats_extension(tmp_path):
    (path := tmp_path / "burst.png").write_bytes(STREAM)
    assert_needs_the_plugins_name(lambda: path)
    assert_same(iio.imread(path, plugin="pillow", index=...), STACK)
    path.write_bytes(xstt_codec.encode(MOSAIC))
    assert_same(iio.imread(path), MOSAIC)


def test_a_url_and_a_download(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "burst").write_bytes(STREAM)
    with web_server(tmp_path) as server:
        assert_needs_the_plugins_name(lambda: f"{server.url}/burst")
        with urlopen(f"{server.url}/burst") as download:
            assert_same(iio.imread(download), STACK)


@needs_rewinding
@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe(tmp_path):
    def source():
        os.mkfifo(path := tmp_path / str(len(list(tmp_path.iterdir()))))
        threading.Thread(target=path.write_bytes, args=(STREAM,), daemon=True).start()
        return path

    assert_needs_the_plugins_name(source)
