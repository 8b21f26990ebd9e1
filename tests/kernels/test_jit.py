"""How compiled code is kept."""

import gc

import numpy as np
from numba.core.dispatcher import Dispatcher

import xstt_codec
from tests.common import MOSAIC, each_coder
from xstt_codec.kernels import jit


@each_coder
def test_every_cached_kernel_keeps_to_one_signature(coder):
    for array in (
        MOSAIC,
        MOSAIC.T.astype(">i4") << 9,
        MOSAIC[:, :2],
        MOSAIC[0],
        MOSAIC[1:, 3:] * 3,
    ):
        for options in ({}, {"transform": "exstt1", "rmse": 9}, {"transform": "fitted"}):
            if coder != "rans" or not options:
                stream = xstt_codec.encode(array, coder=coder, **options)
                assert xstt_codec.decode(bytearray(stream)).shape == array.shape
    kernels = [
        each
        for each in gc.get_objects()
        if type(each).__base__ is Dispatcher
        and each.py_func.__module__.startswith("xstt_codec")
        and not each.targetoptions.get("no_cpython_wrapper")
    ]
    assert len(kernels) > 10
    assert [kernel for kernel in kernels if len(kernel.signatures) > 1] == []


def add_one(values):
    values[0] += 1


def test_the_cache_depends_on_all_compiled_modules_and_survives_a_full_disk(monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    kernel, values = jit.kernel(add_one), np.zeros(1)
    assert kernel._cache._cache_file._source_stamp == jit._fingerprint()
    monkeypatch.setattr(kernel._cache._cache_file, "save", full)
    kernel(values)
    assert values[0] == 1
