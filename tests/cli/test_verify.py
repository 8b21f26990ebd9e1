from pathlib import Path

import pytest

from tests.raw.cameras import noise
from xstt_codec import encode

STREAM_FRAMES = 8


@pytest.fixture
def stream():
    return encode(noise((STREAM_FRAMES, 48, 60)))


def test_sound_files_pass(xstt, stream):
    Path("a.xstt").write_bytes(stream)
    Path("b.XSTT").write_bytes(encode(noise()))
    run = xstt("verify", ".")
    assert (run.status, run.err) == (0, "")
    assert run.out.startswith("Verified 9 frames in 2 files")


def test_damaged_frames_are_named_and_the_others_still_read(xstt, stream):
    data = bytearray(stream)
    for frame in (1, 4, 5, 6):
        data[int(len(data) * (frame + 0.5) / STREAM_FRAMES)] ^= 1
    Path("a.xstt").write_bytes(data)
    run = xstt("verify", "a.xstt", "--json")
    assert run.error == "error: a.xstt: 4 of 8 frames damaged: frames 1, 4-6"
    assert run.json["failed"][0]["damaged_frames"] == [1, 4, 5, 6]
    assert xstt("decompress", "a.xstt", "-o", "good.npy", "--frame", 2).status == 0
    assert "frame 1" in xstt("decompress", "a.xstt", "-o", "all.npy").error
    assert not Path("all.npy").exists()


@pytest.mark.parametrize(
    "damage", [lambda s: s[:-1], lambda s: s + b"\0", lambda s: b"", bytes.upper]
)
def test_damage_to_the_whole_file_fails(xstt, stream, damage):
    Path("a.xstt").write_bytes(damage(stream))
    assert "a.xstt: " in xstt("verify", "a.xstt").error


def test_finding_nothing_is_not_a_pass(xstt, shoot):
    assert "found no .xstt files among 7 files" in xstt("verify", "shoot").error
