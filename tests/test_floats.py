"""Floats come back bit for bit, from streams, Zarr, archives and source files."""

import io

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from numcodecs import Blosc
from PIL import Image

import xstt_codec
from tests.compatibility import plain_decoder
from xstt_codec import NoiseModel, XSTTError, archive, raw, training
from xstt_codec.cli import main
from xstt_codec.simulate import simulate_mosaic

COUNTS = simulate_mosaic((256, 256))
CODERS = ["jpeg2000", "htj2k", "rans"]
DTYPES = ["<f2", ">f2", "<f4", ">f4", "<f8", ">f8"]


def awkward(dtype, values=COUNTS[:40, :51] / 4095):
    """With both zeros, both infinities, the least subnormal, and NaNs that have payloads."""
    array = values.astype(dtype)
    array[0, :4] = -0.0, 0.0, np.inf, -np.inf
    bits = array.view(array.dtype.str.replace("f", "u"))
    bits[1, :4] = 1, bits[0, 2] | 1, bits[0, 3] | 5, np.iinfo(bits.dtype).max
    return array


def assert_same_bits(got, wanted):
    got = np.asarray(got)
    assert (got.shape, got.dtype.name) == (wanted.shape, wanted.dtype.name)
    assert got.astype(wanted.dtype).tobytes() == wanted.tobytes()


def kinds_of_floats(dtype):
    random = np.random.default_rng(0)
    noise, (y, x) = random.normal(size=(40, 51)), np.indices((40, 51))
    any_bits = np.frombuffer(random.bytes(2040 * np.dtype(dtype).itemsize), dtype).reshape(40, 51)
    shaped = [noise, np.sin(y / 30 + x / 40), noise.astype("f2"), np.zeros((40, 51))]
    return [
        awkward(dtype),
        any_bits,
        *(awkward(dtype, it) for it in shaped),
        np.full((9, 9), np.nan, dtype),
    ]


@pytest.mark.parametrize("coder", CODERS)
@pytest.mark.parametrize("dtype", DTYPES)
def test_every_bit_comes_back(coder, dtype):
    for array in kinds_of_floats(dtype):
        decoded = xstt_codec.decode(stream := xstt_codec.encode(array, coder=coder))
        assert decoded.dtype == array.dtype
        assert_same_bits(decoded, array)
        assert xstt_codec.info(stream).lossless
        if coder == "htj2k":
            assert_same_bits(plain_decoder.decode(stream).array, array)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "shape", [(), (0, 3), (5000,), (70, 2, 2), (40, 50, 3), (2, 20, 30, 4), (3000, 2)]
)
def test_floats_of_any_shape(shape):
    array = np.resize(awkward("f4"), shape)
    for each in array, array.T:
        assert_same_bits(xstt_codec.decode(xstt_codec.encode(each, coder="rans")), each)


@pytest.mark.parametrize("coder", CODERS)
def test_scaled_counts_cost_what_the_counts_do_and_noise_what_zstd_takes(coder):
    def size(array):
        return len(xstt_codec.encode(array, coder=coder))

    noise = np.random.default_rng(0).normal(size=(256, 256))
    for dtype in "f4", "f8":
        assert size((COUNTS / 4095).astype(dtype)) <= 1.05 * size(COUNTS)
        assert size(noise.astype(dtype)) <= len(Blosc("zstd", 5).encode(noise.astype(dtype)))


@pytest.mark.parametrize(
    "loss", [{"max_error": 1}, {"rmse": 0.1}, {"bpp": 4}, {"noise": NoiseModel(1, 1, 0)}]
)
def test_loss_is_refused(loss, tmp_path):
    with pytest.raises(XSTTError, match=f"{next(iter(loss))} counts in steps of an integer, but"):
        xstt_codec.encode(awkward("f4"), **loss)
    assert (
        "the array is float32" in archive.create({"a": awkward("f4")}, tmp_path, **loss).failed["a"]
    )


@pytest.mark.parametrize("dtype", ["<f2", ">f4", "<f8"])
def test_floats_in_recordings_zarr_and_archives(dtype, tmp_path):
    array = awkward(dtype)
    with xstt_codec.Writer(tmp_path / "a.xstt") as writer:
        writer.append(array)
    assert_same_bits(xstt_codec.open(tmp_path / "a.xstt")[0][:9, :9], array[:9, :9])
    for version in 2, 3:
        archive.to_zarr(array, tmp_path / str(version), zarr_format=version)
        assert_same_bits(zarr.open_array(tmp_path / str(version))[...], array)
    for stored in "stored", "already_stored":
        report = archive.create(
            {"a": array, "b": zarr.open_array(tmp_path / "3")}, tmp_path / "archive"
        )
        assert getattr(report, stored) == ["a", "b"]
    opened = archive.open(tmp_path / "archive")
    assert opened.verify() == {}
    assert_same_bits(opened["b"], array)
    assert_same_bits(zarr.open_group(tmp_path / "archive")["mosaics_0"][0], array)


SAVERS = {
    "a.npy": np.save,
    "fortran.npy": lambda path, it: np.save(path, np.asfortranarray(it)),
    "planes.npy": lambda path, it: np.save(path, it[:, :48].reshape(20, 24, 4)),
    "a.tif": tifffile.imwrite,
    "tiles.tif": lambda path, it: tifffile.imwrite(path, it, tile=(16, 16), byteorder=">"),
    "a.fits": fits.writeto,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAVERS)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_file_of_floats_is_stored_exported_and_if_possible_restored(
    name, dtype, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    SAVERS[name](name, array := awkward(dtype))
    array = array[:, :48].reshape(20, 24, 4) if name == "planes.npy" else array
    assert_same_bits(raw.read(name), array)
    result, report = raw.compress(name, "a.xstt"), archive.create(name, "archive")
    assert report.stored == [name]
    assert result.reason == report.without_original.get(name)
    assert result.reason == (None if dtype == "f4" else "its samples have 64 bits")
    for at, stored in enumerate(["a.xstt", archive.open("archive")[name]] * result.original):
        assert raw.restore(stored, str(at)).read_bytes() == (tmp_path / name).read_bytes()
    assert (
        main(["preview", "a.xstt", "-o", "a.png"])
        == main(["decompress", "a.xstt", "-o", "out/"])
        == 0
    )
    if array.ndim == 2:
        assert main(["decompress", "a.xstt", "-o", "b.fits"]) == 0
        assert_same_bits(fits.getdata("b.fits"), array)
        assert_same_bits(tifffile.imread("out/a.tif"), array)


def test_scaled_counts_are_previewed_and_made_planes_as_the_counts_are():
    counts = raw.RawFrame(COUNTS, "RGGB", {"black_level": 0, "white_level": 4095})
    scaled = raw.RawFrame(COUNTS / np.float32(4095), "RGGB", {"black_level": 0, "white_level": 1})
    assert np.abs(raw.preview(scaled).astype(int) - raw.preview(counts)).mean() < 1
    assert np.array_equal(planes := training.to_planes(scaled), training.to_planes(counts))
    assert np.array_equal(training.from_planes(planes, scaled), scaled)


def test_pillow_has_mode_f(tmp_path):
    Image.fromarray(array := awkward("f4")).save(tmp_path / "a.xstt")
    assert_same_bits(xstt_codec.decode(tmp_path / "a.xstt"), array)
    with Image.open(tmp_path / "a.xstt") as image:
        assert_same_bits(image, array)
    with pytest.raises(XSTTError, match="no mode that holds float64"):
        Image.open(io.BytesIO(xstt_codec.encode(awkward("f8"))))
