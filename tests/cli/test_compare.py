import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import xstt_codec
from tests.raw.cameras import save_dng
from xstt_codec.simulate import simulate_mosaic

MOSAIC = simulate_mosaic((96, 128))


def test_a_folder_gives_tables_and_plots_in_spite_of_a_bad_file(xstt, contents):
    Path("shoot").mkdir()
    save_dng(Path("shoot/[bold]été $_$.DNG"), MOSAIC, ["RG", "GB"])
    Path("shoot/bad.dng").write_bytes(b"not a raw")
    Path("shoot/a.xmp").touch()
    run = xstt("compare", "shoot", "-o", "out")
    assert "bad.dng" in run.error
    assert "planes scaled, dB" in run.out
    assert run.out.endswith("Compared 1 file, 1 skipped, 1 failed\nSkipped 1 .xmp\n")
    files = contents("out")
    assert "| `[bold]été $_$.DNG` |" in files.pop("report.md").decode()
    assert set(files) == {"rate-distortion.png"} | {
        f"[bold]été $_$.{kind}.png" for kind in ("planes", "dg", "weights")
    }
    for name in files:
        with Image.open(Path("out", name)) as picture:
            assert picture.width > 600
            assert np.std(picture.convert("L")) > 10


def test_json_has_the_figures_of_each_kind_of_source(xstt):
    np.save("a.npy", MOSAIC)
    MOSAIC.tofile("b.bin")
    Path("c.xstt").write_bytes(xstt_codec.encode(MOSAIC))
    run = xstt(
        *("compare", ".", "--json", "--no-lossy", "--crop", 64, "--pattern", "rggb"),
        *("--shape", "96x128", "--dtype", "uint16", "--metadata", '{"black_level": 64}'),
    )
    frame = xstt_codec.raw.RawFrame(MOSAIC, "RGGB", {"black_level": 64})
    expected = xstt_codec.evaluation.measure(frame, crop=64, lossy=False)
    assert (run.status, run.err, len(run.json["files"])) == (0, "", 3)
    for record in run.json["files"]:
        assert record["lossless_bpp"] == expected.lossless_bpp
        assert record["assumed"] == ["white_level", "white_balance"]


def test_a_frame_left_out_is_named_and_nothing_is_written_without_a_folder(xstt, contents):
    np.save("[a].npy", MOSAIC >> 6)
    run = xstt("compare", "[a].npy", "--pattern", "RGGB", "--crop", 64, "--whole")
    assert "96 x 128 pixels" in run.out
    assert "`[a].npy` is left out of BD-PSNR: it is lossless at" in run.out
    assert (run.status, list(contents("."))) == (0, ["[a].npy"])


def test_an_existing_report_is_refused_before_any_work(xstt, contents):
    np.save("a.npy", MOSAIC)
    Path("out").mkdir()
    Path("out/report.md").write_text("mine")
    args = ("compare", "a.npy", "--pattern", "RGGB", "--no-lossy", "-o", "out")
    assert "already exists: use --force" in xstt(*args).error
    assert contents("out") == {"report.md": b"mine"}
    assert xstt(*args, "--force").status == 0
    assert "lossless, bpp" in Path("out/report.md").read_text(encoding="utf-8")


def test_a_mosaic_without_a_pattern_gets_advice_and_no_report(xstt):
    np.save("a.npy", MOSAIC)
    assert "records no pattern: give one of RGGB" in xstt("compare", "a.npy", "-o", "out").error
    assert not Path("out").exists()


def test_the_missing_extra_is_named(xstt):
    np.save("a.npy", MOSAIC)
    code = (
        "import sys; sys.modules['matplotlib'] = None; "
        "from xstt_codec.cli import main; sys.exit(main(['compare', 'a.npy']))"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 1
    assert run.stderr.endswith("is not installed: install xstt-codec[evaluation]\n")


def test_transforms_can_be_chosen(xstt):
    np.save("a.npy", MOSAIC)
    args = ("compare", "a.npy", "--pattern", "RGGB", "--no-lossy", "--transforms")
    [record] = xstt(*args, "exstt1,xstt1", "--json").json["files"]
    assert list(record["lossless_bpp"]) == ["direct", "xstt1", "exstt1", "auto"]
    assert "edge-aware" not in xstt(*args, "none").out
    run = xstt(*args, "xstt3")
    assert (run.status, "unknown transform 'xstt3'" in run.error) == (2, True)
