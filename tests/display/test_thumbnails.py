import numpy as np
import pytest

from tests import corpus
from tests.display.pages import LEVELS, XTRANS, colours, decoded, halves, red_and_blue
from xstt_codec import raw
from xstt_codec.display.thumbnails import binned, thumbnail


@pytest.mark.parametrize("rows", [["RG", "GB"], ["GB", "RG"], XTRANS], ids="".join)
def test_binning_keeps_the_colours(rows):
    frame = raw.RawFrame(halves((401, 603), rows), None, LEVELS | {"cfa": rows})
    assert binned(frame, 30).size < frame.size / 8
    picture = decoded(thumbnail(frame, 30)[0])
    assert (colours(picture), picture.shape[1]) == ("RB", 30)


def test_a_binned_value_is_the_mean_of_its_site_without_nan():
    mosaic = np.arange(128 * 128, dtype="f4").reshape(128, 128)
    mosaic[0, 0] = np.nan
    small = binned(raw.RawFrame(mosaic), 32).mosaic
    assert small[0, :2].tolist() == pytest.approx([(2 + 256 + 258) / 3, (1 + 3 + 257 + 259) / 4])


def test_masked_margins_are_left_out_and_the_picture_is_upright():
    area = {"top": 0, "left": 301, "height": 400, "width": 299}
    frame = red_and_blue((400, 600), raw_version=1, visible_area=area, orientation=6)
    picture = decoded(thumbnail(frame, 40)[0])
    assert (picture.shape, colours(picture)) == ((29, 40, 3), "BB")


def test_unusable_metadata_gives_grey_and_says_so():
    data, note = thumbnail(red_and_blue(black_level="dark"), 64)
    assert colours(decoded(data)) == "--"
    assert "black_level" in note


@pytest.mark.skipif(not corpus.ENTRIES, reason="needs the corpus")
def test_a_camera_files_thumbnail_is_close_to_its_preview():
    frame = raw.read(corpus.CORPUS / next(it["raw"] for it in corpus.ENTRIES if it["raw"]))
    ours, full = decoded(thumbnail(frame, 192)[0]), raw.preview(frame, size=192)
    assert ours.shape == pytest.approx(full.shape, abs=1)  # Binning drops a ragged edge.
    assert ours.mean(axis=(0, 1)) == pytest.approx(full.mean(axis=(0, 1)), abs=5)
