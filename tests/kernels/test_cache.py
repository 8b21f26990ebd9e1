"""Compiled code on disk is right or a miss, whatever happened to it."""

import errno
import os
import shutil

import numpy as np
import pytest
from numba.core import config

from xstt_codec.kernels import cache, jit


def add_one(values):
    values[0] += 1


def add_two(values):
    values[0] += 2


add_two.__name__ = "add_one"  # As a later release might have it.


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folders", lambda: (tmp_path,))
    monkeypatch.setattr(cache, "failures", [])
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
    monkeypatch.setattr(cache, "fingerprint", lambda module: "upgraded")
    with monkeypatch.context() as during:
        during.setattr(os, "fsync", full_disk)
        assert call(add_two) == (2, False)
    assert len(list(folder.iterdir())) == len(cache.failures) == 1
    assert [call(add_two), call(add_two)] == [(2, False), (2, True)]


def test_an_entry_under_another_name_is_a_miss(folder, monkeypatch):
    call(add_one)
    (old,) = folder.iterdir()
    monkeypatch.setattr(cache, "fingerprint", lambda module: "upgraded")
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
    [("transforms.loops", True), ("kernels.taps", True), ("errors", True), ("cli.app", False)],
)
def test_the_fingerprint_follows_imports(changed, counts, monkeypatch):
    before, source = cache.fingerprint("xstt_codec.transforms.loops"), cache._source
    monkeypatch.setattr(
        cache, "_source", lambda name: source(name) + b"#" * (name == f"xstt_codec.{changed}")
    )
    assert (cache.fingerprint.__wrapped__("xstt_codec.transforms.loops") != before) == counts
