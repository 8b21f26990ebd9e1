import pytest

from tests.archive.support import save_all, small_mosaics


@pytest.fixture
def mosaics():
    return small_mosaics(5)


@pytest.fixture
def folder(tmp_path, mosaics):
    return save_all(tmp_path / "sources", mosaics)


@pytest.fixture
def store(tmp_path):
    return tmp_path / "frames.zarr"
