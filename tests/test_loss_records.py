"""The record of loss, in streams, archives and exports, and `noise="auto"`."""

import io
import json
from dataclasses import asdict

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import xstt_codec
from xstt_codec import NoiseModel, XSTTError, archive, raw
from xstt_codec.cli import main
from xstt_codec.noise.model import sigma
from xstt_codec.simulate import simulate_mosaic

SENSOR = NoiseModel(4, 6, 64)
MOSAIC = simulate_mosaic((96, 128), noise=SENSOR)


def loss_of(stream):
    info = xstt_codec.info(stream)
    return info.lossless, info.loss


@pytest.mark.parametrize(
    "loss", [{"max_error": 3}, {"rmse": 9.1}, {"bpp": 2.5}, {"noise": asdict(SENSOR)}]
)
def test_a_stream_tells_the_option_that_allowed_its_loss(loss):
    stream = xstt_codec.encode(MOSAIC, coder="htj2k", **loss)
    assert repr(loss_of(stream)) == repr((False, loss))
    assert xstt_codec.open(stream)[0].loss == loss
    assert loss_of(xstt_codec.encode(0 * MOSAIC, **loss)) == (True, None)


@pytest.mark.parametrize(
    ("first", "second", "loss"),
    [
        ({}, {"rmse": 9}, {"rmse": 9}),
        ({"rmse": 9}, {}, {"rmse": 9}),
        ({"rmse": 9}, {"max_error": 3}, None),
    ],
)
def test_appending_and_recoding_tell_a_loss_only_if_it_is_the_only_one(
    tmp_path, first, second, loss
):
    with xstt_codec.Writer(path := tmp_path / "a.xstt", coder="rans", **first) as writer:
        writer.append(MOSAIC)
    raw.compress(path, tmp_path / "recoded.xstt", coder="rans", **second)
    with xstt_codec.Writer.reopen(path, coder="rans", **second) as writer:
        writer.append(MOSAIC)
    xstt_codec.recover(path, tmp_path / "recovered.xstt")
    assert [*map(loss_of, tmp_path.glob("*.xstt"))] == [(False, loss)] * 3


def test_a_recoded_lossy_stream_is_not_called_lossless_without_its_index(tmp_path):
    (tmp_path / "a.xstt").write_bytes(xstt_codec.encode(MOSAIC, max_error=3))
    raw.compress(tmp_path / "a.xstt", tmp_path / "b.xstt")
    xstt_codec.recover((tmp_path / "b.xstt").read_bytes()[:-6], tmp_path / "c.xstt")
    assert loss_of(tmp_path / "c.xstt") == (False, None)


def test_info_the_table_and_every_export_show_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = raw.RawFrame(MOSAIC, "RGGB")
    (tmp_path / "a.xstt").write_bytes(xstt_codec.encode(frame, max_error=3))
    archive.create({"exact": frame, "stream": xstt_codec.open("a.xstt")[0]}, "mixed")
    archive.create({"a": frame}, "lossy", max_error=3)
    archive.create("lossy", "mixed", coder="rans")
    assert archive.open("mixed").to_pandas()["loss"].tolist() == [
        "max_error=3",
        None,
        "max_error=3",
    ]
    for source in "a.xstt", "lossy", "mixed":
        assert main(["info", source]) == 0
        assert "  loss        max_error=3\n" in capsys.readouterr().out
    history = "Lossy XSTT compression: max_error=3"
    for at, command in enumerate(
        [["decompress", "a.xstt"], ["extract", "lossy"], ["extract", "mixed", "exact"]]
    ):
        for suffix in "fits", "tif", "dng":
            assert main([*command, "-o", f"{at}.{suffix}"]) == 0
        expected = [history] * (at < 2)
        assert [*fits.getheader(f"{at}.fits").get("HISTORY", [])] == expected
        for suffix in "tif", "dng":
            with tifffile.TiffFile(f"{at}.{suffix}") as file:
                assert [it.value for it in file.pages.first.tags if it.code == 37395] == expected
    raw.write_dng(file := io.BytesIO(), raw.read("a.xstt"))
    assert history.encode() in file.getvalue()


@pytest.fixture
def shoot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shoot").mkdir()
    frames = {"small.npy": MOSAIC, "large.npy": simulate_mosaic(noise=SENSOR)}
    for name, mosaic in frames.items():
        np.save(tmp_path / "shoot" / name, mosaic)
    return frames


@pytest.mark.parametrize(
    "command", [["compress", "shoot", "-o", "out"], ["archive", "shoot", "out"]]
)
def test_noise_auto_rounds_each_file_by_its_own_noise_or_not_at_all(shoot, command, capsys):
    assert main([*command, "--noise", "auto", "--coder", "rans"]) == 0
    out, err = capsys.readouterr()
    assert "1 file stayed lossless, for lack of a noise model:" in out
    assert "small.npy: it stays lossless, as we cannot estimate the noise: the frame is too" in err
    if command[0] == "archive":
        small, large = map(archive.open("out").get, shoot)
    else:
        small, large = (raw.read(f"out/{it}.xstt") for it in ("small", "large"))
    assert (small.lossless, np.array_equal(small, MOSAIC), large.lossless) == (True, True, False)
    assert large.loss["noise"]["gain"] == pytest.approx(SENSOR.gain, rel=0.1)
    errors = np.abs(large.mosaic - shoot["large.npy"].astype(float)) / sigma(
        SENSOR, shoot["large.npy"]
    )
    assert 0.4 < errors.max() < 0.55
    assert main([*command, "--noise", "auto", "--json"]) == 0
    again = json.loads(capsys.readouterr().out)
    assert (again["files"], [it[-9:] for it in again["without_original"]]) == ([], ["large.npy"])
    assert main(command) == 1  # What is stored is not what a lossless run asks for.
    assert main(["verify", "out", "--against", "shoot"]) == 1
    assert "1 of 2 files safe" in capsys.readouterr().out


def test_noise_auto_elsewhere(shoot):
    with pytest.warns(RuntimeWarning, match="small.npy: it stays lossless"):
        assert archive.create(shoot, "arrays", noise="auto", coder="rans").lossy == ["large.npy"]
    assert (
        "is for files and arrays"
        in archive.create("arrays", "copy", noise="auto").failed["small.npy"]
    )
    with pytest.raises(XSTTError, match="its original is required"):
        raw.compress("shoot/large.npy", "a.xstt", noise="auto", originals="require")
    with pytest.raises(XSTTError, match="cannot be combined"):
        raw.compress("shoot/large.npy", "a.xstt", noise="auto", max_error=1)
    with pytest.raises(XSTTError, match=r"pass estimate_noise\(frame\)"):
        xstt_codec.encode(MOSAIC, noise="auto")


def test_a_stack_and_a_zarr_export_show_it_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive.create({"clip": np.stack([MOSAIC] * 2)}, "lossy", max_error=3, coder="rans")
    assert (
        main(["extract", "lossy", "-o", "a.fits"])
        == main(["extract", "lossy", "-o", "a.zarr"])
        == 0
    )
    marks = [
        *fits.getheader("a.fits")["HISTORY"],
        zarr.open_array("a.zarr/mosaics_0").attrs["history"],
    ]
    assert marks == ["Lossy XSTT compression: max_error=3"] * 2


@pytest.mark.parametrize(
    ("first", "second", "loss"),
    [
        ({"rmse": 9}, {}, {"rmse": 9}),
        ({"rmse": 9}, {"rmse": 9}, None),
        ({"max_error": 3}, {"max_error": 3}, {"max_error": 3}),
    ],
)
def test_a_frame_takes_its_loss_into_a_new_stream(tmp_path, first, second, loss):
    frame = xstt_codec.open(xstt_codec.encode(MOSAIC, coder="htj2k", **first))[0]
    (tmp_path / "a.xstt").write_bytes(xstt_codec.encode([frame, frame], coder="rans", **second))
    with xstt_codec.Writer(path := tmp_path / "b.xstt", coder="rans", **second) as writer:
        writer.append(MOSAIC)
        writer.append(frame)
    assert [*map(loss_of, tmp_path.iterdir())] == [(False, loss)] * 2
    for stream in [*tmp_path.iterdir()]:
        stream.write_bytes(stream.read_bytes()[:-5])
        xstt_codec.recover(stream, saved := stream.with_suffix(".saved"))
        assert not xstt_codec.info(saved).lossless
    with xstt_codec.Writer(path, coder="rans") as writer:
        writer.append(MOSAIC)
    with xstt_codec.Writer.reopen(path, coder="rans") as writer:
        writer.append(frame)
    assert loss_of(path) == (False, first)


def test_no_way_from_one_archive_to_another_makes_lossy_frames_lossless(tmp_path):
    stack = np.stack([MOSAIC, MOSAIC[::-1]])
    archive.create({"a": stack}, lossy := tmp_path / "lossy", max_error=9, coder="htj2k")
    archive.create(lossy, again := tmp_path / "again", coder="rans")
    sources = [
        again / "mosaics_0",
        {"a": raw.RawFrame(zarr.open_array(lossy / "mosaics_0"), "RGGB")},
        archive.open(again).to_xarray(),
    ]
    for number, source in enumerate(sources):
        assert len(archive.create(source, store := tmp_path / str(number), coder="rans").lossy) == 2
        assert not any(it.lossless or it.metadata for it in archive.open(store).values())


def test_a_label_called_loss_does_not_hide_the_record(tmp_path):
    archive.create({"a": MOSAIC}, tmp_path, max_error=9, coder="rans")
    archive.label(tmp_path, {"a": {"loss": 0.03}})
    row = archive.open(tmp_path).to_pandas().loc["a"]
    assert (row["loss"], row["stored_loss"]) == (0.03, "max_error=9")
