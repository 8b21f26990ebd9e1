import random

import pytest

from tests.raw.fuzz_sources import dump_mutant, source_mutant


@pytest.mark.parametrize("trial", [source_mutant, dump_mutant])
def test_a_mutant_gives_our_error_or_the_very_file(trial, tmp_path):
    outcomes = {trial(random.Random(seed), tmp_path) for seed in range(100)}
    assert "restored" in outcomes
    assert len(outcomes) > 5
