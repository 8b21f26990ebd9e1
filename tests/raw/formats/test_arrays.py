"""What machine learning saves: wide types, equal channels, .npz files and packed planes."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import xstt_codec
from tests.raw.cameras import noise
from tests.raw.recordings import assert_comes_back
from xstt_codec import XSTTError, archive, raw
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((128, 160))
ORDERS = {"RGGB": (0, 1, 2, 3), "RGBG": (0, 1, 3, 2)}


def planes_of(mosaic, order, axis):
    return np.stack([mosaic[..., at // 2 :: 2, at % 2 :: 2] for at in ORDERS[order]], axis)


def save(path, array):
    writers = {".npy": np.save, ".npz": np.savez, ".tif": tifffile.imwrite}
    writers[path.suffix](path, array)
    return path


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".tif"])
@pytest.mark.parametrize(
    ("stored", "lowest", "dtype"),
    [
        ("f2", 0, "u2"),
        (">f4", -9, "i2"),
        ("f8", 2**31, "u4"),
        ("i8", -(2**20), "i4"),
        ("u8", 0, "u2"),
    ],
)
def test_whole_numbers_of_any_type(tmp_path, suffix, stored, lowest, dtype):
    counts = noise((2, 20, 30), dtype="i8", high=2048) + lowest
    path = save(tmp_path / f"a{suffix}", counts.astype(stored))
    assert_comes_back(path, counts.astype(dtype))
    assert raw.read(path, stack=True).metadata["source_dtype"] == np.dtype(stored).name


@pytest.mark.parametrize("order", "CF")
def test_a_zero_keeps_its_sign_in_the_original(tmp_path, order):
    rounded = np.rint(np.random.default_rng(0).normal(size=(400, 400))).astype("f4", order=order)
    assert_comes_back(save(tmp_path / "a.npy", rounded), rounded.astype("i2"))


@pytest.mark.parametrize(
    ("stored", "value", "message"),
    [
        ("i8", 2**32, "over 32 bits"),
        ("u8", 2**64 - 1, "over 32 bits"),
        ("c8", 1, "complex64 is not supported"),
    ],
)
def test_one_value_that_is_no_count_is_named(tmp_path, stored, value, message):
    array = np.zeros((1100, 1000), stored)
    array[-1, -1] = value
    with pytest.raises(XSTTError, match=message):
        raw.read(save(tmp_path / "a.npy", array))


@pytest.mark.parametrize(
    ("stored", "value"), [("f4", 0.1), ("f8", np.nan), ("f2", np.inf), ("f8", 2**40)]
)
def test_one_value_that_is_no_count_leaves_floats_as_they_are(tmp_path, stored, value):
    array = np.zeros((1100, 1000), stored)
    array[-1, -1] = value
    np.testing.assert_array_equal(
        raw.read(save(tmp_path / "a.npy", array)).mosaic, array, strict=True
    )


def test_a_deflated_npz_is_read(tmp_path):
    np.savez_compressed(path := tmp_path / "a.npz", raw=noise())
    np.testing.assert_array_equal(raw.read(path).mosaic, noise(), strict=True)
    assert "Deflate" in raw.compress(path, tmp_path / "a.xstt", coder="rans").reason
    assert raw.read(path).metadata == raw.read(path, array_name="raw").metadata == {}


def test_one_of_several_arrays_in_an_npz(tmp_path):
    a, b = noise((20, 30)), noise((2, 20, 30), seed=1)
    beside = {"iso": 100, "lens": "50 mm", "matrix": np.eye(2), "log": np.array([{}])}
    np.savez(path := tmp_path / "a.npz", **beside, a=a)
    assert_comes_back(path, a)
    assert raw.read(path).metadata == {
        "array_name": "a",
        "variables": {"iso": 100, "lens": "50 mm", "matrix": [[1, 0], [0, 1]]},
        "variables_left_out": ["log"],
    }
    np.savez(path, a=a, b=b, iso=100)
    with pytest.raises(XSTTError, match=r"2 arrays, 'a' \(20x30\), 'b' \(2x20x30\): choose"):
        raw.read(path)
    assert_comes_back(path, b, array_name="b")


@pytest.mark.parametrize("write", [np.savez, np.savez_compressed])
def test_a_flipped_bit_in_an_npz_is_noticed(tmp_path, write):
    write(path := tmp_path / "a.npz", noise())
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(XSTTError, match="damaged"):
        raw.read(path)


@pytest.mark.parametrize("options", [{}, {"tile": (32, 32)}, {"planarconfig": "separate"}])
@pytest.mark.parametrize("shape", [(48, 60), (2, 48, 60)])
def test_a_tiff_of_three_equal_channels(tmp_path, options, shape):
    image = np.stack([noise(shape)] * 3, -3 if "planarconfig" in options else -1)
    tifffile.imwrite(path := tmp_path / "a.tif", image, photometric="rgb", **options)
    assert assert_comes_back(path, noise(shape)).stat().st_size < image.nbytes / 2
    image.flat[-1] ^= 1
    tifffile.imwrite(path, image, photometric="rgb", **options)
    with pytest.raises(XSTTError, match="channels differ"):
        raw.read(path, stack=True)


def test_a_png_of_three_equal_channels(tmp_path):
    Image.fromarray(noise(dtype="u1")).convert("RGB").save(tmp_path / "a.png")
    np.testing.assert_array_equal(
        raw.read(tmp_path / "a.png").mosaic, noise(dtype="u1"), strict=True
    )


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("axis", "given"), [(-1, {}), (-3, {"channel_axis": -3})])
def test_planes_keep_their_shape_in_a_stream_and_cost_what_the_mosaic_does(
    tmp_path, order, axis, given
):
    planes = planes_of(stack := np.stack([MOSAIC, MOSAIC[::-1, ::-1]]), order, axis)
    target = assert_comes_back(save(tmp_path / "a.npy", planes), planes, **given)
    plain = raw.compress(save(tmp_path / "b.npy", stack), tmp_path / "b.xstt", coder="rans")
    assert target.stat().st_size < 1.02 * plain.bytes_after


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("axis", "stored"), [(-1, "u2"), (0, "f4")])
def test_planes_are_their_mosaic_in_an_archive_and_a_preview(tmp_path, order, axis, stored):
    path = save(tmp_path / "a.npy", planes_of(MOSAIC, order, axis).astype(stored))
    report = archive.create(path, tmp_path / "a.zarr", channel_axis=axis, coder="rans")
    assert report.bytes_after < MOSAIC.nbytes / 2
    frames = archive.open(tmp_path / "a.zarr")
    np.testing.assert_array_equal(frames["a.npy"], MOSAIC)
    assert raw.restore(frames["a.npy"], tmp_path / "out").read_bytes() == path.read_bytes()
    picture = raw.preview(raw.read(path, channel_axis=axis))
    np.testing.assert_array_equal(picture, raw.preview(raw.RawFrame(MOSAIC, "RGGB")))


def test_four_frames_are_planes_only_if_one_says_so(tmp_path):
    path = save(tmp_path / "a.npy", planes_of(MOSAIC, "RGGB", 0))
    with pytest.raises(XSTTError, match=r"4 frames.*channel_axis=-3"):
        raw.read(path)
    with pytest.raises(XSTTError, match="does not fit shape"):
        raw.read(path, channel_axis=-1)
    raw.compress(path, tmp_path / "a.xstt", coder="rans")
    assert xstt_codec.info(tmp_path / "a.xstt").channel_axis is None
