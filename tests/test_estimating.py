import json

import imagecodecs
import numpy as np
import pytest

import xstt_codec
from xstt_codec import NoiseModel, XSTTError, raw
from xstt_codec.cli import main
from xstt_codec.estimating import estimate as estimating
from xstt_codec.simulate import simulate_mosaic


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two cameras of unlike size and noise, files that cannot be restored, and a sidecar."""
    folder = tmp_path_factory.mktemp("shoot")
    for seed in range(20):
        quiet, loud = simulate_mosaic((96, 128), seed=seed), NoiseModel(9, 9, 64)
        raw.write_dng(folder / f"{seed}.dng", raw.RawFrame(quiet, "RGGB"))
        np.save(folder / f"{seed}-loud.npy", simulate_mosaic((128, 192), seed=seed, noise=loud))
        np.savez_compressed(folder / f"{seed}-zipped.npz", quiet)
    (folder / "notes.txt").write_text("sunny")
    return folder


def compressed(paths, target, options):
    return [raw.compress(path, target, **options) for path in paths if path.suffix != ".txt"]


def test_a_few_files_tell_what_compress_makes_of_all(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(estimating, "_MOST_FILES", 9)
    before, steps = sorted(folder.iterdir()), []
    estimates = xstt_codec.estimate(
        folder, coder="rans", max_error=[3], progress=lambda *it: steps.append(it)
    )
    assert (sorted(folder.iterdir()), steps[-1]) == (before, (9, 9))
    assert [it.options.get("codec") for it in estimates] == [None, None, "zstd", "jpegxl"]
    for each in estimates[:2]:
        results = compressed(before, tmp_path / "a.xstt", each.options)
        assert each.bytes == pytest.approx(sum(it.bytes_after for it in results), rel=0.05)
        assert each.bytes_before == sum(it.bytes_before for it in results)
        assert (each.files, each.restorable) == (60, sum(it.original for it in results))
    zstd = sum(len(imagecodecs.zstd_encode(it.read_bytes(), level=3)) for it in before)
    assert (estimates[2].bytes, estimates[2].restorable) == (pytest.approx(zstd, rel=0.05), 60)
    assert (estimates[3].bytes < zstd, estimates[3].restorable) == (True, 0)


def test_patches_tell_the_size_and_the_errors_of_a_large_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(estimating, "_MOST_PIXELS", 2**19)
    mosaic = simulate_mosaic((1100, 1500), pattern="GRBG")
    mosaic[::2, 1::2] = mosaic[::2, 1::2] // 7 * 7 + 1  # So that all red is rounded down.
    np.save(tmp_path / "a.npy", mosaic)
    exact, lossy, *_ = xstt_codec.estimate(tmp_path, coder="rans", pattern="GRBG", max_error=3)
    assert exact.bytes == pytest.approx(len(xstt_codec.encode(mosaic, coder="rans")), rel=0.05)
    assert (exact.max_error, exact.rmse, exact.bias) == (None, None, {})
    errors = xstt_codec.decode(
        xstt_codec.encode(mosaic, coder="rans", max_error=3)
    ) - mosaic.astype(float)
    assert (lossy.max_error, lossy.rmse) == (
        3,
        pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.02),
    )
    assert lossy.bias == pytest.approx({"R": -1, "G": 0, "B": 0}, abs=0.03)


def test_the_command_has_a_row_for_each_coder_and_loss_and_names_bad_files(tmp_path, capsys):
    np.save(tmp_path / "a.npy", simulate_mosaic((64, 96)))
    losses = ["--max-error", "1", "--max-error", "4", "--noise", "1,2,64"]
    assert main(["estimate", str(tmp_path), *losses, "--json"]) == 0
    estimates = json.loads(capsys.readouterr().out)["estimates"]
    assert [it["options"].get("coder") for it in estimates] == ["jpeg2000", "htj2k", "rans"] * 4 + [
        None
    ] * 2
    assert all(it["bytes"] > 0 < it["seconds"] for it in estimates)
    assert [it["max_error"] for it in estimates[:9:3]] == [None, 1, 4]
    (tmp_path / "bad.npy").write_bytes(b"bad")
    assert main(["estimate", str(tmp_path), "--effort", "fast", "--rmse", "4"]) == 1
    out, err = capsys.readouterr()
    assert [line.split("  ")[0] for line in out.splitlines()[1:3]] == [
        "--coder rans --effort fast",
        "--coder rans --effort fast --rmse 4",
    ]
    assert "bad.npy" in err
    assert main(["estimate", str(tmp_path), "--bpp", "-1"]) == 2


def test_bad_options_and_empty_folders_are_errors(folder, tmp_path):
    with pytest.raises(XSTTError, match="htj2k takes no effort"):
        xstt_codec.estimate(folder, coder="htj2k", effort="max")
    with pytest.raises(XSTTError, match="found no camera files"):
        xstt_codec.estimate(tmp_path)
