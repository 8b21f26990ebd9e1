"""A stream gives the same pixels on every machine, whatever ran there before."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from llvmlite.binding import get_host_cpu_features, get_process_triple

import xstt_codec
from tests.compatibility import exchange
from tests.corpus import ROOT
from tests.dirty_memory import dirty_memory
from xstt_codec.kernels.cpus import Cpu

HOST = get_process_triple(), "host", get_host_cpu_features().flatten()


def take_turn(folder, cpu, features, *arguments):
    """Run `exchange` with kernels compiled for another CPU, and return what it prints."""
    settings = {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features}
    command = [sys.executable, "-m", exchange.__name__, folder, *arguments]
    return subprocess.check_output(command, cwd=ROOT, env=os.environ | settings, text=True)


@pytest.fixture
def folder(tmp_path):
    exchange.write(tmp_path, "host", exchange.CODINGS)
    return tmp_path


def test_generic_code_reads_all_fixtures_and_exchanges_streams(folder):
    output = take_turn(folder, "generic", "", "--write", "fast", "fast-rmse")
    assert f"{platform.machine()}-generic: 10 fresh streams" in output
    assert exchange.check(folder) == 14


@pytest.mark.skipif(not get_host_cpu_features().get("avx2"), reason="needs AVX2")
def test_avx2_code_reads_the_rans_fixtures_and_exchanges_streams(folder):
    output = take_turn(folder, "x86-64", "+avx,+avx2", "--fixtures=rans3", "--write", "max")
    assert "-x86-64-avx2: 10 fresh streams" in output
    assert exchange.check(folder) == 12


@pytest.mark.parametrize("level", Cpu.parse(*HOST).can_run()[1:], ids=lambda level: level.name)
def test_vector_operations_are_right_at_each_level_that_this_cpu_has(level):
    command = [sys.executable, "-m", "pytest", "-q", "tests/kernels/test_vectors.py"]
    settings = level.settings | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    run = subprocess.run(
        command, cwd=ROOT, env=os.environ | settings, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("coding", exchange.CODINGS)
@pytest.mark.parametrize("shape", [(270, 302), (133, 67), (9, 301), (1080, 2)], ids=str)
def test_neither_bytes_nor_pixels_depend_on_what_memory_held_before(coding, shape):
    mosaic = np.tile(next(exchange.mosaics()), (2, 4, 1))[:, : shape[0], : shape[1]]
    options = {"coder": "rans"} | exchange.CODINGS[coding]
    data = xstt_codec.encode(mosaic, threads=1, **options)
    pixels = xstt_codec.decode(data)
    with dirty_memory(seed=0):
        assert xstt_codec.encode(mosaic, threads=2, **options) == data
        assert np.array_equal(xstt_codec.decode(data), pixels)
