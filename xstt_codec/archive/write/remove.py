"""`archive.remove`: deleting frames from an archive."""

from collections.abc import Iterable, Mapping
from typing import Any

from xstt_codec.archive.store.backends import StoreLike, open_store
from xstt_codec.archive.write.commit import committing


def remove(
    store: StoreLike,
    names: str | Iterable[str],
    *,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Delete frames for good, with their originals and metadata.

    A kill leaves all of them or none. The last frames of a stack move into the gaps.

    Raises
    ------
    KeyError
        If the archive lacks one of the names. Nothing is removed then.
    XSTTError
        If another writer is at work.
    OSError
        If there is no archive, or the store fails.
    """
    target = open_store(store, storage_options)
    wanted = [names] if isinstance(names, str) else list(names)
    with committing(target, make=False) as committer:
        committer.remove(wanted)
