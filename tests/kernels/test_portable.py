"""Code for each level of the architecture, and which of it a CPU loads."""

import json
import os
import platform
import subprocess
import sys
import textwrap

import pytest

from tests.corpus import ROOT
from xstt_codec.kernels.cpus import Cpu

X86 = "x86_64-unknown-linux-gnu"
V4, V3, BASELINE = Cpu(X86, "", frozenset()).levels()
MODULE = """
from xstt_codec.kernels.jit import kernel, stage
from xstt_codec.kernels.vectors import Single, lanewise, register_lanes

@lanewise
def _lanes() -> Single:
    return register_lanes("u1")

@stage
def _inner():
    return _lanes()

@kernel
def register_bytes():
    return _inner()
"""


@pytest.mark.parametrize(
    ("features", "levels"),
    [
        (V4.features | {"avx512vbmi2"}, [V4, V3, BASELINE]),
        (V4.features - {"avx512bw"}, [V3, BASELINE]),
        (V3.features - {"fma"}, [BASELINE]),
    ],
)
def test_a_cpu_takes_its_own_code_and_then_the_levels_that_it_has_in_full(features, levels):
    cpu = Cpu(X86, "some model", features)
    assert cpu.can_run() == [cpu, *levels]


def test_a_level_takes_no_code_of_a_lower_one():
    assert V4.can_run() == [V4]


def test_a_feature_that_is_taken_away_does_not_count():
    assert Cpu.parse(X86, "a", "+avx,-avx2,+sse4.1").features == {"avx", "sse4.1"}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="names the levels of x86-64")
def test_another_model_loads_the_best_level_without_compiling(tmp_path):
    # Only our own modules have a fingerprint.
    start = "from xstt_codec.kernels import jit; jit.fingerprint = lambda module: 'fixed'\n"
    (tmp_path / "sample.py").write_text(start + MODULE)

    def run(code, **settings):
        paths = os.pathsep.join(map(str, (tmp_path, ROOT)))
        environment = (
            os.environ | settings | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(tmp_path)}
        )
        command = [sys.executable, "-c", "from sample import *\n" + textwrap.dedent(code)]
        return subprocess.check_output(command, env=environment, text=True)

    run("""
        from xstt_codec.kernels.portable import compile_for_levels
        register_bytes(), compile_for_levels([register_bytes])
    """)
    # The kernel only returns a constant, so that any CPU can run each level's code.
    report = "print([register_bytes(), len(register_bytes.stats.cache_misses)])"
    for level, size in ((V4, 64), (V3, 32), (BASELINE, 16)):
        model = Cpu(X86, "nocona", level.features | {"cx8"})
        assert json.loads(run(report, **model.settings)) == [size, 0]
