import re
from pathlib import Path

import numpy as np
import pytest

import xstt_codec
from tests.compatibility.fixtures import stream
from tests.recording.support import flipped, frame, record

FRAMES = np.array([frame(number) for number in range(6)])


@pytest.fixture
def crashed(xstt):
    data, ends = record(FRAMES)
    Path("a.xstt").write_bytes(flipped(data, ends[0] + 9, ends[1] + 9)[: ends[5] - 1])
    return Path("a.xstt").read_bytes()


def test_sound_frames_are_saved_and_lost_ones_named(xstt, crashed):
    assert "xstt recover" in xstt("verify", "a.xstt").error
    run = xstt("recover", "a.xstt", "-o", "b.xstt")
    assert (run.status, run.out[:30]) == (0, "Recovered 3 frames from 1 file")
    assert "lost frames 1-2, so later frames have moved up" in run.err
    assert "any frames from 5 on are lost" in run.err
    np.testing.assert_array_equal(xstt_codec.decode("b.xstt"), FRAMES[[0, 3, 4]])
    assert xstt("verify", "b.xstt").status == 0
    assert Path("a.xstt").read_bytes() == crashed


def test_json_and_a_folder_of_results(xstt, crashed):
    Path(".xstt-0f.partial").write_bytes(crashed)
    Path("c.xstt").write_bytes(b"no stream")
    run = xstt("recover", ".xstt-0f.partial", "c.xstt", "-o", "out", "--json")
    [saved], [failed] = run.json["files"], run.json["failed"]
    assert (run.status, failed["source"]) == (1, "c.xstt")
    assert (saved["saved"], saved["lost"], saved["total"]) == ([[0, 0], [3, 4]], [[1, 2]], None)
    assert [path.name for path in Path("out").iterdir()] == ["xstt-0f.xstt"]


def test_a_lost_original_and_a_second_stream_are_mentioned(xstt):
    data = stream("original-two.pgm.xstt")
    Path("a.xstt").write_bytes(data[:-60] + data)
    remarks = xstt("recover", "a.xstt", "-o", "b.xstt").err
    assert "its original is lost" in remarks
    assert f"another stream starts after {len(data) - 60:,} bytes" in remarks


def test_nothing_is_replaced_unasked_and_the_source_never(xstt, crashed):
    Path("b.xstt").write_bytes(b"older")
    assert "--force" in xstt("recover", "a.xstt", "-o", "b.xstt").error
    assert "is a source" in xstt("recover", "a.xstt", "-o", "a.xstt", "-f").error
    assert "is a folder" in xstt("recover", ".", "-o", "c.xstt").error
    assert re.search(
        "No such file|not found|cannot find", xstt("recover", "none.xstt", "-o", "c.xstt").error
    )
    assert (Path("a.xstt").read_bytes(), Path("b.xstt").read_bytes()) == (crashed, b"older")
    assert xstt("recover", "a.xstt", "-o", "b.xstt", "-f").status == 0


def test_sources_of_one_name_keep_their_folders(xstt):
    for card, frames in (("card1", FRAMES[:2]), ("card2", FRAMES[2:])):
        Path(card).mkdir()
        Path(card, "a.xstt").write_bytes(record(frames)[0][:-1])
    run = xstt("recover", "card1/a.xstt", "card2/a.xstt", "./card1/a.xstt", "-o", "out", "--json")
    assert (run.status, len(run.json["files"])) == (0, 2)
    np.testing.assert_array_equal(xstt_codec.decode("out/card1/a.xstt"), FRAMES[:2])
    np.testing.assert_array_equal(xstt_codec.decode("out/card2/a.xstt"), FRAMES[2:])
