"""Stored originals come back, by our code and by the format's description alone."""

import gzip
import hashlib
import json
import shutil

import pytest
import zarr

import xstt_codec
from tests.compatibility import plain_restorer
from tests.compatibility.fixtures import (
    FOLDER,
    ORIGINALS,
    PINS,
    assert_pinned,
    files_hash,
    stream,
    values_hash,
)
from tests.raw import layouts
from xstt_codec import archive, raw
from xstt_codec.raw.originals.orders import Kind
from xstt_codec.raw.originals.samples import PADDING_PERIODS


@pytest.mark.parametrize("name", ORIGINALS)
def test_a_stream_gives_its_pinned_pixels_and_file(name, tmp_path):
    assert_pinned(name, xstt_codec.decode(stream(name)))
    path = raw.restore(stream(name), tmp_path)
    found = {"name": path.name, "modified_ns": path.stat().st_mtime_ns, "sha256": files_hash(path)}
    assert found == PINS[name]["original"]


def test_the_plain_restorer_gives_the_pinned_files_which_use_every_feature():
    used = set()
    for name in ORIGINALS:
        file = plain_restorer.from_stream(stream(name))
        sha256 = hashlib.sha256(file.data).hexdigest()
        assert [file.name, file.modified_ns, sha256] == list(PINS[name]["original"].values())
        used |= file.used
    assert used == {
        *(f"order {kind.value}" for kind in Kind),
        *(f"period {period}" for period in PADDING_PERIODS),
        *("table", "exceptions", "lowest first", "word", "mirrored", "spare", "restarts"),
        *("long minimum 0", "long minimum 1", "split 10", "split 12", "split 14", "low between"),
        *("zero", "scale", "copies", "signs"),
    }


@pytest.mark.parametrize("store", ["archive-2.zarr", "archive-2-planes.zarr"])
def test_an_archive_gives_its_pinned_frames_and_files(store, tmp_path):
    frames, pin = archive.open(FOLDER / store), PINS[store]
    assert {name: values_hash(frames[name][...]) for name in frames} == pin["frames"]
    restored = [raw.restore(frames[name], tmp_path) for name in frames if frames[name].original]
    assert {path.name: files_hash(path) for path in restored} == pin["originals"]
    assert frames.verify() == {}


@pytest.mark.parametrize("store", ["archive-2.zarr", "archive-2-planes.zarr"])
def test_plain_zarr_and_the_plain_restorer_get_an_archives_files(store):
    found = {}
    for name, stack in zarr.open_group(FOLDER / store, mode="r").arrays():
        folder = FOLDER / store / name
        page = json.loads(gzip.decompress((folder / "catalog/brief-0.json.gz").read_bytes()))
        for number, row in enumerate(page["frames"]):
            if size := row.get("original_size"):
                shard = (folder / f"c.{number}.0.0").read_bytes()
                file = plain_restorer.from_shard(shard, 1, size, stack[number])
                found[row["name"]] = hashlib.sha256(file.data).hexdigest()
                assert ("sites" in file.used) == (row["name"] == "planes.npy")
    assert found == PINS[store]["originals"]


@pytest.mark.parametrize(("originals", "version"), [("no", 1), ("auto", 2)])
def test_an_archive_of_version_1_changes_its_version_only_for_an_original(
    tmp_path, originals, version
):
    store = shutil.copytree(FOLDER / "archive-1.zarr", tmp_path / "store.zarr")
    assert archive.create(layouts.save(tmp_path, "plain.npy"), store, originals=originals).ok
    assert zarr.open_group(store, mode="r").attrs["xstt_archive"] == version
    frames = archive.open(store)
    assert [name for name in frames if frames[name].original] == ["plain.npy"] * (version - 1)
    assert (len(frames), frames.verify()) == (4, {})
