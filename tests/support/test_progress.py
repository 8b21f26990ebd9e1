import dask.array
import numpy as np
import pytest

import xstt_codec
from xstt_codec import XSTTError, archive, evaluation, raw
from xstt_codec.simulate import simulate_mosaic

STACK = np.stack([simulate_mosaic((64, 80), seed=seed) for seed in range(3)])
RANS = {"coder": "rans"}
CALLS = {
    "Encoding": lambda **it: xstt_codec.encode(STACK, **RANS, **it),
    "Decoding": lambda **it: xstt_codec.decode("a.xstt", **it),
    "Recovering": lambda **it: xstt_codec.recover("a.xstt", "b.xstt", **it),
    "Compressing": lambda **it: raw.compress("a.npy", "b.xstt", **RANS, **it),
    "Restoring": lambda **it: raw.restore("a.xstt", "out", **it),
    "Archiving": lambda **it: archive.create("a.npy", "b.zarr", **RANS, **it),
    "Verifying": lambda **it: archive.open("a.zarr").verify(**it),
    "Writing": lambda **it: archive.to_zarr(dask.array.from_array(STACK), "b.zarr", **RANS, **it),
    "Measuring": lambda **it: evaluation.measure(raw.RawFrame(STACK[0], "RGGB"), lossy=False, **it),
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", STACK)
    raw.compress("a.npy", "a.xstt", **RANS)
    archive.create("a.npy", "a.zarr", **RANS)


@pytest.mark.parametrize("label", CALLS)
def test_true_shows_a_bar_on_standard_error(label, capsys):
    CALLS[label](progress=True)
    out, err = capsys.readouterr()
    assert label in err
    assert not out


@pytest.mark.parametrize("label", CALLS)
def test_a_function_hears_of_steps_up_to_the_last(label, capsys):
    steps = []
    CALLS[label](progress=lambda *step: steps.append(step))
    assert len(steps) > 1
    assert steps[-1][0] == steps[-1][1] == max(done for done, _ in steps)
    assert capsys.readouterr() == ("", "")


def test_anything_else_is_refused():
    with pytest.raises(XSTTError, match="progress must be True"):
        xstt_codec.encode(STACK, progress="yes")
