"""Pickles that earlier releases wrote, as Dask and loader workers pass them around."""

import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import fsspec
import numpy as np
import pytest
import zarr

from tests.common import MOSAIC
from xstt_codec import XSTT, NoiseModel, XSTTCodec, archive, raw

NOISE = NoiseModel(0.5, 2, 64)
OPTIONS = {"coder": "rans", "noise": NOISE, "metadata": {"iso": 400}}


def test_the_codecs_and_the_noise_model_load_and_work():
    noise, old, new = pickle.loads(Path(__file__).with_name("codecs-0.1.0.pickle").read_bytes())
    assert (noise, old, new) == (NOISE, XSTT(**OPTIONS), XSTTCodec(**OPTIONS))
    assert old.encode(MOSAIC) == XSTT(**OPTIONS).encode(MOSAIC)
    array = zarr.create_array({}, data=MOSAIC, serializer=new, compressors=None)
    assert (array[...] == old.decode(old.encode(MOSAIC))).all()


@pytest.mark.parametrize("name", Path(__file__).with_name("pickled-names.txt").read_text().split())
def test_a_name_that_a_release_pickled_still_imports(name):
    module, attribute = name.split(":")
    assert callable(getattr(import_module(module), attribute))


def test_a_moved_name_loads_in_a_process_that_has_not_imported_us():
    code = "import pickle; print(pickle.loads(b'cxstt_codec.raw.dng.writing\\nwrite_dng\\n.'))"
    assert b"write_dng" in subprocess.check_output([sys.executable, "-c", code])


def test_an_archive_and_its_frames_load_and_gain_what_frames_now_have():
    """They refer to an archive in memory, which is made again here."""
    given = raw.RawFrame(np.arange(1024, dtype="u2").reshape(32, 32), "GRBG", {"iso": 400})
    pickled = Path(__file__).with_name("archive-0.2.0.pickle").read_bytes()
    files, (frames, stored, held, report, described) = pickle.loads(pickled)
    memory = fsspec.filesystem("memory")
    memory.pipe(files)
    try:
        for frame in frames["a"], stored, held:
            assert (frame.pattern, frame.metadata, frame.size) == ("GRBG", {"iso": 400}, 1024)
            np.testing.assert_array_equal(frame, given)
        assert isinstance(frames, archive.Archive)
        assert (report.stored, described.tiles[0].coder) == (["a"], "htj2k")
    finally:
        memory.rm(list(files))


def test_a_report_gets_the_fields_that_it_lacks():
    report = archive.Report(stored=["a"])
    del report.lossy, report.warnings
    assert pickle.loads(pickle.dumps(report)) == archive.Report(stored=["a"])
