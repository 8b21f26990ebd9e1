"""What an earlier release wrote, every later one reads."""

import shutil

import numpy as np
import pytest
import zarr

import xstt_codec
from tests.compatibility import add_fixtures
from tests.compatibility.fixtures import (
    FOLDER,
    PINS,
    PINS_FILE,
    STREAMS,
    assert_pinned,
    files_hash,
    stream,
    values_hash,
)
from xstt_codec import archive


def test_every_fixture_is_here_byte_for_byte():
    names = {path.name.removesuffix(".npy") for path in FOLDER.iterdir()} - {PINS_FILE}
    found = {name: files_hash(FOLDER / name) for name in names}
    assert found == {name: pin["files_sha256"] for name, pin in PINS.items()}


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_decodes_to_its_pinned_values(name):
    assert_pinned(name, xstt_codec.decode(stream(name)))
    info = xstt_codec.info(stream(name))
    for field in ("pattern", "metadata", "lossless"):
        assert getattr(info, field) == PINS[name][field]
    assert info.loss == PINS[name].get("loss")
    for number, metadata in enumerate(PINS[name].get("frame_metadata", [])):
        assert xstt_codec.Reader(stream(name)).frame_metadata(number) == metadata


@pytest.mark.parametrize("name", ["format-2.zarr", "format-3.zarr"])
def test_a_zarr_array_decodes_to_its_pinned_values(name):
    assert_pinned(name, zarr.open_array(FOLDER / name, mode="r")[...])


def frame_hashes(frames):
    return {name: values_hash(frames[name][...]) for name in frames}


def test_an_archive_gives_its_pinned_frames():
    frames, pin = archive.open(FOLDER / "archive-1.zarr"), PINS["archive-1.zarr"]
    assert frame_hashes(frames) == pin["frames"]
    assert frames.verify() == {}
    for name in frames:
        assert frames.pattern(name) == pin["pattern"]
        assert frames.metadata(name).items() >= pin["metadata"].items()


def test_an_archive_keeps_its_floats_its_labels_and_its_record_of_loss():
    name = "archive-3.zarr"
    frames, pin = archive.open(FOLDER / name), PINS[name]
    assert (frame_hashes(frames), frames.verify()) == (pin["frames"], {})
    for key in "metadata", "loss":
        assert {name: getattr(frame, key) for name, frame in frames.items()} == pin[key]


def test_an_archive_takes_more_frames(tmp_path):
    store = shutil.copytree(FOLDER / "archive-1.zarr", tmp_path / "store.zarr")
    mosaic = add_fixtures.frame((40, 48), seed=2)
    np.save(tmp_path / "new.npy", mosaic)
    assert archive.create(tmp_path / "new.npy", store, pattern="RGGB").ok
    expected = PINS["archive-1.zarr"]["frames"] | {"new.npy": values_hash(mosaic)}
    assert frame_hashes(archive.open(store)) == expected


def test_the_script_adds_only_what_is_missing(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "streams")
    changed, lost, new = STREAMS[1], STREAMS[3], "kind-constant.xstt"
    lines = (folder / PINS_FILE).read_bytes().splitlines(keepends=True)
    kept = b"".join(line for line in lines if new.encode() not in line)
    (folder / PINS_FILE).write_bytes(kept)
    (folder / changed).write_bytes(b"older")
    (folder / lost).unlink()
    (folder / new).unlink()
    assert add_fixtures.add_missing(folder) == [new]
    assert (folder / changed).read_bytes() == b"older"
    assert (folder / PINS_FILE).read_bytes().startswith(kept)
