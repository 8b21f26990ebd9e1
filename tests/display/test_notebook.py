"""Everything goes through IPython's own formatter."""

import sys

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import xstt_codec
from tests.display.pages import (
    HOSTILE,
    HOSTILE_METADATA,
    LEVELS,
    XTRANS,
    Html,
    colours,
    damage,
    halves,
    red_and_blue,
    shard_of,
)
from tests.zarr_support import output_of, start_python
from xstt_codec import archive
from xstt_codec.archive.store.backends import LocalStore
from xstt_codec.display import notebook
from xstt_codec.raw import RawFrame
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.support.wording import size

pytestmark = pytest.mark.filterwarnings("error")
BY = " \N{MULTIPLICATION SIGN} "


def shown(thing):
    return Html(DisplayFormatter().format(thing)[0]["text/html"])


def archived(folder, frames, **options):
    archive.create(frames, folder / "a.zarr", **options)
    return archive.open(folder / "a.zarr")


@pytest.fixture
def reads(monkeypatch):
    """The key and size of all that is read from a store."""
    seen, read = [], LocalStore.read

    def noting(self, key, *span):
        seen.append((key, len(data := read(self, key, *span))))
        return data

    monkeypatch.setattr(LocalStore, "read", noting)
    return seen


def test_every_kind_of_frame_shows_its_picture_form_and_metadata(tmp_path):
    frame = red_and_blue(iso=800)
    stored = archived(tmp_path, {"a": frame})["a"]
    for each in frame, xstt_codec.open(xstt_codec.encode(frame))[0], stored:
        page = shown(each)
        assert [*map(colours, page.pictures)] == ["RB"]
        facts = [page.after(it) for it in ("Shape", "Type", "Pattern", "As an array", "iso")]
        assert facts == [f"96{BY}144", "uint16", "RGGB", "27.6 kB", "800"]
    on_disk = shard_of(tmp_path / "a.zarr", 0).stat().st_size
    assert (page.after("Stored"), page.after("Loss")) == (size(on_disk), "none")
    assert page.after("Ratio").startswith(f"{96 * 144 * 2 / on_disk:.2f} : 1")


def test_a_stack_and_a_stream_show_their_first_frames_in_order():
    mosaics = np.stack([halves(), halves(left="G")] * 5).reshape(2, 5, 96, 144)
    stack = RawFrame(mosaics, "RGGB", LEVELS, None, [{"gain": n} for n in range(10)])
    frames = xstt_codec.open(data := xstt_codec.encode(stack))
    for page in shown(stack), shown(frames):
        assert [*map(colours, page.pictures)] == ["RB", "GB"] * 4
        assert page.says("first 8 of 10 frames")
        assert page.after("7") == "black_level: 0"
        assert page.says("gain: 7")
    assert page.after("Stored") == size(len(data))
    assert [*map(colours, shown(frames[1::4]).pictures)] == ["GB"] * 3


def test_an_archive_reads_only_its_first_frames(tmp_path, reads):
    opened = archived(tmp_path, {f"{n:02}": red_and_blue(n=n) for n in range(20)})
    reads.clear()
    page = shown(opened)
    assert (len(page.pictures), page.after("20 frames")) == (8, f"96{BY}144, uint16, RGGB")
    assert page.after("Stored") == size(opened.nbytes)
    assert len({key for key, _ in reads if "/c." in key}) == 8


def test_large_frames_are_fewer_and_a_huge_one_is_read_in_its_centre(tmp_path, reads, monkeypatch):
    frame = red_and_blue((480, 480))
    opened = archived(tmp_path, dict.fromkeys("abc", frame), chunk_side=96)
    monkeypatch.setattr(notebook, "MOST_PIXELS", 2 * frame.size)
    assert len(shown(opened).pictures) == 2
    monkeypatch.setattr(notebook, "MOST_PIXELS", frame.size - 1)
    monkeypatch.setattr(notebook, "CENTRE_SIDE", 96)
    reads.clear()
    page = shown(opened)
    assert [*map(colours, page.pictures)] == ["RB"]
    assert page.says(f"central 96{BY}96")
    assert sum(n for key, n in reads if "/c." in key) < opened["a"].stored_bytes / 4


def test_a_frame_that_no_memory_could_hold_is_shown():
    huge = RawFrame(np.broadcast_to(np.uint16(7), (10**6, 10**6, 10**6)))
    assert len(shown(huge).pictures) == 1


def test_a_stream_does_not_fetch_a_huge_frame(monkeypatch):
    monkeypatch.setattr(notebook, "MOST_BYTES", 10)
    page = shown(xstt_codec.open(xstt_codec.encode(red_and_blue())))
    assert (page.pictures, page.says("display this frame alone")) == ([], True)


PLANES = np.stack([halves()[y::2, x::2] for y in (0, 1) for x in (0, 1)])
WITH_NAN = np.where(np.eye(96, 144), np.nan, halves()).astype("f4")
KINDS = {
    "floats": (RawFrame(WITH_NAN, "RGGB", LEVELS), "RB", "RGGB"),
    "all NaN": (RawFrame(np.full((96, 144), np.nan, "f2")), "--", "not recorded"),
    "signed": (RawFrame(halves().astype(">i4") - 10**6), "--", "not recorded"),
    "mono": (RawFrame(halves(), None, {"cfa": ["W"]}), "--", "mono"),
    "X-Trans": (RawFrame(halves(rows=XTRANS), None, LEVELS | {"cfa": XTRANS}), "RB", "GGRGGB"),
    "planes first": (RawFrame(PLANES, "RGGB", LEVELS, -3), "RB", "RGGB"),
    "planes last": (RawFrame(np.moveaxis(PLANES, 0, -1), "RGGB", LEVELS, -1), "RB", "RGGB"),
    "one pixel": (RawFrame(np.ones((1, 1), "u1"), "RGGB"), "--", "RGGB"),
    "odd labels": (RawFrame(halves(), None, {"cfa": 5, "white_level": "x"}), "--", "not"),
}


@pytest.mark.parametrize(("frame", "expected", "pattern"), KINDS.values(), ids=KINDS)
def test_unusual_frames_have_a_picture(frame, expected, pattern):
    frames = xstt_codec.open(xstt_codec.encode(frame))
    for page in map(shown, (frame, frames, frames[0])):
        assert [*map(colours, page.pictures)] == [expected]
        assert page.after("Pattern").startswith(pattern)


@pytest.mark.parametrize("shape", [(0, 8), (0, 8, 8), (2, 0, 8), (5,), ()], ids=str)
def test_what_has_no_picture_is_still_described(shape):
    things = [frame := RawFrame(np.zeros(shape, "u2"))]
    things += [xstt_codec.open(xstt_codec.encode(frame))] if shape[1:] else []
    for page in map(shown, things):
        assert (page.pictures, page.after("Type")) == ([], "uint16")


def test_an_empty_archive_and_a_closed_stream_are_described(tmp_path):
    archived(tmp_path, {"a": halves()})
    archive.remove(tmp_path / "a.zarr", ["a"])
    assert shown(archive.open(tmp_path / "a.zarr")).says("Archive of 0 frames")
    (tmp_path / "a.xstt").write_bytes(xstt_codec.encode(halves()))
    with xstt_codec.open(tmp_path / "a.xstt") as frames:
        pass
    assert shown(frames).says("closed file")


def test_damage_is_named_and_has_no_picture(tmp_path):
    opened = archived(tmp_path, dict.fromkeys("abc", red_and_blue()))
    damage(shard_of(tmp_path / "a.zarr", 0))
    shard_of(tmp_path / "a.zarr", 1).unlink()
    page = shown(opened)
    assert (len(page.pictures), sum(it.startswith("Damaged") for it in page.texts)) == (1, 2)
    assert shown(opened["b"]).says("is missing")


def test_without_libraw_the_facts_remain_and_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    monkeypatch.delitem(sys.modules, "xstt_codec.raw.previews", raising=False)
    page = shown(red_and_blue())
    assert (page.after("Pattern"), page.says("install xstt-codec[raw]")) == ("RGGB", True)


def test_loss_is_shown():
    frame = xstt_codec.open(xstt_codec.encode(simulate_mosaic((64, 64)), max_error=3))[0]
    assert shown(frame).after("Loss") == "max_error=3"


def test_names_and_metadata_stay_text(tmp_path):
    opened = archived(tmp_path, {HOSTILE: RawFrame(halves(), "RGGB", HOSTILE_METADATA)})
    for page in shown(opened), shown(opened[HOSTILE]):
        assert HOSTILE in page.texts
        assert all(page.says(key) and page.says(text) for key, text in HOSTILE_METADATA.items())
        assert set(page.tags) <= {"div", "span", "style", "img"}
        assert (page.attributes, len(page.pictures)) == ({"class", "src", "alt"}, 1)


def test_long_and_unprintable_metadata_is_cut_and_spelled_out():
    metadata = {"a": "\ud800\u202e" + "x" * 10**6, 3: object()} | {f"k{n}": n for n in range(10**4)}
    markup = RawFrame(halves(), None, metadata)._repr_html_()
    assert len(markup.encode()) < 20_000
    assert Html(markup).after("a").startswith(r"\ud800\u202ex")


def test_frames_load_the_display_only_when_they_are_shown():
    code = "import sys, xstt_codec; xstt_codec.open; print('xstt_codec.display' in sys.modules)"
    assert output_of(start_python(code)) == "False\n"
