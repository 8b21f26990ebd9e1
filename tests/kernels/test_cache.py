"""Compiled code on disk is right or a miss, whatever happened to it."""

import errno
import os
import shutil
import warnings

import numpy as np
import pytest
from numba.core import compiler, config, registry

from xstt_codec import XSTTError
from xstt_codec.kernels import cache, fingerprints, jit


def add_one(values):
    values[0] += 1


def add_two(values):
    values[0] += 2


@jit.stage
def add_three(values):
    values[0] += 3


def add_six(values):
    add_three(values)
    add_three(values)


add_two.__name__ = "add_one"  # As a later release might have it.


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: (tmp_path,))
    monkeypatch.setattr(cache, "failures", [])
    monkeypatch.setattr(cache, "changes", [])
    return tmp_path


def call(function, dtype=float):
    """What a new kernel adds, and whether its code came from the disk."""
    kernel, values = jit.kernel(function), np.zeros(1, dtype)
    kernel(values)
    return values[0], bool(kernel.stats.cache_hits)


def full_disk(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_each_signature_is_compiled_once():
    assert [call(add_one, dtype) for dtype in "didi"] == [(1, False)] * 2 + [(1, True)] * 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[: len(entry) // 2],
        lambda entry: bytes(len(entry)),
        lambda entry: entry[:999] + bytes([entry[999] ^ 1]) + entry[1000:],
    ],
    ids=["empty", "cut", "zeroed", "flipped"],
)
def test_a_damaged_entry_is_compiled_and_saved_again(folder, damage):
    call(add_one)
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [call(add_one), call(add_one)] == [(1, False), (1, True)]


def test_an_entry_that_cannot_be_opened_is_a_miss(folder):
    call(add_one)
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert call(add_one) == (1, False)


def test_a_full_disk_after_an_upgrade_does_not_bring_the_old_code_back(folder, monkeypatch):
    call(add_one)
    monkeypatch.setattr(jit, "fingerprint", lambda module: "upgraded")
    with monkeypatch.context() as during:
        during.setattr(os, "fsync", full_disk)
        assert call(add_two) == (2, False)
    assert len(list(folder.iterdir())) == len(cache.failures) == 1
    assert [call(add_two), call(add_two)] == [(2, False), (2, True)]


def test_an_entry_under_another_name_is_a_miss(folder, monkeypatch):
    call(add_one)
    (old,) = folder.iterdir()
    monkeypatch.setattr(jit, "fingerprint", lambda module: "upgraded")
    call(add_two)
    shutil.copy(old, *set(folder.iterdir()) - {old})
    assert call(add_two) == (2, False)


def test_other_cpus_and_settings_keep_entries_of_their_own(folder, monkeypatch):
    call(add_one)
    codegen = type(jit.kernel(add_one).targetctx.codegen())
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(codegen, "_get_host_cpu_name", lambda self: "another")
        assert call(add_one) == (1, False)
    with monkeypatch.context() as checked:
        checked.setattr(config, "BOUNDSCHECK", 1)
        assert call(add_one) == (1, False)
    assert call(add_one) == (1, True)
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize(
    ("changed", "counts"),
    [
        ("transforms.loops", True),
        ("kernels.taps", True),
        ("kernels.compiling", True),
        ("errors", True),
        ("cli.app", False),
    ],
)
def test_the_fingerprint_follows_imports(changed, counts, monkeypatch):
    module, source = "xstt_codec.transforms.loops", fingerprints._source
    before = fingerprints.fingerprint(module)
    monkeypatch.setattr(
        fingerprints, "_source", lambda it: source(it) + b"#" * (it == f"xstt_codec.{changed}")
    )
    assert (fingerprints.fingerprint.__wrapped__(module) != before) == counts


def new_process(monkeypatch):
    """Kernels that have compiled nothing, one of which calls the other."""
    monkeypatch.setitem(globals(), "add_three", jit.stage(add_three.function))
    return jit.kernel(add_six), add_three


def test_a_stage_is_compiled_once_and_is_no_part_of_its_callers(monkeypatch, folder):
    caller, _ = new_process(monkeypatch)
    caller(np.zeros(1))
    (code,) = (each.library.get_llvm_str() for each in caller.overloads.values())
    assert "fadd" not in code
    assert len(list(folder.iterdir())) == 2


@pytest.mark.parametrize("lost", ["", "add_three", "add_six"])
def test_a_caller_finds_its_stage_whichever_of_them_is_cached(lost, monkeypatch, folder):
    new_process(monkeypatch)[0](np.zeros(1))
    for entry in folder.glob(f"*.{lost}-*"):
        entry.unlink()
    kernels = new_process(monkeypatch)
    kernels[0](values := np.zeros(1))
    assert values[0] == 6
    assert [it.__name__ for it in kernels if it.stats.cache_misses] == ([lost] if lost else [])


def renamed(*arguments, **keywords):
    raise AttributeError("no such part")


@pytest.mark.parametrize(
    ("owner", "part", "replacement"),
    [
        (compiler.CompileResult, "_rebuild", renamed),
        (compiler.CompileResult, "_reduce", renamed),
        (type(registry.cpu_target.target_context.codegen()), "magic_tuple", lambda self: ()),
        (cache.KernelCache, "_load", lambda self, one_more, signature, context: None),
    ],
    ids=["rebuild", "reduce", "magic_tuple", "arguments"],
)
def test_a_change_in_numba_warns_once_and_compiles_without_the_cache(
    owner, part, replacement, monkeypatch
):
    call(add_one)
    monkeypatch.setattr(owner, part, replacement)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = [call(add_one, dtype)[0] for dtype in "di"]
        new_process(monkeypatch)[0](values := np.zeros(1))
    assert (found, values[0]) == ([1, 1], 6)
    assert ["upgrade xstt-codec" in str(each.message) for each in caught] == [True]
    assert call(add_one) == (1, False)
    with pytest.raises(XSTTError, match="could not be saved: Numba"):
        cache.check_saved()


def test_a_private_option_that_numba_has_dropped_is_left_out():
    kernel, values = jit.Kernel(add_one, cached=True, no_such_option=True), np.zeros(1)
    with pytest.warns(RuntimeWarning, match="there is no option no_such_option"):
        kernel(values)
    assert values[0] == 1
