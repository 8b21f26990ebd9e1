"""Fuzz the codec and the readers of files under Numba's bounds checks: `python -m tests.fuzz`.

Input N depends only on N and the fixtures, so `--first N --inputs 1` repeats a finding. After a
crash or a hang, N is in build/fuzz/current.
"""

# ruff: noqa: E402 (Numba reads its settings when it is imported.)

import os
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Numba's cache does not tell checked kernels from unchecked ones, so these get their own.
FOLDER = ROOT / "build" / "fuzz"
ORDINARY_ENVIRONMENT = dict(os.environ)
os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(FOLDER / "kernels"))

import argparse
import faulthandler
import json
import random
import re
import subprocess
import sys
import time
import traceback
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pytest

import xstt_codec
from tests import mutations
from tests.compatibility import invented
from tests.compatibility.fixtures import STREAMS, assert_pinned, stream
from tests.compatibility.plain_decoder import SAMPLE_TYPES
from tests.dirty_memory import dirty_memory
from tests.raw import mutations as raw_mutations
from tests.recording import accidents
from xstt_codec.coders import CODERS
from xstt_codec.coders.rans import decoder
from xstt_codec.coders.rans_v1.tables import Tables
from xstt_codec.encoding import encode_with
from xstt_codec.kernels import planes
from xstt_codec.options import Options
from xstt_codec.simulate import SENSOR
from xstt_codec.tiles.bounded.error_checks import check_errors
from xstt_codec.tiles.lossy import trellis
from xstt_codec.transforms import loops
from xstt_codec.transforms.steps import TRANSFORMS

HANG_SECONDS = 120  # Enough to compile the kernels that an input is the first to use.


def prove_bounds_checks():
    """Make a kernel, an inlined function, a subroutine and vector code overrun views."""
    data = np.zeros((9, 12, 12), np.int32)[:4]
    with pytest.raises(IndexError):
        planes._merge(data[:3], np.zeros((8, 8), np.uint16))
    taps, weights = np.array([[4, 0, 0]] * 4), np.zeros(5, np.int32)
    with pytest.raises(IndexError):
        loops.lift_weighted(data, 0, taps, weights, 1, np.zeros(4, np.int32))
    slots = Tables.slots
    with (
        mock.patch.object(Tables, "slots", lambda tables: slots(tables)[:4096]),
        pytest.raises(IndexError),
    ):
        xstt_codec.decode(stream("rans-lossless.xstt"))
    with pytest.raises(IndexError):  # Only the last lane of a vector lies outside.
        trellis.follow_trellis(np.zeros((4, 32), np.uint16), np.zeros((4, 31), np.uint8))
    with (  # In a stage, which another kernel calls.
        mock.patch.object(decoder, "new_band", return_value=np.zeros((2, 2, 9), np.int16)),
        pytest.raises(IndexError),
    ):
        xstt_codec.decode(stream("rans3-network.xstt"))
    print("Bounds checks caught 5 of 5 deliberate faults.")


def decode_mutant(rng):
    rans = [name for name in STREAMS if name.startswith("rans")]
    name = rng.choice(rng.choice([STREAMS, STREAMS, rans]))
    return mutations.outcome(mutations.mutant(rng, name))


def decode_invented(rng):
    shape = [rng.choice([1, 2, 3, rng.randint(1, 30), rng.randint(1, 30)]) for _ in range(2)]
    if rng.random() < 0.02:  # With diagonals of several blocks.
        shape = [rng.randint(60, 140), rng.randint(120, 280)]
    choices = {"units": rng.choice([0, 4 * rng.randint(1, 8)]), "rounded": rng.random() < 0.3}
    data, samples = invented.stream(np.random.default_rng(rng.getrandbits(32)), shape, **choices)
    assert np.array_equal(xstt_codec.decode(data, threads=1), samples)
    return "the same pixels as the plain decoder's"


def recover_mutant(rng):
    return mutations.recovery(mutations.mutant(rng, rng.choice(STREAMS)), rng, FOLDER / "saved")


def recover_after_accident(rng):
    return accidents.recover_after_accident(rng, FOLDER / "saved")


def compress_mutant(rng):
    return raw_mutations.compress_mutant(rng, FOLDER / "source.dng")


def random_array(rng):
    sides = [1, 2, 3, 4, 5, *(rng.randint(1, most) for most in (9, 20, 20, 70, 70, 140, 420))]
    shape = [rng.choice(sides), rng.choice(sides)]
    if rng.random() < 0.02:  # Thin, but with planes large enough for a rANS network.
        shape = rng.sample([thin := rng.randint(1, 12), 2**17 // thin + rng.randrange(9)], 2)
    elif rng.random() < 0.1:
        shape = [rng.randint(1, 5), *shape]
    elif rng.random() < 0.15:  # Packed planes, or frames that look like them.
        shape = [*rng.choice([[], [rng.randint(1, 5)]]), *(side // 2 + 1 for side in shape), 4]
    elif rng.random() < 0.2:  # Channels, or many small frames.
        shape = [*rng.choice([[], [rng.randint(1, 5)]]), *(side // 2 + 1 for side in shape)]
        shape.append(rng.choice([1, 2, 3, 3, 5, 9]))
    dtype, noise = np.dtype(rng.choice(SAMPLE_TYPES)), np.random.default_rng(rng.getrandbits(32))
    peak = 2 ** rng.randint(1, min(8 * dtype.itemsize, rng.choice([12, 16, 32])))
    values = noise.integers(0, peak, shape)
    ramp = np.indices(shape).sum(axis=0) * rng.randint(1, 9) + values % rng.choice([1, 3, 30])
    spikes = (peak - 1) * (noise.random(shape) < rng.choice([0.001, 0.05, 0.5]))
    gapped = values % 16 * (peak // 16) + (spikes > 0)
    chosen = rng.choice([values, ramp, ramp, spikes, ramp ^ spikes, gapped])
    for _ in range(rng.choice([0, 0, 0, 1, 3])):  # Constant planes.
        chosen[..., rng.randrange(2) :: 2, rng.randrange(2) :: 2] = rng.choice([0, 1, peak - 1])
    if dtype.kind != "f":
        return chosen.astype(dtype)
    if rng.random() < 0.3:
        return chosen.astype(dtype.str.replace("f", "u")).view(dtype)
    return (chosen / peak - rng.choice([0, 0.5]) if dtype.itemsize > 2 else chosen % 999).astype(
        dtype
    )


def random_options(rng):
    coder = rng.choice([*CODERS, "rans"])
    targets = [{}, {}, {}, {"max_error": rng.choice([1, 7, 999])}, {"noise": SENSOR}]
    targets += [{"rmse": rng.choice([0.1, 3, 500])}, {"bpp": rng.choice([0.5, 3, 12])}]
    if coder == "rans":
        return {"coder": coder, "effort": rng.choice(["fast", "max"])} | rng.choice(targets)
    transform = rng.choice(["auto", "fitted", rng.choice(list(TRANSFORMS))])
    wavelet = rng.choice(TRANSFORMS[transform].wavelets) if transform in TRANSFORMS else None
    return {"coder": coder, "transform": transform, "wavelet": wavelet} | rng.choice(targets)


def encode_random_array(rng):
    array, options = random_array(rng), random_options(rng)
    if array.ndim > 2 and array.shape[-1] == 4 and (axis := rng.choice([None, -1, -3])):
        array, options = np.moveaxis(array, -1, axis), options | {"channel_axis": axis}
    if array.dtype.kind != "f" and rng.random() < 0.3:
        options["fill_value"] = array.flat[rng.randrange(array.size)]
    encode = partial(encode_with, array, is_chunk=rng.random() < 0.3)
    try:
        (promise := Options.parse(**options, threads=1)).check_suits(array.dtype)
    except xstt_codec.XSTTError:
        return "options that do not go together"
    with warnings.catch_warnings(action="error"):
        try:
            data = encode(promise)
        except xstt_codec.XSTTError as error:
            if "bpp" not in str(error):
                raise
            return "too few bits for the header"
        with dirty_memory(rng.getrandbits(32)):
            check_errors(array, xstt_codec.decode(data, threads=1), promise)
            if options["coder"] == "rans":
                assert encode(replace(promise, threads=2)) == data
    return "a round trip"


def run(trial, numbers):
    """Print what came of each input. Return how many ended in a way that is not allowed."""
    outcomes, findings, slowest, began = Counter(), Counter(), (0, 0), time.perf_counter()
    with (FOLDER / "current").open("w", buffering=1) as current:
        for number in numbers:
            current.seek(0)
            print(trial.__name__, number, file=current)
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            start = time.perf_counter()
            try:
                outcome = trial(random.Random(number))
                outcomes[re.sub(r"^frames? [^:]*: | \(.*\)|\b\d+\b", "", outcome)] += 1
            except Exception as error:
                place = type(error), *traceback.extract_tb(error.__traceback__)[-1][:2]
                if not findings[place]:
                    print(f"FINDING at input {number}:\n{traceback.format_exc()}", flush=True)
                findings[place] += 1
            slowest = max(slowest, (time.perf_counter() - start, number))
    faulthandler.cancel_dump_traceback_later()
    for outcome, count in outcomes.most_common():
        print(f"{count:8} {outcome}")
    print(
        f"{trial.__name__}: {len(numbers)} inputs in {time.perf_counter() - began:.0f} s, "
        f"{findings.total()} findings. The slowest, input {slowest[1]}, took {slowest[0]:.2f} s.",
        flush=True,
    )
    return findings.total()


def report_refusals():
    command = [sys.executable, "-m", "tests.oversized"]
    lines = subprocess.check_output(command, cwd=ROOT, env=ORDINARY_ENVIRONMENT).splitlines()
    print("Seconds to refuse a claim, with 1 GiB of address space to spare:")
    for result in sorted(map(json.loads, lines), key=lambda result: result["seconds"]):
        print(f"{result['seconds']:8.4f} {result['claim']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=100_000, help="streams to decode")
    parser.add_argument("--models", type=int, default=1_000, help="rANS payloads to invent")
    parser.add_argument("--arrays", type=int, default=5_000, help="arrays to encode")
    parser.add_argument("--files", type=int, default=20_000, help="sources, and stored originals")
    parser.add_argument("--recordings", type=int, default=10_000, help="streams to recover")
    parser.add_argument("--first", type=int, default=0, help="the number of the first of each")
    arguments = parser.parse_args()
    first = arguments.first
    FOLDER.mkdir(parents=True, exist_ok=True)
    faulthandler.enable()
    prove_bounds_checks()
    for name in STREAMS:
        assert_pinned(name, xstt_codec.decode(stream(name)))
    with mutations.libraries_isolated():
        findings = run(decode_mutant, range(first, first + arguments.inputs))
        findings += run(recover_mutant, range(first, first + arguments.recordings))
    findings += run(decode_invented, range(first, first + arguments.models))
    findings += run(recover_after_accident, range(first, first + arguments.recordings))
    findings += run(encode_random_array, range(first, first + arguments.arrays))
    for trial in (compress_mutant, raw_mutations.rebuild_mutant, raw_mutations.list_mutant):
        findings += run(trial, range(first, first + arguments.files))
    if sys.platform == "linux":
        report_refusals()
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
