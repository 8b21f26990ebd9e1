"""Recordings whose frames say which they are, and where each frame's bytes lie."""

import io

import numpy as np

import xstt_codec
from tests.common import MOSAIC
from xstt_codec import Reader, Writer


def frame(number, shape=(24, 32)):
    return np.resize(np.roll(MOSAIC, 2 * number, 0)[:, : shape[1]], shape) + np.uint16(number)


def stamp(number):
    return {"number": number, "name": "é" * (number % 3)}


def record(frames, stamps=True, **options):
    """The closed stream, and its length after each `append`."""
    file, ends = io.BytesIO(), []
    with Writer(file, **{"coder": "rans"} | options) as writer:
        for number, each in enumerate(frames):
            writer.append(each, stamp(number) if stamps else None)
            ends.append(file.tell())
    return file.getvalue(), ends


def flipped(data, *places):
    changed = bytearray(data)
    for place in places:
        changed[place] ^= 0x55
    return bytes(changed)


def recovered(data, path, frames, stamps=True):
    """Recover, and check that each saved frame is the one that its number says."""
    result = xstt_codec.recover(data, path)
    with Reader(path) as reader:
        saved = reader.read().reshape(-1, *frames[0].shape)
        np.testing.assert_array_equal(saved, [frames[n] for n in result.numbers], strict=True)
        for place, number in enumerate(result.numbers):
            assert reader.frame_metadata(place) == (stamp(number) if stamps else {})
    return result
