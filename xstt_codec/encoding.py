"""Encoding: arrays and frames to streams."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from xstt_codec import coders, former_names
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Picture, as_frame
from xstt_codec.noise import NoiseModel
from xstt_codec.options import Options
from xstt_codec.packed.channels import find_channels, to_mosaic
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import Attachment, ContainerWriter
from xstt_codec.stream.header import Channels, Header
from xstt_codec.stream.layout import Layout, frame_size
from xstt_codec.stream.losses import Loss, after_coding
from xstt_codec.stream.notes import Note
from xstt_codec.support.arrays import Array, as_samples
from xstt_codec.support.parallel import ordered_map
from xstt_codec.support.progress import Advance, Progress, reporting, unseen
from xstt_codec.tiles.arrangements import MOST_CHANNELS
from xstt_codec.tiles.choice import encode_tile
from xstt_codec.tiles.info import is_lossy
from xstt_codec.tiles.kinds import Kind, stored
from xstt_codec.tiles.lossy.masks import Mask
from xstt_codec.tiles.shaping import arranged, shaped
from xstt_codec.tiles.targets.bpp import Budget

BYTES_WORTH_A_SPARE = 2**22


def encode(
    array: Picture,
    /,
    *,
    pattern: str | None = None,
    channel_axis: int | None = None,
    transform: str = "auto",
    wavelet: str | None = None,
    coder: str = "jpeg2000",
    effort: str | None = None,
    bpp: float | None = None,
    rmse: float | None = None,
    max_error: int | None = None,
    noise: NoiseModel | Mapping[str, float] | None = None,
    fill_value: float | None = None,
    metadata: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **unknown: object,
) -> bytes:
    """Compress a mosaic, or a stack of them. Without a target for the loss it is lossless.

    Parameters
    ----------
    array
        Integers of up to 32 bits or floats, of shape (..., height, width). Leading axes are frames,
        and a last axis of up to four is one of channels. Floats take no loss.
        Or a `Frame`, or a list of them, whose pattern and metadata are kept unless an option
        overrules them.
    pattern
        "RGGB", "GRBG", "GBRG", "BGGR" or "mono". It is recorded; the coding does not need it.
    channel_axis
        For a mosaic that is packed as four planes, in any order: -1 for (..., height, width, 4),
        which is also found without it, or -3 for (..., 4, height, width).
    transform
        "auto" to choose for each tile, "fitted", or one of `transforms.NAMES`.
    wavelet
        "haar", "5/3" or "9/7". The default is 5/3, or 9/7 with `bpp` or `rmse`.
    coder
        "jpeg2000", "htj2k" (faster and larger) or "rans" (smallest and fast, but not a standard).
    effort
        For "rans" alone: "fast" (the default), or "max" for smaller files, coded more slowly.
    bpp
        The most bits per pixel that the whole stream may take.
    rmse
        The root-mean-square error to aim at, in sensor counts.
    max_error
        The most that any pixel may be off, in sensor counts.
    noise
        A `NoiseModel`, or its fields as a dict: no pixel is off by more than a share of its noise.
    fill_value
        The value of missing pixels. Under any loss, a pixel has it afterwards if and only if it
        had it before.
    metadata
        A dict that JSON can hold.
    threads
        The default is all cores. The bytes do not depend on it.
    progress
        True shows a bar. A function is called with the tiles that are done, and the number of all.
    """
    options = Options.parse(
        pattern=pattern,
        channel_axis=channel_axis,
        transform=transform,
        wavelet=wavelet,
        coder=coder,
        effort=effort,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        noise=noise,
        fill_value=fill_value,
        metadata=metadata,
        threads=threads,
        **unknown,
    )
    with reporting(progress, "Encoding") as advance:
        return encode_with(array, options, advance=advance)


def encode_with(
    picture: Picture,
    options: Options,
    attachments: Sequence[Attachment] = (),
    advance: Advance = unseen,
    is_chunk: bool = False,
) -> bytes:
    """`encode`, for options that were checked already. A chunk is only ever read whole."""
    before: tuple[bool, Loss | None] = True, None
    if type(picture) is np.ndarray:
        samples, own = as_samples(picture), list[dict[str, Any]]()
    else:
        frame = as_frame(picture)
        samples, own, options = frame.mosaic, [*frame.frame_metadata], options.for_frame(frame)
        before = frame.lossless, frame.loss
    if own or options.metadata:
        options = options.sparing_all(options.metadata or {}, own)
    if options.bpp and not samples.size:
        raise XSTTError("bpp is too small for the header of an empty array: leave it out")
    stream = io.BytesIO()
    # Frames that have their own metadata are frames, however narrow.
    channels = (
        None if own and options.channel_axis is None else find_channels(samples, options, is_chunk)
    )
    stack_shape = samples.shape[: -3 if channels else -2]
    if own and len(own) != math.prod(stack_shape):
        raise XSTTError(
            f"frame_metadata has {len(own)} entries for {math.prod(stack_shape)} frames"
        )
    header = header_for(samples, options, channels, np.isfortran(samples))
    if not before[0]:
        header = header._replace(unrounded=False)
    if not own:
        header = header._replace(
            layout=shaped(header.layout, samples, stack_shape, options, is_chunk)
        )
    pictures = math.prod(stack_shape[: -1 if header.layout.width <= MOST_CHANNELS else None])
    spare = not is_chunk and is_worth_a_spare(pictures, samples.nbytes, options)
    container = ContainerWriter(stream, header, with_attachments=bool(attachments), spare=spare)
    encoder = StreamEncoder(container, header, options, stack_shape, advance=advance)
    encoder.add(_groups(samples, stack_shape, header), pack_notes(own, header))
    for attachment in attachments:
        container.attach(attachment)
    lossless, loss = after_coding(before, encoder.lossless, options.loss)
    container.finish(stack_shape, lossless=lossless, loss=loss)
    return stream.getvalue()


def is_worth_a_spare(frames: int, nbytes: int, options: Options) -> bool:
    """Whether a stream should have a spare header, which takes 4 KiB."""
    return frames > 1 and nbytes * min(1, (options.bpp or 16) / 16) >= BYTES_WORTH_A_SPARE


def pack_notes(metadata: Sequence[Mapping[str, Any]], header: Header) -> list[bytes]:
    """The note of each group, for the metadata of consecutive frames."""
    packed, size = (
        [pack_frame_metadata(it, header) for it in metadata],
        header.layout.frames_per_group,
    )
    return [Note(False, tuple(packed[at : at + size])).pack() for at in range(0, len(packed), size)]


def pack_frame_metadata(metadata: Mapping[str, Any], header: Header) -> bytes:
    packed = metadata_format.pack(metadata_format.clean(metadata))
    if packed and 0 in header.frame_shape:
        raise XSTTError("a frame without pixels cannot have metadata")
    if len(packed) > (limit := metadata_format.MAX_BYTES // header.layout.frames_per_group):
        raise XSTTError(
            f"metadata takes {len(packed)} bytes as JSON: frames this small may have {limit}"
        )
    return packed


def _groups(samples: Array, stack_shape: tuple[int, ...], header: Header) -> Iterator[Array]:
    if not stack_shape:
        yield from [samples] if samples.size else []
        return
    count, layout = math.prod(stack_shape), header.layout
    for group in range(layout.group_count(count)):
        frames = layout.frames_in(group, count)
        if samples.flags.c_contiguous:
            yield samples.reshape(count, *header.frame_shape)[frames.start : frames.stop]
        else:
            yield samples[np.unravel_index(frames if len(frames) > 1 else frames[0], stack_shape)]


def header_for(
    model: Array, options: Options, channels: Channels | None = None, fortran_order: bool = False
) -> Header:
    """The header of a stream whose frames are like those of `model`."""
    options.check_suits(model.dtype)
    shape = model.shape[-3 if channels else -2 :]
    height, width = channels.mosaic_size(shape) if channels else frame_size(shape)
    layout = Layout.choose(height, width, model.itemsize, bands=coders.traits(options.coder).bands)
    metadata, unrounded = metadata_format.pack(options.metadata), not options.rounds
    return Header(
        model.dtype, fortran_order, shape, layout, options.pattern, metadata, unrounded, channels
    )


class StreamEncoder:
    """Codes groups of frames into a container. `stack_shape` is None if unknown.

    `bpp` covers all bytes of the container but the first `uncounted`.
    """

    def __init__(
        self,
        container: ContainerWriter,
        header: Header,
        options: Options,
        stack_shape: tuple[int, ...] | None,
        uncounted: int = 0,
        advance: Advance = unseen,
    ) -> None:
        options.check_suits(header.dtype)
        self._advance, self._done = advance, 0
        self._unit = stack_shape[-1] if stack_shape else 0
        groups = header.layout.group_count(math.prod(stack_shape or ()))
        self._total = groups * header.layout.tile_count(1)
        self.container, self.header = container, header
        self.lossless = True
        self._options, self._uncounted = options, uncounted
        self._open_ended = stack_shape is None
        self._budget = (
            Budget(options.bpp, options, header.layout, stack_shape) if options.bpp else None
        )

    def spare(self, fill_value: int | None) -> None:
        """Use this fill value from now on."""
        if fill_value != self._options.fill_value:
            self._options = replace(self._options, fill_value=fill_value)

    def add(self, groups: Iterable[Array], notes: Sequence[bytes] = ()) -> None:
        """Write groups, each a frame or a stack of the tiny ones that share a tile.

        There is a note for each group, or for none.
        """
        if self._budget:
            self._add_within(self._budget, list(groups), notes)
            return
        jobs = ((at, *it) for at, group in enumerate(groups) for it in self._cut(group))
        coded = ordered_map(self._encode, jobs, self._options.threads)
        # A writer's file gets a frame only once all of it is coded, in case of an interruption.
        results = list(coded) if self._open_ended else coded
        for at, tiles in groupby(results, key=itemgetter(0)):
            bodies = (lead + self._noted(*coded) for _, lead, coded in tiles)
            self.container.add_group(bodies, notes[at] if notes else b"")

    def _encode(self, job: tuple[int, bytes, Array]) -> tuple[int, bytes, tuple[bytes, bool]]:
        at, lead, tile = job
        fields, image = arranged(tile, self.header.layout, self._unit, self._options)
        body, is_rounded = encode_tile(image, self._options)
        if fields and len(fields) + len(body) > tile.nbytes:  # Arranging may add samples.
            return at, lead, (stored(tile), False)
        return at, lead + fields, (body, is_rounded)

    def _add_within(self, budget: Budget, groups: list[Array], notes: Sequence[bytes]) -> None:
        cut = [[self._prepared(*it) for it in self._cut(each)] for each in groups]
        # What comes before a tile may also lengthen its record's length field.
        extras = [len(lead) + 1 for tiles in cut for lead, _ in tiles if lead]
        extras += [len(note) + 4 for note in notes if note]
        spent = self.container.size - self._uncounted + sum(extras)
        images = [[image for _, image in tiles] for tiles in cut]
        coded = budget.encode(images, sum(group.size for group in groups), spent)
        for tiles, bodies, note in zip(cut, coded, notes or [b""] * len(cut), strict=True):
            pairs = zip(tiles, bodies, strict=True)
            self.container.add_group((lead + self._noted(body) for (lead, _), body in pairs), note)

    def _cut(self, group: Array) -> list[tuple[bytes, Array]]:
        """Each tile, after what its record starts with."""
        layout, lead = self.header.layout, b""
        if channels := self.header.channels:
            lead, image = to_mosaic(group, channels)
        else:
            image = group.reshape(-1, layout.width)
        return [(lead, image[window]) for window in layout.windows(len(image) // layout.height)]

    def _prepared(self, lead: bytes, tile: Array) -> tuple[bytes, Array]:
        """For `bpp`, which codes a tile many times."""
        fields, image = arranged(tile, self.header.layout, self._unit, self._options)
        mask, image = Mask.hide(image, self._options.fill_value)
        return lead + fields + (Kind.MASKED.tag(mask.pack()) if mask else b""), image

    def _noted(self, body: bytes, is_rounded: bool = False) -> bytes:
        self.lossless = self.lossless and not (is_rounded or is_lossy(body))
        self._done += 1
        self._advance(self._done, self._total)
        return body


former_names.serve_from(__name__)
