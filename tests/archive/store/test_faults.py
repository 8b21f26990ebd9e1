"""A sound archive is never called damaged, whatever its store does."""

import json
import pickle
import shutil
from itertools import count

import numpy as np
import pytest

from tests.archive.servers import s3_error, web_server
from tests.archive.support import assert_holds, flip_bit, save_all, small_mosaics
from xstt_codec import CorruptDataError, XSTTError, archive, coders, raw
from xstt_codec.archive.store import backends
from xstt_codec.archive.store.backends import open_store
from xstt_codec.cli import main

FRAMES = small_mosaics(3, (520, 24))  # Two chunks each.
SHARD = "mosaics_0/c.0.0.0"
LOGIN = b"\n<!DOCTYPE html><title>Sign in</title>"


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    root = tmp_path_factory.mktemp("faults")
    archive.create(save_all(root / "in", FRAMES), root / "out", originals="require")
    return root / "out"


@pytest.fixture
def copy(intact, store):
    return shutil.copytree(intact, store)


@pytest.fixture
def web(copy, monkeypatch):
    monkeypatch.setattr(backends, "RETRY_SECONDS", (0, 0, 0), raising=False)
    with web_server(copy.parent) as server:
        server.archive = f"{server.url}/{copy.name}"
        yield server


@pytest.fixture
def assert_sound(intact, tmp_path):
    def assert_sound(url, options=None):
        opened = pickle.loads(pickle.dumps(archive.open(url, storage_options=options)))
        crops = opened.to_dask()[:, 250:270, 3:].compute()
        assert np.array_equal(crops, [frame[250:270, 3:] for frame in FRAMES.values()])
        assert_holds(opened, FRAMES)
        assert opened.verify() == {}
        raw.restore(opened["001.npy"], tmp_path)
        assert (tmp_path / "001.npy").read_bytes() == (intact.parent / "in/001.npy").read_bytes()

    return assert_sound


def is_missing(handler):
    return "mosaics_1" in handler.path


SERVERS = {
    "ignores ranges": lambda handler: False,
    "serves ranges": lambda handler: handler.answer_range(),
    "caps ranges": lambda handler: handler.answer_range(100),
    "refuses ranges": lambda handler: "Range" in handler.headers and handler.answer(501),
    "forbids what is missing": lambda handler: is_missing(handler) and handler.answer(403),
    "has a page for what is missing": lambda h: is_missing(h) and h.answer(200, LOGIN),
    "declares gzip": lambda h: (
        h.path.endswith(".gz") and h.answer(200, h.content(), Content_Encoding="gzip")
    ),
}


@pytest.mark.parametrize("habit", SERVERS.values(), ids=SERVERS)
def test_any_web_server_serves_an_archive(habit, web, assert_sound):
    web.fault = habit
    assert_sound(web.archive)


def test_without_ranges_a_shard_is_not_fetched_again_for_each_chunk(web):
    opened = archive.open(web.archive)
    opened["000.npy"][0, 0]
    web.requests.clear()
    assert np.array_equal(opened["001.npy"][1:], FRAMES["001.npy"][1:])
    assert sum("/c." in path for path in web.requests) == 1


def test_a_proxy_does_not_serve_the_shard_of_a_removed_frame(web, copy):
    def proxy(handler):
        if "/c." not in handler.path:
            return False
        if handler.path not in kept or handler.headers["Cache-Control"] == "no-cache":
            kept[handler.path] = handler.content()
        return handler.answer(200, kept[handler.path])

    kept, web.fault = {}, proxy
    assert archive.open(web.archive).verify() == {}
    archive.remove(copy, "000.npy")
    opened = archive.open(web.archive)
    assert np.array_equal(opened["002.npy"][:4], FRAMES["002.npy"][:4])
    assert opened.verify() == {}


HICCUPS = {
    "busy": lambda handler: handler.answer(503),
    "throttled": lambda handler: handler.answer(429),
    "hangs up": lambda handler: True,
    "breaks off": lambda handler: handler.answer(200, b"{", Content_Length=99),
    "breaks off unnoticed": lambda handler: handler.answer(200, b"{", Content_Length=None),
}


@pytest.mark.parametrize("hiccup", HICCUPS.values(), ids=HICCUPS)
def test_a_fault_that_passes_is_retried(hiccup, web, assert_sound):
    web.fault = lambda h: web.requests.count(h.path) == 1 and not is_missing(h) and hiccup(h)
    assert_sound(web.archive)


OUTAGES = HICCUPS | {
    "forbidden": lambda handler: handler.answer(403),
    "unauthorised": lambda handler: handler.answer(401),
    "login page": lambda handler: handler.answer(200, LOGIN),
    "gone": lambda handler: handler.answer(404),
}


@pytest.mark.parametrize("outage", OUTAGES.values(), ids=OUTAGES)
def test_a_fault_that_lasts_is_an_error_of_the_store(outage, web, tmp_path):
    opened = archive.open(web.archive)
    web.fault = outage
    for use in (
        opened.verify,
        lambda: opened["000.npy"][...],
        lambda: opened["000.npy"][:4],
        lambda: opened.metadata("000.npy"),
        lambda: raw.restore(opened["000.npy"], tmp_path / "restored"),
    ):
        with pytest.raises(OSError, match=web.archive):
            use()


def test_a_drive_that_is_unplugged_is_not_damage(copy):
    opened = archive.open(copy)
    copy.rename(copy.with_name("away"))
    for use in opened.verify, lambda: opened["000.npy"][...]:
        with pytest.raises(OSError, match="no longer serves"):
            use()


def test_a_frame_from_a_later_release_is_not_damage(store, monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(coders, "_NUMBERED", (*"123456789", *coders.MODULES))
        assert archive.create({"a": FRAMES["000.npy"]}, store).ok
    with pytest.raises(XSTTError, match=r"could not check a: .* upgrade"):
        archive.open(store).verify()


def test_verify_goes_on_past_a_file_that_it_cannot_read(web, copy):
    web.fault = lambda handler: SHARD in handler.path and handler.answer(403)
    flip_bit(copy / "mosaics_0/c.2.0.0", 20)
    with pytest.raises(PermissionError, match=r"000\.npy.*damaged: 002\.npy") as caught:
        archive.open(web.archive).verify()
    assert [note.split(":")[0] for note in caught.value.__notes__] == [
        "not read, 000.npy",
        "damaged, 002.npy",
    ]


@pytest.mark.parametrize("habit", ["ignores ranges", "serves ranges"])
def test_damage_is_still_found_over_http(habit, web, copy):
    web.fault = SERVERS[habit]
    (copy / SHARD).write_bytes(b"cut")
    flip_bit(copy / "mosaics_0/c.1.0.0", 20)
    opened = archive.open(web.archive)
    assert list(opened.verify()) == ["000.npy", "001.npy"]
    for name in "000.npy", "001.npy":
        with pytest.raises(CorruptDataError):
            opened[name][:4]


@pytest.mark.parametrize(
    ("kind", "chain"),
    [
        ("zip", "zip://frames.zarr::{path}"),
        ("zip", "zip://frames.zarr::simplecache::{web}/packed.zip"),
        ("tar", "tar://frames.zarr::{path}"),
    ],
)
def test_a_packed_archive_is_read_in_place(kind, chain, web, copy, folder, assert_sound):
    path = shutil.make_archive(copy.with_name("packed"), kind, copy.parent, copy.name)
    url = chain.format(path=path, web=web.url)
    assert_sound(url)
    for read_only in url, web.archive:
        with pytest.raises(XSTTError, match="can only be read"):
            archive.create(folder, read_only)


def test_damage_within_a_zip_file_is_damage(copy):
    path = copy.with_name("packed.zip")
    shutil.make_archive(path.with_suffix(""), "zip", copy)
    flip_bit(path, path.read_bytes().index(SHARD.encode()) + 200)
    assert list(archive.open(f"zip::{path}").verify()) == ["000.npy"]


@pytest.fixture
def uploaded(intact, url, s3):
    target = open_store(url, s3)
    for path in intact.rglob("*.*"):
        target.put(path.relative_to(intact).as_posix(), path.read_bytes())
    return target


def only_gets(request, response):
    allowed = request.method in ("GET", "HEAD") and "list-type" not in request.args
    return None if allowed and response.status_code != 404 else s3_error(403, "AccessDenied")


def test_credentials_that_only_get_objects_read_an_archive(uploaded, url, s3, moto, assert_sound):
    moto.fault = only_gets
    assert_sound(url, s3)
    moto.fault = lambda *_: None
    uploaded.remove("mosaics_0/catalog/brief-0.json.gz")
    moto.fault = only_gets
    assert_holds(archive.open(url, storage_options=s3), FRAMES)


@pytest.mark.usefixtures("uploaded")
def test_a_writer_does_not_take_a_forbidden_stack_for_a_missing_one(url, s3, moto, folder):
    moto.fault = lambda request, _: "mosaics_1" in request.path and s3_error(403, "AccessDenied")
    with pytest.raises(PermissionError, match="mosaics_1"):
        archive.create(folder, url, storage_options=s3)


@pytest.mark.usefixtures("uploaded")
def test_s3_is_retried_and_its_refusal_is_not_damage(url, s3, moto, capsys):
    tries = count()
    moto.fault = lambda r, _: SHARD in r.path and not next(tries) and s3_error(503, "SlowDown")
    assert archive.open(url, storage_options=s3).verify() == {}
    moto.fault = lambda request, _: "/c." in request.path and s3_error(403, "AccessDenied")
    with pytest.raises(PermissionError, match="could not read 3"):
        archive.open(url, storage_options=s3).verify()
    assert main(["verify", url, "--storage-options", json.dumps(s3), "--json"]) == 1
    printed = capsys.readouterr()
    assert "not read, 002.npy" in printed.err
    (failure,) = json.loads(printed.out)["failed"]
    assert "could not read 3" in failure["error"]
    assert "damaged_frames" not in failure


def test_the_commands_take_a_web_address(web, intact, tmp_path):
    assert main(["verify", web.archive]) == 0
    assert main(["extract", web.archive, "-o", str(tmp_path / "pixels")]) == 0
    assert main(["restore", web.archive, "-o", str(tmp_path / "back")]) == 0
    assert (tmp_path / "back/002.npy").read_bytes() == (intact.parent / "in/002.npy").read_bytes()
