"""The recorder: working out the recipe of a file, from front to back and a sheet at a time."""

import hashlib
import os
from collections.abc import Iterator
from operator import attrgetter
from typing import BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.originals import steps
from xstt_codec.raw.originals.identity import Identity
from xstt_codec.raw.originals.packings import bands, common_start
from xstt_codec.raw.originals.placement import PackedRun, Placement, sheet_of
from xstt_codec.raw.originals.samples import Rule
from xstt_codec.raw.originals.steps import Copy, Pack, Step, TakeSheet
from xstt_codec.stream.container import Attachment, AttachmentKind
from xstt_codec.support.arrays import Array

_PART_BYTES = 4 * 2**20
# Past this share of a sheet's runs, keeping unmatched bytes would store the picture twice.
_MOST_UNMATCHED = 0.25
_SMALL_BYTES = 4096
_NONE = np.zeros(0, np.uint16)


class Recorder:
    """Turns a file into attachments. Call `add` for each sheet in the file's order, then `finish`.

    It holds one run and one part of the recipe at a time, so the file may be of any length.
    """

    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        self._status = os.fstat(file.fileno())
        self._position = 0
        self._hash = hashlib.sha256()
        self._part = bytearray()

    def add(self, placement: Placement, frames: Array) -> Iterator[Attachment]:
        """`frames` are the mosaic's frames that the placement names."""
        sheet, table = sheet_of(frames, placement.orders), _inverse(placement)
        yield from self._note(TakeSheet(placement.frames, placement.orders, table))
        claimed = unmatched = 0
        for run in sorted(placement.runs, key=attrgetter("offset")):
            # Tiles that are alike may share their bytes.
            if self._position <= run.offset < self._status.st_size and run.window.suits(sheet):
                yield from self._copy_up_to(run.offset)
                step, missed = self._match(run, run.window.of(sheet), table)
                claimed, unmatched = claimed + step.size + missed, unmatched + missed
                if step.size:
                    yield from self._note(step)
        if unmatched > max(_SMALL_BYTES, _MOST_UNMATCHED * claimed):
            raise NotRestorable("its samples are not packed as its header says")

    def finish(self) -> Iterator[Attachment]:
        yield from self._copy_up_to(self._status.st_size)
        yield from self._flush()
        status = self._status
        identity = Identity(self._name, status.st_mtime_ns, status.st_size, self._hash.digest())
        yield Attachment(AttachmentKind.ORIGINAL, identity.pack())

    def _match(self, run: PackedRun, pixels: Array, table: Array) -> tuple[Pack, int]:
        """The step for as much of a run as comes out right, and how many bytes do not."""
        data = self._read(min(run.size, self._status.st_size - run.offset))
        rule = Rule(pixels, table, run.window.shape)
        if run.samples is None:
            samples, exceptions = rule.samples(), b""
        else:
            rule = rule.fitted(samples := run.samples)
            exceptions = rule.exceptions(samples)
        packing = run.packing.completed(data, samples.size)
        size, complete = common_start(packing.pack(samples), data)
        self._advance(memoryview(data)[:size])
        step = Pack(run.window, rule.period, exceptions, packing, size)
        return step, 0 if complete else len(data) - size

    def _copy_up_to(self, end: int) -> Iterator[Attachment]:
        while self._position < end:
            data = self._read(min(end - self._position, _PART_BYTES))
            self._advance(memoryview(data))
            yield from self._note(Copy(data))

    def _read(self, size: int) -> bytes:
        self._file.seek(self._position)
        if len(data := self._file.read(size)) < size:
            raise XSTTError("the file changed while it was being read")
        return data

    def _advance(self, data: memoryview) -> None:
        self._hash.update(data)
        self._position += len(data)

    def _note(self, step: Step) -> Iterator[Attachment]:
        self._part += steps.step_bytes(step)
        if len(self._part) >= _PART_BYTES:
            yield from self._flush()

    def _flush(self) -> Iterator[Attachment]:
        if len(self._part) > steps.MAX_PART_BYTES:
            raise NotRestorable("too much of it does not follow from its pixels")
        if self._part:
            yield Attachment(AttachmentKind.RECIPE, steps.compress_part(bytes(self._part)))
        self._part.clear()


def _inverse(placement: Placement) -> Array:
    """For each value of the mosaic, the value in the file that most often gave it."""
    if (curve := placement.curve) is None:
        return _NONE
    counts = np.zeros(2**16, np.int64)
    for run in placement.runs:
        assert run.samples is not None
        for band in bands(*run.samples.shape):
            found = np.bincount(run.samples[band].ravel())
            counts[: len(found)] += found
    used = np.flatnonzero(counts)
    used = used[np.argsort(-counts[used], kind="stable")]
    values, commonest = np.unique(curve.take(used, mode="clip"), return_index=True)
    # Values that do not occur repeat the entry before them, which costs the least to store.
    lengths = np.diff(np.append(0, values[1:]), append=int(values[-1]) + 1)
    return np.repeat(used[commonest].astype(np.uint16), lengths)
