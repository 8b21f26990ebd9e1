"""Arrays, .xstt files and files of several frames as sources."""

import os
import shutil
import weakref

import imagecodecs
import numpy as np
import pytest

import xstt_codec
from tests.archive.support import assert_holds, small_mosaics
from tests.compatibility.fixtures import FOLDER
from xstt_codec import XSTTError, archive, raw
from xstt_codec.archive.write import jobs, stage
from xstt_codec.simulate import simulate_mosaic

CLIP = np.stack(list(small_mosaics(5, (24, 32)).values()))


def parts(name, stack):
    return {f"{name}/{number:06}": frame for number, frame in enumerate(stack)}


def test_a_mapping_gives_each_frame_its_own_labels(store):
    frames = {"a": raw.RawFrame(CLIP[0], "GRBG", {"iso": np.int16(200)}), "b": CLIP[1].tolist()}
    frames |= {"c": CLIP[2].astype(">u2").T, "d": CLIP[3] * 1j, "e": raw.RawFrame(CLIP[4], "XYZ")}
    report = archive.create(frames, store, metadata={"site": "Åre"})
    assert (report.stored, list(report.failed)) == (["a", "c"], ["b", "d", "e"])
    assert report.without_original == {}
    assert_holds(opened := archive.open(store), {"a": CLIP[0], "c": CLIP[2].T})
    assert (opened.pattern("a"), opened.metadata("a")) == ("GRBG", {"iso": 200, "site": "Åre"})
    frames["a"] = raw.RawFrame(CLIP[0], "GRBG", {"iso": 400})
    report = archive.create(frames, store)
    assert (report.changed, report.already_stored) == (["a"], ["c"])


def test_pairs_are_not_all_held_and_may_share_a_buffer(store, monkeypatch):
    def pairs():
        buffer = CLIP[0].copy()
        for number in range(30):
            buffer[...] = number
            counts.append(sum(each() is not None for each in held))
            yield f"{number:02}", buffer

    def watching(mosaic, *rest):
        held.append(weakref.ref(mosaic))
        return encode(mosaic, *rest)

    held, counts, encode = [], [], stage.encode_shard
    monkeypatch.setattr(stage, "encode_shard", watching)
    assert archive.create(pairs(), store, threads=2).ok
    assert max(counts) <= 4
    assert archive.open(store).to_dask()[:, 0, 0].compute().tolist() == list(range(30))


def test_what_came_before_an_error_is_stored(store):
    with pytest.raises(XSTTError, match="name must be text"):
        archive.create([("a", CLIP[0]), ("b", CLIP[1]), (7, CLIP[2])], store)
    assert archive.open(store).names == ["a", "b"]
    assert "twice" in archive.create([("c", CLIP[0]), ("c", CLIP[1])], store).failed["c"]
    assert np.array_equal(archive.open(store)["c"], CLIP[0])
    for unnamed in CLIP, list(CLIP), ("d", CLIP[0]):
        with pytest.raises(XSTTError, match="needs a name"):
            archive.create(unnamed, store)


def test_a_stack_on_disk_is_read_a_frame_at_a_time(store):
    class Dataset:
        shape, dtype = CLIP.shape, CLIP.dtype

        def __getitem__(self, key):
            assert len(CLIP[key]) == 1
            return CLIP[key]

    own = [{"number": number} for number in range(5)]
    assert archive.create({"run": raw.RawFrame(Dataset(), frame_metadata=own)}, store).ok
    assert_holds(opened := archive.open(store), parts("run", CLIP))
    assert [opened.metadata(name) for name in opened] == own


def test_packed_planes_become_their_mosaic(store):
    mosaic = simulate_mosaic((64, 64))
    planes = np.stack([mosaic[y::2, x::2] for y in (0, 1) for x in (0, 1)])
    both = {"first": raw.RawFrame(planes, channel_axis=-3), "last": np.moveaxis(planes, 0, -1)}
    archive.create(both, store)
    assert_holds(archive.open(store), dict.fromkeys(both, mosaic))


def test_a_clip_resumes_grows_and_shrinks(tmp_path, store, monkeypatch):
    monkeypatch.setattr(jobs, "_FRAMES_PER_JOB", 2)
    np.save(path := tmp_path / "clip.npy", CLIP[:3])
    calls = []
    report = archive.create(path, store, progress=lambda *call: calls.append(call))
    assert (list(report.without_original), calls[-1]) == (["clip.npy"], (3, 3))
    assert report.bytes_before == path.stat().st_size
    assert "several frames" in archive.create(path, store, originals="require").failed["clip.npy"]

    np.save(path, CLIP)
    report = archive.create(path, store)
    assert (len(report.already_stored), len(report.stored), report.ok) == (3, 2, True)
    assert_holds(archive.open(store), parts("clip.npy", CLIP))

    np.save(path, np.concatenate([CLIP[::-1], CLIP]))
    report = archive.create(path, store)
    assert (report.changed, report.stored) == (["clip.npy"], [])

    np.save(path, CLIP[:4])
    assert archive.create(path, store).changed == ["clip.npy/000004"]
    assert archive.create(path, store, replace=True).replaced == ["clip.npy/000004"]
    assert_holds(archive.open(store), parts("clip.npy", CLIP[:4]))


@pytest.mark.parametrize("key", ["gain", "number"], ids=["of the clip", "of each frame"])
@pytest.mark.parametrize("first", [False, True], ids=["given later", "given first"])
def test_metadata_that_overrules_a_clips_own_is_no_change(key, first, tmp_path, store):
    def record(count, gain=2, start=0):
        with path.open("wb") as file, xstt_codec.Writer(file, metadata={"gain": gain}) as writer:
            for number, frame in enumerate(CLIP[:count], start):
                writer.append(frame, metadata={"number": number})
        return path

    path, names = tmp_path / "a.xstt", list(parts("a.xstt", CLIP))
    earlier, later = ({key: 9}, {}) if first else ({}, {key: 9})
    assert archive.create(record(3), store, metadata=earlier).ok
    report = archive.create(record(5), store, metadata=later)
    assert (report.ok, report.already_stored, sorted(report.stored)) == (True, names[:3], names[3:])
    assert list(map(archive.open(store).metadata, names)) == [
        {"gain": 2, "number": number} | (earlier if number < 3 else later) for number in range(5)
    ]
    other = record(5, gain=3) if key == "gain" else record(5, start=1)
    assert archive.create(other, store, metadata={key: 9}).changed == ["a.xstt"]


def test_the_clip_of_a_pinned_archive_is_still_recognised(tmp_path, store):
    opened = archive.open(shutil.copytree(FOLDER / "archive-2-edited.zarr", store))
    names = [f"clip.npy/{number:06}" for number in range(3)]
    np.save(path := tmp_path / "clip.npy", [opened[name][...] for name in names])
    assert archive.create(path, store, pattern="RGGB").already_stored == names


def test_a_recording_keeps_each_frames_metadata_and_its_long_text_once(tmp_path, store):
    shared = {"profile": os.urandom(40_000).hex()}
    with (
        (tmp_path / "a.xstt").open("wb") as file,
        xstt_codec.Writer(file, pattern="BGGR", metadata=shared) as writer,
    ):
        for number, frame in enumerate(CLIP):
            writer.append(frame, metadata={"number": number})
    assert archive.create(tmp_path, store).ok
    assert (store / "mosaics_0/catalog/full-0.json.gz").stat().st_size < 60_000
    archive.remove(store, "a.xstt/000000")
    opened = archive.open(store)
    assert [opened.metadata(name) for name in opened] == [
        shared | {"number": n} for n in (1, 2, 3, 4)
    ]
    assert opened.pattern("a.xstt/000004") == "BGGR"


def test_an_xstt_file_passes_on_its_original(tmp_path, store):
    (folder := tmp_path / "shoot").mkdir()
    np.save(folder / "a.npy", CLIP[0])
    raw.compress(folder / "a.npy", folder / "a.xstt")
    assert archive.create(folder, tmp_path / "other").skipped == [folder / "a.xstt"]
    source = (folder / "a.npy").rename(tmp_path / "a.npy")
    assert archive.create(folder, store, originals="require").stored == ["a.xstt"]
    assert (opened := archive.open(store)).verify() == {}
    assert raw.restore(opened["a.xstt"], tmp_path / "back").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("originals", ["auto", "no"])
@pytest.mark.parametrize("channels", [(), (3,)], ids=["grey", "colour"])
def test_a_preview_does_not_stand_in_for_its_xstt_file(channels, originals, tmp_path, store):
    (folder := tmp_path / "shoot/day").mkdir(parents=True)
    for name, array in {"one": CLIP[0], "clip": CLIP}.items():
        np.save(tmp_path / "source.npy", array)
        raw.compress(tmp_path / "source.npy", folder / f"{name}.xstt", originals=originals)
        picture = np.random.default_rng(0).integers(0, 256, (24, 32, *channels), "u1")
        (folder / f"{name}.png").write_bytes(imagecodecs.png_encode(picture))
    calls = []
    report = archive.create(
        folder.parent, store, prefix="1/", progress=lambda *it: calls.append(it)
    )
    assert (report.ok, calls[-1]) == (True, (8, 8))
    assert report.skipped == (sorted(folder.glob("*.png")) if channels else [])
    opened = archive.open(store)
    for name, frame in ({"1/day/one.xstt": CLIP[0]} | parts("1/day/clip.xstt", CLIP)).items():
        assert np.array_equal(opened[name], frame)
    assert archive.create(folder.parent, store, prefix="1/").already_stored == opened.names


def test_an_xstt_file_is_skipped_only_beside_its_own_source(tmp_path, store):
    (folder := tmp_path / "shoot").mkdir()
    for name, array in {"clip": CLIP, "bare": CLIP[0], "other": CLIP[1]}.items():
        np.save(source := folder / f"{name}.npy", array)
        originals = "no" if name == "bare" else "require"
        raw.compress(source, source.with_suffix(".xstt"), originals=originals)
    np.save(folder / "other.npy", CLIP[2])
    assert archive.create(folder, store).skipped == [folder / "bare.xstt", folder / "clip.xstt"]
    singles = {"bare.npy": CLIP[0], "other.xstt": CLIP[1], "other.npy": CLIP[2]}
    assert_holds(archive.open(store), singles | parts("clip.npy", CLIP))


def test_an_xstt_file_that_is_no_copy_does_not_take_the_name_of_another(tmp_path, store):
    for number, folder in enumerate(folders := [tmp_path / "in", tmp_path / "in/below"]):
        folder.mkdir()
        (folder / "a.xstt").write_bytes(xstt_codec.encode(CLIP[number]))
    np.save(named := folders[1] / "a.npy", CLIP[2, :8])
    report = archive.create([named, folders[0]], store, replace=True)
    assert list(report.failed) == [str(folders[1] / "a.xstt")]
    assert_holds(archive.open(store), {"a.xstt": CLIP[0], "a.npy": CLIP[2, :8]})
