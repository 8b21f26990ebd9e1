import io

import numpy as np
import pytest

import xstt_codec
from tests.raw.cameras import noise, save_dng
from xstt_codec import XSTTError, archive, raw


@pytest.fixture(autouse=True)
def sources(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", noise())
    save_dng(tmp_path / "a.dng", noise())


@pytest.mark.parametrize(
    "metadata",
    [
        {"black_level": "64"},
        {"black_level": True},
        {"black_level": [[1, 2], [3]]},
        {"black_level": 1e12},
        {"white_level": 0.5},
        {"white_balance": [1e-30, 1, 1]},
        {"xyz_to_camera": [1e30] * 9},
        {"white_balance": "auto"},
        {"white_balance": [2, 0, 1]},
        {"xyz_to_camera": [1, 0]},
        {"cfa": "RGGB"},
        {"cfa": ["RG", "B"]},
        {"channels": 3},
    ],
    ids=str,
)
def test_a_value_that_we_could_not_use_is_refused_before_anything_is_written(tmp_path, metadata):
    for store in (raw.compress, archive.create):
        with pytest.raises(XSTTError, match=f"metadata's {next(iter(metadata))} must be"):
            store("a.npy", "out", metadata=metadata)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "metadata",
    [
        {"crop": "wheat"},
        {"iso": "high"},
        {"orientation": 90},
        {"captured": "noon"},
        {"source_tags": "bird"},
        {"visible_area": {"top": 2, "left": 0, "height": noise().shape[0], "width": 8}},
    ],
    ids=str,
)
def test_a_cameras_keys_are_checked_only_in_a_cameras_metadata(metadata):
    raw.compress("a.npy", "a.xstt", coder="rans", metadata=metadata)
    raw.write_dng(io.BytesIO(), raw.RawFrame(noise(), "RGGB", metadata))
    with pytest.raises(XSTTError, match=next(iter(metadata))):
        raw.compress("a.dng", "a.xstt", metadata=metadata)


@pytest.mark.parametrize(
    "given",
    [
        {"metadata": {"white_balance": [2, 1, 1.5, 1]}},
        {"metadata": {"cfa": ["CY", "YM"]}},
        {"metadata": {"cfa": ["BG", "GR"]}},
        {"pattern": "mono"},
    ],
    ids=str,
)
def test_a_label_must_suit_the_file(given):
    with pytest.raises(XSTTError, match="RG"):
        raw.compress("a.dng", "a.xstt", **given)


def test_a_files_own_metadata_passes_the_check_and_mono_is_recorded():
    raw.compress("a.npy", "a.xstt", coder="rans", metadata=raw.read("a.dng").metadata)
    raw.compress("a.npy", "a.xstt", coder="rans", pattern="Mono")
    assert xstt_codec.info("a.xstt").metadata == {"cfa": ["W"]}


def test_only_signed_samples_may_have_a_negative_black_level():
    with pytest.raises(XSTTError, match="black_level must be 0 or more"):
        raw.compress("a.npy", "a.xstt", metadata={"black_level": -5})
    np.save("a.npy", noise().astype("i2") - 99)
    assert raw.compress("a.npy", "a.xstt", coder="rans", metadata={"black_level": -5}).lossless


def test_a_visible_area_too_small_to_develop_is_shown_in_grey():
    frame = raw.read("a.dng")
    frame.metadata["visible_area"] = {"top": 0, "left": 0, "height": 1, "width": 1}
    picture = raw.preview(frame)
    assert (picture == picture[..., :1]).all()
