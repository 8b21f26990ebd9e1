"""A draft of a store, which holds its changes in memory, so that a dry run can go on from them."""

from collections.abc import Mapping

from xstt_codec.archive.store.backends import Store


class Draft(Store):
    """`changes` has the new content of each key, in the order of writing."""

    def __init__(self, store: Store) -> None:
        self._store, self.changes = store, dict[str, bytes]()
        self.location, self.requests_at_once = store.location, store.requests_at_once

    def read(self, key: str, start: int | None = None, stop: int | None = None) -> bytes:
        changed = self.changes.get(key)
        return self._store.read(key, start, stop) if changed is None else changed[start:stop]

    def put(self, key: str, data: bytes) -> None:
        self.changes[key] = data

    def move(self, targets: Mapping[str, str]) -> None:
        for key, target in targets.items():
            self.changes[target] = self.changes.pop(key)

    def remove(self, key: str) -> None:
        self.changes.pop(key, None)
