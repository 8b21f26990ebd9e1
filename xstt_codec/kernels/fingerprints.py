"""Fingerprints of source code, by which the cache notices that a kernel has changed."""

import hashlib
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from (xstt_codec[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMPILER = "xstt_codec.kernels.compiling"  # It shapes every kernel, though none imports it.


@cache
def fingerprint(module: str) -> str | None:
    """A digest of a module and of all that it imports from us, subroutines and constants alike.

    None where there is no source to read, as in a frozen program.
    """
    if not _source(module):
        return None
    names, waiting = set(), [module, _COMPILER]
    while waiting:
        if (name := waiting.pop()) not in names:
            names.add(name)
            waiting += _imports(name)
    return digest(b"".join(map(_source, sorted(names))))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


@cache
def _source(module: str) -> bytes:
    """The text of one of our modules, or nothing if there is no such file."""
    path = PACKAGE.parent.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        with suppress(OSError):
            return file.read_bytes()
    return b""


@cache
def _imports(module: str) -> list[str]:
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found.append(parent := package.decode())
        if _is_package(parent):  # The names may be modules.
            found += [f"{parent}.{name}" for name in re.findall(r"\w+", names.decode())]
    return found


@cache
def _is_package(module: str) -> bool:
    return PACKAGE.parent.joinpath(*module.split(".")).is_dir()
