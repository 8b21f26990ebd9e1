"""Reading an archive."""

from __future__ import annotations

import copy
import errno
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from xstt_codec.archive import catalog, documents
from xstt_codec.archive.catalog import PAGE_FRAMES, Row
from xstt_codec.archive.documents import Stack
from xstt_codec.archive.fetching import FetchedFrame
from xstt_codec.archive.frames import StoredFrame
from xstt_codec.archive.stores import Store, StoreLike, open_store
from xstt_codec.archive.verifying import Check, find_damage
from xstt_codec.errors import XSTTError, needs_extra, one_of
from xstt_codec.options import Options

if TYPE_CHECKING:
    import dask.array
    import xarray


def open(
    store: StoreLike,
    *,
    storage_options: Mapping[str, Any] | None = None,
    threads: int | None = None,
) -> Archive:
    """Open the archive in a folder or at an fsspec URL, as it is at this moment.

    Parameters
    ----------
    storage_options
        Passed to fsspec.
    threads
        For decoding a frame, and for `verify`. The default is all cores.

    Raises
    ------
    FileNotFoundError
        If there is no archive.
    OSError
        If the store fails.
    XSTTError
        If the store holds something else, or the archive's own records are damaged.
    """
    return Archive(open_store(store, storage_options), Options.parse(threads=threads).threads)


class Archive:
    """The frames of an archive, by name. It holds nothing open, and can be pickled.

    Attributes
    ----------
    names
        Every frame's name, sorted.
    stacks
        For each Zarr array in the group, the names of its frames in their order.
    lossless
        Whether the frames are stored exactly.
    nbytes
        The size of all frames in the store.
    """

    def __init__(self, store: Store, threads: int | None) -> None:
        self._store, self._threads = store, threads
        try:
            group = documents.read_group(store)
        except (FileNotFoundError, NotADirectoryError):
            raise FileNotFoundError(errno.ENOENT, "No XSTT archive", store.location) from None
        self._stacks = documents.read_stacks(store, group["xstt_stacks"], to_write=False)
        self._entries = [catalog.read_entries(store, stack) for stack in self._stacks]
        self._places = catalog.places(self._entries)
        self._last_page: tuple[tuple[int, int], list[Row]] = (-1, -1), []
        self.names = sorted(self._places)
        self.stacks = {
            stack.name: [entry.name for entry in self._entries[stack.number]]
            for stack in self._stacks
        }
        self.lossless = all(stack.lossless for stack in self._stacks)
        self.nbytes = sum(entry.size for entries in self._entries for entry in entries)

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> StoredFrame:
        return self._frame(*self._find(name), self._threads)

    def __repr__(self) -> str:
        return f"<Archive {self._store.location!r}: {len(self)} frames>"

    def pattern(self, name: str) -> str | None:
        """The Bayer pattern at the frame's origin, if it has one."""
        stack, _ = self._find(name)
        return stack.pattern

    def metadata(self, name: str) -> dict[str, Any]:
        """What the source file said of the frame, and the `metadata` given to `create`."""
        stack, number = self._find(name)
        page, row = divmod(number, PAGE_FRAMES)
        held, rows = self._last_page
        if held != (stack.number, page):
            rows = catalog.read_page(self._store, stack, "full", page)
            self._last_page = (stack.number, page), rows
        return copy.deepcopy(dict(rows[row]["metadata"]))

    def verify(self, progress: Callable[[int, int], object] | None = None) -> dict[str, str]:
        """Decode every frame, rebuild every original, and test their hashes.

        Returns the cause for each name that is damaged.
        A damaged page of the catalog, or a stack's damaged `zarr.json`, is listed under its path.

        Raises
        ------
        OSError
            If the store failed to serve a file. Its notes list those files, and any damage found.
        """
        store, records = self._store, list[Check]()
        for stack in self._stacks:
            records += catalog.page_checks(store, stack)
            records.append(
                (f"{stack.name}/zarr.json", partial(documents.check_layout, store, stack))
            )
        frames = [(name, partial(self._check, name)) for name in self.names]

        def after(done: int) -> None:
            if progress is not None and done > len(records):
                progress(done - len(records), len(frames))

        return find_damage([*records, *frames], store.location, self._threads, after)

    def to_dask(self, stack: str | None = None) -> dask.array.Array:
        """A lazy (frame, y, x) array with one block per frame.

        `stack` is a key of `stacks`, and can be left out if there is only one.
        """
        from xstt_codec.archive.views import lazy_stack

        chosen = self._choose(stack)
        return lazy_stack(self._store, chosen, self._entries[chosen.number])

    def to_xarray(self, stack: str | None = None) -> xarray.DataArray:
        """`to_dask` with dimensions frame, y and x, and the names as the frame coordinate."""
        with needs_extra("archive"):
            import xarray

        chosen = self._choose(stack)
        return xarray.DataArray(
            self.to_dask(chosen.name),
            coords={"frame": np.array(self.stacks[chosen.name], object)},
            dims=("frame", "y", "x"),
            name=chosen.name,
            attrs={"pattern": chosen.pattern} if chosen.pattern else {},
        )

    def _find(self, name: str) -> tuple[Stack, int]:
        if name not in self._places:
            raise KeyError(f"the archive has no frame named {name!r}")
        stack, number = self._places[name]
        return self._stacks[stack], number

    def _frame(
        self, stack: Stack, number: int, threads: int | None, cached: bool = True
    ) -> StoredFrame:
        entry = self._entries[stack.number][number]
        return FetchedFrame(self._store, stack, number, entry, threads, cached)

    def _check(self, name: str) -> None:
        self._frame(*self._find(name), threads=1, cached=False)._verify()

    def _choose(self, name: str | None) -> Stack:
        if not self._stacks:
            raise XSTTError("the archive holds no frames")
        if name is None and len(self._stacks) > 1:
            raise XSTTError(
                f"the frames are of {len(self._stacks)} kinds: pass one of {', '.join(self.stacks)}"
            )
        if name is None:
            return self._stacks[0]
        return self._stacks[list(self.stacks).index(one_of("stack", name, self.stacks))]
