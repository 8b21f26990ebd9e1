"""The commands on plain Zarr arrays."""

from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

from xstt_codec import XSTT, XSTTCodec, archive, raw
from xstt_codec.simulate import simulate_mosaic

STACK = np.stack([simulate_mosaic((48, 64), seed=seed) for seed in range(3)])
LAYOUTS = [
    {"chunks": (1, 48, 64), "shards": None},
    {"chunks": (1, 24, 32), "shards": (2, 48, 64)},
    {"chunks": (1, 24, 32), "zarr_format": 2},
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_array_is_described_verified_and_extracted(xstt, layout):
    attrs = {"black_level": np.uint16(64), "units": "counts"}
    array = xr.DataArray(da.from_array(STACK), dims=("time", "row", "column"), attrs=attrs)
    archive.to_zarr(array, "data.zarr/raw", pattern="GRBG", **layout)
    zarr.create_group("data.zarr", zarr_format=layout.get("zarr_format", 3))
    back = xr.open_zarr("data.zarr", consolidated=False)["raw"]
    assert (back.dims, back.attrs["units"]) == (array.dims, "counts")
    [record] = xstt("info", "data.zarr/raw", "--json").json["files"]
    assert (record["shape"], record["pattern"], record["metadata"]) == ([3, 48, 64], "GRBG", attrs)
    assert "  shape       3 x 48 x 64\n" in xstt("info", "data.zarr").out
    assert xstt("verify", ".").out.startswith("Verified 3 frames")
    assert xstt("extract", "data.zarr/raw", "-o", "all.tif").status == 0
    assert np.array_equal(tifffile.imread("all.tif"), STACK)
    assert xstt("extract", "data.zarr/raw", "*2", "-o", "frames/").status == 0
    frame = raw.read("frames/000002.dng")
    assert (frame.pattern, np.array_equal(frame, STACK[2])) == ("GRBG", True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("left", [None, 0, 100])
def test_a_lost_or_damaged_file_is_never_read_as_zeros(xstt, layout, left):
    archive.to_zarr(STACK, "a.zarr", **layout)
    last = max(it for it in Path("a.zarr").rglob("[0-9]*") if it.is_file())
    last.unlink() if left is None else last.write_bytes(last.read_bytes()[:left])
    result = xstt("verify", "a.zarr", "--json")
    assert result.status == 1
    assert result.json["failed"][0]["damaged_frames"] == [last.relative_to("a.zarr").as_posix()]
    assert xstt("extract", "a.zarr", "-o", "all.npy").status == 1
    assert xstt("extract", "a.zarr", "-o", "frames", "--format", "npy").status == 1
    assert sorted(it.name for it in Path().rglob("*.npy")) == ["000000.npy", "000001.npy"]


@pytest.mark.parametrize(
    "codec",
    [{"serializer": XSTTCodec(), "compressors": None}, {"compressors": XSTT(), "zarr_format": 2}],
)
def test_a_gap_in_an_array_that_zarr_wrote_gets_a_warning(xstt, codec):
    zarr.create_array("a.zarr", shape=(96, 64), chunks=(48, 64), dtype="u2", **codec)[:48] = STACK[
        0
    ]
    result = xstt("verify", "a.zarr")
    assert (result.status, "it lacks 1 chunk" in result.err) == (0, True)
    assert xstt("extract", "a.zarr", "-o", "a.npy").status == 0
    assert np.array_equal(np.load("a.npy"), [*STACK[0], *0 * STACK[0]])


def test_an_array_with_another_codec_is_refused(xstt):
    zarr.create_array("a.zarr", data=STACK)
    assert "does not use the XSTT codec" in xstt("verify", "a.zarr").error


def test_info_lists_the_names_that_extract_takes(xstt):
    archive.to_zarr(STACK, "a.zarr")
    assert "`xstt info --names`" in xstt("extract", "a.zarr", "1", "-o", "one.npy").error
    assert xstt("info", "a.zarr", "--names").out.endswith("000000\n    000001\n    000002\n")


def test_a_picture_of_one_channel_is_one_frame(xstt):
    zarr.create_array("a.zarr", data=STACK[0, ..., None], serializer=XSTTCodec(), compressors=None)
    assert xstt("verify", "a.zarr").out.startswith("Verified 1 frame ")
    assert xstt("extract", "a.zarr", "-o", "frames", "--format", "npy").status == 0
    assert np.array_equal(np.load("frames/000000.npy"), STACK[0])
