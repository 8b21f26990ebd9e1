"""No cache loses a frame, serves an old one, or makes a sound archive look damaged."""

import pickle

import fsspec
import numpy as np
import pytest

from tests.archive.support import assert_holds, flip_bit, save_all
from xstt_codec import archive

# Their shards are of one size, so nothing but their content tells them apart.
A, B, C = ({f"{name}.npy": np.full((8, 8), ord(name), "u1")} for name in "abc")


@pytest.fixture
def add(tmp_path):
    def add(frames, url, options):
        sources = save_all(tmp_path / min(frames)[0], frames)
        assert archive.create(sources, url, storage_options=options).stored == list(frames)

    return add


@pytest.fixture
def elsewhere(s3):
    """Options that give a connection of its own, as another process has."""
    return s3 | {"default_fill_cache": False}


@pytest.fixture
def through(s3, url, tmp_path):
    def through(chain):
        caches = {name: {"cache_storage": str(tmp_path / name)} for name in chain.split("::")}
        return f"{chain}::{url}", {"s3": s3, **caches}

    return through


@pytest.mark.parametrize(
    "chain", ["filecache", "simplecache", "blockcache", "simplecache::filecache"]
)
def test_a_cached_url_sees_what_others_appended(chain, through, add, url, elsewhere):
    cached, options = through(chain)
    add(A, url, elsewhere)
    assert_holds(archive.open(cached, storage_options=options), A)
    add(B, url, elsewhere)
    add(C, cached, options)
    assert_holds(archive.open(url, storage_options=elsewhere), A | B | C)
    assert_holds(
        pickle.loads(pickle.dumps(archive.open(cached, storage_options=options))), A | B | C
    )


def test_a_cache_spares_the_store_but_hides_nothing(through, add, url, s3, moto, tmp_path):
    cached, options = through("filecache")
    add(A, url, s3)
    opened, requests = archive.open(cached, storage_options=options), []
    assert_holds(opened, A)
    moto.fault = lambda request, _: requests.append(request.path)
    assert (opened["a.npy"][1, 1], opened.to_dask().max().compute(), requests) == (97, 97, [])

    for copy in (tmp_path / "filecache").iterdir():
        flip_bit(copy, 20)
    assert opened["a.npy"][1, 1] == 97

    files = fsspec.filesystem("s3", **s3)
    files.pipe_file(f"{url}/mosaics_0/c.0.0.0", b"cut")
    assert list(opened.verify()) == ["a.npy"]

    for path in files.find(url):
        files.rm_file(path)
    add(B, url, s3)
    assert archive.open(cached, storage_options=options)["b.npy"][1, 1] == 98


def test_an_old_listing_hides_no_frame(add, url, s3, elsewhere):
    add(A, url, s3)
    fsspec.filesystem("s3", **s3).ls(f"{url}/mosaics_0")
    add(B, url, elsewhere)
    opened = archive.open(url, storage_options=s3)
    assert opened.verify() == {}
    assert_holds(opened, A | B)


def test_a_cache_tells_apart_two_shapes_of_the_same_bytes(through, url, s3):
    noise = np.random.default_rng(0).integers(0, 256, 128 * 192, "u1")  # So the sizes are equal.
    frames = {"tall": noise.reshape(192, 128), "wide": noise.reshape(128, 192)}
    archive.create(frames, url, storage_options=s3, chunk_side=64)
    cached, options = through("filecache")
    opened = archive.open(cached, storage_options=options)
    assert opened["tall"].stored_bytes == opened["wide"].stored_bytes
    for name, frame in frames.items():
        assert np.array_equal(opened[name][:8, :8], frame[:8, :8])
