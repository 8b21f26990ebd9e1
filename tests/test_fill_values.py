"""`fill_value`: under loss, a pixel has it afterwards if and only if it had it before."""

import io

import numpy as np
import pytest
import xarray as xr

import xstt_codec
from tests.compatibility import plain_decoder
from xstt_codec import NoiseModel, XSTTError, archive, raw, zarr_options
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((96, 128))
LOSSES = [{"max_error": 3}, {"noise": NoiseModel(8, 9, 64)}, {"rmse": 6}, {"bpp": 4}]
COMMON = int(np.bincount(MOSAIC.ravel()).argmax())


def with_holes(fill):
    array = MOSAIC.copy()
    array[np.random.default_rng(0).random(array.shape) < 0.01] = fill
    array[10:50, :70] = array[80:] = fill
    return array


@pytest.mark.parametrize("coder", ["jpeg2000", "htj2k", "rans"])
@pytest.mark.parametrize("loss", LOSSES, ids=lambda it: next(iter(it)))
@pytest.mark.parametrize("fill", [0, COMMON, 65535])
def test_no_pixel_gains_or_loses_it_and_the_loss_holds(coder, loss, fill):
    array = with_holes(fill)
    loss = {"bpp": 2} if "bpp" in loss else loss
    stream = xstt_codec.encode(array, coder=coder, fill_value=fill, **loss)
    decoded = xstt_codec.decode(stream)
    assert np.array_equal(decoded == fill, array == fill)
    errors = (decoded - array.astype(float))[array != fill]
    assert errors.any()
    assert not xstt_codec.info(stream).lossless
    assert np.abs(errors).max() <= loss.get("max_error", 400)
    assert np.sqrt(np.mean(errors**2)) <= 1.05 * loss.get("rmse", 40)
    assert 8 * len(stream) <= loss.get("bpp", 16) * array.size
    if coder == "htj2k":
        assert np.array_equal(plain_decoder.decode(stream).array == fill, array == fill)


@pytest.mark.parametrize("loss", LOSSES, ids=lambda it: next(iter(it)))
def test_it_holds_in_channels_signed_values_and_flat_data(loss):
    planes = (with_holes(0).astype("i2") - 999).reshape(48, 64, 4)
    mask = np.where(with_holes(0) == 0, -999, 5).astype("i4")
    for array in planes, planes[..., :3], mask, np.full((64, 64), -999, "i2"):
        decoded = xstt_codec.decode(xstt_codec.encode(array, fill_value=-999, **loss))
        assert np.array_equal(decoded == -999, array == -999)


def test_bounded_loss_still_does_not_add_up():
    def again(array):
        return xstt_codec.decode(
            xstt_codec.encode(array, max_error=3, fill_value=7 * (COMMON // 7))
        )

    assert np.array_equal(again(once := again(MOSAIC)), once)


def test_a_value_that_is_absent_changes_no_byte():
    for fill in 65535, -1, np.nan:
        assert xstt_codec.encode(MOSAIC, rmse=5, fill_value=fill) == xstt_codec.encode(
            MOSAIC, rmse=5
        )
    with pytest.raises(XSTTError, match="fill_value must be a number"):
        xstt_codec.encode(MOSAIC, fill_value="0")


def test_xarray_finds_the_missing_pixels(tmp_path):
    array = with_holes(65535)
    encoding = zarr_options(array.shape, max_error=3, fill_value=65535) | {"_FillValue": 65535}
    xr.Dataset({"raw": (("y", "x"), array)}).to_zarr(
        tmp_path, encoding={"raw": encoding}, consolidated=False
    )
    assert np.array_equal(
        xr.open_zarr(tmp_path, consolidated=False)["raw"].isnull(), array == 65535
    )


def with_blank(blank, shape=MOSAIC.shape):
    array = with_holes(blank)[: shape[0], : shape[1]].copy()
    array[0, :3] = blank
    return raw.RawFrame(array, metadata={"fits_header": "", "blank": blank})


def recorded(frames, **loss):
    with xstt_codec.Writer(stream := io.BytesIO(), **loss) as writer:
        for frame in frames:
            writer.append(frame)
    return stream.getvalue()


@pytest.mark.parametrize("loss", [{"max_error": 3}, {"rmse": 6}, {"bpp": 2}])
def test_a_blank_is_spared_on_every_way_in(loss):
    frames, loss = [with_blank(65535), with_blank(COMMON)], loss | {"coder": "rans"}
    first = frames[0]
    for frame, decoded in [
        *zip(frames, xstt_codec.decode(recorded(frames, **loss)), strict=True),
        (first, xstt_codec.decode(xstt_codec.encode([first, raw.RawFrame(MOSAIC)], **loss))[0]),
        (
            first,
            xstt_codec.decode(xstt_codec.encode(first.mosaic, metadata=first.metadata, **loss)),
        ),
    ]:
        blank = frame.metadata["blank"]
        assert np.array_equal(decoded == blank, frame.mosaic == blank)
        assert not np.array_equal(decoded, frame.mosaic)


@pytest.mark.parametrize("write", [recorded, xstt_codec.encode])
def test_frames_that_are_coded_together_cannot_differ_in_their_blank(write):
    frames = [with_blank(65535, (4, 6)), with_blank(0, (4, 6))]
    with pytest.raises(XSTTError, match="BLANK"):
        write(frames, max_error=3)
    assert np.array_equal(xstt_codec.decode(write(frames)), frames)


@pytest.mark.parametrize(("first", "second"), [(None, 65535), (65535, None), (65535, 0)])
def test_an_archive_is_not_continued_with_another_one(tmp_path, first, second):
    frames, loss = {"a": with_holes(65535)}, {"max_error": 3, "coder": "rans"}
    archive.create(frames, tmp_path, fill_value=first, **loss)
    with pytest.raises(XSTTError, match="and fill_value=65535"):
        archive.create(frames, tmp_path, fill_value=second, **loss)
    assert archive.create(frames, tmp_path, fill_value=first, **loss).already_stored == ["a"]
