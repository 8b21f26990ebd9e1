"""The cache of compiled kernels on disk, in place of Numba's own.

Numba 0.68 keeps an index beside numbered files. An empty index raises EOFError, a write that fails
between the two leaves the index pointing at an older release's code, and a folder that cannot be
written is not even read. Here each entry is one file under a checksum, and its name says all that
the machine code depends on. So an entry is either right or a miss.

This needs private parts of Numba. Each use of one is `guarded`.
"""

import hashlib
import pickle
import re
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
import numpy as np
from llvmlite import binding

from xstt_codec.errors import XSTTError
from xstt_codec.kernels.cpus import Cpu
from xstt_codec.kernels.fingerprints import PACKAGE, digest
from xstt_codec.support.atomic_files import atomic_write

_CHECKSUM_BYTES = 32
# Numba's settings that change what it generates.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")
_SYMBOL = re.compile(r'^(?:declare [^@]*@|@(?=\S+ = external))"?(?!llvm\.)([^"( ]+)', re.MULTILINE)

# Why the entries of this process could not be saved, if any could not.
failures: list[Exception] = []
# What has changed in Numba, if anything. The cache is then left alone.
changes: list[Exception] = []


class Compiled(NamedTuple):
    """Names a kernel's code for one list of argument types, in any process."""

    module: str
    name: str
    signature: Any

    def load(self) -> Any:
        """Numba's record of the code, which is compiled if the cache lacks it."""
        dispatcher = getattr(import_module(self.module), self.name).dispatcher
        dispatcher.compile(self.signature)
        return dispatcher.overloads[self.signature]


_by_symbol: dict[str, Compiled] = {}


@contextmanager
def guarded() -> Iterator[None]:
    """If a private part of Numba fails, warn once and do without the cache."""
    try:
        yield
    except Exception as error:
        changes.append(error)
        if not changes[1:]:
            warnings.warn(_about_change(), RuntimeWarning, stacklevel=3)


def check_saved() -> None:
    """Raise unless all that this process has compiled is on disk."""
    if changes:
        raise XSTTError(f"the compiled code could not be saved: {_about_change()}")
    if failures:
        raise XSTTError(
            f"the compiled code could not be saved ({failures[-1]}): "
            "set NUMBA_CACHE_DIR to a folder that can be written and has room"
        )


def _about_change() -> str:
    return (
        f"Numba {numba.__version__} has changed ({changes[0]!r}), so every process compiles anew: "
        "upgrade xstt-codec, or install an older Numba"
    )


def cpu_of(context: Any) -> Cpu:
    """The CPU that Numba compiles for. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES can change it."""
    with guarded():
        return Cpu.parse(*context.codegen().magic_tuple())
    return Cpu(binding.get_process_triple(), "generic", frozenset())


class KernelCache:
    """What a Numba dispatcher asks for compiled code, and hands new code to."""

    def __init__(self, function: Callable[..., object], fingerprint: str, no_cache: Any) -> None:
        self._module, self._name = function.__module__, function.__name__
        self._fingerprint, self._no_cache = fingerprint, no_cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **more: Any) -> Any:
        with guarded():
            return None if changes else self._load(*arguments, **more)
        return None

    def save_overload(self, *arguments: Any, **more: Any) -> None:
        with guarded():
            if not changes:
                self._save(*arguments, **more)

    def _load(self, signature: Any, context: Any) -> Any:
        names = (self._entry(signature, cpu) for cpu in cpu_of(context).can_run())
        if not (entry := next(filter(None, map(_read, names)), None)):
            return None
        symbols, callees, state = pickle.loads(entry)
        for symbol, callee in callees.items():
            found = callee.load()
            address = found.library.get_pointer_to_function(found.fndesc.mangled_name)
            if not address:
                raise LookupError(f"{callee.name} has no address")
            binding.add_symbol(symbol, address)
        if not all(map(binding.address_of_symbol, symbols)):
            context.refresh()  # Not without need: it imports all of Numba, and SciPy.
        result = numba.core.compiler.CompileResult._rebuild(context, *state)
        self._keep_apart(signature, result)
        return result

    def _save(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # Its code holds addresses in this process.
            return
        symbols = set(_SYMBOL.findall(result.library.get_llvm_str()))
        callees = {symbol: _by_symbol[symbol] for symbol in symbols if symbol in _by_symbol}
        code = numba.core.serialize.dumps((symbols - set(callees), callees, result._reduce()))
        self._keep_apart(signature, result)
        name, folder = self._entry(signature, cpu_of(result.target_context)), folders()[-1]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with atomic_write(folder / name) as file:
                file.write(_checksum(name, code) + code)
        except OSError as error:  # The kernel works without.
            failures.append(error)

    def _keep_apart(self, signature: Any, result: Any) -> None:
        """Let callers refer to this code by its symbol. Numba would compile a copy into each."""
        library = result.library
        _by_symbol[result.fndesc.mangled_name] = Compiled(self._module, self._name, signature)
        nothing, whole = binding.parse_assembly(""), library._get_module_for_linking()
        nothing.triple, nothing.data_layout = whole.triple, whole.data_layout
        library._get_module_for_linking = lambda: nothing

    def _entry(self, signature: Any, cpu: Cpu) -> str:
        name = f"{self._module.removeprefix('xstt_codec.')}.{self._name}"
        tools = (
            sys.implementation.cache_tag,
            numba.__version__,
            llvmlite.__version__,
            np.__version__,
        )
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        target = digest(repr((cpu.triple, cpu.settings, tools, settings)).encode())
        return f"{name}-{self._fingerprint}-{target}-{digest(str(signature).encode())}.nbc"


@cache
def folders() -> tuple[Path, ...]:
    """Where to look for entries. New ones go into the last, the first that can be written."""
    from numba.misc.appdirs import user_cache_dir

    usual = [PACKAGE / "__pycache__", Path(user_cache_dir("numba", False), "xstt_codec")]
    chosen, found = numba.config.CACHE_DIR, []
    for folder in [Path(chosen, "xstt_codec"), *usual] if chosen else usual:
        found.append(folder.absolute())
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # On Windows, `tempfile` retries almost for ever in a folder that it may not write.
            (probe := folder / f"{uuid.uuid4().hex}.probe").touch()
            probe.unlink()
            break
    return tuple(found)


def _read(name: str) -> bytes | None:
    """The code in an entry. Whatever is wrong with one, compiling mends it."""
    for folder in folders():
        with suppress(OSError):
            entry = (folder / name).read_bytes()
            if entry[:_CHECKSUM_BYTES] == _checksum(name, entry[_CHECKSUM_BYTES:]):
                return entry[_CHECKSUM_BYTES:]
    return None


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()
