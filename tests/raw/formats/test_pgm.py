import warnings

import numpy as np
import pytest

from tests.raw.cameras import noise
from xstt_codec import XSTTError, raw

TEXT = "P2\n# caméra 1\n3 2\n1000\n0 1 10\n13 999 1000\n"
VALUES = [[0, 1, 10], [13, 999, 1000]]


@pytest.fixture
def read(tmp_path):
    def read_bytes(data, **options):
        (tmp_path / "a.pgm").write_bytes(data)
        return raw.read(tmp_path / "a.pgm", **options)

    return read_bytes


@pytest.mark.parametrize("maxval", [1, 100, 255, 256, 1023, 4000, 65535])
def test_values_are_not_stretched(read, maxval):
    mosaic = noise((5, 7), high=maxval + 1, dtype=">u2" if maxval > 255 else "u1")
    frame = read(b"P5\n7 5\n%d\n" % maxval + mosaic.tobytes())
    np.testing.assert_array_equal(frame.mosaic, mosaic)
    assert frame.mosaic.dtype == mosaic.dtype.newbyteorder("=")
    assert frame.metadata == {"white_level": maxval}


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\t").strip().encode(),
        f"\n{TEXT}\n\n# the end".encode(),
        b"P2 3 2 1000 0000000 1 010 # first row\n 13 999 1000",
    ],
)
def test_text_as_editors_save_it(read, data):
    assert read(data).mosaic.tolist() == VALUES


@pytest.mark.parametrize(
    "header", [b"P5\n2 2\n255\n", b"P5\r\n2 2\r\n255\r\n", b"P5 2#9\n2 255 ", b"P5 2 2 255#c\n"]
)
@pytest.mark.parametrize("pixels", [b"\n\r #", b"#1\n\n", b"P5\0\n"])
def test_pixels_that_look_like_text_are_pixels(read, header, pixels):
    assert read(header + pixels).mosaic.tobytes() == pixels


def test_a_final_newline_is_not_a_pixel(read):
    assert read(b"P5 2 1 255\nab\n").mosaic.tobytes() == b"ab"


@pytest.mark.parametrize("data", [b"P5 2 1 9\n\1\2P5 2 1 9\n\3\4", b"P2 2 1 9 1 2\nP2 2 1 9 3 4"])
def test_every_image_of_a_file_is_read(read, data):
    assert read(data, stack=True).mosaic.tolist() == [[[1, 2]], [[3, 4]]]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"P5 2 2 255\nabc", "4 bytes of values, but 3"),
        (b"P5 2 2 255\nabcdef", "4 bytes of values, but 6"),
        (b"P5 2 2 255 \nabc\n", "4 bytes of values, but 5"),
        (b"P5\r\n2 2\r\n255\r\nab\r\nc", "4 bytes of values, but 5"),
        (b"P5 999999999 999999999 255\na", "but 1 follow"),
        (b"P5 1 1 1023\n\xff\x03", "big-endian"),
        (b"P5 1 1 255", "white space"),
        ("P5 1 1 255\na".encode("utf-16"), "UTF-16"),
        (b"P2 2 1 255 1", "2 values, but 1"),
        (b"P2 1 1 255 \n", "1 values, but 0"),
        (b"P2 2 1 255 1 2 3", "2 values, but 3"),
        (b"P2 2 1 255 1 256", "above its maxval"),
        (b"P2 2 1 255 1 4294967297", "up to 65535"),
        (b"P2 2 1 255 1 -2", "'-2'"),
        (b"P2 2 1 9999 1,000", "',000'"),
        (b"P2 2 1 255 1.5", "'.5'"),
        (b"P2 1 1 70000 1", "maxval is 70000"),
        (b"P2 0 0 255", "no mosaic"),
        (b"P6 1 1 255\nabc", "colour"),
        (b"hello", "not a PGM"),
    ],
)
def test_what_is_wrong_is_named(read, data, message):
    with pytest.raises(XSTTError, match=message):
        read(data)


def test_a_last_number_that_may_be_cut_gives_a_warning(read):
    with pytest.warns(RuntimeWarning, match="cut short"):
        read(b"P2 2 1 4095 1002 10")
    with warnings.catch_warnings(action="error"):
        assert read(b"P2 2 1 4095 1002 10\n").mosaic.tolist() == [[1002, 10]]
        assert read(b"P2 2 1 4095 1002 410").mosaic.tolist() == [[1002, 410]]
