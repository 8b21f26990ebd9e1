"""With `channel_axis`, imageio takes four planes as one image. Pillow has no mode for them."""

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence

import xstt_codec
from tests.common import pack_planes
from tests.plugins.support import STACK, assert_holds, assert_same

each_axis = pytest.mark.parametrize("axis", [-1, -3])


@each_axis
def test_one_set_of_planes_is_one_image(axis, path):
    planes = pack_planes(STACK[0], axis=axis)
    iio.imwrite(path, planes, channel_axis=axis)
    assert path.read_bytes() == xstt_codec.encode(planes, channel_axis=axis)
    for read in (iio.imread, v2.imread, lambda path: iio.imread(path, index=0)):
        assert_same(read(path), planes)
    assert_same(iio.imread(path, index=...), planes[None])
    assert (iio.improps(path).shape, iio.improps(path).is_batch) == (planes.shape, False)


def append_each(path, frames, **options):
    with v2.get_writer(path, **options) as writer:
        for frame in frames:
            writer.append_data(frame)


@each_axis
@pytest.mark.parametrize("write", [iio.imwrite, v2.mimwrite, append_each])
@pytest.mark.parametrize("form", [np.asarray, list])
def test_a_stack_of_planes_comes_back_image_by_image(axis, write, form, path):
    planes = pack_planes(STACK, axis=axis)
    write(path, form(planes), channel_axis=axis)
    assert_holds(path, planes)
    assert_same(list(iio.imiter(path)), planes)
    assert_same(iio.imread(path, index=2), planes[2])
    assert iio.improps(path).n_images == 3
    with pytest.raises(IndexError, match="among 3"):
        iio.immeta(path, index=3)


def test_an_axis_from_the_front_counts_in_the_array_that_is_passed(path):
    planes = pack_planes(STACK, axis=-3)
    iio.imwrite(path, planes, channel_axis=1)
    assert_holds(path, planes)


def test_four_channels_without_the_option_name_it(path):
    with pytest.raises(xstt_codec.XSTTError, match="channel_axis=-1"):
        iio.imwrite(path, pack_planes(STACK[0]))


def test_planes_that_encode_found_by_itself_are_indexed_by_row(path):
    planes = pack_planes(STACK[0])
    path.write_bytes(xstt_codec.encode(planes))
    assert_same(iio.imread(path), planes)
    assert_same(iio.imread(path, index=5), planes[5])


@pytest.mark.parametrize("mosaics", [STACK[0], STACK], ids=["frame", "stack"])
@pytest.mark.parametrize(("axis", "declared"), [(-1, -1), (-1, None)])
def test_pillow_refuses_planes(mosaics, axis, declared, path):
    path.write_bytes(xstt_codec.encode(pack_planes(mosaics, axis=axis), channel_axis=declared))
    with pytest.raises(xstt_codec.XSTTError, match=r"packed planes.*use imageio"):
        Image.open(path)


def test_pillow_refuses_colour_but_opens_a_few_narrow_frames(path):
    path.write_bytes(xstt_codec.encode(np.moveaxis(STACK, 0, -1)))
    with pytest.raises(xstt_codec.XSTTError, match="channels"):
        Image.open(path)
    path.write_bytes(xstt_codec.encode(STACK[..., :4]))
    with Image.open(path) as image:
        assert_same([np.asarray(it) for it in ImageSequence.Iterator(image)], STACK[..., :4])


def test_pillow_opens_planes_on_the_first_axis_as_four_frames(path):
    path.write_bytes(xstt_codec.encode(planes := pack_planes(STACK[0], axis=-3), channel_axis=-3))
    with Image.open(path) as image:
        assert_same([np.asarray(it) for it in ImageSequence.Iterator(image)], planes)
