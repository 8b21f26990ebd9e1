"""Pickles that release 0.1.0 wrote, as Dask and loader workers pass them around."""

import pickle
from pathlib import Path

import zarr

from tests.common import MOSAIC
from xstt_codec import XSTT, NoiseModel, XSTTCodec

NOISE = NoiseModel(0.5, 2, 64)
OPTIONS = {"coder": "rans", "noise": NOISE, "metadata": {"iso": 400}}


def test_the_codecs_and_the_noise_model_load_and_work():
    noise, old, new = pickle.loads(Path(__file__).with_name("codecs-0.1.0.pickle").read_bytes())
    assert (noise, old, new) == (NOISE, XSTT(**OPTIONS), XSTTCodec(**OPTIONS))
    assert old.encode(MOSAIC) == XSTT(**OPTIONS).encode(MOSAIC)
    array = zarr.create_array({}, data=MOSAIC, serializer=new, compressors=None)
    assert (array[...] == old.decode(old.encode(MOSAIC))).all()
