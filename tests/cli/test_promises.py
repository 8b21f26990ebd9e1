"""Exit status 0 must be true, since people delete their sources after it."""

import os
from pathlib import Path

import numpy as np
import pytest

import xstt_codec
from tests.archive.support import flip_bit, save_all, small_mosaics
from tests.common import MOSAIC
from tests.platforms import POSIX
from xstt_codec import archive
from xstt_codec.raw.storing import compress

A, B, C = small_mosaics(3).values()
each_store = pytest.mark.parametrize(
    "store", [("compress", "-o"), ("archive",)], ids=lambda it: it[0]
)


def stored(xstt, store, source, *flags):
    return xstt(store[0], source, *store[1:], "stored", *flags)


@pytest.mark.parametrize(
    ("gone", "other"),
    [("img[1].npy", "img1.npy"), ("a?", "ab"), ("d[1]/a", "d1/a"), ("run", "run/1"), ("*", "b")],
)
def test_a_name_that_was_removed_is_no_pattern_the_next_time(xstt, gone, other):
    archive.create({gone: A, other: B, "x1": C, "x2": C}, "a.zarr")
    assert xstt("remove", "a.zarr", gone).status == 0
    assert "has no" in xstt("remove", "a.zarr", gone).error
    assert xstt("remove", "a.zarr", "x[12]").status == 0
    assert archive.open("a.zarr").names == [other]


@pytest.mark.parametrize("emptied", [["a.npy"], ["a.npy", "b.npy"]])
def test_a_search_finds_an_archive_whose_first_stack_is_empty(xstt, emptied):
    archive.create(save_all(Path("in"), {"a.npy": A, "b.npy": B[:20]}), "top/deep/a.zarr")
    archive.remove("top/deep/a.zarr", emptied)
    [found] = xstt("verify", "top", "--json").json["files"]
    assert (Path(found["source"]), found["frames"]) == (Path("top/deep/a.zarr"), 2 - len(emptied))
    assert xstt("restore", "top", "-o", "out").status == 0
    assert Path("out/b.npy").exists() == (len(emptied) == 1)
    Path("top/deep/a.zarr/zarr.json").unlink()
    assert len(emptied) == 2 or "repair" in xstt("verify", "top").error


def append(path):
    with xstt_codec.Writer.reopen("in/a.xstt") as writer:
        writer.append(C)


@pytest.mark.parametrize(
    ("first", "flags", "change"),
    [
        (A, (), append),
        (np.stack([A, B]), (), lambda path: np.save(path, np.stack([A, C]))),
        (A, ("--originals", "no"), lambda path: np.save(path, B)),
        (MOSAIC, ("--max-error", 9), lambda path: None),
        (A, ("--metadata", '{"note": "only here"}'), lambda path: None),
    ],
    ids=["appended", "other clip", "other frame", "lossy", "metadata"],
)
def test_a_stream_beside_its_source_is_skipped_only_if_all_of_it_is_stored(
    xstt, first, flags, change
):
    save_all(Path("in"), {"a.npy": first, "b.npy": np.stack([B, C])})
    assert xstt("compress", "in/a.npy", "-o", "in", *flags).status == 0
    assert xstt("compress", "in/b.npy", "-o", "in").status == 0
    change("in/a.npy")
    assert [*map(Path, xstt("archive", "in", "a.zarr", "--json").json["skipped_files"])] == [
        Path("in/b.xstt")
    ]
    frames = [frame for name, frame in archive.open("a.zarr").items() if name.startswith("a.xstt")]
    assert np.array_equal(np.squeeze(frames), xstt_codec.decode("in/a.xstt"))


@pytest.mark.parametrize(
    "damage",
    [lambda it: os.truncate(it, 0), lambda it: os.truncate(it, 99), lambda it: flip_bit(it, 99)],
    ids=["emptied", "cut", "overwritten"],
)
def test_a_damaged_shard_is_not_already_stored(xstt, damage):
    save_all(Path("in"), {"a.npy": A, "b.npy": B})
    archive.create("in", "a.zarr")
    damage(Path("a.zarr/mosaics_0/c.0.0.0"))
    assert archive.create({"later": C}, "a.zarr").ok  # This must not hide the damage.
    report = archive.create("in", "a.zarr")
    assert (report.stored, report.already_stored, report.replaced) == (["a.npy"], ["b.npy"], [])
    assert archive.open("a.zarr").verify() == {}


@pytest.mark.parametrize(
    "prefix", ["/card2/", "../", "a/../../", "a//", "C:", "..\\", "x" * 300 + "/"]
)
def test_a_prefix_that_could_not_be_restored_is_refused(xstt, shoot, prefix):
    assert "prefix" in xstt("archive", "shoot", "a.zarr", "--prefix", prefix).error
    assert not Path("a.zarr").exists()


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("theirs", [A, B], ids=["same", "other"])
def test_two_runs_into_one_folder(xstt, monkeypatch, theirs, links):
    def check_after_the_other_run(*arguments):
        monkeypatch.setattr(compress, "_check", check)
        assert xstt("compress", "two", "-o", "out").status == 0
        return check(*arguments)

    def refuse(*_):
        raise PermissionError

    save_all(Path(), {"one/a.npy": A, "two/a.npy": theirs})
    check = compress._check
    monkeypatch.setattr(compress, "_check", check_after_the_other_run)
    monkeypatch.setattr(os, "link", os.link if links else refuse)
    assert xstt("compress", "one", "-o", "out").status == (theirs is B)
    assert [path.name for path in Path("out").iterdir()] == ["a.xstt"]
    assert np.array_equal(xstt_codec.decode("out/a.xstt"), theirs)


@pytest.mark.parametrize("flags", [(), ("--originals", "no")])
def test_force_says_when_it_replaces_another_picture(xstt, flags):
    save_all(Path(), {"one/a.npy": A, "two/a.npy": B})
    xstt("compress", "one", "-o", "out", *flags)
    assert not xstt("compress", "one", "-o", "out", "--force", "--coder", "rans", *flags).err
    run = xstt("compress", "two", "-o", "out", "--force", "--json")
    assert "different picture" in run.err
    assert "different picture" in run.json["warnings"][0]["warning"]


def test_frames_from_lossy_files_are_called_lossy(xstt):
    Path("in").mkdir()
    Path("in/exact.xstt").write_bytes(xstt_codec.encode(MOSAIC))
    Path("in/near.xstt").write_bytes(xstt_codec.encode([MOSAIC] * 2, max_error=9))
    assert "3 frames (2 lossy)" in xstt("archive", "in", "a.zarr").out
    [described] = xstt("info", "a.zarr", "--names", "--json").json["files"]
    assert (described["lossless"], described["lossy"]) == (
        False,
        ["near.xstt/000000", "near.xstt/000001"],
    )
    assert archive.create(archive.open("a.zarr"), "b.zarr").lossy == described["lossy"]


@each_store
@pytest.mark.parametrize("policy", ["auto", "require"])
def test_a_source_that_loss_would_not_shrink_keeps_its_original(xstt, store, policy):
    save_all(Path("in"), {"shifted.npy": MOSAIC << 4, "plain.npy": MOSAIC})
    for _ in range(2):
        run = stored(xstt, store, "in", "--max-error", 2, "--originals", policy, "--json")
        kept = run.json["without_original"] + [it["source"] for it in run.json["failed"]]
        assert ([Path(it).name for it in kept], run.status) == (["plain.npy"], policy == "require")
    verdict = xstt("verify", "stored", "--against", "in", "--json").json
    assert [*map(Path, verdict["safe"])] == [Path("in/shifted.npy")]


@each_store
def test_restore_finishes_an_interrupted_run(xstt, shoot, store, contents):
    stored(xstt, store, "shoot")
    assert xstt("restore", "stored", "-o", "out").status == 0
    whole = contents("out")
    Path("out/IMG 1.DNG").unlink()
    run = xstt("restore", "stored", "-o", "out", "--json")
    assert (run.status, run.json["already_done"], contents("out")) == (0, 2, whole)
    flip_bit(Path("out/IMG 1.DNG"), -9)
    assert xstt("restore", "stored", "-o", "out").status == 1


@each_store
def test_against_judges_every_file(xstt, store, contents):
    names = ["same", "changed", "forged", "damaged", "pixels", "redone"]
    save_all(Path("in"), {f"day/{name}.npy": A + at for at, name in enumerate(names[:4])})
    assert stored(xstt, store, "in").status == 0
    assert xstt("verify", "stored", "--against", "in").status == 0
    save_all(Path("more"), {"day/pixels.npy": B, "day/redone.npy": B + 1})
    assert stored(xstt, store, "more", "--originals", "no").status == 0
    save_all(Path("in"), {"day/pixels.npy": B, "day/redone.npy": C, "day/changed.npy": C + 1})
    save_all(Path("in"), {"renamed.npy": A, "new.npy": C + 2, ".hidden/a.npy": C + 3})
    Path("in/day/pixels.xmp").write_text("a sidecar")
    Path("in/empty").touch()
    times = Path("in/day/forged.npy").stat()
    flip_bit(Path("in/day/forged.npy"), -1)
    os.utime("in/day/forged.npy", ns=(times.st_atime_ns, times.st_mtime_ns))
    flip_bit(Path("stored", "day/damaged.xstt" if store[1:] else "mosaics_0/c.1.0.0"), 200)
    before, run = contents("."), xstt("verify", "stored", "--against", "in", "--json")
    assert (run.status, contents(".")) == (1, before)
    assert sorted(map(Path, run.json["safe"])) == [Path("in/day/same.npy"), Path("in/renamed.npy")]
    reasons = {Path(path).name: why.partition(":")[0] for path, why in run.json["keep"].items()}
    expected = dict.fromkeys(["changed.npy", "forged.npy", "redone.npy"], "different")
    expected |= dict.fromkeys(
        ["new.npy", "a.npy", "pixels.xmp", "empty", "damaged.npy"], "not stored"
    )
    assert reasons == expected | {"pixels.npy": "pixels only"}
    assert "2 of 11 files safe" in xstt("verify", "stored", "--against", "in").out


def test_against_never_calls_the_stored_data_or_nothing_safe(xstt):
    save_all(Path("in"), {"a.npy": A, "clip.npy": np.stack([B, C])})
    archive.create("in", "in/a.zarr")
    verdict = xstt_codec.verify_against("in/a.zarr", "in")
    assert (verdict.ok, verdict.safe) == (False, [Path("in/a.npy")])
    assert verdict.keep.pop(Path("in/clip.npy")) == "pixels only"
    assert set(verdict.keep.values()) == {"not stored: it is part of the stored data"}
    Path("card").mkdir()
    assert "no file" in xstt("verify", "in/a.zarr", "--against", "card").error
    assert xstt("verify", "in/a.zarr", "--against", "absent").status == 1


def test_a_wildcard_for_frames_is_not_matched_against_the_working_folder(xstt):
    archive.create(save_all(Path("in"), {"a.npy": A, "b.npy": B}), "a.zarr")
    Path("a.npy").touch()
    assert (
        len(xstt("restore", "a.zarr", "--name", "*.npy", "-o", "out", "--json").json["files"]) == 2
    )
    assert POSIX or len(xstt("info", "in/?.npy", "--json").json["files"]) == 2
