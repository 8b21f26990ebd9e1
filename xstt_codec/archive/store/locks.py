"""The lock: one writer at a time, without letting a killed writer keep the next one out."""

import random
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from xstt_codec.archive.store.backends import WORKSPACE, LocalStore, Store
from xstt_codec.errors import XSTTError

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 20.0
_CLAIMS = f"{WORKSPACE}/claims"
_BEATS = f"{WORKSPACE}/beats"
# Starts the token of a writer that holds the folder's system lock as well.
_IN_FOLDER = "folder-"


@contextmanager
def sole_writer(store: Store) -> Iterator[Callable[[], None]]:
    """Hold the right to write. Yields a function that raises if the right has been lost."""
    token = uuid.uuid4().hex
    if isinstance(store, LocalStore):
        with _system_lock(store.root / WORKSPACE / "lock", store):
            for other in store.children(_CLAIMS):
                if other.startswith(_IN_FOLDER):  # Its owner has lost the system lock, so is dead.
                    _withdraw(store, other)
            # A writer that reaches the folder by a URL, as over SFTP, sees only the claim.
            with _lease(store, _IN_FOLDER + token) as check:
                yield check
    else:
        try:
            with _system_lock(_witness(token), store), _lease(store, token) as check:
                yield check
        finally:
            with suppress(OSError):
                _witness(token).unlink()


def _busy(store: Store) -> XSTTError:
    return XSTTError(f"another writer is adding to {store.location}: run again when it is done")


@contextmanager
def _system_lock(path: Path, store: Store) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(path, blocking=False).acquire()
    except Timeout:
        raise _busy(store) from None
    with held:
        yield


@contextmanager
def _lease(store: Store, token: str) -> Iterator[Callable[[], None]]:
    """A lock for stores that have none: a claim, and a heartbeat that shows its owner alive.

    A claim is written once, so a writer that stalled and was taken for dead finds out.
    """

    def check() -> None:
        if token not in store.children(_CLAIMS):
            raise XSTTError(
                f"another writer took over {store.location} while this one was silent: "
                "run again when it is done"
            )

    try:
        _claim(store, token)
        with _heartbeat(store, token):
            yield check
    finally:
        with suppress(OSError):  # A claim left behind expires. The first error matters more.
            _withdraw(store, token)


def _witness(token: str) -> Path:
    """A file that a claim's owner keeps locked, so that its own machine need not wait to know."""
    return Path(tempfile.gettempdir(), f"xstt-writer-{token}.lock")


def _claim(store: Store, token: str) -> None:
    """Claim, then look. Of two who claim at once, at least one sees the other and steps back."""
    for attempt in range(5):
        for other in _claims(store):
            _outlive(store, other)
        start = time.monotonic()
        store.put(f"{_CLAIMS}/{token}", b"")
        if _claims(store) == [token]:
            return
        store.remove(f"{_CLAIMS}/{token}")
        # Pauses that are short beside the store's own delay would let them meet every time.
        time.sleep(random.uniform(0, max(0.2, time.monotonic() - start) * 2**attempt))
    raise _busy(store)


def _claims(store: Store) -> list[str]:
    """Hidden files are none: on exFAT, macOS puts one beside each file."""
    return [name for name in store.children(_CLAIMS) if not name.startswith(".")]


def _outlive(store: Store, token: str) -> None:
    """Return once a claim is gone or its owner is dead. Raise if the owner is alive."""
    try:
        _witness(token).open("r+b").close()
    except OSError:  # Another machine or user. Watching for a change needs no common clock.
        first, deadline = _last_beat(store, token), time.monotonic() + SILENCE_SECONDS
        while time.monotonic() < deadline and token in store.children(_CLAIMS):
            time.sleep(BEAT_SECONDS / 4)
            if _last_beat(store, token) not in (first, None):
                raise _busy(store) from None
    else:
        with _system_lock(_witness(token), store):
            pass
    _withdraw(store, token)


def _last_beat(store: Store, token: str) -> bytes | None:
    try:
        return store.read(f"{_BEATS}/{token}")
    except FileNotFoundError:
        return None


def _withdraw(store: Store, token: str) -> None:
    with suppress(OSError):
        _witness(token).unlink()
    store.remove(f"{_CLAIMS}/{token}")
    store.remove(f"{_BEATS}/{token}")


@contextmanager
def _heartbeat(store: Store, token: str) -> Iterator[None]:
    stopped = threading.Event()

    def beat() -> None:
        while not stopped.wait(BEAT_SECONDS):
            with suppress(Exception):  # One lost beat is harmless, and backends raise anything.
                store.put(f"{_BEATS}/{token}", uuid.uuid4().hex.encode())

    thread = threading.Thread(target=beat, name="xstt-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
