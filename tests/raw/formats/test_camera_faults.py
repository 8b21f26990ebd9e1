"""Camera files that LibRaw would read wrongly without a word."""

import struct
import warnings

import numpy as np
import pytest
import rawpy

from tests.raw.cameras import noise, save_dng
from tests.raw.handmade import BYTE, SHORT, bit_rows, directory, scene, sensor_tags, text, tiff
from tests.raw.recordings import assert_comes_back
from xstt_codec import XSTTError, raw

MOSAIC = scene((64, 1024), 14)


def raf():
    """Fujifilm's outline, with 14 packed bits. LibRaw repeats its last row for those it lacks."""
    height, width = MOSAIC.shape
    exif = b"II*\0\10\0\0\0" + directory({271: text("FUJIFILM"), 272: text("X-A5")}, 8, "<")
    jpeg = b"\xff\xd8\xff\xe1" + struct.pack(">H", len(exif) + 8) + b"Exif\0\0" + exif + b"\xff\xd9"
    sizes = struct.pack(">I8H", 2, 0x100, 4, height, width, 0x121, 4, height, width)
    data = bit_rows(MOSAIC, 14, word=4)
    tags = {0xF001: width, 0xF002: height, 0xF003: 14, 0xF007: 2048, 0xF008: len(data)}
    first = struct.pack("<2sHIHHHIII", b"II", 42, 8, 1, 0xF000, 13, 1, 26, 0)
    parts = [jpeg, sizes, (first + directory(tags, 26, "<")).ljust(2048, b"\0") + data]
    starts = np.cumsum([148, *map(len, parts)])
    table = b"".join(
        struct.pack(">2I", *each) for each in zip(starts, map(len, parts), strict=False)
    )
    return (b"FUJIFILMCCD-RAW 0201FF159505X-A5".ljust(84, b"\0") + table).ljust(
        148, b"\0"
    ) + b"".join(parts)


def rw2():
    """Panasonic's outline, whose header gives no length. Zeros are sound data to its decoder."""
    shorts = {2: 1400, 3: 128, 4: 0, 5: 0, 6: 128, 7: 1400, 9: 1, 10: 12, 0x2D: 4}
    tags = {code: (SHORT, [value]) for code, value in shorts.items()}
    tags |= {1: (BYTE, [*b"0310"]), 271: text("Panasonic"), 272: text("DMC-LX3"), 280: 4096}
    return (b"IIU\0\10\0\0\0" + directory(tags, 8, "<")).ljust(4096 + 13 * 0x4000, b"\0")


def arw():
    """Sony's compressed rows, in a strip whose size nobody has noted."""
    tags = sensor_tags((64, 1024), 8, 32767) | {271: text("SONY"), 272: text("DSLR-A700"), 278: 64}
    return tiff(tags, [noise((64, 1024), dtype="u1", high=128).tobytes()])


@pytest.mark.parametrize("make", [raf, rw2, arw])
def test_a_cut_anywhere_is_refused(make, tmp_path):
    path, data = tmp_path / f"a.{make.__name__}", make()
    path.write_bytes(data)
    with rawpy.imread(str(path)) as whole:
        np.testing.assert_array_equal(raw.read(path).mosaic, whole.raw_image)
    for length in 2500, len(data) // 2, len(data) - 20000, len(data) - 999:
        path.write_bytes(data[:length])
        with pytest.raises(XSTTError, match="cut short"):
            raw.read(path)


def test_a_file_whose_size_picks_its_decoder_is_not_taken_for_cut(tmp_path):
    tags = {271: text("Panasonic"), 272: text("DMC-FZ8"), 2: (SHORT, [1792]), 3: (SHORT, [64])}
    tags |= {6: (SHORT, [64]), 7: (SHORT, [1792]), 273: 4096, 1: (BYTE, [*b"0201"])}
    header = (b"IIU\0\10\0\0\0" + directory(tags, 8, "<")).ljust(4096, b"\0")
    (path := tmp_path / "a.raw").write_bytes(header + b"\x10" * (64 * 2048))
    with rawpy.imread(str(path)) as whole:
        np.testing.assert_array_equal(raw.read(path).mosaic, whole.raw_image)


@pytest.mark.parametrize("layout", [{"gap": b"\1" * 6}, {"gap": bytes(512)}, {"backwards": True}])
def test_strips_that_lie_apart(layout, tmp_path):
    mosaic = scene((48, 64), 14)
    tags = sensor_tags(mosaic.shape, 14) | {271: text("NIKON"), 272: text("NIKON Test"), 278: 8}
    strips = [rows.astype(">u2").tobytes() for rows in np.split(mosaic, 6)]
    (path := tmp_path / "a.nef").write_bytes(tiff(tags, strips, order=">", **layout))
    assert_comes_back(path, mosaic)


@pytest.mark.parametrize("name", ["j.bay", "j.cap", "j.CRW"])
def test_a_given_layout_beats_a_guess_from_the_size(name, tmp_path):
    (path := tmp_path / name).write_bytes((dump := noise((2160, 1920), dtype="u1")).tobytes())
    frame = raw.read(path, shape=dump.shape, dtype="uint8")
    np.testing.assert_array_equal(frame.mosaic, dump, strict=True)
    assert frame.pattern is None
    with pytest.raises(XSTTError, match="takes 4149120"):
        raw.read(path, shape=(2161, 1920), dtype="uint8")
    with pytest.warns(RuntimeWarning, match="guessed its camera from its size"):
        assert raw.read(path).shape == (1080, 1920)


@pytest.mark.parametrize(("value", "sign"), [(65535, "values up to 65535"), (0, "run of zeros")])
def test_damaged_samples_give_a_warning(value, sign, tmp_path):
    mosaic, black = scene((64, 400)).clip(200), [(50714, "H", 1, 256)]
    with warnings.catch_warnings(action="error"):
        raw.read(save_dng(tmp_path / "a.dng", mosaic, tags=black))
    mosaic[30, 40:296] = value
    with pytest.warns(RuntimeWarning, match=f"a.dng: the source looks damaged.*{sign}"):
        assert raw.compress(save_dng(tmp_path / "a.dng", mosaic, tags=black), tmp_path / "a.xstt")
