"""The gallery's files. tests/display/browser_checks.py runs the page."""

from pathlib import Path

import numpy as np
import pytest

import xstt_codec
from tests.display.pages import (
    HOSTILE,
    HOSTILE_METADATA,
    LEVELS,
    Html,
    colours,
    damage,
    decoded,
    gallery_frames,
    halves,
    red_and_blue,
    shard_of,
)
from tests.platforms import POSIX
from xstt_codec import archive
from xstt_codec.raw import RawFrame
from xstt_codec.support.wording import size


def lit(left):
    return RawFrame(halves(left=left), "RGGB", LEVELS | {"light": left})


def colours_in(site):
    pictures = {name: it["picture"] for name, it in gallery_frames(site).items()}
    return {
        name: it and colours(decoded(Path(site, it).read_bytes())) for name, it in pictures.items()
    }


@pytest.fixture
def store(xstt):
    archive.create({"a": lit("R"), "day/b": lit("G"), "day/c": lit("B")}, "a.zarr")
    return "a.zarr"


def test_each_frame_has_its_own_picture_metadata_histogram_and_sizes(xstt, store):
    run = xstt("gallery", store, "-o", "site", "--json")
    assert (run.status, run.json["bytes_after"]) == (0, archive.open(store).nbytes)
    assert colours_in("site") == {"a": "RB", "day/b": "GB", "day/c": "BB"}
    frame = gallery_frames("site")["day/b"]
    assert dict(frame["metadata"])["light"] == "G"
    assert frame["sizes"].startswith(f"27.6 kB → {size(shard_of(store, 1).stat().st_size)}")
    bright = {colour: bins[-1] for colour, bins in frame["histogram"]["counts"].items()}
    assert bright == {"R": 0, "G": 96 * 72 // 2, "B": 96 * 72 // 4}


def test_threads_change_nothing(xstt, store, contents):
    for threads in 1, 3:
        xstt("gallery", store, "-o", threads, "--threads", threads)
    assert contents("1") == contents("3")


@pytest.mark.parametrize("storing", [("compress", "shoot", "-o"), ("archive", "shoot")])
def test_the_size_before_is_that_of_the_source_file(xstt, shoot, storing):
    xstt(*storing, "stored")
    sizes = {name: Path("shoot", name).stat().st_size for name in shoot}
    run = xstt("gallery", "stored", "-o", "site", "--json")
    assert run.json["bytes_before"] == sum(sizes.values())
    facts = dict(next(iter(gallery_frames("site").values()))["facts"])
    assert facts["Source file"] == size(sizes["IMG 1.DNG"])


def test_a_folder_gives_its_files_every_frame_of_its_clips_and_its_archives(xstt, store):
    Path("clip.xstt").write_bytes(clip := xstt_codec.encode([lit("G"), lit("R"), lit("B")]))
    Path("one.xstt").write_bytes(one := xstt_codec.encode(lit("R")))
    run = xstt("gallery", ".", "-o", "site", "--name", "a", "--json")
    in_clip = {f"clip.xstt/00000{n}": f"{left}B" for n, left in enumerate("GRB")}
    assert colours_in("site") == in_clip | {"one.xstt": "RB", "a.zarr/a": "RB"}
    assert dict(gallery_frames("site")["clip.xstt/000002"]["metadata"])["light"] == "B"
    assert run.json["bytes_after"] == len(clip + one) + shard_of(store, 0).stat().st_size


def test_details_stay_with_their_frames_across_batches(xstt):
    stack = RawFrame(np.ones((205, 2, 2), "u1"), frame_metadata=[{"n": n} for n in range(205)])
    Path("a.xstt").write_bytes(xstt_codec.encode(stack))
    assert xstt("gallery", "a.xstt", "-o", "site").status == 0
    numbers = [dict(it["metadata"])["n"] for it in gallery_frames("site").values()]
    assert numbers == [*map(str, range(205))]


def test_a_damaged_frame_is_shown_as_such_and_fails_the_run(xstt, store):
    damage(shard_of(store, 1))
    run = xstt("gallery", store, "-o", "site")
    assert (run.status, run.error.startswith("error: day/b: ")) == (1, True)
    assert colours_in("site") == {"a": "RB", "day/b": None, "day/c": "BB"}
    frame = gallery_frames("site")["day/b"]
    assert (frame["status"], frame["histogram"]) == ("Damaged", None)
    assert dict(frame["metadata"])["light"] == "G"


def test_files_that_cannot_be_shown_are_listed_and_fail_the_run(xstt):
    Path("cut.xstt").write_bytes(xstt_codec.encode(red_and_blue())[:-9])
    Path("empty.xstt").write_bytes(xstt_codec.encode(np.zeros((0, 8, 8), "u2")))
    Path("line.xstt").write_bytes(xstt_codec.encode(np.zeros(8, "u2")))
    run = xstt("gallery", ".", "-o", "site", "--json")
    assert (run.status, len(run.json["failed"])) == (1, 3)
    statuses = [it["status"] for it in gallery_frames("site").values()]
    assert statuses == ["Damaged", "Not shown", "Not shown"]


def test_nothing_is_written_without_a_frame_to_show(xstt, store):
    assert "has no z" in xstt("gallery", store, "-o", "site", "--name", "z").error
    archive.remove(store, ["a", "day/b", "day/c"])
    assert "no frames" in xstt("gallery", store, "-o", "site").error
    assert not Path("site").exists()


def test_names_and_metadata_stay_text(xstt):
    archive.create({HOSTILE: RawFrame(halves(), None, HOSTILE_METADATA)}, "a&lt;b.zarr")
    xstt("gallery", "a&lt;b.zarr", "-o", "site")
    assert dict(gallery_frames("site")[HOSTILE]["metadata"]) == HOSTILE_METADATA
    page = Html(Path("site/index.html").read_text("utf-8"))
    assert (page.tags.count("script"), "a&lt;b.zarr" in page.texts) == (2, True)


def test_a_gallery_is_replaced_only_by_force_and_leftovers_are_named(xstt, store, contents):
    xstt("gallery", store, "-o", "site")
    before = contents("site")
    assert "--force" in xstt("gallery", store, "-o", "site", "--name", "a").error
    assert contents("site") == before
    run = xstt("gallery", store, "-o", "site", "--name", "a", "--force")
    assert (run.status, colours_in("site")) == (0, {"a": "RB"})
    assert "3 files of an earlier gallery" in run.err


def test_an_interrupted_run_is_finished_but_a_changed_part_needs_force(xstt, store, contents):
    xstt("gallery", store, "-o", "site")
    whole = contents("site")
    Path("site/index.html").unlink()
    damage(picture := next(Path("site").rglob("*.jpg")))
    assert "--force" in xstt("gallery", store, "-o", "site").error
    picture.unlink()
    assert (xstt("gallery", store, "-o", "site").status, contents("site")) == (0, whole)


@pytest.mark.skipif(not POSIX, reason="uses symbolic links")
@pytest.mark.parametrize(("link", "target"), [("index.html", "out/a"), ("xstt-gallery", "out")])
def test_no_link_leads_a_file_out_of_the_site(xstt, store, contents, link, target):
    Path("site").mkdir()
    Path("out").mkdir()
    Path("site", link).symlink_to(Path(target).absolute())
    assert "leads outside" in xstt("gallery", store, "-o", "site", "--force").error
    assert not contents("out")
