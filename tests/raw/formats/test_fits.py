import warnings

import numpy as np
import pytest
from astropy.io import fits

import xstt_codec
from tests.archive.support import flip_bit
from tests.corpus import CORPUS
from tests.raw.cameras import noise
from tests.raw.handmade import scene
from tests.raw.recordings import assert_comes_back
from xstt_codec import XSTTError, archive, raw
from xstt_codec.cli import main
from xstt_codec.raw.formats.fits.writing import write_fits
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import ColourPicture
from xstt_codec.raw.storing.privacy import for_publishing

INTEGERS = ["u1", "i1", "u2", "i2", "u4", "i4"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.fits"


def full_range(dtype, shape=(3, 20, 30)):
    limits = np.iinfo(dtype)
    return np.random.default_rng(0).integers(limits.min, limits.max, shape, dtype, endpoint=True)


def coloured(pattern, shape):
    levels = np.reshape([{"R": 3000, "G": 1500, "B": 400}[letter] for letter in pattern], (2, 2))
    return (np.tile(levels, shape)[: shape[0], : shape[1]] + noise(shape, high=20)).astype("u2")


def exported(frame, path):
    with path.open("wb") as file:
        write_fits(file, Clip.of(frame))
    return path


@pytest.mark.parametrize("dtype", INTEGERS)
@pytest.mark.parametrize("shape", [(20, 30), (2, 3, 20, 30)])
def test_every_integer_type_in_and_out(path, dtype, shape):
    fits.writeto(path, data := full_range(dtype, shape))
    assert_comes_back(path, data)
    copy = exported(raw.read(path, stack=True), path.with_name("b.fits"))
    np.testing.assert_array_equal(fits.getdata(copy), data)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i8", "u8"])
def test_wide_types_that_hold_counts(path, dtype):
    fits.writeto(path, noise(dtype=dtype))
    assert_comes_back(path, noise())


@pytest.mark.parametrize(("zero", "scale", "dtype"), [(-1000, 1, "i2"), (32768.0, 4.0, "u2")])
def test_any_whole_bzero_and_bscale(path, zero, scale, dtype):
    unit = fits.PrimaryHDU(noise(dtype="i2"))
    unit.header.update(BZERO=zero, BSCALE=scale)
    unit.writeto(path)
    assert_comes_back(path, fits.getdata(path).astype(dtype))


@pytest.mark.parametrize("method", ["RICE_1", "GZIP_2"])
@pytest.mark.parametrize(
    ("dtype", "shape"), [("u2", (20, 30)), ("i4", (2, 2, 20, 30)), ("u1", (3, 9, 9))]
)
def test_compressed_images(tmp_path, method, dtype, shape):
    data, header = full_range(dtype, shape), fits.Header({"OBJECT": "M27"})
    fits.CompImageHDU(data, header, compression_type=method).writeto(path := tmp_path / "a.fz")
    frame = raw.read(path, stack=True)
    np.testing.assert_array_equal(frame.mosaic, data, strict=True)
    assert method in raw.compress(path, tmp_path / "a.xstt", coder="rans").reason
    with fits.open(exported(frame, tmp_path / "b.fits")) as [unit]:
        np.testing.assert_array_equal(unit.data, data)
        assert unit.header["OBJECT"] == "M27"


def test_extensions_are_frames_with_their_own_headers(path):
    frames = full_range("u2")
    images = [fits.ImageHDU(it, fits.Header({"EXPTIME": n + 1})) for n, it in enumerate(frames)]
    table = fits.BinTableHDU(np.zeros(5, [("x", "f4")]))
    primary = fits.PrimaryHDU(header=fits.Header({"OBJECT": "M27"}))
    fits.HDUList([primary, images[0], table, *images[1:]]).writeto(path)
    with xstt_codec.Reader(assert_comes_back(path, frames)) as reader:
        assert reader.frame_metadata(2)["exposure_time"] == 3
    with fits.open(exported(raw.read(path, stack=True), path.with_name("b.fits"))) as units:
        assert [(it.header["EXPTIME"], it.header["OBJECT"]) for it in units[1:]] == [
            (n, "M27") for n in (1, 2, 3)
        ]
        np.testing.assert_array_equal([unit.data for unit in units[1:]], frames)


@pytest.mark.parametrize("height", [48, 47])
@pytest.mark.parametrize("order", ["TOP-DOWN", "BOTTOM-UP", None])
@pytest.mark.parametrize(("x", "y"), [(0, 0), (1, 0), (0, 1), (3, -1)])
def test_the_pattern_follows_offsets_and_row_order(path, height, order, x, y):
    upright = coloured("RGGB", (50, 62))[y % 2 :, x % 2 :][:height, :60].copy()
    upright[:12] //= 4
    stored = upright[::-1] if order == "BOTTOM-UP" else upright
    cards = {"BAYERPAT": "RGGB", "XBAYROFF": x, "YBAYROFF": y} | (
        {"ROWORDER": order} if order else {}
    )
    fits.writeto(path, stored, fits.Header(cards))
    frame = raw.read(path)
    np.testing.assert_array_equal(frame.mosaic, stored)
    assert frame.pattern == "".join("BGR"[level // 1400] for level in stored[20:22, :2].flat)
    picture = raw.preview(frame)
    assert picture[:8].mean() < 0.8 * picture[-8:].mean()


@pytest.mark.parametrize("keyword", ["BAYERPAT", "FILTER"])
def test_without_a_row_order_the_greens_show_rows_from_the_bottom(path, keyword):
    fits.writeto(path, coloured("RGGB", (48, 60))[::-1], fits.Header({keyword: "RGGB"}))
    assert (raw.read(path).pattern, raw.read(path).metadata["orientation"]) == ("GBRG", 4)
    fits.writeto(path, noise(), fits.Header({keyword: "RGGB"}), overwrite=True)
    assert raw.read(path).pattern == "RGGB"


@pytest.mark.parametrize("orientation", [1, 4])
def test_an_export_states_the_pattern_and_labels(path, orientation):
    known = {"model": "Zoë", "captured": "2024-01-01T01:00:00+01:00", "orientation": orientation}
    frame = raw.read(exported(raw.RawFrame(noise(), "GRBG", known), path))
    assert (frame.pattern, frame.metadata.get("orientation", 1)) == ("GRBG", orientation)
    assert fits.getheader(path)["DATE-OBS"] == "2024-01-01T00:00:00"


@pytest.mark.parametrize("keyword", ["BAYERPAT", "ROWORDER", "XBAYROFF", "YBAYROFF"])
def test_an_export_replaces_unreadable_cards_about_the_pattern(path, keyword):
    metadata = {"fits_header": [f"{keyword}=x?` GB    '"] * 2}
    frame = raw.RawFrame(coloured("GRBG", (20, 30)), "GRBG", metadata)
    header = fits.getheader(exported(frame, path))
    expected = {"BAYERPAT": "GRBG", "ROWORDER": "TOP-DOWN", "XBAYROFF": 0, "YBAYROFF": 0}
    assert {name: header[name] for name in expected} == expected
    assert header.count(keyword) == 1


def test_the_header_is_kept_card_for_card(path):
    header = fits.Header({"OBJECT": "x" * 200, "HIERARCH ESO DET GAIN": 2.5, "SITELAT": 19.54})
    header["EXPTIME"] = 6.0, "Seconds"
    header["HISTORY"], header["HISTORY"], header["BLANK"] = "one", "two", -32768
    fits.writeto(path, noise(), header)
    frame = raw.read(path)
    assert exported(frame, path.with_name("b.fits")).stat().st_size == path.stat().st_size
    before, after = (fits.getheader(path.with_name(name)) for name in ("a.fits", "b.fits"))
    assert sorted(after.items()) == sorted(before.items())
    assert (after.comments["EXPTIME"], list(after["HISTORY"])) == ("Seconds", ["one", "two"])
    assert "19.54" in str(frame.metadata)
    assert "19.54" not in str(for_publishing(frame.metadata))


def test_sloppy_cards_and_missing_padding_do_no_harm(path):
    fits.writeto(path, noise((20, 30)), fits.Header({"EXPTIME": 12345, "NOTE": "12 degC"}))
    data = path.read_bytes().replace(b"12345", b"1.2.3").replace(b"deg", b"\xb0  ")
    path.write_bytes(data[: 2880 + 1200])
    assert_comes_back(path, noise((20, 30)))
    copy = exported(raw.read(path), path.with_name("b.fits"))
    assert fits.getheader(copy)["NOTE"] == "12 ?  C"


def _claim(data, keyword, value):
    at = data.index(keyword.ljust(8).encode() + b"=") + 10
    return data[:at] + f"{value:>20}".encode() + data[at + 20 :]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:5000], "cut short"),
        (lambda data: _claim(data, "NAXIS1", 10**15), "cut short"),
        (lambda data: _claim(data, "NAXIS", 10**9), "claims 1000000000 axes"),
        (lambda data: _claim(data, "NAXIS2", 2), "no header follows"),
        (lambda data: _claim(data, "BSCALE", 0.5), "BSCALE is 0.5"),
        (lambda data: data.replace(b"END ", b"    ") + bytes(2**22), "no END"),
    ],
)
def test_a_header_that_does_not_fit_the_file_is_refused(path, change, message):
    fits.writeto(path, noise())
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(XSTTError, match=message):
        raw.read(path)


def test_a_compressed_image_cannot_claim_more_than_its_tiles(path):
    fits.CompImageHDU(noise()).writeto(path)
    path.write_bytes(_claim(path.read_bytes(), "ZNAXIS2", 10**9))
    with pytest.raises(XSTTError, match="tiles do not hold"):
        raw.read(path)


@pytest.mark.parametrize(
    ("images", "message"),
    [([], "no image"), ([noise(), noise((9, 9))], "2 images")],
)
def test_files_without_one_kind_of_mosaic(path, images, message):
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, images)]).writeto(path)
    with pytest.raises(XSTTError, match=message):
        raw.read(path, stack=True)


@pytest.mark.skipif(not (CORPUS / "files").exists(), reason="needs the corpus")
@pytest.mark.parametrize(
    ("name", "pattern"),
    [("asi224.fits", "RGGB"), ("panoptes.fits", "GBRG"), ("panoptes.fits.fz", "GBRG")],
)
def test_real_files(name, pattern, path):
    frame = raw.read(CORPUS / "files" / name)
    np.testing.assert_array_equal(frame.mosaic, fits.getdata(CORPUS / "files" / name))
    copy = raw.read(exported(frame, path))
    assert frame.pattern == copy.pattern == pattern
    np.testing.assert_array_equal(fits.getdata(path), frame.mosaic)


def test_zeros_over_a_header_are_no_padding(tmp_path):
    path, frame = tmp_path / "a.fits", np.ones((8, 8), "u2")
    fits.HDUList([fits.PrimaryHDU(frame), fits.ImageHDU(frame)]).writeto(path)
    data = path.read_bytes()
    path.write_bytes(data + bytes(2880) + b"\r\n")
    assert raw.read(path, stack=True).mosaic.shape == (2, 8, 8)
    path.write_bytes(data[:5760] + bytes(2880) + data[8640:])
    with pytest.raises(XSTTError, match="damaged: no header follows unit 0"):
        raw.read(path, stack=True)


def test_a_zero_that_is_no_number_is_quoted(tmp_path):
    fits.writeto(path := tmp_path / "a.fits", np.ones((8, 8), "u2"))
    path.write_bytes(path.read_bytes().replace(b"  32768", b"'32768'"))
    with pytest.raises(XSTTError, match="damaged: BZERO is '32768'"):
        raw.read(path)


def test_three_planes_are_a_colour_picture_unless_they_are_mosaics(path):
    header = fits.Header({"BAYERPAT": "RGGB"})
    fits.writeto(path, np.stack([scene(seed=seed) for seed in range(3)]), header)
    with pytest.raises(ColourPicture):
        raw.read(path, stack=True)
    fits.writeto(path, cube := np.stack([coloured("RGGB", (20, 30))] * 3), header, overwrite=True)
    assert_comes_back(path, cube)
    dark = raw.RawFrame(noise((3, 20, 30)), "RGGB")
    again = raw.read(exported(dark, path), stack=True)
    assert (again.pattern, again.mosaic.tolist()) == ("RGGB", dark.mosaic.tolist())


def test_each_extension_has_its_own_pattern(path, tmp_path):
    cards = [{"BAYERPAT": "RGGB", "XBAYROFF": offset} for offset in (0, 1)] + [{}]
    units = [fits.ImageHDU(noise(), fits.Header(each)) for each in cards]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    with xstt_codec.open(assert_comes_back(path, np.stack([noise()] * 3))) as frames:
        assert [frame.pattern for frame in frames] == ["RGGB", "GRBG", None]
    archive.create(path, tmp_path / "a.zarr")
    assert [it.pattern for it in archive.open(tmp_path / "a.zarr").values()] == [
        "RGGB",
        "GRBG",
        None,
    ]
    copy = exported(raw.read(path, stack=True), tmp_path / "b.fits")
    assert [fits.getheader(copy, at).get("XBAYROFF") for at in (1, 2, 3)] == [0, 1, None]


@pytest.mark.parametrize("card", ["GRBG", "GRBG   / Bayer", '"GRBG"', "'GRBG"])
def test_a_pattern_without_its_quotes(path, card):
    fits.writeto(path, noise(), fits.Header({"BAYERPAT": "RGGB"}))
    path.write_bytes(path.read_bytes().replace(b"'RGGB    '".ljust(20), card.encode().ljust(20)))
    assert raw.read(path).pattern == "GRBG"


@pytest.mark.parametrize("loss", [{"rmse": 20}, {"max_error": 20}, {"bpp": 4}], ids=str)
def test_loss_never_defines_an_undefined_pixel(path, loss, tmp_path):
    image = scene((96, 128)) + 9
    image[40:45, 50:63] = 8
    fits.writeto(path, image, fits.Header({"BLANK": 8 - 32768}))
    assert raw.read(path).metadata["blank"] == 8
    assert not raw.compress(path, tmp_path / "a.xstt", **loss).lossless
    assert archive.create(path, tmp_path / "a.zarr", **loss).lossy == ["a.fits"]
    streams = tmp_path / "a.xstt", xstt_codec.encode(raw.read(path), **loss)
    for stored in (
        archive.open(tmp_path / "a.zarr")["a.fits"].mosaic,
        *map(xstt_codec.decode, streams),
    ):
        assert np.array_equal(stored == 8, image == 8)
    with pytest.raises(XSTTError, match="undefined"):
        raw.compress(path, tmp_path / "b.xstt", fill_value=65535, **loss)


@pytest.mark.parametrize(("at", "keyword"), [(3000, "DATASUM"), (60, "CHECKSUM")])
def test_a_failed_checksum_gives_a_warning(path, at, keyword, tmp_path):
    fits.writeto(path, noise(), checksum=True)
    with warnings.catch_warnings(action="error"):
        raw.read(path)
    flip_bit(path, at)
    with pytest.warns(RuntimeWarning, match=f"fails its own checksum, {keyword}"):
        report = archive.create(path, tmp_path / "a.zarr")
    assert (report.stored, [*report.warnings]) == (["a.fits"], ["a.fits"])


def test_a_cube_of_one_frame_stays_a_cube(path):
    fits.writeto(path, noise((1, 20, 30)))
    assert (
        main(
            ["decompress", str(assert_comes_back(path, noise((1, 20, 30)))), "-o", str(path), "-f"]
        )
        == 0
    )
    assert fits.getdata(path).shape == (1, 20, 30)


def test_fewer_extensions_than_it_says_give_a_warning(path):
    units = [fits.ImageHDU(noise((8, 12), seed=seed)) for seed in range(3)]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header({"NEXTEND": 3})), *units]).writeto(path)
    with warnings.catch_warnings(action="error"):
        assert len(raw.read(path, stack=True)) == 3
    path.write_bytes(path.read_bytes()[: -2 * 2880])
    with pytest.warns(RuntimeWarning, match="NEXTEND is 3, but it has 2"):
        raw.read(path, stack=True)
