"""`training.Crops`: random crops of an archive, as a map-style data set."""

from __future__ import annotations

import copy
import multiprocessing
import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import xstt_codec
from xstt_codec.errors import XSTTError
from xstt_codec.options import whole_number
from xstt_codec.training.epochs import SharedNumber
from xstt_codec.training.planes import Planes
from xstt_codec.training.subjects import Subject, find_subjects

if TYPE_CHECKING:
    from xstt_codec.archive import Archive
    from xstt_codec.archive.store.backends import StoreLike

Item = Planes | tuple[Planes, Planes]


class _Cut(NamedTuple):
    subject: Subject
    top: int
    left: int
    upside_down: bool
    mirrored: bool
    transposed: bool


class Crops:
    """Random crops for training. PyTorch's DataLoader takes it as it is.

    An item is float32 of shape (4, side / 2, side / 2), with the planes of `to_planes`. It follows
    from `seed`, the epoch and its index alone.

    Parameters
    ----------
    store
        An `Archive`, its folder or its URL.
    side
        Of a crop, in the mosaic's pixels. It must be even.
    names
        The frames to draw from, each as often as any other. The default is all, or with `partner`
        all that have one.
    partner
        A key of the metadata that holds another frame's name. An item is then a pair, of the frame
        and of that one, cut at the same place.
    length
        The items of an epoch. The default is as many as would cover the frames once.
    flips
        Flip and transpose at random. The planes keep their colours.
    storage_options
        Passed to fsspec.

    Raises
    ------
    KeyError
        If the archive lacks one of `names`.
    XSTTError
        If a frame lacks a Bayer pattern, `black_level` or `white_level`, is smaller than a crop, or
        does not match its partner.
    """

    def __init__(
        self,
        store: Archive | StoreLike,
        side: int = 256,
        names: Iterable[str] | None = None,
        partner: str | None = None,
        length: int | None = None,
        seed: int = 0,
        *,
        flips: bool = False,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._side, self._seed = whole_number("side", side, 2), whole_number("seed", seed, 0)
        if self._side % 2:
            raise XSTTError(f"side must be even, so that a crop has whole cells, not {side}")
        if not isinstance(store, xstt_codec.archive.Archive):
            store = xstt_codec.archive.open(store, storage_options=storage_options)
        self._archive, self._flips, self._epoch = store, flips, SharedNumber()
        self._subjects = find_subjects(store, names, partner, self._side)
        lit = sum(len(it.rows) * len(it.columns) for it in self._subjects)
        self._length = lit // self._side**2 if length is None else whole_number("length", length, 1)

    def set_epoch(self, epoch: int) -> None:
        """Choose other crops. Call it before each pass. It reaches persistent workers too."""
        self._epoch.cell.value = whole_number("epoch", epoch, 0)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Item:
        return self.__getitems__([index])[0]

    def __getitems__(self, indices: Sequence[int]) -> list[Item]:
        """A batch, for which each chunk is decoded once."""
        cuts, archive = [*map(self._cut, indices)], self._archive
        if multiprocessing.parent_process():  # The loader brings the parallelism.
            archive = copy.copy(archive)
            archive._threads = archive._threads or 1
        by_dtype = defaultdict[object, list[tuple[str, int, int]]](list)
        for cut in cuts:
            for name in cut.subject.names:
                by_dtype[archive[name].dtype].append((name, cut.top, cut.left))
        windows = dict[tuple[str, int, int], Any]()
        for places in by_dtype.values():
            names, corners = [it[0] for it in places], [it[1:] for it in places]
            crops = archive.crops(names, corners, (self._side, self._side))
            windows |= dict(zip(places, crops, strict=True))
        items = [
            [
                _turned(sensor.planes(windows[name, cut.top, cut.left], cut.top, cut.left), cut)
                for name, sensor in zip(cut.subject.names, cut.subject.sensors, strict=True)
            ]
            for cut in cuts
        ]
        return [(item[0], item[1]) if item[1:] else item[0] for item in items]

    def _cut(self, index: int) -> _Cut:
        if not -self._length <= (index := operator.index(index)) < self._length:
            raise IndexError(f"index {index} is outside the {self._length} crops")
        random = np.random.default_rng([self._seed, self._epoch.cell.value, index % self._length])
        subject = self._subjects[random.integers(len(self._subjects))]
        turns = (random.integers(2, size=3) * bool(self._flips)).astype(bool).tolist()
        corner = []
        for lit, flipped in zip((subject.rows, subject.columns), turns, strict=False):
            # A flip starts one pixel later, so that the cells come out in the frame's own pattern.
            room = len(lit) - self._side
            starts = range(lit.start + min(flipped, room), lit.start + room + 1, 2)
            corner.append(starts[random.integers(len(starts))])
        return _Cut(subject, corner[0], corner[1], *turns)


def _turned(planes: Planes, cut: _Cut) -> Planes:
    """Transposing swaps the greens, since the one in red's rows comes to lie in its columns."""
    planes = planes[:, :: -1 if cut.upside_down else 1, :: -1 if cut.mirrored else 1]
    return np.ascontiguousarray(planes[[0, 2, 1, 3]].swapaxes(1, 2) if cut.transposed else planes)
