"""A short run of what `python -m tests.fuzz` does at length, with bounds checks."""

import random
from functools import partial

import pytest

from tests.raw import mutations


@pytest.mark.parametrize("trial", ["compress_mutant", "rebuild_mutant", "list_mutant"])
def test_a_mutant_gives_our_error_or_the_very_file(trial, tmp_path):
    run = getattr(mutations, trial)
    run = partial(run, path=tmp_path / "a.dng") if trial == "compress_mutant" else run
    outcomes = {run(random.Random(seed)) for seed in range(150)}
    assert "restored" in outcomes
    assert len(outcomes) > 5
