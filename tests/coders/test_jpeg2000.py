"""Both JPEG 2000 coders, and the traps of the libraries behind them."""

import subprocess
import sys

import imagecodecs
import numpy as np
import pytest

import xstt_codec
from tests.common import MOSAIC, each_plane_coder
from xstt_codec import coders
from xstt_codec.kernels.planes import Planes
from xstt_codec.stream.fields import Cursor


@each_plane_coder
@pytest.mark.parametrize("shape", [(2, 2), (80, 2), (2, 80), (80, 6), (80, 8), (6, 6), (64, 64)])
@pytest.mark.parametrize("levels", [(5, 5, 5, 5), (0, 5, 5, 5), (1, 1, 2, 0)], ids=str)
def test_planes_of_any_shape_and_range_come_back(shape, levels, coder):
    signs = np.random.default_rng(0).integers(2, size=shape)
    for mosaic in (signs * 65535, signs * 65536 - 9, (signs * 2 - 1) * 2**19):
        payload = coders.plane_coder(coder).encode(Planes.split(mosaic), levels)
        planes = Planes(shape)
        coders.plane_coder(coder).decode(Cursor(payload), planes)
        assert np.array_equal(planes.merge(int), mosaic)


@each_plane_coder
def test_a_library_that_returns_a_wrong_sample_is_caught(coder, monkeypatch):
    name = {"jpeg2000": "jpeg2k_decode", "htj2k": "htj2k_decode"}[coder]
    stream, real = xstt_codec.encode(MOSAIC, coder=coder), getattr(imagecodecs, name)

    def faulty(*arguments, **settings):
        image = real(*arguments, **settings)
        image[..., 3, 3] += 1
        return image

    monkeypatch.setattr(imagecodecs, name, faulty)
    with pytest.raises(xstt_codec.CorruptDataError, match="pixels fail their checksum"):
        xstt_codec.decode(stream)


def test_openjph_has_built_its_tables_before_any_thread_can_use_it():
    script = """
import imagecodecs
real, seen = imagecodecs.htj2k_encode, set()
imagecodecs.htj2k_encode = lambda image, **k: seen.add(image.dtype.name) or real(image, **k)
import xstt_codec.coders.htj2k
assert seen == {"int16", "int32"}, seen
"""
    subprocess.run([sys.executable, "-c", script], check=True)
