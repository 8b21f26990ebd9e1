"""Image.open and Image.save."""

import io
import pickle

import numpy as np
import pytest
from PIL import Image, ImageFile, ImageSequence

import xstt_codec
from tests.corpus import each_mosaic_and_a_coder, load_mosaic
from tests.plugins.support import (
    LARGER_MOSAIC,
    MAGIC,
    METADATA,
    MOSAIC,
    STACK,
    assert_holds,
    assert_same,
    damage_middle_frame,
    each_option,
)
from tests.releases import release_of
from xstt_codec import CorruptDataError, XSTTError

pytestmark = pytest.mark.filterwarnings("error")  # Above all for files left open.

infers_save_all = pytest.mark.skipif(
    release_of("pillow") < (11, 2), reason="Pillow infers save_all since 11.2"
)


def opened(array, **options):
    return Image.open(io.BytesIO(xstt_codec.encode(array, **options)))


def frames_of(image):
    return [np.asarray(frame) for frame in ImageSequence.Iterator(image)]


@each_mosaic_and_a_coder
def test_corpus_comes_back_exactly(entry, coder, path):
    mosaic = load_mosaic(entry)
    Image.fromarray(mosaic).save(path, pattern=entry["pattern"], coder=coder)
    assert path.read_bytes().startswith(MAGIC)
    assert_same(Image.open(path), mosaic)


@pytest.mark.parametrize(
    ("dtype", "mode"), [("u1", "L"), ("<u2", "I;16"), (">u2", "I;16B"), ("i4", "I")]
)
def test_modes_keep_their_full_range(dtype, mode, path):
    mosaic = MOSAIC[:47, :63].astype(dtype)
    mosaic[0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    Image.fromarray(mosaic).save(path)
    assert_holds(path, mosaic)
    with Image.open(path) as image:
        assert (image.format, image.mode, image.size) == ("XSTT", mode, (63, 47))
        assert (image.n_frames, image.is_animated) == (1, False)
        assert image.getpixel((1, 0)) == np.iinfo(dtype).max
        assert_same(image, mosaic)


@pytest.mark.parametrize("dtype", ["i1", "i2", ">i2", ">i4", "u4"])
def test_other_dtypes_open_by_value(dtype):
    mosaic = np.asfortranarray(MOSAIC.astype(dtype))
    mosaic[0, 0] = np.iinfo(dtype).min
    assert_same(opened(mosaic), mosaic.astype(np.int32))


def test_values_past_mode_i_are_refused():
    with pytest.raises(XSTTError, match="2147483648 does not fit"):
        opened(np.full((4, 4), 2**31, np.uint32)).load()


def test_odd_shapes():
    assert_same(opened(MOSAIC[0]), MOSAIC[:1])
    assert_same(frames_of(opened(STACK[None])), STACK)
    with pytest.raises(XSTTError, match="empty"):
        opened(STACK[:0])


@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P", "1"])
@pytest.mark.parametrize("save_all", [False, True])
def test_other_modes_are_refused(mode, save_all, path):
    with pytest.raises(XSTTError, match="a mosaic is expected"):
        Image.new(mode, (8, 8)).save(path, save_all=save_all)
    assert not path.exists()


@each_option
def test_options_mean_what_they_mean_to_the_codec(options):
    file = io.BytesIO()
    Image.fromarray(LARGER_MOSAIC).save(file, "xstt", **options)
    assert file.getvalue() == xstt_codec.encode(LARGER_MOSAIC, **options)
    assert_same(Image.open(file), xstt_codec.decode(file.getvalue()))


@pytest.mark.parametrize("save_all", [False, True])
def test_misspelt_option_is_refused(save_all, path):
    with pytest.raises(XSTTError, match=r"max_eror.*max_error"):
        Image.fromarray(MOSAIC).save(path, save_all=save_all, max_eror=1)


def test_info_is_read_but_never_saved_again_unasked(path):
    image = opened(MOSAIC, pattern="RGGB", metadata=METADATA)
    assert image.info == {"pattern": "RGGB", "metadata": METADATA, "lossless": True}
    image.crop((1, 0, 64, 48)).save(path)
    assert_holds(path, MOSAIC[:, 1:])
    assert (xstt_codec.info(path).pattern, xstt_codec.info(path).metadata) == (None, {})


@pytest.mark.parametrize("how", [{"save_all": True}, pytest.param({}, marks=infers_save_all)])
def test_appended_images_make_a_stack(how, path):
    Image.fromarray(MOSAIC).save(path, append_images=[opened(STACK[1:])], pattern="BGGR", **how)
    assert_holds(path, STACK)
    assert xstt_codec.info(path).pattern == "BGGR"


def test_appended_images_are_never_dropped(path):
    image = Image.fromarray(MOSAIC)
    with pytest.raises(XSTTError, match="save_all"):
        image.save(path, append_images=[image], save_all=False)
    with pytest.raises(XSTTError, match="shape"):
        image.save(path, append_images=[image.crop((0, 0, 8, 8))], save_all=True)


def test_frames_load_in_any_order(path):
    path.write_bytes(xstt_codec.encode(STACK))
    with Image.open(path) as image:
        assert (image.n_frames, image.is_animated) == (3, True)
        for index in (2, 0, 1, 1):
            image.seek(index)
            assert image.tell() == index
            assert_same(image, STACK[index])
        for index in (-1, 3):
            with pytest.raises(EOFError):
                image.seek(index)
    image.seek(0)
    with pytest.raises(ValueError, match="closed"):
        image.load()


def test_stack_can_be_saved_over_its_own_file(path):
    path.write_bytes(xstt_codec.encode(STACK))
    with Image.open(path) as image:
        image.seek(1)
        image.save(path, save_all=True, coder="htj2k")
        assert image.tell() == 1
    assert_holds(path, STACK)


def test_failed_save_of_an_opened_image_leaves_the_file_whole(path):
    path.write_bytes(xstt_codec.encode(MOSAIC))
    with Image.open(path) as image, pytest.raises(XSTTError):
        image.save(path, coder="none such")
    assert_holds(path, MOSAIC)


def test_opened_image_acts_like_any_other(tmp_path):
    image = opened(STACK)
    image.putpixel((0, 0), 7)
    edited = MOSAIC.copy()
    edited[0, 0] = 7
    assert_same(frames_of(pickle.loads(pickle.dumps(image))), edited[None])
    image.save(tmp_path / "x.png")
    with Image.open(tmp_path / "x.png", formats=["PNG"]) as png:
        assert_same(png, edited)


def test_pillow_too_old_is_named(monkeypatch):
    monkeypatch.setattr("xstt_plugins.pillow_plugin.pillow_version", "10.0.1")
    with pytest.raises(XSTTError, match=r"Pillow 10\.0\.1 is too old.*xstt-codec\[pillow\]"):
        opened(MOSAIC)


def test_incremental_parser():
    stream = xstt_codec.encode(MOSAIC)
    parser = ImageFile.Parser()
    for start in range(0, len(stream), 1000):
        parser.feed(stream[start : start + 1000])
    assert_same(parser.close(), MOSAIC)


def test_pillows_pixel_limit_applies(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(Image.DecompressionBombError):
        opened(MOSAIC)


def test_file_cut_short_is_reported_as_damaged(path):
    path.write_bytes(xstt_codec.encode(MOSAIC)[:-5])
    with pytest.raises(CorruptDataError) as caught:
        Image.open(path)
    assert isinstance(caught.value, OSError)


def test_damaged_frame_never_gives_pixels(path, monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    damage_middle_frame(path)
    with Image.open(path) as image:
        image.load()
        image.seek(1)
        for _ in range(2):
            with pytest.raises(CorruptDataError):
                np.asarray(image)
        image.seek(2)
        assert_same(image, STACK[2])


def test_verify_checks_every_frame(path):
    opened(STACK).verify()
    damage_middle_frame(path)
    with pytest.raises(CorruptDataError):
        Image.open(path).verify()


@pytest.mark.parametrize(
    "change", [lambda image: image.thumbnail((8, 8)), lambda image: image.putalpha(9)]
)
def test_changing_a_frame_in_place_leaves_the_next_one_right(change):
    frames = np.random.default_rng(0).integers(0, 256, (2, 24, 32), np.uint8)
    with Image.open(io.BytesIO(xstt_codec.encode(frames))) as image:
        change(image)
        image.seek(1)
        np.testing.assert_array_equal(np.asarray(image), frames[1], strict=True)
