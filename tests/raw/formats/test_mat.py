import tracemalloc
import zlib
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from tests.raw.cameras import noise
from tests.raw.matlab import deflated, header, save_v73, v5_variable
from tests.raw.recordings import assert_comes_back
from xstt_codec import XSTTError, archive, decode, raw
from xstt_codec.raw.formats.mat import version73
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.raw.storing.privacy import for_publishing

# SciPy ships files that MATLAB itself wrote.
BY_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
PLAIN = {"6": scipy.io.savemat, "7.3": save_v73}
DEFLATED = {
    "7": partial(scipy.io.savemat, do_compression=True),
    "7.3 deflated": partial(save_v73, compression="gzip"),
}
A, B = noise((20, 30)), noise((20, 30), seed=1)
same = partial(np.testing.assert_array_equal, strict=True)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.MAT"


@pytest.fixture(params=PLAIN | DEFLATED)
def save(request):
    return (PLAIN | DEFLATED)[request.param]


def by_matlab(name):
    if not (BY_MATLAB / name).exists():
        pytest.skip("this SciPy comes without its test data")
    return BY_MATLAB / name


@pytest.mark.parametrize("release", ["6.1_SOL2", "6.5.1_GLNX86", "7.4_GLNX86"])
def test_an_array_that_matlab_wrote(tmp_path, release):
    source = by_matlab(f"test3dmatrix_{release}.mat")  # reshape(1:24, [2 3 4])
    done = raw.compress(source, tmp_path / "a.xstt", coder="rans")
    same(decode(tmp_path / "a.xstt"), np.arange(1, 25, dtype="u2").reshape(2, 3, 4, order="F"))
    assert done.original == release.startswith("6")


def test_both_of_matlabs_own_versions_have_one_orientation():
    with by_matlab("testhdf5_7.4_GLNX86.mat").open("rb") as file, version73.variables(file) as held:
        [row] = held
        expected = scipy.io.loadmat(by_matlab("testdouble_7.4_GLNX86.mat"))["testdouble"]
        assert row.shape == expected.shape == (1, 9)
        same(row.value(), expected[0])


@pytest.mark.parametrize("version", PLAIN)
@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "i4", "i8", "f4", "f8"])
@pytest.mark.parametrize("shape", [(20, 30), (3, 2, 20, 30), (20, 30, 4)])
def test_uncompressed_files_come_back(path, version, dtype, shape):
    array = (noise(shape) % 251).astype(dtype)
    PLAIN[version](path, {"iso": 100.0, "x": array, "z": "last"})
    np.save(path.with_suffix(".npy"), array)
    expected = raw.read(path.with_suffix(".npy"), stack=True).mosaic
    same(raw.read(path, stack=True).mosaic, expected)
    raw.compress(path, path.with_suffix(".xstt"), coder="rans", originals="require")
    same(decode(path.with_suffix(".xstt")), expected)
    restored = raw.restore(path.with_suffix(".xstt"), path.parent / "back")
    assert restored.read_bytes() == path.read_bytes()


@pytest.mark.parametrize("version", PLAIN)
def test_the_original_holds_the_samples_only_once(path, version):
    PLAIN[version](path, {"x": A.astype("f4")})
    assert_comes_back(path, A)


@pytest.mark.parametrize("order", "<>")
def test_doubles_that_are_saved_as_narrow_integers(path, order):
    data = A.astype(f"{order}i2").tobytes("F")
    variable = v5_variable(A.shape, data, class_code=6, type_code=3, order=order)
    path.write_bytes(header(1, order) + variable)
    assert_comes_back(path, A)
    assert raw.read(path).metadata["source_dtype"] == "float64"


def test_what_lies_beside_the_picture_is_kept_or_named(path, save):
    beside = {"iso": 800.0, "lens": "Zoë 50", "flash": True, "matrix": [[1.5, 2, 3], [4, 5, 6]]}
    save(path, beside | {"info": {"a": 1.0}, "mask": A > 9, "times": np.arange(99.0), "x": A})
    frame = raw.read(path)
    same(frame.mosaic, A)
    assert frame.metadata == {
        "array_name": "x",
        "variables": beside,
        "variables_left_out": ["info", "mask", "times"],
    }
    done = raw.compress(path, path.with_suffix(".xstt"), coder="rans")
    assert done.original == (save in PLAIN.values())
    if not done.original:
        assert done.reason.endswith(
            "Deflate, and these variables are left out: 'info', 'mask', 'times'"
        )


def test_private_variables_are_not_published(path):
    scipy.io.savemat(path, {"x": A, "lat": 51.5, "note": "serial no. 4711", "iso": 100})
    assert for_publishing(raw.read(path).metadata)["variables"] == {"iso": 100}


def test_one_of_several_is_chosen_by_name(path, save):
    save(path, {"clean": A, "noisy": B, "note": "text"})
    with pytest.raises(XSTTError, match=r"'clean' \(20x30\), 'noisy' \(20x30\): choose one"):
        raw.read(path)
    with pytest.raises(XSTTError, match=r"no array 'x': it holds 'clean' .*'note'"):
        raw.read(path, array_name="x")
    with pytest.raises(XSTTError, match="real numbers"):
        raw.read(path, array_name="note")
    same(raw.read(path, array_name="noisy").mosaic, B)


def test_an_archive_knows_which_array_it_holds(path):
    DEFLATED["7"](path, {"clean": A, "noisy": B})
    create = partial(archive.create, path, store := path.parent / "a.zarr", coder="rans")
    assert create(array_name="noisy").ok
    assert create(array_name="noisy").ok
    assert list(create(array_name="clean").changed) == [path.name]
    next(store.glob("*/c.0.0.0")).unlink()
    assert not archive.repair(store, path, array_name="clean").ok
    assert archive.repair(store, path, array_name="noisy").ok
    same(archive.open(store)[path.name][...], B)


def test_the_name_counts_in_a_reading_only_if_it_is_given():
    given = {}, {"byte_order": "big"}, {"array_name": "big"}, {"array_name": "x"}
    readings = [Terms.parse(**it).reading for it in given]
    of_0_2_0 = f"""{zlib.crc32(b"(None, None, None, 'big')"):08x}"""
    assert readings[:2] == ["-", of_0_2_0]
    assert len(set(readings)) == 4


def test_a_search_skips_files_without_a_mosaic(tmp_path, save):
    (folder := tmp_path / "scene").mkdir()
    save(folder / "NOISY_RAW.MAT", {"x": A})
    save(folder / "METADATA_RAW.MAT", {"metadata": {"ISO": 100.0}})
    save(folder / "SRGB.MAT", {"x": noise((20, 30, 3))})
    report = archive.create(folder, tmp_path / "a.zarr", coder="rans")
    assert report.ok
    assert len(report.skipped) == 2
    assert archive.open(tmp_path / "a.zarr").names == ["NOISY_RAW.MAT"]


def test_a_cut_file_is_refused(path, save):
    save(path, {"x": A, "z": {"unread": B}})
    data = path.read_bytes()
    for length in [60, 130, *range(len(data) - 1, 130, -97)]:
        path.write_bytes(data[:length])
        with pytest.raises(XSTTError, match=r"cut short|truncated|damaged"):
            raw.read(path)


@pytest.mark.parametrize("version", DEFLATED)
def test_damage_never_changes_the_values_of_a_deflated_file(path, version):
    DEFLATED[version](path, {"x": A})
    data = path.read_bytes()
    for at in range(len(data) - 1, len(data) - 800, -7):
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        with pytest.raises(XSTTError, match="damaged"):
            raw.read(path)


@pytest.mark.parametrize(
    "variable",
    [
        v5_variable((20, 30), bytes(1200), class_code=11, type_code=200),
        v5_variable((20, 30), bytes(1000), class_code=11, type_code=4),
        v5_variable((20, 30), b"\1" * 1200, class_code=9, type_code=4),
        deflated(v5_variable((20, 30), bytes(1200), class_code=11, type_code=4) + bytes(2**25)),
        2 * v5_variable((20, 30), bytes(1200), class_code=11, type_code=4),
    ],
    ids=["type", "size", "class", "endless", "twice"],
)
def test_a_variable_that_contradicts_itself_is_refused_in_little_memory(path, variable):
    path.write_bytes(header(1) + variable)
    tracemalloc.start()
    try:
        with pytest.raises(XSTTError, match="damaged"):
            raw.read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("fault", ["unwritten", "some chunks", "short", "long", "elsewhere"])
def test_values_that_an_hdf5_file_lacks_are_not_made_up(path, fault):
    save_v73(path, {})
    path.with_name("values").write_bytes(bytes(1200))
    storage = {"unwritten": {}, "elsewhere": {"external": str(path.with_name("values"))}}
    with h5py.File(path, "r+") as root:
        chunked = {"chunks": (10, 20), "compression": "gzip"}
        dataset = root.create_dataset("x", (30, 20), "u2", **storage.get(fault, chunked))
        dataset.attrs["MATLAB_class"] = np.bytes_("uint16")
        if fault not in storage:
            dataset[:20] = 7
        if size := {"short": 100, "long": 2**20}.get(fault):
            dataset.id.write_direct_chunk((20, 0), zlib.compress(bytes(size)))
    with pytest.raises(XSTTError, match=r"lacks some values|wrong size|other files"):
        raw.read(path)


def test_deflated_chunks_are_not_taken_for_values(path):
    save_v73(path, {"x": A % 16}, chunks=(30, 20), compression="gzip")
    data = bytearray(path.read_bytes() + bytes(2000))
    data[data.index(b"deflate") - 15] = 0  # The number of filters.
    path.write_bytes(data)
    with pytest.raises(XSTTError, match="damaged"):
        raw.read(path)


def test_other_files_of_that_suffix_are_refused(path):
    scipy.io.savemat(path, {"x": A}, format="4")
    with pytest.raises(XSTTError, match="version 5"):
        raw.read(path)
