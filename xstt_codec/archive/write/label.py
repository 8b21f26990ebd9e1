"""`archive.label`: changing the metadata of stored frames."""

from collections.abc import Mapping
from typing import Any

from xstt_codec.archive.layout.catalog import Row
from xstt_codec.archive.layout.contents import read_contents
from xstt_codec.archive.store.backends import StoreLike, open_store
from xstt_codec.archive.write.commit import committing
from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.plain_values import plain_value


def label(
    store: StoreLike, table: Any, *, storage_options: Mapping[str, Any] | None = None
) -> list[str]:
    """Add, change or remove keys of the frames' metadata, and return the names that changed.

    No pixel is coded again, and a kill leaves all of the labels or none.

    Parameters
    ----------
    table
        A mapping from name to dict, in which None removes a key. Or a DataFrame with the names as
        its index or in a column `name`, such as an edited `Archive.to_pandas`. Only the cells that
        differ from that table count, and an empty one removes the value that it replaces.

    Raises
    ------
    KeyError
        If the archive lacks one of the names. Nothing is changed then.
    XSTTError
        If a value does not suit its key, or another writer is at work.
    OSError
        If there is no archive, or the store fails.
    """
    is_table = hasattr(table, "columns") and hasattr(table, "index")
    labels = {} if is_table else _of_mapping(table)
    with committing(target := open_store(store, storage_options), make=False) as committer:
        if is_table:
            from xstt_codec.archive.write.edited_tables import labels_in

            labels = labels_in(table, read_contents(target))
        return sorted(committer.label(labels))


def _of_mapping(table: object) -> dict[str, Row]:
    if not isinstance(table, Mapping):
        kind = type(table).__name__
        raise XSTTError(f"labels must be a mapping from name to dict, or a DataFrame, not a {kind}")
    labels = {}
    for name, given in table.items():
        if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
            raise XSTTError(f"{name}: labels must be a dict with text as keys, not {given!r:.80}")
        try:
            labels[name] = {key: plain_value(value) for key, value in given.items()}
        except XSTTError as error:
            raise XSTTError(f"{name}: {error}") from None
    return labels
