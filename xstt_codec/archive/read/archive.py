"""`archive.open`, and the mapping of names to frames that it gives."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.archive.layout import catalog, documents
from xstt_codec.archive.layout.contents import (
    Outdated,
    check_revision,
    read_contents,
)
from xstt_codec.archive.layout.documents import Stack
from xstt_codec.archive.read.checks import Check, find_damage
from xstt_codec.archive.read.crops import checked_corners, checked_shape, read_crops
from xstt_codec.archive.read.frames import METADATA_LOST, StoredFrame
from xstt_codec.archive.read.metadata import PageCache
from xstt_codec.archive.store.backends import Store, StoreLike, open_store
from xstt_codec.errors import CorruptDataError, XSTTError, needs_extra, one_of
from xstt_codec.options import Options
from xstt_codec.raw.originals.original import NoOriginal
from xstt_codec.support.arrays import Array
from xstt_codec.support.progress import Progress, reporting

if TYPE_CHECKING:
    import dask.array
    import pandas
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
        For decoding a frame, and for `crops` and `verify`. The default is all cores.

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


class Archive(Mapping[str, StoredFrame]):
    """A mapping from name to frame. It holds nothing open, and can be pickled.

    Attributes
    ----------
    names
        Every frame's name, sorted.
    stacks
        For each Zarr array in the group that has frames, their names in their order.
    lossless
        Whether every frame is stored exactly, from a source that had no loss of ours.
    nbytes
        The size of all frames in the store.
    """

    def __init__(self, store: Store, threads: int | None) -> None:
        self._store, self._threads = store, threads
        try:
            self._contents = contents = read_contents(store)
        except (FileNotFoundError, NotADirectoryError):
            raise documents.no_group(store) from None
        self._stacks = [stack for stack in contents.stacks if stack.length]
        self.names = sorted(contents.positions)
        self.stacks = {
            stack.name: [entry.name for entry in contents.entries[stack.number]]
            for stack in self._stacks
        }
        entries = [entry for stacked in contents.entries for entry in stacked]
        self.lossless = all(stack.lossless for stack in contents.stacks)
        self.lossless &= not any(entry.lossy for entry in entries)
        self.nbytes = sum(entry.size for entry in entries)

    # A mapping's own comparison would go through every frame.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @cached_property
    def _pages(self) -> PageCache:
        return PageCache()

    def __len__(self) -> int:
        return len(self._contents.positions)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._contents.positions

    def __getitem__(self, name: str) -> StoredFrame:
        return StoredFrame(
            self._store, self._contents.place(name), self._threads, pages=self._pages
        )

    def __repr__(self) -> str:
        return f"<Archive {self._store.location!r}: {len(self)} frames>"

    def _repr_html_(self) -> str | None:
        from xstt_codec.display.notebook import archive_html

        return archive_html(self)

    def pattern(self, name: str) -> str | None:
        """The Bayer pattern at the frame's origin, if it has one."""
        return self[name].pattern

    def metadata(self, name: str) -> dict[str, Any]:
        """What the source said of the frame, and what `create` and `label` were given."""
        return self[name].metadata

    def crops(self, names: Iterable[str], corners: ArrayLike, shape: Sequence[int]) -> Array:
        """An (N, height, width) array of crops, for which each chunk is fetched and decoded once.

        Parameters
        ----------
        names
            The frame of each crop. A name may come many times, and a single one serves all.
        corners
            An (N, 2) array of each crop's top and left.
        shape
            The (height, width) of all.

        Raises
        ------
        KeyError
            If the archive lacks a name.
        XSTTError
            If a crop reaches outside its frame, or the frames differ in dtype.
        """
        each = [names] * len(np.atleast_2d(corners)) if isinstance(names, str) else [*names]
        places = {name: self._contents.place(name) for name in dict.fromkeys(each)}
        wanted = checked_corners(corners, len(each)), checked_shape(shape)
        return read_crops(self._store, places, each, *wanted, self._threads)

    def verify(self, progress: Progress = None) -> dict[str, str]:
        """Decode every frame, rebuild every original, and test their hashes.

        Returns the cause for each name that is damaged.
        A damaged page of the catalog, or a stack's damaged `zarr.json`, is listed under its path.
        `progress=True` shows a bar. A function is called with the frames that are done, and all.

        Raises
        ------
        OSError
            If the store failed to serve a file. Its notes list those files, and any damage found.
        XSTTError
            If a frame needs a later release.
        """
        store, records = self._store, list[Check]()
        for stack in self._stacks:
            records += catalog.page_checks(store, stack)
            records.append(
                (f"{stack.name}/zarr.json", partial(documents.check_layout, store, stack))
            )
        records.append((documents.GROUP, self._check_group))
        records = [(key, partial(self._check_record, check)) for key, check in records]
        frames = [(name, partial(self._check, name)) for name in self.names]

        def after(done: int) -> None:
            if done > len(records):
                advance(done - len(records), len(frames))

        with reporting(progress, "Verifying") as advance:
            return find_damage([*records, *frames], store.location, self._threads, after)

    def to_dask(self, stack: str | None = None) -> dask.array.Array:
        """A lazy (frame, y, x) array with one block per frame.

        `stack` is a key of `stacks`, and can be left out if there is only one.
        """
        from xstt_codec.archive.read.dask_view import lazy_stack

        chosen = self._choose(stack)
        return lazy_stack(
            self._store, chosen, [*map(self._contents.place, self.stacks[chosen.name])]
        )

    def to_xarray(self, stack: str | None = None) -> xarray.DataArray:
        """`to_dask` with dimensions frame, y and x.

        The names are the frame coordinate. The metadata columns of `to_pandas` are further ones.
        """
        with needs_extra("archive"):
            import xarray

            from xstt_codec.archive.read.tables import metadata_columns

        chosen = self._choose(stack)
        columns = {"frame": np.array(self.stacks[chosen.name], object)}
        with suppress(CorruptDataError):  # A damaged page must not keep anyone from the pixels.
            columns |= metadata_columns(self._contents, [chosen])
        return xarray.DataArray(
            self.to_dask(chosen.name),
            coords={key: ("frame", values) for key, values in columns.items()},
            dims=("frame", "y", "x"),
            name=chosen.name,
            attrs={"pattern": chosen.pattern} if chosen.pattern else {},
        )

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each frame, by name: its place, form and size, and its plain metadata."""
        with needs_extra("archive"):
            from xstt_codec.archive.read.tables import table

        return table(self._contents)

    def _check(self, name: str) -> None:
        # Neither a frame nor an original is damaged if an edit has taken it out since `open`.
        with suppress(Outdated, NoOriginal):
            StoredFrame(self._store, self._contents.place(name), 1, cached=False)._verify()
            if self._contents.place(name).entry.incomplete:
                raise CorruptDataError(METADATA_LOST)

    def _check_group(self) -> None:
        documents.revision(self._store)  # Tells a store that fails from damage.
        documents.check_group(self._store)

    def _check_record(self, check: Callable[[], object]) -> None:
        with suppress(Outdated):
            try:
                check()
            except CorruptDataError:
                check_revision(self._store, self._contents.revision)
                raise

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
