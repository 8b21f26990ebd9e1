import errno
import hashlib
import os
import shutil

import numpy as np
import pytest
import zarr

from tests.archive.support import assert_holds, save_all, small_mosaics, snapshot
from tests.corpus import CORPUS, each_camera_file
from tests.platforms import needs_any_name, needs_links
from tests.zarr_support import largest_error, rmse
from xstt_codec import XSTTError, archive, raw
from xstt_codec.archive.layout import catalog
from xstt_codec.archive.store.backends import LocalStore
from xstt_codec.archive.write import cluster, stage
from xstt_codec.raw.formats import Format
from xstt_codec.simulate import SENSOR, simulate_mosaic


def test_the_report_tells_what_was_done(folder, store, mosaics):
    (folder / "000.jpg").write_bytes(b"preview")
    before, calls = snapshot(folder), []
    report = archive.create(folder, store, progress=lambda *call: calls.append(call))
    assert report == archive.Report(
        stored=sorted(mosaics),
        skipped=[folder / "000.jpg"],
        bytes_before=sum((folder / name).stat().st_size for name in mosaics),
        bytes_after=sum(path.stat().st_size for path in store.glob("mosaics_0/c.*")),
    )
    assert report.ok
    assert calls == [(done, 5) for done in range(1, 6)]
    assert_holds(archive.open(store), mosaics)
    assert archive.open(store).nbytes == report.bytes_after
    assert snapshot(folder) == before


@each_camera_file
def test_camera_files_keep_mosaic_pattern_and_metadata(entry, store):
    path = CORPUS / entry["raw"]
    assert archive.create(path, store, coder="htj2k").ok
    frame, opened = raw.read(path), archive.open(store)
    assert np.array_equal(opened[path.name], frame.mosaic)
    assert opened.pattern(path.name) == frame.pattern
    assert opened.metadata(path.name) == frame.metadata


def test_a_mixed_folder_gets_an_array_for_each_kind_of_frame(tmp_path, store):
    mosaic = simulate_mosaic((41, 53))
    mosaics = {
        "a/same.npy": mosaic,
        "b/same.npy": mosaic[::-1].astype(">u2"),
        "c [1] ü.npy": mosaic.astype("i4"),
        "d.npy": mosaic.T,
        "e.npy": mosaic[:1, :1],
        "zeros.npy": np.zeros_like(mosaic),
    }
    archive.create(save_all(tmp_path / "mixed", mosaics), store)
    opened = archive.open(store)
    assert_holds(opened, mosaics)
    assert opened.stacks == {
        "mosaics_0": ["a/same.npy", "b/same.npy", "zeros.npy"],
        "mosaics_1": ["c [1] ü.npy"],
        "mosaics_2": ["d.npy"],
        "mosaics_3": ["e.npy"],
    }


@needs_any_name
def test_a_name_that_is_not_unicode_survives(tmp_path, store):
    mosaics = {os.fsdecode(b"caf\xe9.npy"): simulate_mosaic((8, 8))}
    try:
        folder = save_all(tmp_path / "old", mosaics)
    except OSError:
        pytest.skip("this file system takes only Unicode names")
    archive.create(folder, store)
    assert_holds(archive.open(store), mosaics)
    assert archive.open(store).to_xarray().frame.values.tolist() == list(mosaics)


def test_pattern_and_metadata_apply_to_the_frames(folder, store):
    archive.create(folder / "000.npy", store, pattern="grbg", metadata={"site": "Åre"})
    archive.create(folder / "001.npy", store)
    opened = archive.open(store)
    assert [opened.pattern(name) for name in opened] == ["GRBG", None]
    opened.metadata("000.npy").clear()
    assert opened.metadata("000.npy")["site"] == "Åre"
    assert "site" not in opened.metadata("001.npy")


def test_a_pattern_that_contradicts_the_file_is_reported(tmp_path, store):
    raw.write_dng(tmp_path / "a.dng", raw.RawFrame(simulate_mosaic((32, 32)), "RGGB"))
    report = archive.create(tmp_path / "a.dng", store, pattern="BGGR")
    assert report.failed == {"a.dng": "its pattern is RGGB, not BGGR as given"}


def test_headerless_dumps(tmp_path, store):
    mosaic = simulate_mosaic((40, 52))
    mosaic.tofile(tmp_path / "a.bin")
    archive.create(tmp_path / "a.bin", store, shape=(40, 52), dtype="uint16")
    assert_holds(archive.open(store), {"a.bin": mosaic})


def test_a_second_run_appends_and_redoes_nothing(folder, store, mosaics, monkeypatch):
    monkeypatch.setattr(catalog, "PAGE_FRAMES", 2)
    archive.create(folder, store, metadata={"run": 1})
    shards = {path: id_ for path, id_ in snapshot(store).items() if path.name.startswith("c.")}
    more = {f"0 {name}": mosaic + 1 for name, mosaic in mosaics.items()}
    report = archive.create(save_all(folder, more), store, coder="htj2k", metadata={"run": 2})
    assert (report.stored, report.already_stored) == (sorted(more), sorted(mosaics))
    assert len(shards) == 5
    assert shards.items() <= snapshot(store).items()
    opened = archive.open(store)
    assert_holds(opened, mosaics | more)
    assert [opened.metadata(name)["run"] for name in opened] == [2] * 5 + [1] * 5


@pytest.mark.parametrize(("side", "chunk"), [(None, 550), (512, 368), (275, 220)])
def test_a_stack_keeps_the_chunks_that_it_was_made_with(side, chunk, store):
    mosaics = small_mosaics(2, (8, 1100))
    archive.create({"000.npy": mosaics["000.npy"]}, store, coder="rans", chunk_side=side)
    archive.create(mosaics, store, coder="htj2k")
    array = zarr.open_array(store / "mosaics_0")
    assert array.chunks == (1, 8, chunk)
    assert np.array_equal(array, list(mosaics.values()))


def test_untouched_sources_are_not_read_again(folder, store, monkeypatch):
    archive.create(folder, store)
    monkeypatch.setattr(hashlib, "file_digest", None)
    assert len(archive.create(folder, store).already_stored) == 5


def test_a_copy_of_the_sources_counts_as_stored(folder, store, tmp_path, mosaics):
    archive.create(folder, store)
    report = archive.create(shutil.copytree(folder, tmp_path / "copy"), store)
    assert report == archive.Report(already_stored=sorted(mosaics))


def test_a_changed_source_is_reported_even_with_its_old_size_and_time(folder, store, mosaics):
    archive.create(folder, store)
    status = (folder / "002.npy").stat()
    np.save(folder / "002.npy", mosaics["002.npy"] + 1)
    os.utime(folder / "002.npy", ns=(status.st_atime_ns, status.st_mtime_ns))
    report = archive.create(folder, store)
    assert (report.changed, report.stored, report.ok) == (["002.npy"], [], False)
    assert_holds(archive.open(store), mosaics)


def test_a_source_that_is_still_being_written_is_not_stored(folder, store, monkeypatch):
    def read_while_growing(known, path, *hints, **more):
        reading = read(known, path, *hints, **more)
        path.write_bytes(path.read_bytes() + b"more")
        return reading

    read = Format.read
    monkeypatch.setattr(Format, "read", read_while_growing)
    report = archive.create(folder / "000.npy", store)
    assert report.failed == {"000.npy": "the file changed while it was being read"}


@needs_links
def test_bad_files_are_named_and_leave_no_gaps(folder, store, mosaics):
    (folder / "001 cut.npy").write_bytes((folder / "000.npy").read_bytes()[:300])
    np.save(folder / "002 complex.npy", np.full((8, 8), 0.5j))
    (folder / "003 gone.dng").symlink_to(folder / "nowhere")
    report = archive.create(folder, store)
    assert list(report.failed) == ["001 cut.npy", "002 complex.npy", "003 gone.dng"]
    assert "complex128 is not supported" in report.failed["002 complex.npy"]
    assert report.failed["003 gone.dng"] == os.strerror(errno.ENOENT)
    assert not report.ok
    assert np.array_equal(zarr.open_group(store)["mosaics_0"], list(mosaics.values()))


def test_oversized_metadata_is_reported(folder, store):
    report = archive.create(folder / "000.npy", store, metadata={"note": "x" * 2**20})
    assert "1 MiB" in report.failed["000.npy"]


@pytest.mark.parametrize(
    ("loss", "offset", "cause"),
    [
        ({}, 1, "pixels differ"),
        ({"max_error": 2}, 1, "off by more than its bound"),
        ({"noise": SENSOR}, 30, "off by more than its bound"),
        ({"rmse": 3}, 4, "the RMSE is"),
    ],
)
def test_a_frame_that_decodes_wrongly_is_not_stored(
    loss, offset, cause, folder, store, monkeypatch
):
    encode = stage.encode_shard
    monkeypatch.setattr(stage, "encode_shard", lambda data, *rest: encode(data + offset, *rest))
    assert cause in archive.create(folder / "000.npy", store, **loss).failed["000.npy"]
    assert archive.open(store).names == []


def test_a_frame_that_the_disk_garbles_is_not_stored(folder, store, monkeypatch):
    def garbling_put(self, key, data):
        put(self, key, data.replace(b"XSTT", b"XSTU"))

    put = LocalStore.put
    monkeypatch.setattr(LocalStore, "put", garbling_put)
    assert "did not read back" in archive.create(folder, store).failed["000.npy"]
    assert archive.open(store).names == []


@pytest.mark.parametrize(
    ("loss", "honoured"),
    [
        ({"max_error": 2}, lambda decoded, mosaic, _: largest_error(decoded, mosaic) == 2),
        ({"noise": SENSOR}, lambda decoded, mosaic, _: 0 < largest_error(decoded, mosaic) <= 23),
        ({"rmse": 6}, lambda decoded, mosaic, _: 5 < rmse(decoded, mosaic) <= 6.6),
        ({"bpp": 3}, lambda _, mosaic, size: 2.7 < 8 * size / mosaic.size <= 3.03),
    ],
    ids=["max_error", "noise", "rmse", "bpp"],
)
def test_lossy_archives(loss, honoured, tmp_path, store):
    mosaic = simulate_mosaic((200, 601))
    report = archive.create(save_all(tmp_path / "one", {"a.npy": mosaic}), store, **loss)
    opened = archive.open(store)
    assert honoured(opened["a.npy"][...], mosaic, report.bytes_after)
    assert not opened.lossless
    assert opened.verify() == {}


def test_runs_with_different_loss_are_not_mixed(folder, store):
    archive.create(folder, store, max_error=2)
    with pytest.raises(XSTTError, match="made with max_error=2, but this run asks for no loss"):
        archive.create(folder, store)
    assert len(archive.create(folder, store, max_error=2).already_stored) == 5


def test_a_lost_shard_is_made_again_from_its_source(folder, store, mosaics):
    archive.create(folder, store)
    (store / "mosaics_0/c.3.0.0").unlink()
    assert "003.npy" in archive.create(folder, store, pattern="RGGB").changed
    assert archive.create(folder, store, coder="htj2k").stored == ["003.npy"]
    assert_holds(archive.open(store), mosaics)
    assert archive.open(store).stacks == {"mosaics_0": sorted(mosaics)}


def test_an_archive_may_lie_among_its_sources(folder, mosaics):
    archive.create(folder, folder / "frames.zarr")
    report = archive.create(folder, folder / "frames.zarr")
    assert report == archive.Report(already_stored=sorted(mosaics))


def test_a_store_that_holds_something_else_is_left_alone(folder, store):
    zarr.create_group(store)
    for target, message in (folder, "neither an XSTT archive nor empty"), (store, "not an XSTT"):
        before = snapshot(target)
        with pytest.raises(XSTTError, match=message):
            archive.create(folder, target)
        assert snapshot(target) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chunk_side": 8}, "at least 64"),
        ({"prefix": None}, "must be text"),
        ({"level": 3}, "unknown option 'level'"),
        ({"shape": (4, 4)}, "both a shape and a dtype"),
        ({"storage_options": {"anon": True}}, "need a URL"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_made(arguments, message, folder, store):
    with pytest.raises(XSTTError, match=message):
        archive.create(folder, store, **arguments)
    assert not store.exists()


def test_jobs_start_in_order_so_that_frames_are_stored_as_the_run_goes(monkeypatch):
    monkeypatch.setattr(cluster, "_JOBS_PER_THREAD", 12)
    events = []
    cluster.run_on_threads(events.append, range(30), lambda job, _: events.append(job), 1)
    assert events == [job for job in range(30) for _ in ("started", "received")]


def test_frames_keep_the_order_of_their_names_on_many_threads(tmp_path, store):
    mosaics = small_mosaics(40, (16, 16))
    archive.create(save_all(tmp_path / "many", mosaics), store, threads=8)
    assert np.array_equal(archive.open(store).to_dask().compute(), list(mosaics.values()))
