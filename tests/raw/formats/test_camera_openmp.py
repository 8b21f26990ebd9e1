import os
import subprocess
import sys

import pytest

from tests.corpus import CORPUS

# The parent also uses rawpy itself, as a program around ours may.
FORK = """
import io, os, signal, sys
import numpy as np, rawpy
from xstt_codec import raw

def work():
    noise = np.random.default_rng(0).integers(0, 4096, (520, 520), "uint16")
    frame = raw.read(sys.argv[1]) if sys.argv[1:] else raw.RawFrame(noise, "RGGB")
    return frame, raw.preview(frame)

frame, picture = work()
raw.write_dng(file := io.BytesIO(), frame)
rawpy.imread(io.BytesIO(file.getvalue())).postprocess()
if os.fork() == 0:
    signal.alarm(30)
    again, same = work()
    os._exit(0 if again.metadata == frame.metadata and (same == picture).all() else 1)
sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("sources", [[], [CORPUS / "raw" / "kodak_dc120.kdc"]])
def test_a_forked_worker_reads_and_previews_after_its_parent(sources):
    if not all(source.exists() for source in sources):
        pytest.skip("needs the corpus")
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    assert subprocess.run([sys.executable, "-c", FORK, *sources], env=environment).returncode == 0
