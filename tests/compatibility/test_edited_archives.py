"""Archives with rows of clips, arrays, .xstt files and stripped frames, and with edits."""

import shutil

import pytest
import zarr

from tests.compatibility.fixtures import FOLDER, files_hash, read_pins, values_hash
from xstt_codec import archive, raw

PINS = read_pins(FOLDER)


@pytest.mark.parametrize("name", ["archive-2-edited.zarr", "archive-2-unfinished.zarr"])
def test_it_gives_its_pinned_frames_before_and_after_a_writer_came(name, tmp_path):
    store, pin = shutil.copytree(FOLDER / name, tmp_path / name), PINS[name]
    for turn in "before", "after":
        frames = archive.open(store)
        assert {name: values_hash(frames[name][...]) for name in frames} == pin["frames"]
        assert {name: frames.metadata(name) for name in frames} == pin["metadata"]
        assert frames.to_pandas()["iso"].tolist() == [it["iso"] for it in pin["metadata"].values()]
        assert files_hash(raw.restore(frames["a.xstt"], tmp_path / turn)) == pin["original"]
        assert frames.verify() == {}
        archive.create({}, store)
    plain = map(values_hash, zarr.open_array(store / "mosaics_0", mode="r")[...])
    assert dict(zip(frames.stacks["mosaics_0"], plain, strict=True)) == pin["frames"]


def test_a_stripped_frame_is_still_known_by_its_source(tmp_path):
    name = "archive-2-stripped.zarr"
    store, pin = shutil.copytree(FOLDER / name, tmp_path / name), PINS[name]
    frames = archive.open(store)
    assert {"a": values_hash(frames["a"][...])} == pin["frames"]
    assert {"a": frames.metadata("a")} == pin["metadata"]
    source = raw.RawFrame(frames["a"][...], "RGGB", {"iso": 100, "serial": "4711"})
    assert archive.create({"a": source}, store, originals="no").already_stored == ["a"]
