"""Arrays to streams."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from types import TracebackType
from typing import Any, BinaryIO, Self

import numpy as np
from numpy.typing import ArrayLike

from xstt_codec.errors import XSTTError
from xstt_codec.noise import NoiseModel
from xstt_codec.options import Options
from xstt_codec.stream.container import Attachment, ContainerWriter, Header
from xstt_codec.stream.layout import Layout, frame_size
from xstt_codec.support.arrays import Array, as_samples
from xstt_codec.support.parallel import ordered_map
from xstt_codec.tiles.budget import Budget
from xstt_codec.tiles.describing import is_lossy
from xstt_codec.tiles.kinds import encode_tile


def encode(
    array: ArrayLike,
    /,
    *,
    pattern: str | None = None,
    transform: str = "auto",
    wavelet: str | None = None,
    coder: str = "jpeg2000",
    bpp: float | None = None,
    rmse: float | None = None,
    max_error: int | None = None,
    noise: NoiseModel | Mapping[str, float] | None = None,
    metadata: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **unknown: object,
) -> bytes:
    """Compress a mosaic, or a stack of them. Without a target for the loss it is lossless.

    Parameters
    ----------
    array
        Integers of 8, 16 or 32 bits, of shape (..., height, width). Leading axes are frames.
    pattern
        "RGGB", "GRBG", "GBRG" or "BGGR". It is recorded; the coding does not need it.
    transform
        "auto" to choose for each tile, "fitted", or one of `transforms.NAMES`.
    wavelet
        "haar", "5/3" or "9/7". The default is 5/3, or 9/7 with `bpp` or `rmse`.
    coder
        "jpeg2000", "htj2k" (faster and larger) or "rans" (smallest and fast, but not a standard).
    bpp
        The most bits per pixel that the whole stream may take.
    rmse
        The root-mean-square error to aim at, in sensor counts.
    max_error
        The most that any pixel may be off, in sensor counts.
    noise
        A `NoiseModel`, or its fields as a dict: no pixel is off by more than a share of its noise.
    metadata
        A dict that JSON can hold.
    threads
        The default is all cores. The bytes do not depend on it.
    """
    options = Options.parse(
        pattern=pattern,
        transform=transform,
        wavelet=wavelet,
        coder=coder,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        noise=noise,
        metadata=metadata,
        threads=threads,
        **unknown,
    )
    return encode_with(array, options)


def encode_with(
    array: ArrayLike, options: Options, attachments: Sequence[Attachment] = ()
) -> bytes:
    """`encode`, for options that were checked already."""
    samples = as_samples(array)
    if options.bpp and not samples.size:
        raise XSTTError("bpp is too small for the header of an empty array: leave it out")
    stream = io.BytesIO()
    encoder = _Encoder(stream, samples, options, samples.shape[:-2], bool(attachments))
    encoder.add(_groups(samples, encoder.layout))
    for attachment in attachments:
        encoder.attach(attachment)
    encoder.finish(samples.shape[:-2])
    return stream.getvalue()


def _groups(samples: Array, layout: Layout) -> Iterator[Array]:
    stack_shape = samples.shape[:-2] or (1,)
    stack = samples.reshape(*stack_shape, layout.height, layout.width)
    count = math.prod(stack_shape)
    for group in range(layout.group_count(count)):
        frames = layout.frames_in(group, count)
        where = np.unravel_index(frames if len(frames) > 1 else frames[0], stack_shape)
        yield stack[where].reshape(-1, layout.width)


class Writer:
    """Writes frames to a binary file one after another, without holding them.

    Takes the options of `encode`. The stream decodes to shape (frames, height, width). It is
    complete only after `close`, which leaves the file open.
    """

    def __init__(self, file: BinaryIO, /, **options: Any) -> None:
        if not hasattr(file, "write") or isinstance(file, io.TextIOBase):
            raise XSTTError(
                f"cannot write a stream to {type(file).__name__}: pass a file opened with 'wb'"
            )
        self._options = Options.parse(**options)
        self._file = file
        self._encoder: _Encoder | None = None
        self._waiting: list[Array] = []
        self._count = 0
        self._closed = self._failed = False

    def append(self, frame: ArrayLike) -> None:
        """Add a 2-D frame of the same shape and dtype as the first."""
        if self._closed or self._failed:
            raise XSTTError("the writer is closed, or an earlier write failed")
        samples = as_samples(frame)
        if samples.ndim != 2:
            raise XSTTError(f"expected a frame of shape (height, width), got {samples.shape}")
        if self._encoder is None:
            self._encoder = _Encoder(self._file, samples, self._options, None)
        header = self._encoder.header
        if (samples.shape, samples.dtype) != (header.frame_shape, header.dtype):
            raise XSTTError(
                f"frame {self._count} is {samples.dtype} of shape {samples.shape}, but the "
                f"stream holds {header.dtype} of shape {header.frame_shape}: use another file"
            )
        if len(self._waiting) + 1 < header.layout.frames_per_group:
            self._waiting.append(samples.copy())  # The caller may reuse its buffer.
        elif samples.size:
            self._write(self._encoder, [*self._waiting, samples])
        self._count += 1

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self._failed:
            raise XSTTError("the stream cannot be completed: an earlier write failed")
        if self._encoder is None or not self._count:
            raise XSTTError("no frame was written: append at least one")
        if self._waiting:
            self._write(self._encoder, self._waiting)
        self._encoder.finish((self._count,))

    def _write(self, encoder: "_Encoder", frames: list[Array]) -> None:
        """An interruption before the first byte loses only the frame being added."""
        size = encoder.size
        try:
            encoder.add([np.concatenate(frames) if frames[1:] else frames[0]])
        except BaseException:
            self._failed = encoder.size != size
            raise
        self._waiting = []

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if error is None:
            self.close()
        self._closed = True


class _Encoder:
    """Codes groups of frames like `model` into a container. `stack_shape` is None if unknown."""

    def __init__(
        self,
        file: BinaryIO,
        model: Array,
        options: Options,
        stack_shape: tuple[int, ...] | None,
        with_attachments: bool = False,
    ) -> None:
        frame_shape = model.shape[-2:]
        self.layout = Layout.choose(*frame_size(frame_shape), model.itemsize)
        self._open_ended = stack_shape is None
        fortran_order = not self._open_ended and np.isfortran(model)
        self.header = Header(
            model.dtype,
            fortran_order,
            frame_shape,
            self.layout,
            options.pattern,
            options.metadata or {},
        )
        self._options = options
        self._container = ContainerWriter(file, self.header, with_attachments=with_attachments)
        self._budget = (
            Budget(options.bpp, options, self.layout, stack_shape) if options.bpp else None
        )
        self._lossless = not (options.max_error or options.noise)

    @property
    def size(self) -> int:
        return self._container.size

    def add(self, groups: Iterable[Array]) -> None:
        if self._budget:
            for bodies in self._budget.encode(list(map(self._cut, groups)), self.size):
                self._container.add_group(map(self._noted, bodies))
            return
        jobs = ((at, tile) for at, group in enumerate(groups) for tile in self._cut(group))
        coded = ordered_map(
            lambda job: (job[0], encode_tile(job[1], self._options)), jobs, self._options.threads
        )
        # A writer's file gets a frame only once all of it is coded, in case of an interruption.
        results = list(coded) if self._open_ended else coded
        for _, tiles in groupby(results, key=lambda result: result[0]):
            self._container.add_group(self._noted(body) for _, body in tiles)

    def attach(self, attachment: Attachment) -> None:
        self._container.attach(attachment)

    def finish(self, stack_shape: tuple[int, ...]) -> None:
        self._container.finish(stack_shape, lossless=self._lossless)

    def _cut(self, group: Array) -> list[Array]:
        return [group[window] for window in self.layout.windows(len(group) // self.layout.height)]

    def _noted(self, body: bytes) -> bytes:
        self._lossless = self._lossless and not is_lossy(body)
        return body
