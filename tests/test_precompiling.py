import json

import numpy as np
import pytest

import xstt_codec
from tests.common import MOSAIC
from tests.compatibility import fixtures
from tests.zarr_support import output_of, start_python
from xstt_codec import XSTTError, precompiling, transforms
from xstt_codec.cli import main
from xstt_codec.coders import CODERS
from xstt_codec.kernels import cache, jit

ARRAYS = [MOSAIC, MOSAIC.T.astype(">i4") << 9, MOSAIC[:, :2], MOSAIC[0], MOSAIC[1:, 3:] * 3]
ARRAYS += [(MOSAIC >> 4).astype("u1"), MOSAIC.clip(600, 900), np.asfortranarray(MOSAIC)]
LOSSES = [{}, {"max_error": 2}, {"rmse": 9}, {"bpp": 20}]
TRANSFORMS = [{"transform": "exstt1", "rmse": 9}, {"transform": "fitted"}]


def kernels():
    return [it for it in jit.in_use if it.fingerprint and it.__module__.startswith("xstt_codec")]


def test_nothing_is_left_to_compile():
    folder = xstt_codec.precompile()
    before = {kernel: kernel.signatures for kernel in kernels()}
    assert len(list(folder.glob("*.nbc"))) >= sum(map(len, before.values())) > 10
    for array in ARRAYS:
        for coder in CODERS:
            for options in LOSSES + ([{"effort": "max"}] if coder == "rans" else TRANSFORMS):
                stream = xstt_codec.encode(array, coder=coder, **options)
                assert xstt_codec.decode(bytearray(stream)).shape == array.shape
    xstt_codec.decode(fixtures.stream("rans-lossless.xstt"))
    transforms.inverse(transforms.forward(MOSAIC, "exstt2", wavelet="9/7"), "exstt2", wavelet="9/7")
    assert [kernel for kernel in kernels() if kernel.signatures != before.get(kernel, [])] == []


def test_a_later_process_loads_all_kernels_without_numbas_implementations():
    xstt_codec.precompile()
    code = """
        import sys, xstt_codec
        xstt_codec.precompile()
        print([name for name in ("numba.np.arraymath", "scipy.linalg") if name in sys.modules])
    """
    assert output_of(start_python(code)) == "[]\n"


def test_portable_compiles_every_kernel_for_the_levels(monkeypatch):
    given = []
    monkeypatch.setattr(precompiling, "compile_for_levels", given.extend)
    assert main(["precompile"]) == 0
    assert not given
    assert main(["precompile", "--portable"]) == 0
    assert set(given) == set(kernels())


def test_the_command_names_the_folder(capsys):
    assert main(["precompile"]) == 0
    assert str(cache.folders()[-1]) in capsys.readouterr().out
    assert main(["precompile", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"folder": str(cache.folders()[-1])}


def test_code_that_could_not_be_saved_is_an_error(monkeypatch):
    monkeypatch.setattr(cache, "failures", [OSError("No space left on device")])
    with pytest.raises(XSTTError, match=r"No space left.*NUMBA_CACHE_DIR"):
        xstt_codec.precompile()
