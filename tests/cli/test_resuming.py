from pathlib import Path

import numpy as np
import pytest

from tests.archive.support import flip_bit, snapshot
from xstt_codec import Writer
from xstt_codec.raw.storing import compress
from xstt_codec.simulate import simulate_mosaic

FLAGS = ["", "--originals no", "--max-error 2", "--rmse 5", "--bpp 4", "--noise 0.5,2,64"]


@pytest.fixture
def sources(xstt):
    Path("in").mkdir()
    np.save("in/a.npy", simulate_mosaic((48, 64)))
    np.save("in/clip.npy", [simulate_mosaic((48, 64), seed=seed) for seed in (1, 2)])


@pytest.mark.parametrize("flags", FLAGS)
def test_a_second_run_counts_what_is_done_and_spares_other_pictures(xstt, sources, flags):
    command = "compress", "in", "-o", "out", "--json", *flags.split()
    first, before = xstt(*command).json, snapshot(Path("out"))
    again = xstt(*command).json
    assert (again["ok"], again["already_done"], again["files"]) == (True, 2, [])
    assert again["without_original"] == first["without_original"]

    np.save("in/a.npy", simulate_mosaic((48, 64), seed=7))
    error = xstt(*command).error
    assert "a different picture" in error
    assert "--force" not in error
    assert snapshot(Path("out")) == before


@pytest.mark.parametrize(
    ("first", "second", "advises_force"),
    [
        ("", "--originals no", True),
        ("--originals no", "", True),
        ("", "--pattern RGGB", True),
        ("--originals no", "--max-error 2", True),
        ("--max-error 2", "", False),
        ("--max-error 9", "--max-error 2", False),
    ],
)
def test_a_result_of_other_options_is_not_done(xstt, sources, first, second, advises_force):
    xstt("compress", "in/a.npy", "-o", "out", *first.split())
    error = xstt("compress", "in/a.npy", "-o", "out", *second.split()).error
    assert ("--force" in error) == advises_force


def test_a_damaged_result_is_not_done(xstt, sources):
    xstt("compress", "in", "-o", "out")
    flip_bit(Path("out/clip.xstt"), 900)
    assert "clip.xstt already exists, but is damaged" in xstt("compress", "in", "-o", "out").error


def test_ctrl_c_says_how_many_were_finished(xstt, sources, monkeypatch):
    def interrupt_the_second(source, *rest):
        if source.name == "clip.npy":
            raise KeyboardInterrupt
        return compress_into(source, *rest)

    compress_into = compress.compress_into
    with monkeypatch.context() as patch:
        patch.setattr(compress, "compress_into", interrupt_the_second)
        run = xstt("compress", "in", "-o", "out")
    assert (run.status, run.error) == (130, "error: interrupted: 1 of 2 finished")
    headline = xstt("compress", "in", "-o", "out").out.splitlines()[0]
    assert headline.startswith("Compressed 1 file")
    assert headline.endswith(", 1 already done")


@pytest.mark.parametrize("name", ["a", "clip"])
def test_force_is_not_advised_for_a_result_that_has_gained_frames(xstt, sources, name):
    xstt("compress", "in", "-o", "out")
    with Writer.reopen(f"out/{name}.xstt") as writer:
        writer.append(simulate_mosaic((48, 64), seed=9))
    assert xstt("compress", "in", "-o", "out").error.endswith(
        f"{name}.xstt holds further frames, which its source lacks: choose another output"
    )


def test_force_is_advised_for_a_dump_that_was_read_with_another_layout(xstt):
    simulate_mosaic((48, 64)).tofile("a.bin")
    command = "compress", "a.bin", "-o", "out", "--shape", "48x64", "--dtype"
    assert xstt(*command, "uint8").status == 0
    assert "--force" in xstt(*command, "uint16").error
