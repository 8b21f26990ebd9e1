"""Arrays as sources: a job for each frame in memory, and for each block of a Dask array."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any

from xstt_codec.archive.write.arrays import array_job, clip_of
from xstt_codec.archive.write.jobs import BlockJob, Job, Part, frames_per_job
from xstt_codec.archive.write.ledger import Ledger
from xstt_codec.archive.write.sources.series import Series
from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.raw.folders.outcomes import Outcome
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.storing.intake import Mosaics
from xstt_codec.raw.storing.privacy import for_publishing
from xstt_codec.support.arrays import check_dtype, zeros_in_no_memory

_LEFT_OUT = "its array has labels that are no plain values of a frame, and are not stored: {}"


class Stacks:
    def __init__(self, ledger: Ledger, prefix: str) -> None:
        self._ledger, self._prefix, self._terms = ledger, prefix, ledger.settings.terms

    def frame_jobs(self, series: Series) -> Iterator[Job]:
        try:
            clip = Mosaics.under(self._terms, clip_of(series.frame, self._terms))
        except Exception as error:
            self.fail(series.name, error)
            return
        for number, part in self._parts(series, clip):
            try:
                clip = clip.anew(self._ledger.settings.labelled(part.labels).terms)
                job = array_job(part, clip, number)
            except Exception as error:
                self._ledger.settle(part.name, Outcome.of_error(error))
            else:
                yield replace(job, no_original=series.no_original)

    def block_jobs(self, many: Iterable[Series]) -> tuple[list[BlockJob], Any]:
        """The jobs, and one graph, so that no task is computed twice that several of them need."""
        from dask.array.optimization import optimize
        from dask.highlevelgraph import HighLevelGraph

        checked = []
        for series in many:
            try:
                checked.append((series, *self._as_whole_frames(series)))
            except Exception as error:
                self.fail(series.name, error)
        jobs, graphs = list[BlockJob](), []
        for number, (series, clip, array) in enumerate(checked):
            first_set = array[0] if clip.channel_axis else None
            jobs += self._jobs_of_blocks(number, series, clip, array, first_set)
            graphs.append((array if first_set is None else first_set).dask)
        # `dask.optimize` would fuse a shared task into each array that needs it.
        graph, keys = HighLevelGraph.merge(*graphs), [key for job in jobs for key in job.keys]
        return jobs, optimize(graph, [*dict.fromkeys(keys)]) if jobs else {}  # type: ignore[no-untyped-call]

    def _as_whole_frames(self, series: Series) -> tuple[Clip, Any]:
        """The array's labels without its values, and the array with blocks of whole frames."""
        array: Any = series.frame.mosaic
        if any(map(math.isnan, array.shape)):
            raise XSTTError("the array's shape is unknown: call its compute_chunk_sizes() first")
        check_dtype(array.dtype)
        blank = replace(series.frame, mosaic=zeros_in_no_memory(array.shape, array.dtype))
        clip = clip_of(blank, self._terms)
        self._terms.labels.on(replace(clip, channel_axis=None))
        array = array.rechunk(dict.fromkeys(range(len(clip.stack_shape), array.ndim), -1))
        return clip, array.reshape((len(clip), *clip.frame_shape), merge_chunks=False)

    def _jobs_of_blocks(
        self, source: int, series: Series, clip: Clip, array: Any, first_set: Any
    ) -> Iterator[BlockJob]:
        parts, step = dict(self._parts(series, clip)), frames_per_job(clip.frame_shape)
        also = [] if first_set is None else [(first_set.name, 0, 0, 0)]
        ends = accumulate(array.chunks[0])
        for block, (length, end) in enumerate(zip(array.chunks[0], ends, strict=True)):
            keys = (array.name, block, *[0] * len(clip.frame_shape)), *also
            own = series.frame.frame_metadata[end - length : end]
            blank = RawFrame(zeros_in_no_memory((), clip.dtype), clip.pattern, clip.metadata)
            blank = replace(blank, channel_axis=clip.channel_axis, frame_metadata=own)
            blank = replace(blank, lossless=clip.lossless, loss=clip.loss)
            for start in range(0, length, step):
                numbers = range(start, min(start + step, length))
                if some := {at: part for at in numbers if (part := parts.get(end - length + at))}:
                    yield BlockJob(
                        source,
                        keys,
                        (length, *clip.frame_shape),
                        clip.dtype,
                        blank,
                        some,
                    )

    def _parts(self, series: Series, clip: Clip) -> Iterator[tuple[int, Part]]:
        ledger, is_stack = self._ledger, bool(clip.stack_shape)
        ledger.total += len(clip)
        whole = self._prefix + series.name if is_stack and series.name else ""
        for number in range(len(clip)):
            name, own = self._prefix + series.frame_name(number, is_stack), series.metadata(number)
            if number == 0 and series.left_out:
                ledger.doubts[name] = [_LEFT_OUT.format(", ".join(series.left_out))]
            part = ledger.part(name, whole, for_publishing(own) if self._strips else own)
            if isinstance(part, Outcome):
                ledger.settle(name, part)
            else:
                yield number, part

    @property
    def _strips(self) -> bool:
        return self._terms.originals == "no"

    def fail(self, name: str, error: Exception) -> None:
        self._ledger.total += 1
        self._ledger.settle(self._prefix + (name or "the array"), Outcome.of_error(error))
