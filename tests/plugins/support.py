"""What the tests of the plugins share."""

import os
import subprocess
import sys

import numpy as np
import pytest

import xstt_codec
from xstt_codec.simulate import SENSOR, simulate_mosaic

MAGIC = b"\x89XSTT\r\n\x1a"
STACK = np.stack([simulate_mosaic((48, 64), seed=seed) for seed in range(3)])
MOSAIC = STACK[0]
LARGER_MOSAIC = simulate_mosaic((128, 192))
METADATA = {"iso": 400, "lens": "50 mm ƒ/1.8 [old]", "pattern": "the user's own key"}

OPTIONS = [
    {"pattern": "gbrg"},
    {"transform": "msst", "wavelet": "haar"},
    {"coder": "htj2k"},
    {"coder": "rans"},
    {"coder": "rans", "effort": "max"},
    {"coder": "rans", "rmse": 3},
    {"coder": "rans", "max_error": 2},
    {"bpp": 2},
    {"rmse": 8},
    {"max_error": 2},
    {"noise": SENSOR},
    {"noise": {"gain": 0.5, "read_noise": 2, "black_level": 64}},
    {"metadata": METADATA},
    {"threads": 1},
]
each_option = pytest.mark.parametrize("options", OPTIONS, ids=["+".join(set_) for set_ in OPTIONS])


def assert_same(actual, expected):
    np.testing.assert_array_equal(np.asarray(actual), expected, strict=True)


def assert_holds(path, expected):
    """Only our own decoder proves the format: imageio would read back a TIFF as well."""
    assert path.read_bytes().startswith(MAGIC)
    assert_same(xstt_codec.decode(path), expected)


def damage_middle_frame(path):
    data = bytearray(xstt_codec.encode(STACK))
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def run_python(code, folder, *, hook=True):
    """Run code in a new interpreter, which has imported nothing of ours."""
    environment = os.environ | {"XSTT_NO_STARTUP_HOOK": "" if hook else "1"}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
