"""Dask arrays, Zarr arrays, DataArrays and Datasets as sources."""

import threading
import weakref
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from tests.archive.support import assert_holds, assert_zarr_agrees, killed_at
from xstt_codec import XSTTError, archive
from xstt_codec.simulate import simulate_mosaic

STACK = np.stack([simulate_mosaic((24, 32), seed=seed) for seed in range(7)])
NUMBERED = {f"{number:06}": frame for number, frame in enumerate(STACK)}


def counted(chunks, calls, fails_at=None):
    def block(values, block_id=None):
        calls.append(block_id)
        if block_id[0] == fails_at:
            raise OSError("the camera is gone")
        return values

    return da.from_array(STACK, chunks).map_blocks(block, meta=STACK[:0, :0, :0])


@pytest.mark.parametrize("chunks", [(1, -1, -1), (3, -1, -1), (2, 10, 7), -1])
@pytest.mark.parametrize("name", ["", "run"])
def test_each_block_is_computed_once_and_the_frames_keep_their_order(store, chunks, name):
    lazy = counted(chunks, calls := [])
    report = archive.create({name: lazy} if name else lazy, store)
    frames = {f"{name}/{it}".lstrip("/"): frame for it, frame in NUMBERED.items()}
    assert report.stored == [*frames]
    assert Counter(calls) == dict.fromkeys(np.ndindex(lazy.numblocks), 1)
    assert_holds(archive.open(store), frames)
    assert np.array_equal(zarr.open_group(store, mode="r")["mosaics_0"], STACK)


def test_arrays_that_share_tasks_compute_them_once(store):
    lazy = counted((2, -1, -1), calls := [])
    assert archive.create({"a": lazy, "b": lazy // 2}, store).ok
    assert len(calls) == 4
    assert np.array_equal(archive.open(store)["b/000006"], STACK[6] // 2)


def test_a_second_run_compares_the_values_and_appends(store):
    archive.create(da.from_array(STACK[:4], 2), store)
    other = STACK.copy()
    other[1, 3, 3] += 1
    report = archive.create(da.from_array(other, (3, -1, -1)), store)
    assert (report.changed, len(report.already_stored)) == (["000001"], 3)
    assert report.stored == ["000004", "000005", "000006"]
    assert archive.create(zarr.array(STACK), store).already_stored == [*NUMBERED]
    assert np.array_equal(archive.open(store).to_dask().compute(), STACK)


def test_a_block_that_fails_holds_back_the_later_ones_of_its_array_alone(store):
    sources = {"a": counted((2, -1, -1), [], fails_at=1), "b": da.from_array(STACK[:2, :8])}
    report = archive.create(sources, store)
    assert report.stored == ["a/000000", "a/000001", "b/000000", "b/000001"]
    assert "the camera is gone" in report.failed["a/000002"]
    assert "an earlier block failed" in report.failed["a/000006"]
    assert archive.create({"a": da.from_array(STACK)}, store).ok
    assert np.array_equal(archive.open(store).to_dask("mosaics_0").compute(), STACK)


def test_a_killed_run_is_finished_in_order(tmp_path):
    lazy, step = da.from_array(STACK[:3], (1, -1, -1)), 0
    while killed_at(step, lambda at=step: archive.create(lazy, tmp_path / str(at), threads=1)):
        assert archive.create(lazy, tmp_path / str(step)).ok
        assert np.array_equal(archive.open(tmp_path / str(step)).to_dask().compute(), STACK[:3])
        step += 2
    assert step > 8


def test_only_a_few_blocks_are_held_at_a_time(store):
    alive, most, lock = weakref.WeakValueDictionary(), [], threading.Lock()

    def read(number):
        with lock:
            alive[number] = block = STACK[:1] + np.uint16(number)
            most.append(len(alive))
        return block

    blocks = [da.from_delayed(dask.delayed(read)(it), (1, 24, 32), "u2") for it in range(120)]
    assert len(archive.create(da.concatenate(blocks), store, threads=2).stored) == 120
    assert max(most) <= 6


@pytest.mark.parametrize(
    ("lazy", "cause"),
    [
        (da.zeros((2, 8, 8), dtype="c8"), "complex64"),
        (da.from_array(STACK).map_blocks(lambda it: it / 3, dtype="u2"), "float64"),
        (da.from_array(STACK).map_blocks(lambda it: it[:, 1:], dtype="u2"), "is declared"),
        (da.from_array(STACK)[da.arange(7) > 2], "compute_chunk_sizes"),
    ],
)
def test_an_array_that_is_not_what_it_claims_is_reported(store, lazy, cause):
    report = archive.create(lazy, store)
    assert not report.stored
    assert cause in next(iter(report.failed.values()))


def test_further_axes_and_packed_planes(store):
    planes = np.stack([STACK[:, y::2, x::2] for y in (0, 1) for x in (0, 1)], axis=-1)
    grid = da.from_array(STACK[:6].reshape(2, 3, 24, 32), (2, 2, 24, 32))
    report = archive.create({"grid": grid, "planes": da.from_array(planes, 3)}, store)
    assert archive.create({"planes": planes}, store).already_stored == report.stored[6:]
    opened = archive.open(store)
    assert np.array_equal([opened[name] for name in report.stored], [*STACK[:6], *STACK])


def labelled():
    coords = {
        "shot": list("gfedcba"),
        "iso": ("shot", 100 * np.arange(1, 8)),
        "captured": ("shot", pd.date_range("2024-05-17", periods=7, freq="h")),
        "site": "roof",
    }
    attrs = {"pattern": "GRBG", "black_level": np.int16(64)}
    return xr.DataArray(da.from_array(STACK, 3), coords, ("shot", "y", "x"), attrs=attrs)


@pytest.mark.parametrize("form", [lambda it: it, lambda it: it.compute(), lambda it: it.T])
def test_a_data_arrays_coordinates_give_names_and_columns(store, form):
    array = form(labelled())
    assert archive.create(array.transpose(..., "y", "x", "shot"), store).ok
    opened = archive.open(store)
    assert opened.stacks == {"mosaics_0": list("gfedcba")}
    assert np.array_equal(opened.to_dask().compute(), STACK)
    expected = {"iso": 200, "captured": "2024-05-17T01:00:00", "site": "roof", "black_level": 64}
    assert (opened.pattern("f"), opened.metadata("f")) == ("GRBG", expected)
    assert opened.to_pandas().loc["a", "iso"] == 700


def test_a_datasets_small_variables_become_columns(store, tmp_path):
    gain = da.from_array(np.linspace(0.5, 3.5, 7, dtype="f4"), 2)
    dataset = xr.Dataset({"raw": labelled(), "gain": ("shot", gain)}, attrs={"lens": "50 mm"})
    dataset.to_zarr(tmp_path / "in.zarr", zarr_format=2, consolidated=False)
    for at, source in enumerate(
        [dataset, xr.open_zarr(tmp_path / "in.zarr", consolidated=False, chunks=None)]
    ):
        assert archive.create(source, store / str(at)).ok
        opened = archive.open(store / str(at))
        assert np.array_equal(opened.to_dask().compute(), STACK)
        assert opened.to_pandas().loc["f", ["gain", "lens", "iso"]].tolist() == [1, "50 mm", 200]


def test_a_dataset_of_two_stacks_stores_both(store):
    report = archive.create(xr.Dataset({"noisy": labelled(), "clean": labelled() // 2}), store)
    assert len(report.stored) == 14
    assert np.array_equal(archive.open(store)["clean/g"], STACK[0] // 2)


def test_labels_that_cannot_be_stored_are_named(store):
    array = labelled().assign_coords(x=np.arange(32) * 0.5).assign_attrs(reader=object())
    with pytest.warns(RuntimeWarning, match="are not stored: x, reader"):
        assert archive.create(array, store).ok


def test_a_name_that_comes_twice_is_reported(store):
    report = archive.create(labelled().assign_coords(shot=list("aabcdef")), store)
    assert (len(report.stored), report.failed) == (
        6,
        {"a": "the name came twice: only the first is stored"},
    )


def test_a_plain_array_of_ours_keeps_its_labels_and_must_be_whole(store, tmp_path):
    plain = archive.to_zarr(STACK, tmp_path / "plain", pattern="BGGR", max_error=8)
    report = archive.create(tmp_path / "plain", store)
    assert report.lossy == report.stored == [*NUMBERED]
    assert archive.open(store).pattern("000000") == "BGGR"
    assert_zarr_agrees(store)
    (tmp_path / "plain/c/0/0/0").unlink()
    assert archive.create(plain, tmp_path / "other").failed == {"the array": "c/0/0/0 is missing"}


def test_a_folder_is_searched_for_plain_arrays_of_ours(store, tmp_path):
    archive.to_zarr(STACK[:1], tmp_path / "data/night.zarr")
    report = archive.create(tmp_path / "data", store)
    assert (report.stored, report.skipped) == (["night.zarr/000000"], [])


def test_a_lazy_array_goes_to_s3(s3, url):
    assert archive.create(labelled(), url, storage_options=s3).ok
    assert np.array_equal(archive.open(url, storage_options=s3).to_dask().compute(), STACK)
    assert len(archive.create(labelled(), url, storage_options=s3).already_stored) == 7


def test_an_array_in_memory_still_needs_a_name(store):
    with pytest.raises(XSTTError, match="needs a name"):
        archive.create(STACK, store)


@pytest.mark.parametrize("form", [lambda it: it, lambda it: it.to_pydatetime()])
@pytest.mark.parametrize("axis", ["shot", "captured"])
def test_times_become_a_column_and_not_the_names(store, form, axis):
    times = form(pd.date_range("2024-05-17", periods=7, freq="h"))
    array = xr.DataArray(STACK, {"captured": (axis, times)}, (axis, "y", "x"))
    assert archive.create(array, store).stored == [*NUMBERED]
    assert archive.open(store).metadata("000001") == {"captured": "2024-05-17T01:00:00"}


def test_text_that_happens_to_tell_the_frames_apart_stays_a_column(store):
    array, filters = xr.DataArray(STACK[:3], dims=("frame", "y", "x")), ("frame", [*"RGB"])
    archive.create(array.assign_coords(filter=filters), store / "coordinate")
    archive.create(xr.Dataset({"raw": array, "filter": filters}), store / "variable")
    assert archive.open(store / "coordinate").metadata("G") == {"filter": "G"}
    assert archive.open(store / "variable").metadata("000001") == {"filter": "G"}


def test_a_single_picture_does_not_take_the_values_of_the_stack_beside_it(store):
    variables = {"raw": (("shot", "y", "x"), STACK), "dark": (("y", "x"), STACK[0])}
    dataset = xr.Dataset(variables | {"iso": ("shot", 100 * np.arange(1, 8)), "site": "roof"})
    assert archive.create(dataset, store).ok
    opened = archive.open(store)
    assert opened.metadata("dark") == {"site": "roof"}
    assert opened.metadata("000001") == {"iso": 200, "site": "roof"}


@pytest.mark.parametrize("axis", ["frame", "time"])
def test_four_frames_along_the_last_axis_are_no_packed_planes(store, axis):
    archive.create(xr.DataArray(np.moveaxis(STACK[:4], 0, -1), dims=("y", "x", axis)), store)
    assert np.array_equal(archive.open(store).to_dask().compute(), STACK[:4])


def test_a_variable_that_belongs_to_no_one_stack_is_named(store):
    stacks = {"a": (("i", "y", "x"), STACK[:2]), "b": (("j", "y", "x"), STACK[:3])}
    with pytest.warns(RuntimeWarning, match="are not stored: likeness$"):
        archive.create(xr.Dataset(stacks | {"likeness": (("i", "j"), np.eye(2, 3))}), store)
