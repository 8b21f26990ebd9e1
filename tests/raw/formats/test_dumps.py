import imagecodecs
import numpy as np
import pytest

from tests.raw.cameras import noise
from tests.raw.handmade import scene
from tests.raw.recordings import DEPTHS, assert_comes_back, packed
from xstt_codec import XSTTError, archive, raw
from xstt_codec.raw.formats.dump_layouts import PACKINGS
from xstt_codec.raw.originals import placement


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.raw"


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize(
    ("shape", "stride", "offset"), [((20, 32), None, 0), ((3, 20, 32), 64, 7), ((2, 20, 31), 60, 0)]
)
def test_every_packing_with_padding_and_a_header(path, packing, shape, stride, offset):
    mosaic = noise(shape, high=2 ** DEPTHS[packing])
    path.write_bytes(b"H" * offset + packed(mosaic, packing, stride))
    layout = {"shape": shape[-2:], "packing": packing, "stride": stride, "offset": offset}
    assert_comes_back(path, mosaic, **layout)
    assert raw.read(path, stack=True, **layout).metadata == {
        "white_level": 2 ** DEPTHS[packing] - 1
    }


@pytest.mark.parametrize("depth", [10, 12, 14])
def test_big_endian_strings_are_those_of_tiff(path, depth):
    path.write_bytes(data := np.random.default_rng(0).bytes(8 * depth))
    mosaic = raw.read(path, shape=(4, 16), packing=f"{depth}be").mosaic
    assert mosaic.ravel().tolist() == imagecodecs.packints_decode(data, "u2", depth).tolist()


@pytest.mark.parametrize("packing", ["10p", "12p", "12packed", "14be"])
def test_without_a_stride_a_row_starts_at_the_next_bit(path, packing):
    mosaic = noise((2, 20, 31), high=1024)
    path.write_bytes(packed(mosaic.reshape(2, -1), packing))
    assert_comes_back(path, mosaic, shape=(20, 31), packing=packing)


def test_a_mipi_row_ends_with_a_whole_group(path):
    path.write_bytes(packed(mosaic := noise((20, 30), high=1024), "mipi10"))
    assert_comes_back(path, mosaic, shape=(20, 30), packing="MIPI10")


def test_the_last_row_may_lack_its_padding(path):
    path.write_bytes(packed(mosaic := noise((20, 32), high=1024), "mipi10", 48)[:-8])
    assert_comes_back(path, mosaic, shape=(20, 32), packing="mipi10", stride=48)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "<i2", ">i4"])
def test_whole_samples_with_a_stride(path, dtype):
    rows = (noise((2, 20, 40), dtype="i4", high=250) - 100).astype(dtype)
    path.write_bytes(b"header" + rows.tobytes())
    layout = {"shape": (20, 33), "dtype": dtype, "stride": rows.strides[1], "offset": 6}
    assert_comes_back(path, rows[..., :33], **layout)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"packing": "mipi10"}, r"would fit: packing mipi10 or 10p or 10be with stride 1280;"),
        ({"dtype": "uint16"}, r"128000 bytes.*takes 200000 .*mipi10 .* with stride 1280"),
        ({"packing": "mipi10", "stride": 1000}, "stride 1000 is too small.* takes 1250 bytes"),
        ({"packing": "mipi10", "shape": (100, 1020)}, "frame 2 is cut short after 500 bytes"),
        ({"packing": "mipi10", "shape": (2, 100, 1024)}, "takes 256000"),
        ({"packing": "mipi10", "offset": 10**30}, "nothing follows"),
        ({"packing": "mipi10", "shape": (10**12, 10**12)}, "No packing or stride"),
        ({"packing": "raw10"}, "unknown packing 'raw10': use one of mipi10"),
        ({"packing": "mipi10", "dtype": "uint8"}, "gives uint16"),
        ({"packing": "mipi10", "offset": -1}, "offset must be"),
        ({"stride": 1280}, "needs both"),
    ],
)
def test_a_wrong_layout_is_refused_with_those_that_fit(path, layout, message):
    path.write_bytes(bytes(100 * 1280))
    with pytest.raises(XSTTError, match=message):
        raw.read(path, **{"shape": (100, 1000)} | layout)


def test_an_archive_takes_packed_dumps(path, tmp_path):
    path.write_bytes(b"H" + packed(mosaic := noise((24, 32)), "mipi12", 64))
    layout = {"shape": (24, 32), "packing": "mipi12", "stride": 64, "offset": 1}
    assert archive.create(path, tmp_path / "a.zarr", coder="rans", pattern="mono", **layout).ok
    frames = archive.open(tmp_path / "a.zarr")
    np.testing.assert_array_equal(frames["a.raw"], mosaic)
    assert frames.metadata("a.raw") == {"cfa": ["W"], "white_level": 4095}
    assert raw.restore(frames["a.raw"], tmp_path / "out").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("stride", [None, 200])
def test_a_frame_of_several_runs_is_restored_from_its_pixels(path, packing, stride, monkeypatch):
    monkeypatch.setattr(placement, "_SHEET_SAMPLES", 1000)
    mosaic = noise((2, 101, 101), high=2 ** DEPTHS[packing])
    unbroken = not stride and not packing.startswith("mipi")
    rows = mosaic.reshape(2, -1) if unbroken else mosaic
    lines = np.frombuffer(packed(rows, packing, stride), "u1").reshape(2, -1)
    path.write_bytes(
        lines[:, : -(-101 * 101 * DEPTHS[packing] // 8) if unbroken else None].tobytes()
    )
    assert_comes_back(path, mosaic, shape=(101, 101), packing=packing, stride=stride)


def test_a_cut_dump_is_not_taken_for_one_with_a_header(path):
    frames = np.stack([scene((96, 128), 10, seed) for seed in range(5)])
    layout, data = {"shape": (96, 128), "packing": "mipi10"}, packed(frames, "mipi10")
    for length in 67800, 61440 + 512, 61440 + 7680:
        path.write_bytes(data[:length])
        with pytest.raises(XSTTError, match=r"frame 5 is cut short.* first 61440 bytes") as error:
            raw.read(path, stack=True, **layout)
        assert "offset" not in str(error.value)
        assert "would fit" not in str(error.value)
    path.write_bytes(data[:61440])
    np.testing.assert_array_equal(raw.read(path, stack=True, **layout).mosaic, frames[:4])
    path.write_bytes(b"HEAD".ljust(512, b"\0") + data)
    with pytest.raises(XSTTError, match="give offset 512"):
        raw.read(path, stack=True, **layout)
