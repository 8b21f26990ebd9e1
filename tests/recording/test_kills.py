"""A recorder that is killed at any moment loses no frame that `append` had returned from."""

import itertools
import os
import random
import subprocess
import sys
import time

import numpy as np
import pytest

import xstt_codec
from tests.corpus import ROOT
from tests.recording.support import frame, record, recovered, stamp

KILLS = 20
TINY = (10, 12)


def run_recorder(path, earlier, shape, reports):
    """Append for ever, and report each frame once `append` has returned."""
    if earlier:
        writer = xstt_codec.Writer.reopen(path, coder="rans")
    else:
        writer = xstt_codec.Writer(path.open("wb"), coder="rans")
    for number in itertools.count(earlier):
        writer.append(frame(number, shape), stamp(number))
        os.write(reports, b".")


def kill_recorder(path, earlier, shape, rng):
    """Return how many frames it had finished."""
    outlet, inlet = os.pipe()
    if not (child := os.fork()):
        try:
            os.close(outlet)  # So that it ends by itself if we do.
            os.write(inlet, b"!")
            run_recorder(path, earlier, shape, inlet)
        finally:
            os._exit(1)
    os.close(inlet)
    with os.fdopen(outlet, "rb") as reports:
        heard = reports.read(1 + (rng.randrange(3) if earlier else rng.randrange(1, 6)))
        time.sleep(rng.random() * 0.004)
        os.kill(child, 9)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -9
        return (heard + reports.read()).count(b".")


def main(folder):
    rng, path, saved = random.Random(), folder / "clip.xstt", folder / "saved.xstt"
    for earlier, shape in [(0, (96, 128)), (4, (96, 128)), (7, TINY)]:
        before = [frame(number, shape) for number in range(earlier or 1)]
        data, _ = record(before)
        for _ in range(KILLS):
            path.write_bytes(data if earlier else b"")
            finished = earlier + kill_recorder(path, earlier, shape, rng)
            if shape == TINY:
                np.testing.assert_array_equal(xstt_codec.decode(path), before)
                continue
            frames = [frame(number, shape) for number in range(finished + 1)]
            assert recovered(path, saved, frames).saved in ((range(finished + n),) for n in (0, 1))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks a recorder for each kill")
def test_a_killed_recorder_loses_no_finished_frame(tmp_path):
    """In a process of its own, because pytest's may have threads, which do not survive a fork."""
    code = f"import pathlib, sys, {__name__} as kills; kills.main(pathlib.Path(sys.argv[1]))"
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=ROOT, check=True)
