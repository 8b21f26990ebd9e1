"""What `immeta` and Pillow's `info` give can be handed back."""

import io
import json

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence

import xstt_codec
from tests.common import pack_planes
from tests.plugins.support import METADATA, MOSAIC, STACK, assert_holds, assert_same
from xstt_codec import XSTTError
from xstt_codec.frames import RawFrame

OWN = [{"time": 0.5}, {}, {"time": 1.5, "iso": 800}]
TINY = np.arange(3000 * 30, dtype="u4").reshape(3000, 5, 6)
FRAMES = {
    "bare": RawFrame(MOSAIC),
    "frame": RawFrame(MOSAIC, "GRBG", METADATA),
    "mono": RawFrame(MOSAIC, "mono", METADATA),
    "stamped frame": RawFrame(MOSAIC, "GRBG", METADATA, None, OWN[:1]),
    "stack": RawFrame(STACK, "GRBG", METADATA, None, OWN),
    "four axes": RawFrame(np.stack([STACK, STACK + 1]), "GRBG", {}, None, OWN * 2),
    "tiny frames": RawFrame(TINY, None, {}, None, [{"n": n} for n in range(len(TINY))]),
    "planes last": RawFrame(pack_planes(STACK), "RGGB", METADATA, -1, OWN),
    "planes first": RawFrame(pack_planes(MOSAIC, axis=-3), "RGGB", METADATA, -3),
    "undeclared planes": RawFrame(pack_planes(MOSAIC), "RGGB"),
}
STAMPED = xstt_codec.encode(FRAMES["stack"])
each_way = pytest.mark.parametrize("way", [dict, lambda it: {"metadata": it}], ids=["spread", "as"])


def labels(source):
    with xstt_codec.open(source) as frames:
        return frames.metadata, [(it.pattern, it.channel_axis, it.metadata) for it in frames[:600]]


@each_way
@pytest.mark.parametrize("name", FRAMES)
def test_imageio_copies_a_file_with_all_its_labels(name, way, path):
    old = xstt_codec.encode(FRAMES[name])
    meta = json.loads(json.dumps(iio.immeta(old)))
    iio.imwrite(path, iio.imread(old), **way(meta))
    assert_holds(path, FRAMES[name].mosaic)
    assert labels(path) == labels(old)
    assert iio.immeta(path) == meta == iio.immeta(old)


@each_way
def test_imageio_copies_frame_by_frame_and_in_v2(way, path):
    with iio.imopen(path, "w") as file:
        for number, frame in enumerate(iio.imiter(STAMPED)):
            file.write(frame, **way(iio.immeta(STAMPED, index=number)))
    assert_holds(path, STACK)
    assert labels(path) == labels(STAMPED)
    with v2.get_reader(STAMPED) as reader:
        v2.mimwrite(path, list(reader), **way(reader.get_meta_data()))
    assert labels(path) == labels(STAMPED)


def test_a_first_frame_keeps_its_metadata_when_more_follow(path):
    with iio.imopen(path, "w") as file:
        for frame, own in zip(STACK, OWN, strict=True):
            file.write(frame, all_frame_metadata=[own])
    assert iio.immeta(path)["all_frame_metadata"] == OWN


def test_frames_may_come_in_one_buffer(path):
    def capture(buffer):
        for buffer[...] in STACK:
            yield buffer

    iio.imwrite(path, capture(MOSAIC.copy()), **iio.immeta(STAMPED))
    assert_holds(path, STACK)


@pytest.mark.parametrize("array", [MOSAIC, STACK[:2], [*STACK, MOSAIC], np.stack([STACK, STACK])])
def test_metadata_for_another_number_of_frames_is_refused(array, path):
    with pytest.raises(XSTTError, match="3 entries for"):
        iio.imwrite(path, array, **iio.immeta(STAMPED))
    assert not path.exists()


def test_a_damaged_frame_hides_only_its_own_metadata():
    damaged = bytearray(STAMPED)
    damaged[len(damaged) // 2] ^= 1
    assert iio.immeta(bytes(damaged))["all_frame_metadata"] == [OWN[0], None, OWN[2]]


@each_way
def test_loss_comes_from_the_options_alone(way, path):
    iio.imwrite(path, STACK, max_error=2, **way(iio.immeta(STAMPED)))
    meta = iio.immeta(path)
    assert not meta["lossless"]
    iio.imwrite(path, STACK, **way(meta))
    assert_holds(path, STACK)
    with pytest.raises(XSTTError, match="unknown option 'lossless'"):
        iio.imwrite(path, STACK, lossless=True, max_error=2)


def test_a_pattern_beside_the_description_overrules_it(path):
    meta = iio.immeta(xstt_codec.encode(FRAMES["mono"]))
    iio.imwrite(path, MOSAIC, metadata=meta, pattern="BGGR")
    assert iio.immeta(path) == {"pattern": "BGGR", "metadata": METADATA, "lossless": True}


@pytest.mark.parametrize(
    "own",
    [
        {"pattern": "RGGB", "metadata": {}},
        {"pattern": "RGGB", "metadata": {}, "lossless": "yes"},
        {"pattern": "RGGB", "metadata": {}, "lossless": True, "iso": 400},
    ],
)
def test_the_users_own_keys_are_no_description(own, path):
    iio.imwrite(path, MOSAIC, metadata=own)
    assert iio.immeta(path) == {"pattern": None, "metadata": own, "lossless": True}


@each_way
def test_a_description_inside_a_description_stays(way, path):
    old = xstt_codec.encode(MOSAIC, metadata=iio.immeta(STAMPED))
    iio.imwrite(path, MOSAIC, **way(iio.immeta(old)))
    assert labels(path) == labels(old)


@each_way
@pytest.mark.parametrize("number", range(3))
def test_pillow_saves_a_frame_or_all_with_their_labels(number, way, path):
    shared, each = labels(STAMPED)
    with Image.open(io.BytesIO(STAMPED)) as image:
        image.seek(number)
        image.copy().save(path, **way(image.info))
        assert_holds(path, STACK[number])
        assert labels(path) == (shared, [each[number]])
        image.save(path, save_all=True, **way(image.info))
        assert_holds(path, STACK)
        assert labels(path) == (shared, each)
        first, *others = ImageSequence.all_frames(image)
        first.save(path, save_all=True, append_images=iter(others), **way(image.info))
        assert labels(path) == (shared, each)


def test_pillow_gives_no_frame_metadata_unasked_and_drops_none_that_is_given(path):
    with Image.open(io.BytesIO(STAMPED)) as image:
        image.save(path, save_all=True)
        assert iio.immeta(path) == {"pattern": None, "metadata": {}, "lossless": True}
        with pytest.raises(XSTTError, match="belongs to one frame"):
            image.save(path, save_all=True, **image.info | {"frame_metadata": {"new": 1}})
    assert_same(iio.imread(path), STACK)
