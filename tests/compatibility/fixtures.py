"""The stored fixtures, and what is pinned about each.

`pins.jsonl` has a line for each. Where decoding uses floats, `NAME.npy` holds the values, and
otherwise the pin holds their hash.
"""

import hashlib
import json
import platform
from pathlib import Path

import numpy as np

from tests.anatomy import Anatomy

FOLDER = Path(__file__).parent / "streams"
PINS_FILE = "pins.jsonl"


def read_pins(folder):
    pins = map(json.loads, (folder / PINS_FILE).read_bytes().splitlines())
    return {pin["name"]: pin for pin in pins}


PINS = read_pins(FOLDER)
ORIGINALS = [name for name in PINS if name.startswith("original-")]
STREAMS = [name for name in PINS if name.endswith(".xstt") and name not in ORIGINALS]


def stream(name):
    return (FOLDER / name).read_bytes()


def describe(array):
    return {"shape": list(array.shape), "dtype": array.dtype.str, "fortran": np.isfortran(array)}


def values_hash(array):
    """The SHA-256 of the samples in C order, little-endian."""
    return hashlib.sha256(array.astype(array.dtype.newbyteorder("<")).tobytes()).hexdigest()


def files_hash(path):
    """The SHA-256 of a file, or of the files in a folder in the order of their names."""
    files = sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else [path]
    return hashlib.sha256(b"".join(f.read_bytes() for f in files if f.is_file())).hexdigest()


def assert_pinned(name, array):
    pinned = PINS[name]
    assert describe(array) == pinned["array"], name
    if "values_sha256" in pinned:
        assert values_hash(array) == pinned["values_sha256"], name
    else:
        stored = np.load(FOLDER / f"{name}.npy")
        differences = np.abs(array.astype(np.int64) - stored)
        assert differences.max() <= 1 + _library_rounding(name), name
        assert np.mean(differences > 1) < 0.01, name


def _library_rounding(name):
    """The values were pinned on x86-64.

    Elsewhere the float wavelets of OpenJPEG 2.5.4 and OpenJPH 0.26.3 round a few samples of a
    codestream the other way, and each is then multiplied by its plane's unit.
    """
    if platform.machine() in ("x86_64", "AMD64"):
        return 0
    return np.frombuffer(b"".join(Anatomy.of(stream(name)).values("unit")), "<f4").max()
