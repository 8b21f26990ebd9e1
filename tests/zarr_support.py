"""What the tests of both Zarr codecs and of the archive share. It imports neither Zarr nor Dask."""

import os
import subprocess
import sys
import textwrap

import numpy as np


def start_python(code, *arguments, **environment):
    """Start a fresh interpreter, which has imported nothing of ours."""
    return subprocess.Popen(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def output_of(process):
    output, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return output


def largest_error(decoded, original):
    return np.abs(decoded.astype(np.int64) - original).max()


def rmse(decoded, original):
    return np.sqrt(np.mean((decoded.astype(np.float64) - original) ** 2))
