import numpy as np
import pandas as pd
import pytest

from xstt_codec import archive
from xstt_codec.raw import RawFrame

METADATA = {
    "b": {"iso": 800, "captured": "2024-05-17T21:30:00+02:00", "note": "=1+1", "x": 2**70},
    "007": {"iso": 100, "exposure_time": 0.5, "captured": "2024-05-18T08:00:00", "note": "12"},
    "NA": {"iso": 3200, "height": "tall", "black_level": [[1, 2]], "long": "?" * 999},
}


@pytest.fixture
def opened(store):
    frames = {
        name: RawFrame(np.full((4, 6), own["iso"], "u2"), "RGGB", own)
        for name, own in METADATA.items()
    }
    assert archive.create(frames, store).ok
    return archive.open(store)


def test_the_table_has_a_row_for_each_frame_and_keeps_text_as_it_is(opened, store):
    for page in store.glob("*/catalog/full-*"):
        page.unlink()  # Long tags make them slow to read.
    table = opened.to_pandas()
    assert list(table.index) == ["007", "NA", "b"]
    assert list(table.query("iso >= 800").index) == ["NA", "b"]
    assert table.loc["007", :"pattern"].tolist() == ["mosaics_0", 1, 4, 6, "uint16", "RGGB"]
    assert table["note"].tolist() == ["12", None, "=1+1"]
    assert (table.at["NA", "metadata_height"], table.at["b", "metadata_x"]) == ("tall", 2**70)
    assert table.at["b", "captured"] == pd.Timestamp("2024-05-17T19:30")
    assert table["exposure_time"].isna().tolist() == [False, True, True]
    assert "long" not in table


def test_coordinates_select_frames_after_a_removal(opened, store):
    archive.remove(store, "b")
    array = archive.open(store).to_xarray()
    assert array.sel(frame=array.iso > 100)[:, 0, 0].values.tolist() == [3200]
    assert array.sel(frame=array.captured > np.datetime64("2024")).frame.values.tolist() == ["007"]


def test_an_empty_archive_has_an_empty_table(store):
    archive.create({}, store)
    assert archive.open(store).to_pandas().shape == (0, 8)
