import uuid

import fsspec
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


@pytest.fixture(scope="session")
def moto():
    from tests.archive.servers import s3_server  # moto is slow to import.

    with s3_server() as server:
        yield server


@pytest.fixture
def s3(moto, monkeypatch):
    """The storage options of a server with one bucket. A test may set `moto.fault`."""
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(moto, "fault", moto.fault)
    options = {
        "endpoint_url": moto.url,
        "key": "dummy",
        "secret": "dummy",
        "client_kwargs": {"region_name": "eu-west-1"},
    }
    fsspec.filesystem("s3", **options).makedirs("bucket", exist_ok=True)
    return options


@pytest.fixture
def url():
    return f"s3://bucket/{uuid.uuid4().hex} [1].zarr"
