import io
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile

from tests.corpus import CORPUS
from tests.raw import layouts
from tests.raw.cameras import save_dng
from tests.raw.handmade import SHORT, dng, lossless_jpeg, scene, text
from xstt_codec import XSTTError, raw

FAULTS = CORPUS.parent / "faults"


@pytest.fixture
def read(tmp_path):
    def read(data, name="a.dng"):
        (tmp_path / name).write_bytes(data)
        return raw.read(tmp_path / name, stack=True).mosaic

    return read


def with_jpeg(change=bytes, **coding):
    return dng(scene(), 12, coder=(7, lambda chunk: change(lossless_jpeg(chunk, **coding))))


@pytest.mark.parametrize("name", layouts.RESTORABLE_DNGS | layouts.OTHER_DNGS)
def test_every_layout_gives_its_pixels(read, name):
    data, mosaic = layouts.source(f"{name}.dng")
    np.testing.assert_array_equal(read(data), mosaic, strict=True)


@pytest.mark.parametrize("path", sorted(FAULTS.glob("*.dng")), ids=lambda path: path.name)
def test_the_files_that_libraw_gets_wrong(path):
    np.testing.assert_array_equal(raw.read(path).mosaic, np.load(FAULTS / "expected.npy"))


@pytest.mark.parametrize("name", ["a.nef", "a.tif", "a.raw", "a"])
def test_the_content_shows_that_a_file_is_a_dng(read, name):
    data, mosaic = layouts.source("row-fields.dng")
    np.testing.assert_array_equal(read(data, name), mosaic)


@pytest.mark.parametrize("predictor", range(1, 8))
def test_lossless_jpeg_from_libjpeg_turbo(read, predictor):
    def encode(chunk):
        return imagecodecs.jpeg8_encode(chunk, lossless=True, predictor=predictor, bitspersample=16)

    mosaic = scene((300, 500), 16)
    np.testing.assert_array_equal(read(dng(mosaic, coder=(7, encode))), mosaic)


@pytest.mark.parametrize(
    "options", [{"bigtiff": True}, {"compression": "lzw", "predictor": 2}, {"compression": 32773}]
)
def test_files_from_tifffile(tmp_path, options):
    path, tags = tmp_path / "a.dng", [(50706, "B", 4, (1, 4, 0, 0), False)]
    tifffile.imwrite(path, scene(), photometric="cfa", rowsperstrip=16, extratags=tags, **options)
    np.testing.assert_array_equal(raw.read(path).mosaic, scene())


def test_lossy_jpeg_gives_what_libjpeg_does(read):
    jpeg = imagecodecs.jpeg8_encode(scene().reshape(22, 116), bitspersample=12)
    mosaic = read(dng(scene(), 12, coder=(7, lambda _: jpeg)))
    np.testing.assert_array_equal(mosaic, imagecodecs.jpeg8_decode(jpeg).reshape(44, 58))


def test_edge_tiles_may_leave_out_their_padding(read):
    def encode(chunk):
        return lossless_jpeg(chunk[chunk.any(axis=1)][:, chunk.any(axis=0)])

    np.testing.assert_array_equal(read(dng(scene(), 12, tile=(32, 32), coder=(7, encode))), scene())


def test_a_tile_whose_place_is_listed_as_a_strip(read):
    padded = np.pad(scene(), [(0, 20), (0, 6)])
    np.testing.assert_array_equal(
        read(dng(padded, tags={256: 58, 257: 44, 322: 64, 323: 64})), scene()
    )


@pytest.mark.parametrize(
    ("data", "feature"),
    [
        (dng(scene(), tags={266: (SHORT, [2])}), "FillOrder 2"),
        (dng(scene(), tags={50711: (SHORT, [3])}), "CFALayout 3"),
        (dng(scene(), tags={50974: (SHORT, [2, 2])}), "SubTileBlockSize 2 x 2"),
        (dng(scene(), tags={259: (SHORT, [9])}), "Compression 9 (VC-5)"),
        (dng(scene(), tags={259: (SHORT, [4242])}), "Compression 4242"),
        (dng(scene(), tags={277: (SHORT, [2])}), "SamplesPerPixel 2"),
        (dng(scene(bits=24), 24), "samples"),
        (dng(scene(), rows=22, tags={322: 29, 323: 44}), "strips as well as tiles"),
        (dng(scene(), coder=(8, zlib.compress), tags={317: (SHORT, [3])}), "Predictor 3"),
        (with_jpeg(lambda it: it.replace(b"\xff\xc3", b"\xff\xcb", 1)), "arithmetic"),
        (with_jpeg(lambda it: it.replace(b"\2\x10\1\0\0", b"\2\x10\1\0\2", 1)), "point transform"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_feature_that_we_lack_is_named_and_not_called_damage(read, data, feature):
    with pytest.raises(XSTTError, match=r"^unsupported") as caught:
        read(data)
    assert feature in str(caught.value)
    assert "damaged" not in str(caught.value)


DAMAGED = {
    "short strip": dng(scene(), tags={279: 5000}),
    "missing strips": dng(scene(), rows=22, tags={278: 11}),
    "empty tile": dng(scene(), tile=(32, 32), tags={325: [2048, 0, 2048, 2048]}),
    "no width": dng(scene(), tags={256: 0}),
    "short scan": with_jpeg(lambda it: it[:-40] + it[-2:]),
    "marker in the scan": with_jpeg(lambda it: it[:999] + b"\xff\xd9" + it[999:]),
    "wrong restart": with_jpeg(lambda it: it.replace(b"\xff\xd1", b"\xff\xd2"), restart=9),
    "zeros in the scan": with_jpeg(lambda it: it[:500] + bytes(500) + it[1000:]),
    "no header": with_jpeg(lambda it: it[2:]),
    "other size": dng(scene(), 12, coder=(7, lambda chunk: lossless_jpeg(chunk[:40]))),
    "bad checksum": dng(scene(), coder=(8, lambda it: zlib.compress(it)[:-1] + b"?")),
    "short deflate": dng(scene(), coder=(8, lambda it: zlib.compress(it[:40]))),
    "bad JPEG XL": dng(scene(), coder=(52546, lambda it: imagecodecs.jpegxl_encode(it)[:-99])),
}


@pytest.mark.parametrize("fault", DAMAGED)
def test_damage_is_called_damage_and_gives_no_pixels(read, fault):
    with pytest.raises(XSTTError, match="damaged") as caught:
        read(DAMAGED[fault])
    assert "unsupported" not in str(caught.value)


@pytest.mark.parametrize("name", ["12-bits.nef", "14-bits.nef", "16-bits.arw", "sliced.cr2"])
@pytest.mark.parametrize("missing", [1, 1000])
def test_a_makers_raw_that_is_cut_short_is_refused(read, name, missing):
    with pytest.raises(XSTTError, match=f"cut short: it lacks at least {missing:,} of"):
        read(layouts.source(name)[0][:-missing], name)


def test_a_dng_cut_anywhere_in_its_tags_is_refused(read):
    data = dng(scene(), tags={50712: (SHORT, list(range(9)))}, tags_last=True)
    for missing in range(1, len(data) - scene().nbytes - 16, 7):
        with pytest.raises(XSTTError, match="cut short"):
            read(data[:-missing])


def test_a_label_that_points_nowhere_costs_no_pixels(read):
    data = dng(scene(), tags={315: text("A. Artist")})
    at = data.index(b"\x3b\1\2\0") + 8
    np.testing.assert_array_equal(read(data[:at] + b"\0\0\0\x70" + data[at + 4 :]), scene())


def test_a_burst_cut_between_its_frames_is_refused(tmp_path, read):
    data = save_dng(tmp_path / "burst.dng", [scene(), scene()]).read_bytes()
    with tifffile.TiffFile(io.BytesIO(data)) as tiff, pytest.raises(XSTTError, match="cut short"):
        read(data[: tiff.pages[1].offset])
