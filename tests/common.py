"""What the tests of the codec itself share."""

import numpy as np
import pytest

import xstt_codec
from xstt_codec.coders import CODERS
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((128, 160))
MOSAIC.flags.writeable = False

each_coder = pytest.mark.parametrize("coder", CODERS)
each_plane_coder = pytest.mark.parametrize("coder", ["jpeg2000", "htj2k"])


def assert_round_trip(array, **options):
    """Return the stream, having checked that it holds the array exactly and is not bloated."""
    stream = xstt_codec.encode(array, **options)
    decoded = xstt_codec.decode(stream)
    assert (decoded.shape, decoded.dtype) == (array.shape, array.dtype)
    assert np.array_equal(decoded, array)
    assert len(stream) <= array.nbytes * 1.01 + 256
    return stream


def errors(array, stream):
    return xstt_codec.decode(stream).astype(np.float64) - array


def rmse(array, stream):
    return np.sqrt(np.mean(errors(array, stream) ** 2))


def used(stream, field):
    return {getattr(tile, field) for tile in xstt_codec.info(stream).tiles}


def pack_planes(mosaics, sites=(0, 1, 2, 3), axis=-1):
    """As machine learning holds mosaics: a channel for each of these sites."""
    return np.stack([mosaics[..., site // 2 :: 2, site % 2 :: 2] for site in sites], axis)


def x_trans(rggb):
    """The scene at half the size, through Fujifilm's filter array."""
    cell = np.array(
        [list(row) for row in ["GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG"]]
    )
    colours = cell[tuple(np.indices(rggb[::2, ::2].shape) % 6)]
    return np.select(
        [colours == "R", colours == "G"], [rggb[::2, ::2], rggb[::2, 1::2]], rggb[1::2, 1::2]
    )
