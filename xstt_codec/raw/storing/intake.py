"""Intake: reading a source in order to store it, for streams and archives alike."""

import hashlib
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.frames import RawFrame
from xstt_codec.noise import NoiseModel
from xstt_codec.options import Options
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.formats.xstt import without_channel
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.model.labels import Labels
from xstt_codec.raw.model.later_keys import without_later_keys
from xstt_codec.raw.originals import POLICIES
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.originals.placement import Frames, slices_of
from xstt_codec.raw.originals.recorder import Recorder
from xstt_codec.raw.reading import Hints, open_clip
from xstt_codec.raw.storing.own_noise import rounded_by_own_noise
from xstt_codec.stream.container import Attachment, AttachmentKind
from xstt_codec.support.arrays import Array
from xstt_codec.support.atomic_files import status_time_ns

# The `reading` of a run that was given no layout or pattern. Release 0.1.0 recorded none at all.
NOTHING_GIVEN = "-"
WITH_LOSS = "it is stored with loss"
_DUMP_HINTS = ("shape", "dtype", "packing", "stride", "offset")
_HINTS = (*_DUMP_HINTS, "channel_axis", "byte_order", "array_name")


@dataclass(frozen=True)
class Terms:
    """How a run reads, labels and codes its sources, and its policy on their `originals`.

    A source is `spared` if its loss would save so little that the encoder has left it out.
    With `own_noise` it is rounded as it is read, and the `coding` is then lossless.
    """

    coding: Options = field(default_factory=Options)
    hints: Hints = field(default_factory=Hints)
    labels: Labels = field(default_factory=Labels)
    originals: str = "auto"
    spared: bool = False
    own_noise: bool = False

    @classmethod
    def parse(cls, originals: object = "auto", **given: Any) -> Self:
        """Sort and check the keywords of `raw.compress` or `archive.create`."""
        labels = Labels.parse(given.pop("pattern", None), given.pop("metadata", None))
        hints = Hints.parse(**{name: given.pop(name, None) for name in _HINTS})
        if own_noise := isinstance(noise := given.get("noise"), str) and noise == "auto":
            Options.parse(**given | {"noise": NoiseModel(1, 0, 0)})  # It suits no other loss.
            del given["noise"]
        policy = one_of("originals", originals, POLICIES)
        return cls(Options.parse(**given), hints, labels, policy, own_noise=own_noise)

    @property
    def lossless(self) -> bool:
        return self.coding.lossless

    @property
    def keeps_originals(self) -> bool:
        return self.originals != "no" and (self.lossless or self.spared)

    @property
    def may_be_spared(self) -> bool:
        """Whether only coding a source shows if it can keep its original. `bpp` has no room."""
        return not (self.originals == "no" or self.keeps_originals or self.coding.bpp)

    @cached_property
    def reading(self) -> str:
        """A checksum of all that the run was told of how to read its files."""
        told: tuple[object, ...] = self.hints.dump, self.hints.channel_axis, self.labels.pattern
        told += (self.hints.byte_order,) if self.hints.byte_order else ()
        told += ("array_name", self.hints.array_name) if self.hints.array_name else ()
        told += ("own noise", self.coding.fill_value) if self.own_noise else ()
        return f"{zlib.crc32(ascii(told).encode()):08x}" if any(told) else NOTHING_GIVEN

    def check_restorable(self) -> None:
        if self.originals == "no":
            raise NotRestorable("no original was asked for")
        if not self.keeps_originals:
            raise NotRestorable(WITH_LOSS)

    def allow_no_original(self, error: NotRestorable) -> str:
        """Return the reason to report for storing no original. Raise if one is required."""
        if self.originals == "require":
            raise original_required_error(str(error)) from None
        return str(error)


@dataclass(frozen=True)
class Intake:
    """A source's frame as it is to be stored, and either its recipe or the `reason` for none."""

    frame: RawFrame
    attachments: list[Attachment]
    reason: str | None
    size: int
    doubts: Sequence[str] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Mosaics(Clip):
    """A source's mosaics as they are to be stored.

    `own_metadata` gives what the source itself says of a mosaic, by its number, whatever the run
    adds, overrules or leaves out. Frames are known by it, so it is the same in every release.
    """

    own_metadata: Callable[[int], dict[str, Any]]
    source: Clip
    labels: Labels

    @classmethod
    def under(cls, terms: Terms, source: Clip) -> Self:
        clip = _labelled(source, terms).as_mosaics()
        sites = {"plane_sites": clip.metadata["plane_sites"]} if source.channel_axis else {}
        return cls(
            **vars(clip),
            own_metadata=lambda number: without_later_keys(source.only(number).metadata) | sites,
            source=source,
            labels=terms.labels,
        )

    def anew(self, terms: Terms) -> Self:
        """Under terms that differ in their labels at most."""
        return self if terms.labels == self.labels else self.under(terms, self.source)


def file_stamp(path: Path) -> str:
    """The file's size and times as text, which tells without reading it whether it was written.

    The status time is among them, since it changes even if `mtime` is put back.
    """
    status = path.stat()
    return f"{status.st_size} {status.st_mtime_ns} {status_time_ns(path, status)}"


def file_hash(path: Path) -> str:
    if not path.is_file():  # Opening a pipe would wait forever.
        raise XSTTError("not a regular file")
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def original_hash(path: Path) -> str | None:
    """Of the file that would be restored: this one, or any original if it is an .xstt file."""
    if not is_stream(path):
        return file_hash(path)
    with StreamDecoder(path) as decoder:
        return Original.of_stream(decoder).identity().sha256.hex() if decoder.has_original else None


def check_unchanged(path: Path, before: str) -> None:
    if file_stamp(path) != before:
        raise XSTTError("the file changed while it was being read")


def check_undefined(source: Array, decoded: Array, metadata: Mapping[str, Any]) -> None:
    """Loss must neither define a pixel that FITS's BLANK marks as undefined, nor mark another."""
    blank = metadata.get("blank") if "fits_header" in metadata else None
    if type(blank) is int and not np.array_equal(source == blank, decoded == blank):
        raise XSTTError(
            f"loss would change which pixels are undefined (BLANK, {blank}): store it without loss"
        )


def original_required_error(reason: str) -> XSTTError:
    """The error for a file that `originals="require"` refuses, since it cannot be restored."""
    return XSTTError(f"its original is required, but cannot be restored: {reason}")


@contextmanager
def open_source(path: Path, terms: Terms) -> Iterator[Clip]:
    """A source's frames, with the pattern and metadata that are to be stored."""
    with open_clip(path, terms.hints, terms.coding.threads) as clip:
        yield _labelled(clip, terms)


@contextmanager
def open_mosaics(path: Path, terms: Terms) -> Iterator[Mosaics]:
    """Like `open_source`, with packed planes as their mosaics."""
    with open_clip(path, terms.hints, terms.coding.threads) as clip:
        yield Mosaics.under(terms, without_channel(clip) if is_stream(path) else clip)


def _labelled(clip: Clip, terms: Terms) -> Clip:
    clip = terms.labels.on(without_private_metadata(clip) if terms.originals == "no" else clip)
    return rounded_by_own_noise(clip, terms.coding.fill_value) if terms.own_noise else clip


def take_from(path: Path, clip: Clip, terms: Terms) -> Intake:
    """For what `open_mosaics` gave."""
    clip, attachments, reason = clip.loaded(), [], None
    try:
        terms.check_restorable()
        attachments = [*recipe(path, clip, clip.frames)]
    except NotRestorable as error:
        reason = WITH_LOSS if terms.may_be_spared else terms.allow_no_original(error)
    size = path.stat().st_size
    return Intake(clip.whole(), attachments, reason, size, doubts_about(clip))


def _passed_on(path: Path, clip: Clip) -> Iterator[Attachment]:
    with StreamDecoder(path) as decoder:
        if not decoder.has_original:
            raise NotRestorable("the .xstt file holds no original")
        if (decoder.header.frame_shape, decoder.count) != (clip.frame_shape, len(clip)):
            raise NotRestorable("the original in the .xstt file is one of packed planes")
        for kind in AttachmentKind:
            yield from decoder.container.attachments(kind)


def recipe(path: Path, clip: Clip, frames: Frames) -> Iterator[Attachment]:
    """What rebuilds the file from the clip's `frames`, which are asked for in the file's order.

    An .xstt file passes on the original that it holds.
    """
    if not clip.lossless:
        raise NotRestorable(WITH_LOSS)
    if is_stream(path):
        yield from _passed_on(path, clip)
        return
    if clip.dtype.itemsize > 4:
        raise NotRestorable("its samples have 64 bits")
    with path.open("rb") as file:
        recorder, depth = Recorder(file, path.name), clip.shape[-3] if clip.channel_axis else 1
        for placement in clip.locate():
            yield from recorder.add(placement, slices_of(frames, depth, placement.frames))
        yield from recorder.finish()


def without_private_metadata(clip: Clip) -> Clip:
    """The clip as `originals="no"` stores it: without GPS data, serial numbers and the like."""
    from xstt_codec.raw.storing.privacy import for_publishing

    public = replace(clip, metadata=for_publishing(clip.metadata))
    if (own := clip.frame_metadata) is None:
        return public
    # It marks a camera's tags as such, also those that a frame adds.
    version = {key: it for key, it in clip.metadata.items() if key == "raw_version"}

    def of_frame(number: int) -> dict[str, Any]:
        added = own(number)
        return {key: it for key, it in for_publishing(version | added).items() if key in added}

    return replace(public, frame_metadata=of_frame)
