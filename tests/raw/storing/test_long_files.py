"""Files of many batches, which small batches stand in for. benchmarks/long_files.py uses 4 GB."""

import gc
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import xstt_codec
from tests.raw.recordings import assert_comes_back, packed, ser
from xstt_codec import XSTTError, raw
from xstt_codec.cli import main
from xstt_codec.raw.model import clips
from xstt_codec.raw.originals import placement
from xstt_codec.raw.storing import compress, streams
from xstt_codec.simulate import simulate_mosaic

FRAMES = np.stack([np.roll(simulate_mosaic((128, 256)), 2 * n, 1) % 4096 for n in range(61)])
WRITERS = {
    "a.ser": lambda path: path.write_bytes(ser(FRAMES)),
    "a.fits": lambda path: fits.writeto(path, FRAMES),
    "a.tif": lambda path: tifffile.imwrite(path, FRAMES),
    "imagej.tif": lambda path: tifffile.imwrite(path, FRAMES, imagej=True, truncate=True),
    "a.npy": lambda path: np.save(path, FRAMES),
    "a.raw": lambda path: path.write_bytes(packed(FRAMES, "mipi12")),
}
DUMP = {"shape": FRAMES.shape[1:], "packing": "mipi12"}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch, tmp_path):
    monkeypatch.setattr(clips, "BATCH_SAMPLES", 3 * FRAMES[0].size)
    monkeypatch.setattr(placement, "_SHEET_SAMPLES", 2 * FRAMES[0].size)
    monkeypatch.chdir(tmp_path)


def peak_of(command):
    """With garbage collected at once. Otherwise the peak would depend on the tests before."""
    thresholds = gc.get_threshold()
    gc.freeze()
    gc.collect()
    gc.set_threshold(50, 1, 1)
    tracemalloc.start()
    try:
        assert main([*command.split(), "--threads", "1"]) == 0
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.set_threshold(*thresholds)
        gc.unfreeze()


@pytest.mark.parametrize("name", WRITERS)
def test_no_command_holds_the_file_whole(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_comes_back(tmp_path / name, FRAMES, **DUMP)  # This also loads every kernel.
    commands = [
        f"compress {name} -o a.xstt --coder rans --shape 128x256 --packing mipi12",
        "verify a.xstt",
        "restore a.xstt -o restored",
        *(
            f"decompress a.xstt -o out.{suffix}"
            for suffix in ("npy", "tif", "fits")
            if name == "a.npy"
        ),
    ]
    np.save("short.npy", FRAMES[:3])
    # The first run also imports. The second shows what the coder needs, whatever the length.
    _, least = (peak_of("compress short.npy -o . --coder rans --force") for _ in range(2))
    assert main([*commands[0].replace("a.xstt", "first.xstt").split(), "--threads", "1"]) == 0
    for command in commands:
        assert peak_of(command) < least + 0.25 * FRAMES.nbytes, command
    for path in tmp_path.glob("out.*"):
        np.testing.assert_array_equal(raw.read(path, stack=True).mosaic, FRAMES)


@pytest.mark.parametrize("originals", ["auto", "no"])
@pytest.mark.parametrize("wrong", [0, 60])
def test_a_fault_in_any_batch_stops_the_result(tmp_path, monkeypatch, originals, wrong):
    def faulty_write(file, clip, *rest, **named):
        frames = FRAMES.copy()
        frames[wrong, -1, -1] += 1
        streams.write_stream(file, replace(clip, held=frames).loaded(), *rest, **named)

    monkeypatch.setattr(compress, "write_stream", faulty_write)
    np.save("a.npy", FRAMES)
    with pytest.raises(XSTTError, match=r"^the result did not decode"):
        raw.compress("a.npy", "a.xstt", coder="rans", originals=originals)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_a_page_that_turns_out_compressed_starts_the_stream_again():
    with tifffile.TiffWriter("a.tif") as tiff:
        for number, frame in enumerate(FRAMES[:9]):
            tiff.write(frame, compression="zlib" if number == 8 else None)
    assert "DEFLATE" in raw.compress("a.tif", "a.xstt", coder="rans").reason
    np.testing.assert_array_equal(xstt_codec.decode("a.xstt"), FRAMES[:9])


def test_a_limit_on_bits_covers_the_frames_times(tmp_path):
    (tmp_path / "a.ser").write_bytes(ser(FRAMES[:7, :64, :128]))
    result = raw.compress("a.ser", "a.xstt", bpp=2)
    assert not result.lossless
    assert 1.8 < 8 * result.bytes_after / (7 * 64 * 128) <= 2
