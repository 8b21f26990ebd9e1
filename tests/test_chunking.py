"""`zarr_options`, and what the codecs say of other chunks."""

import warnings

import numpy as np
import pytest
import zarr
from numcodecs import FixedScaleOffset

from xstt_codec import XSTT, XSTTCodec, XSTTError, archive, zarr_options
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((256, 256))
PLANES = np.stack([MOSAIC[at // 2 :: 2, at % 2 :: 2] for at in range(4)], -1)[None]
CODECS = {
    2: lambda **it: {"compressors": XSTT(coder="rans", **it), "zarr_format": 2},
    3: lambda **it: {"serializer": XSTTCodec(coder="rans", **it), "compressors": None},
}


@pytest.mark.parametrize(
    ("shape", "chunks", "shards"),
    [
        ((10, 4000, 6000), (1, 500, 500), (1, 4000, 6000)),
        ((3465, 5202), (496, 474), (3472, 5214)),
        ((16, 512, 512, 4), (1, 512, 512, 4), (16, 512, 512, 4)),
        ((100_000, 512, 512), (1, 512, 512), (64, 512, 512)),
        ((100_000, 32, 32), (64, 32, 32), (14336, 32, 32)),
        ((40, 32, 256, 256), (1, 1, 256, 256), (8, 32, 256, 256)),
        ((0, 256, 256), (1, 256, 256), (256, 256, 256)),
        ((1080, 1920, 3), (360, 480, 3), (1080, 1920, 3)),
        ((30_000, 30_000), (510, 510), (8670, 8670)),
        ((10**6, 8), (16130, 8), (258_080, 8)),
        ((100, 100), (100, 100), None),
    ],
)
def test_chunks_and_shards(shape, chunks, shards):
    options = zarr_options(shape)
    assert (options["chunks"], options["shards"]) == (chunks, shards)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "shape", [(999, 16, 16), (3, 40, 50, 4), (2, 600, 31, 1), (5, 30, 40, 2), (70_000,), (9, 9)]
)
def test_the_options_make_an_array_of_few_files_without_a_warning(tmp_path, version, shape):
    array, options = (
        np.resize(MOSAIC, shape),
        zarr_options(shape, zarr_format=version, coder="rans"),
    )
    made = zarr.create_array(tmp_path / "a", data=array, **options)
    assert made.metadata.zarr_format == version
    assert np.array_equal(zarr.open_array(tmp_path / "a")[...], array)
    assert sum(it.is_file() for it in tmp_path.rglob("*")) <= 4


def test_to_zarr_chooses_the_same(tmp_path):
    array = np.moveaxis(np.resize(PLANES, (70, 16, 16, 4)), -1, 1)
    made, options = (
        archive.to_zarr(array, tmp_path, channel_axis=-3),
        zarr_options(array.shape, channel_axis=-3),
    )
    assert (
        (made.chunks, made.shards)
        == (options["chunks"], options["shards"])
        == ((35, 4, 16, 16), (70, 4, 16, 16))
    )
    assert np.array_equal(made[...], array)


def test_bad_arguments_are_named():
    with pytest.raises(XSTTError, match="expected the array's shape, not a ndarray"):
        zarr_options(MOSAIC)
    with pytest.raises(XSTTError, match="codr"):
        zarr_options((9, 9), codr="rans")


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [str(it.message) for it in caught if it.category is UserWarning]


@pytest.mark.parametrize("version", CODECS)
@pytest.mark.parametrize(
    ("array", "chunks", "options", "said"),
    [
        (PLANES, (1, 64, 64, 2), {}, "hold 2 of a set of four planes"),
        (PLANES, (1, 64, 64, 1), {"channel_axis": -1}, "hold 1 of a set of four planes"),
        (MOSAIC[:64], (16, 16), {}, "make tiny tiles"),
    ],
)
def test_poor_chunks_work_and_get_one_warning(version, array, chunks, options, said):
    made = zarr.create_array(
        {}, shape=array.shape, dtype="u2", chunks=chunks, **CODECS[version](**options)
    )
    [text] = warnings_of(lambda: made.__setitem__(..., array))
    assert said in text
    assert "zarr_options" in text
    assert np.array_equal(made[...], array)


def test_format_3_goes_by_the_arrays_shape():
    def said(array, chunks):
        return warnings_of(lambda: zarr.create_array({}, data=array, chunks=chunks, **CODECS[3]()))

    assert "tiny tiles" in said(np.stack([MOSAIC] * 8), (8, 32, 32))[0]
    assert "hold 1 of" in said(PLANES, (1, 128, 128, 1))[0]
    assert (
        said(PLANES[..., :2], (1, 64, 64, 2)) == said(MOSAIC.reshape(64, 32, 32), (8, 32, 32)) == []
    )


@pytest.mark.parametrize("version", CODECS)
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_partial_write_under_rmse_gets_one_warning(version, axis):
    def write(steps, **loss):
        made = zarr.create_array(
            {}, shape=stack.shape, dtype="u2", chunks=stack.shape, **CODECS[version](**loss)
        )
        for part in np.array_split(np.arange(stack.shape[axis]), steps):
            place = (slice(None),) * axis + (slice(part[0], part[-1] + 1),)
            made[place] = stack[place]
        made[...] = made[...] * 0 + stack

    stack = np.stack(
        [simulate_mosaic((96, 96), seed=3 * axis + version + 9 * it) for it in range(6)]
    )
    assert warnings_of(lambda: write(1, rmse=4)) == warnings_of(lambda: write(6, max_error=4)) == []
    [text] = warnings_of(lambda: write(6, rmse=4))
    assert "coded again" in text


@pytest.mark.parametrize(
    ("shape", "places"),
    [
        ((48, 48, 4), [np.s_[..., at] for at in range(4)]),
        ((96, 96), [np.s_[:, at::3] for at in range(3)]),
        ((96, 96), [np.s_[y::2, x::2] for y, x in np.ndindex(2, 2)]),
    ],
    ids=["channels", "columns", "sites"],
)
def test_interleaved_writes_warn_of_it_too(shape, places):
    def write():
        made = zarr.create_array({}, shape=shape, dtype="u2", **zarr_options(shape, rmse=4))
        for place in places:
            made[place] = array[place]

    array = simulate_mosaic((96, 96), seed=100 + len(places) + len(shape)).reshape(shape)
    [text] = warnings_of(write)
    assert "coded again" in text


@pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in the Zarr")
@pytest.mark.parametrize("version", CODECS)
@pytest.mark.parametrize("dtype", ["f4", "f8", "i8"])
def test_a_filter_may_change_the_dtype(tmp_path, version, dtype):
    scale = 1 if dtype == "i8" else 4
    array, settings = (
        (MOSAIC / scale).astype(dtype),
        {"offset": 0, "scale": scale, "dtype": dtype, "astype": "u2"},
    )
    if version == 3:
        scaling = zarr.registry.get_codec_class("numcodecs.fixedscaleoffset")(**settings)
    else:
        scaling = FixedScaleOffset(**settings)
    made = zarr.create_array(
        tmp_path, data=array, chunks=array.shape, filters=[scaling], **CODECS[version]()
    )
    assert np.array_equal(zarr.open_array(tmp_path)[...], array)
    assert made.nbytes_stored() < len(XSTT(coder="rans").encode(MOSAIC)) + 1000


def test_a_zarr_that_loses_data_in_shards_is_refused(monkeypatch):
    monkeypatch.setattr(zarr, "__version__", "3.1.2")
    with pytest.raises(XSTTError, match=r"zarr 3\.1\.2 loses data.*3\.1\.3"):
        zarr_options((999, 16, 16))
    assert "shards" not in zarr_options((999, 16, 16), zarr_format=2)
