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
        {"pixel_aspect": 1e6},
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


def test_source_tags_that_are_cut_short_are_refused():
    text = raw.read("a.dng").metadata["source_tags"]
    with pytest.raises(XSTTError, match="source_tags must be the text that"):
        raw.compress("a.dng", "a.xstt", metadata={"source_tags": text[: len(text) // 8 * 4]})


def test_a_raw_version_of_zero_is_refused():
    with pytest.raises(XSTTError, match="raw_version must be 1, not 0"):
        raw.compress("a.npy", "a.xstt", metadata={"raw_version": 0})


def test_new_channels_must_suit_the_pattern_and_the_files_own_keys():
    with pytest.raises(XSTTError, match="channels are GMCY, but the pattern is RGGB"):
        raw.compress("a.npy", "a.xstt", pattern="RGGB", metadata={"channels": "GMCY"})
    raw.write_dng("b.dng", raw.RawFrame(noise(), "RGGB", {"white_balance": [2, 1, 1.5]}))
    with pytest.raises(XSTTError, match=r"white_balance must be .* those are RGBC"):
        raw.compress("b.dng", "a.xstt", metadata={"channels": "RGBC"})
    assert raw.compress("b.dng", "a.xstt", coder="rans", metadata={"channels": "RGB"}).original


@pytest.mark.parametrize("aspect", [1 / 8, 8])
def test_every_accepted_pixel_aspect_can_be_developed(aspect):
    raw.compress("a.dng", "a.xstt", coder="rans", metadata={"pixel_aspect": aspect})
    frame = raw.RawFrame(noise(), "RGGB", xstt_codec.info("a.xstt").metadata)
    assert raw.preview(frame).ndim == 3


def test_unchecked_metadata_that_libraw_refuses_is_a_plain_error():
    frame = raw.RawFrame(noise(), "RGGB", {"raw_version": 1, "pixel_aspect": 1e6})
    with pytest.raises(XSTTError, match="LibRaw cannot develop the frame"):
        raw.preview(frame)
