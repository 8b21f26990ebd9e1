"""Keeping compiled kernels on disk, in place of Numba's own cache.

Numba 0.68 keeps an index beside numbered files. An empty index raises EOFError, a write that fails
between the two leaves the index pointing at an older release's code, and a folder that cannot be
written is not even read. Here each entry is one file under a checksum, and its name says all that
the machine code depends on. So an entry is either right or a miss.
"""

import hashlib
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import compiler, config, serialize
from numba.misc.appdirs import user_cache_dir

from xstt_codec.support.atomic_files import atomic_write

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (xstt_codec[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = 32
# Numba's settings that change what it generates.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")

# Why the entries of this process could not be saved, if any could not.
failures: list[Exception] = []


class KernelCache:
    """What a Numba dispatcher asks for compiled code, and hands new code to."""

    def __init__(self, function: Callable[..., object], fingerprint: str) -> None:
        self._name = f"{function.__module__.removeprefix('xstt_codec.')}.{function.__name__}"
        self._fingerprint = fingerprint

    @property
    def cache_path(self) -> str:
        return str(folders()[-1])

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._entry(signature, context)
        for folder in folders():
            with suppress(Exception):  # Whatever is wrong with an entry, compiling mends it.
                entry = (folder / name).read_bytes()
                code = entry[_CHECKSUM_BYTES:]
                if entry[:_CHECKSUM_BYTES] == _checksum(name, code):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Its code holds addresses in this process.
            return
        name = self._entry(signature, result.target_context)
        try:
            code = serialize.dumps(result._reduce())
            folders()[-1].mkdir(parents=True, exist_ok=True)
            with atomic_write(folders()[-1] / name) as file:
                file.write(_checksum(name, code) + code)
        except Exception as error:  # The kernel works without.
            failures.append(error)

    def _entry(self, signature: Any, context: Any) -> str:
        """Machines that share a home folder may differ in their CPU, so that is in the name too."""
        tools = (
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
        )
        settings = [getattr(config, name, None) for name in _SETTINGS]
        target = _digest(repr((context.codegen().magic_tuple(), tools, settings)).encode())
        return f"{self._name}-{self._fingerprint}-{target}-{_digest(str(signature).encode())}.nbc"


@cache
def folders() -> tuple[Path, ...]:
    """Where to look for entries. New ones go into the last, the first that can be written."""
    usual = [_PACKAGE / "__pycache__", Path(user_cache_dir("numba", False), "xstt_codec")]
    found = []
    for folder in [Path(config.CACHE_DIR, "xstt_codec"), *usual] if config.CACHE_DIR else usual:
        found.append(folder.absolute())
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            break
    return tuple(found)


@cache
def fingerprint(module: str) -> str | None:
    """A digest of a module and of all that it imports from us, subroutines and constants alike.

    None where there is no source to read, as in a frozen program.
    """
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = _source(name)
            waiting += _imports(sources[name])
    text = b"".join(sources[name] for name in sorted(sources))
    return _digest(text) if text else None


@cache
def _source(module: str) -> bytes:
    """The text of one of our modules, or nothing if there is no such file."""
    path = _PACKAGE.parent.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        with suppress(OSError):
            return file.read_bytes()
    return b""


def _imports(source: bytes) -> Iterator[str]:
    for package, names in _IMPORT.findall(source):
        yield package.decode()
        yield from (f"{package.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
