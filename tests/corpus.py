"""Real sensor data, read from the folder that XSTT_CORPUS names."""

import json
import os
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
CORPUS = Path(os.environ.get("XSTT_CORPUS", ROOT.parent / "shared" / "corpus")).absolute()
MANIFEST = CORPUS / "manifest.json"
ENTRIES = json.loads(MANIFEST.read_text(encoding="utf-8")) if MANIFEST.exists() else []


def _each(entries):
    """Run a test once per manifest `entry`. Pytest skips it when there are none."""
    return pytest.mark.parametrize("entry", entries, ids=[entry["name"] for entry in entries])


each_mosaic = _each(ENTRIES)
# The coders take turns in the adapters' tests. test_round_trip.py gives each of them every mosaic.
each_mosaic_and_a_coder = pytest.mark.parametrize(
    ("entry", "coder"),
    [*zip(ENTRIES, cycle(("rans", "htj2k", "rans", "jpeg2000")))],
    ids=[entry["name"] for entry in ENTRIES],
)
each_camera_file = _each([entry for entry in ENTRIES if entry["raw"]])


def load_mosaic(entry):
    with np.load(CORPUS / entry["mosaic"]) as archive:
        return archive["mosaic"]
