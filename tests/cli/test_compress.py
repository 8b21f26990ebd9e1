import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import xstt_codec
from tests.corpus import CORPUS, each_camera_file
from tests.raw.cameras import noise
from xstt_codec import raw
from xstt_codec.raw.storing import compress
from xstt_codec.raw.storing.streams import write_stream
from xstt_codec.simulate import simulate_mosaic


def test_a_real_folder_goes_there_and_back(xstt, shoot, contents):
    before = contents("shoot")
    run = xstt("compress", "shoot", "-o", "small")
    assert (run.status, run.err) == (0, "")
    assert re.fullmatch(
        r"Compressed 3 files: \S+ kB -> \S+ kB \(\S+%\) in \S+ s at \S+ .?B/s, 4 skipped",
        run.out.splitlines()[0],
    )
    assert xstt("decompress", "small", "-o", "back").status == 0
    for name, mosaic in shoot.items():
        frame = raw.read(Path("back", name).with_suffix(".dng"))
        np.testing.assert_array_equal(frame.mosaic, mosaic)
        assert (frame.pattern, frame.metadata["white_balance"]) == ("GRBG", [2, 1, 1.6])
    assert contents("shoot") == before


@each_camera_file
def test_real_files_keep_values_and_metadata(xstt, entry):
    source = CORPUS / entry["raw"]
    assert xstt("compress", source, "-o", "a.xstt", "--coder", "htj2k").status == 0
    frame, stream = raw.read(source), xstt_codec.info("a.xstt")
    np.testing.assert_array_equal(xstt_codec.decode("a.xstt"), frame.mosaic)
    assert (stream.pattern, stream.metadata) == (frame.pattern, frame.metadata)


def test_json_reports_true_sizes_and_a_bad_file_does_not_stop_the_rest(xstt, shoot, contents):
    Path("shoot/0 [red].CR2").write_bytes(b"?" * 5000)
    run = xstt("compress", "shoot", "-o", "small", "--json")
    assert "shoot/0 [red].CR2: " in run.error
    result = run.json
    assert (result["ok"], len(result["files"]), result["skipped"]) == (False, 3, 4)
    assert [failure["source"] for failure in result["failed"]] == ["shoot/0 [red].CR2"]
    assert result["bytes_before"] == sum(Path("shoot", name).stat().st_size for name in shoot)
    assert result["bytes_after"] == sum(map(len, contents("small").values()))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--coder htj2k --transform stt", {"coder": "htj2k", "transform": "stt"}),
        ("--transform wsst --wavelet haar", {"transform": "wsst", "wavelet": "haar"}),
        ("--pattern gbrg --threads 1", {"pattern": "GBRG"}),
        ('--metadata {"by":"Zoë"}', {"metadata": {"by": "Zoë"}}),
        ("--max-error 2", {"max_error": 2}),
        ("--rmse 20", {"rmse": 20}),
        ("--bpp 3", {"bpp": 3}),
        ("--noise 0.5,2,64,1", {"noise": xstt_codec.NoiseModel(0.5, 2, 64, 1)}),
    ],
)
def test_options_mean_what_they_mean_to_encode(xstt, flags, options):
    np.save("a.npy", mosaic := simulate_mosaic((96, 128)))
    run = xstt("compress", "a.npy", "-o", "a.xstt", "--originals", "no", *flags.split())
    assert Path("a.xstt").read_bytes() == xstt_codec.encode(mosaic, **options)
    assert ("with loss" in run.out) != xstt_codec.info("a.xstt").lossless


@pytest.mark.parametrize("command", ["compress", "archive"])
def test_every_codec_option_is_offered(xstt, command):
    shown = xstt(command, "--help").out
    assert all(f"--{name.replace('_', '-')} " in shown for name in xstt_codec.options.OPTION_NAMES)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--coder zip", "jpeg2000, htj2k"),
        ("--bpp 2 --rmse 2", "cannot be combined"),
        ("--bpp nan", "finite"),
        ("--noise 1,2", "GAIN,READ_NOISE"),
        ("--metadata [1]", "JSON object"),
        ("--metadata {", "not valid JSON"),
        ("--shape 4x4", "both --shape and --dtype"),
        ("--shape big --dtype u2", "3040x4056"),
        ("--shape 4x4 --dtype float32", "float32"),
        ("--levle 3", "--levle"),
    ],
)
def test_bad_options_stop_the_command_before_it_writes(xstt, shoot, flags, message):
    run = xstt("compress", "shoot", "-o", "small", *flags.split())
    assert message in run.error
    assert run.status == 2
    assert not Path("small").exists()


def test_a_pattern_that_contradicts_the_camera_is_refused(xstt, shoot):
    run = xstt("compress", "shoot/IMG 1.DNG", "-o", "a.xstt", "--pattern", "RGGB")
    assert "its pattern is GRBG" in run.error


def test_dumps_and_metadata_from_a_file(xstt):
    Path("in").mkdir()
    noise(dtype=">u2").tofile("in/a.bin")
    Path("notes.json").write_text('{"by": "Zoë"}', "utf-16")
    assert "found no" in xstt("compress", "in", "-o", "out").error
    flags = "--shape 48x60 --dtype >u2 --metadata @notes.json"
    assert xstt("compress", "in", "-o", "out", *flags.split()).status == 0
    np.testing.assert_array_equal(xstt_codec.decode("out/a.xstt"), noise())
    assert xstt_codec.info("out/a.xstt").metadata == {"by": "Zoë"}


def test_every_page_of_a_tiff_is_kept(xstt):
    tifffile.imwrite("clip.tif", stack := noise((5, 20, 30)))
    assert xstt("compress", "clip.tif", "-o", "clip.xstt").status == 0
    np.testing.assert_array_equal(xstt_codec.decode("clip.xstt"), stack)


@pytest.mark.parametrize(
    ("flags", "fault"),
    [("", 1), ("--max-error 2", 5), ("--noise 0.5,2,64", 99), ("--rmse 20", 9999)],
)
def test_a_result_that_decodes_wrongly_is_not_saved(xstt, monkeypatch, flags, fault):
    def faulty_write(file, clip, *rest, **named):
        mosaic = clip.held.copy()
        mosaic[-1, -1] += fault
        write_stream(file, replace(clip, held=mosaic).loaded(), *rest, **named)

    monkeypatch.setattr(compress, "write_stream", faulty_write)
    np.save("a.npy", simulate_mosaic((96, 128)))
    assert "not saved" in xstt("compress", "a.npy", "-o", "a.xstt", *flags.split()).error
    assert not Path("a.xstt").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_metadata_file_may_be_in_any_unicode_encoding(xstt, shoot, encoding):
    Path("notes.json").write_text('{"site": "Zürich"}', encoding)
    xstt("compress", "shoot/IMG 1.DNG", "-o", "a.xstt", "--metadata", "@notes.json")
    assert xstt("info", "a.xstt", "--json").json["files"][0]["metadata"]["site"] == "Zürich"


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"site": "Zürich"}', "save it as UTF-8"), ('{"a": 1, "a": 2}', "'a' appears 2 times")],
)
def test_an_ambiguous_metadata_file_is_refused(xstt, shoot, text, cause):
    Path("notes.json").write_text(text, "cp1252")
    assert cause in xstt("compress", "shoot", "-o", "out", "--metadata", "@notes.json").error
