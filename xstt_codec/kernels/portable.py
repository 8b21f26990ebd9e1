"""Portable code: compiling kernels for each level of the architecture, which this CPU may lack.

Numba compiles for one CPU in a process, so each level gets a process of its own, which runs
nothing of what it compiles.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterable
from functools import partial

from xstt_codec.errors import XSTTError
from xstt_codec.kernels import cache
from xstt_codec.kernels.cpus import Cpu
from xstt_codec.kernels.jit import Kernel
from xstt_codec.support.parallel import ordered_map


def compile_for_levels(kernels: Iterable[Kernel]) -> None:
    """Each kernel for the types of arguments that it has had in this process."""
    wanted, levels = [], []
    for kernel in kernels:
        name = kernel.function.__module__, kernel.function.__name__
        wanted += [cache.Compiled(*name, signature) for signature in kernel.signatures]
        levels = cache.cpu_of(kernel.targetctx).levels()
    for _ in ordered_map(partial(_compile_for, pickle.dumps(wanted)), levels, threads=None):
        pass


def _compile_for(wanted: bytes, level: Cpu) -> None:
    environment = os.environ | level.settings | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-P", "-m", __name__]
    run = subprocess.run(command, input=wanted, env=environment, capture_output=True, check=False)
    if run.returncode:
        lines = run.stderr.decode(errors="replace").splitlines() or [f"status {run.returncode}"]
        raise XSTTError(f"compiling for {level.name} failed: {lines[-1]}")


if __name__ == "__main__":
    for each in pickle.load(sys.stdin.buffer):
        each.load()
    cache.check_saved()
