import inspect
import json

import numpy as np
import pytest

import xstt_codec
from tests.common import MOSAIC
from xstt_codec import NoiseModel, XSTTError
from xstt_codec.options import OPTION_NAMES, Options

NOISE = {"gain": 0.5, "read_noise": 2, "black_level": 64}


def nested(depth):
    return {"a": nested(depth - 1)} if depth > 1 else {}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quality": 90}, "unknown option 'quality': use one of pattern, channel_axis, transform"),
        ({"pattern": "RGBG"}, "use one of RGGB, GRBG, GBRG, BGGR"),
        ({"transform": "dct"}, "use one of auto, fitted, none, xstt1"),
        ({"wavelet": 53}, "use one of haar, 5/3, 9/7"),
        ({"coder": ["rans"]}, "use one of jpeg2000, htj2k, rans"),
        ({"wavelet": "9/7"}, "not reversible"),
        ({"wavelet": "9/7", "max_error": 1}, "not reversible"),
        ({"transform": "exstt1", "wavelet": "haar"}, "use 5/3 or 9/7"),
        ({"transform": "stt", "wavelet": "9/7", "bpp": 2}, "use 5/3"),
        ({"transform": "fitted", "rmse": 2}, "fitted takes no"),
        ({"effort": "max"}, "jpeg2000 takes no effort.*use the coder rans"),
        ({"coder": "htj2k", "effort": "fast"}, "htj2k takes no effort"),
        ({"coder": "rans", "effort": 9}, "unknown effort 9: use one of fast, max"),
        ({"coder": "rans", "transform": "xstt1"}, "its own prediction"),
        ({"bpp": 2, "rmse": 1}, "bpp and rmse cannot be combined"),
        ({"max_error": 0, "noise": NOISE}, "cannot be combined"),
        *[
            ({name: value}, f"{name} must be a finite number above 0")
            for name in ("bpp", "rmse")
            for value in (0, -1, float("nan"), float("inf"), "2", True)
        ],
        *[({"max_error": value}, "whole number") for value in (-1, 1.5, float("nan"), True)],
        ({"threads": 0}, "at least 1"),
        ({"noise": {"gain": 1}}, "dict of gain, read_noise, black_level"),
        ({"noise": NOISE | {"sigma": 1}}, "dict of gain, read_noise, black_level"),
        ({"noise": NOISE | {"gain": 0}}, "above 0"),
        ({"noise": NOISE | {"sigmas": -1}}, "above 0"),
        ({"noise": NOISE | {"read_noise": float("nan")}}, "read_noise must be a number"),
        ({"metadata": "text"}, "must be a dict"),
        ({"metadata": {"a": [b"x"]}}, r"metadata\['a'\]\[0\] is a bytes"),
        ({"metadata": {"a": float("nan")}}, "JSON cannot hold"),
        ({"metadata": {1: "a"}}, "keys must be strings"),
        ({"metadata": nested(33)}, "32 levels"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(XSTTError, match=message):
        xstt_codec.encode(MOSAIC, **options)


def test_metadata_has_a_size_limit():
    with pytest.raises(XSTTError, match="16 MiB"):
        xstt_codec.encode(MOSAIC, metadata={"a": "x" * 2**24})


def test_metadata_comes_back_as_written():
    metadata = {"名": 'é "[{\\\n\0 \udc80', "n": [1, 2.5, None, True, 2**70], "deep": nested(31)}
    assert xstt_codec.info(xstt_codec.encode(MOSAIC, metadata=metadata)).metadata == metadata


def test_numpy_numbers_count_as_numbers():
    metadata = {"iso": np.int16(100), "gains": np.array([1.5, 2])}
    stream = xstt_codec.encode(MOSAIC, metadata=metadata, max_error=np.uint8(1))
    assert xstt_codec.info(stream).metadata == {"iso": 100, "gains": [1.5, 2]}


def test_only_a_declared_pattern_is_reported():
    assert xstt_codec.info(xstt_codec.encode(MOSAIC)).pattern is None
    assert xstt_codec.info(xstt_codec.encode(MOSAIC, pattern="gbrg")).pattern == "GBRG"


def test_options_survive_json():
    options = Options.parse(noise=NoiseModel(**NOISE), coder="rans", metadata={"a": (1, 2)})
    assert Options.parse(**json.loads(json.dumps(options.to_dict()))) == options


def test_encode_takes_every_option_with_its_default():
    parameters = inspect.signature(xstt_codec.encode).parameters
    assert {name: parameters[name].default for name in OPTION_NAMES} == vars(Options())
