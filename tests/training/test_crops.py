import multiprocessing
import pickle
import subprocess
import sys

import numpy as np
import pytest

from tests.training.frames import assert_flat, flat, frame_of
from xstt_codec import XSTTError, archive
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.training import Crops, to_planes


def ramp(colour, y, x):
    """A site's value tells where it is."""
    return (64 * y + x) / 100


def places(item):
    """The row and the column of each sample of an item that was cut from a ramp."""
    return np.divmod(np.rint(100 * item).astype(int), 64)


@pytest.fixture
def store(tmp_path):
    frames = {it: frame_of(it, flat) for it in PATTERNS} | {
        "wide": frame_of("RGGB", flat, dtype="u4")
    }
    frames |= {f"ramp {it}": frame_of(it, ramp) for it in PATTERNS}
    frames["dark"] = frame_of("GRBG", ramp, black=[[200]])
    assert archive.create(frames, tmp_path / "frames.zarr", coder="rans").ok
    archive.label(tmp_path / "frames.zarr", {"ramp GRBG": {"clean": "dark"}})
    return tmp_path / "frames.zarr"


def test_items_have_the_colours_in_order_and_nothing_of_the_margins(store):
    crops = Crops(store, 32, [*PATTERNS, "wide"], length=100)
    batch = np.array(crops.__getitems__(range(100)))
    assert batch.shape == (100, 4, 16, 16)
    assert_flat(batch)


def test_crops_reach_all_cells_of_the_lit_area(store):
    rows, columns = places(np.array([*Crops(store, 36, ["ramp BGGR"], length=120)]))
    assert (rows.min(), rows.max(), columns.min(), columns.max()) == (3, 42, 5, 60)
    whole = to_planes(archive.open(store)["ramp BGGR"])
    item = Crops(store, 40, "ramp BGGR")[0]
    assert np.array_equal(item, whole[:, :, (places(item)[1].min() - 5) // 2 :][..., :20])


@pytest.mark.parametrize("pattern", PATTERNS)
def test_flips_give_all_eight_turns_of_a_true_mosaic(store, pattern):
    turns = set()
    for item in Crops(store, 8, [f"ramp {pattern}"], length=80, flips=True):
        sites = np.stack(places(item), axis=-1)
        assert [pattern[y % 2 * 2 + x % 2] for y, x in sites[:, 0, 0]] == [*"RGGB"]
        down, right = (sites[0, 1, 0] - sites[0, 0, 0]) // 2, (sites[0, 0, 1] - sites[0, 0, 0]) // 2
        red = np.array(divmod(pattern.index("R") ^ 3, 2))  # The lit area starts at odd numbers.
        towards = 1 - 2 * (red if down[0] else red[::-1])
        steps = [
            0 * down,
            towards[1] * right,
            towards[0] * down,
            towards[0] * down + towards[1] * right,
        ]
        assert np.array_equal(sites[:, 0, 0] - sites[0, 0, 0], steps)
        assert item.flags.c_contiguous
        turns.add((*down, *right))
    assert len(turns) == 8


def test_a_pair_is_cut_and_turned_alike_and_each_has_its_own_levels(store):
    pairs = Crops(store, 16, partner="clean", length=20, flips=True)
    assert all(np.abs(noisy - clean).max() < 0.002 for noisy, clean in pairs)
    assert len({noisy[0, 0, 0] for noisy, _ in pairs}) > 10


def test_items_follow_from_the_seed_the_epoch_and_the_index(store, monkeypatch):
    def batch(crops):
        return np.array(crops.__getitems__(range(6)))

    crops, calls, read = Crops(store, 16, ["dark"]), [], archive.Archive.crops
    assert len(crops) == 41 * 56 // 256
    first = np.array([crops[at] for at in range(6)])
    monkeypatch.setattr(archive.Archive, "crops", lambda *it: calls.append(1) or read(*it))
    assert np.array_equal(batch(Crops(archive.open(store), 16, ["dark"])), first)
    assert calls == [1]
    assert np.array_equal(crops[-8], first[0])
    assert not np.array_equal(batch(Crops(store, 16, ["dark"], seed=1)), first)
    crops.set_epoch(1)
    assert not np.array_equal(batch(crops), first)
    assert np.array_equal(batch(pickle.loads(pickle.dumps(crops))), batch(crops))


def serve(crops, pipe):
    while pipe.recv():
        pipe.send(crops[0])


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_a_persistent_worker_follows_the_epoch(store, method):
    crops, context = Crops(store, 16, ["dark"]), multiprocessing.get_context(method)
    ours, theirs = context.Pipe()
    worker = context.Process(target=serve, args=(crops, theirs), daemon=True)
    worker.start()
    theirs.close()
    for epoch in range(3):
        crops.set_epoch(epoch)
        ours.send(True)
        assert np.array_equal(ours.recv(), crops[0])
    ours.send(False)
    worker.join()


def test_a_frame_without_levels_is_named_with_a_fix_that_works(store):
    archive.create({"bare": np.zeros((32, 32), "u2"), "bare too": np.ones((32, 32), "u2")}, store)
    with pytest.raises(
        XSTTError, match=r"bare has no Bayer pattern and no .* 1 more cannot"
    ) as error:
        Crops(store, 16)
    eval(str(error.value).partition("as in ")[2].partition(", or leave")[0])
    assert Crops(store, 16, ["bare"])[0][0, 0, 0] == np.float32(-64 / 4031)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"side": 15}, "side must be even"),
        ({"side": 42}, "the lit area of BGGR is 41 x 56, less than a crop of 42"),
        ({"names": []}, "no frames to crop"),
        ({"partner": "typo"}, "none has the label typo"),
        ({"partner": "clean", "names": ["RGGB"]}, "RGGB has no clean"),
        ({"partner": "other"}, "dark and RGGB are no pair"),
        ({"partner": "lost"}, "the lost of dark is 'gone', but the archive has no such frame"),
    ],
)
def test_what_cannot_be_cropped_is_an_error_at_the_start(store, options, cause):
    archive.label(store, {"dark": {"other": "RGGB", "lost": "gone"}})
    with pytest.raises(XSTTError, match=cause):
        Crops(store, **{"side": 16} | options)


def test_the_package_imports_no_framework_and_no_extra():
    code = "import sys, xstt_codec.training; print({'torch', 'dask', 'zarr'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
