"""`raw.compress`: from a source file to a checked stream that can give it back."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from numpy.typing import DTypeLike

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about, warn_of
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.storing.intake import (
    WITH_LOSS,
    Terms,
    check_unchanged,
    check_undefined,
    file_stamp,
    open_source,
    recipe,
)
from xstt_codec.raw.storing.streams import Sweep, write_stream
from xstt_codec.support.arrays import Array
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.support.progress import Advance, Progress, reporting, unseen
from xstt_codec.tiles.bounded.error_checks import check_errors


@dataclass(frozen=True)
class Compressed:
    """What `compress` made of a file.

    Attributes
    ----------
    lossless
        Whether every pixel comes back exactly.
    original
        Whether `restore` gives the file back, byte for byte. If not, `reason` says why.
    bytes_before, bytes_after
        The sizes of the source and of the result.
    """

    lossless: bool
    original: bool
    reason: str | None
    bytes_before: int
    bytes_after: int


def compress(
    source: str | os.PathLike[str],
    target: str | os.PathLike[str],
    *,
    originals: str = "auto",
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
    byte_order: str | None = None,
    array_name: str | None = None,
    progress: Progress = None,
    **codec_options: Any,
) -> Compressed:
    """Compress a camera file or a saved mosaic to an .xstt file, as `xstt compress` does.

    The result is decoded and compared with the source before it is saved. It replaces a file at
    `target`, unless that is the source. A long file is never held whole. An .xstt file as the
    source is coded again, and passes on its original.

    Parameters
    ----------
    originals
        "auto" keeps the original where that is possible, and "require" fails where it is not.
        "no" keeps none, and leaves out GPS data, serial numbers and the like.
    shape, dtype, packing, stride, offset, byte_order, array_name
        How to read the source, as in `read`.
    progress
        True shows a bar. A function is called with the steps that are done, and the number of all.
    **codec_options
        Those of `xstt_codec.encode`. `pattern` is for a file that states none, and may be
        "mono". `metadata` is added to the file's own. `noise="auto"` measures the file's noise.
    """
    source, target = Path(source), Path(target)
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    hints = dump | {"byte_order": byte_order, "array_name": array_name}
    terms = Terms.parse(originals, **hints, **codec_options)
    if target.exists() and target.samefile(source):
        raise XSTTError(f"{target} is the source, so it is not replaced: choose another target")
    with reporting(progress, "Compressing") as advance:
        done = compress_into(source, terms, partial(replacing, target), advance)
    warn_of(done.warnings, source)
    lossless, reason = done.details["lossless"], done.no_original
    return Compressed(lossless, reason is None, reason, done.bytes_before, done.bytes_after)


def compress_into(
    source: Path,
    terms: Terms,
    create: Callable[[], AbstractContextManager[BinaryIO]],
    advance: Advance = unseen,
) -> Outcome:
    """Write a stream, and prove that it keeps the options' promise and rebuilds any original.

    `create` gives a scratch file with a name, which it discards if there is an error.
    """
    before, size = file_stamp(source), source.stat().st_size
    with open_source(source, terms) as opened:
        clip = opened.loaded() if opened.is_short else opened
        steps = 2 * len(clip)  # Each frame is coded, and then checked.
        doubts = doubts_about(clip)
        with create() as file:
            reason = _write(file, source, clip, terms, lambda done, _: advance(done, steps))
            file.flush()
            check_unchanged(source, before)
            lossless = _check(
                Path(file.name),
                source,
                clip,
                terms.coding,
                lambda done, _: advance(len(clip) + done, steps),
            )
            check_unchanged(source, before)
            advance(steps, steps)
            sizes = size, file.tell()
    return Outcome(
        Fate.DONE, "", "", *sizes, reason, warnings=doubts, details={"lossless": lossless}
    )


def _write(file: BinaryIO, source: Path, clip: Clip, terms: Terms, advance: Advance) -> str | None:
    """Returns the reason why the stream has no original, if it has none."""

    def write(with_recipe: bool) -> bool:
        file.seek(0)
        file.truncate()
        steps = partial(recipe, source, clip) if with_recipe else None
        return write_stream(file, clip, terms.coding, steps, advance)

    if terms.may_be_spared:
        if not write(with_recipe=False):
            return terms.allow_no_original(NotRestorable(WITH_LOSS))
        terms = replace(terms, spared=True)
    try:
        terms.check_restorable()
        write(with_recipe=True)
    except NotRestorable as error:
        reason = terms.allow_no_original(error)
        write(with_recipe=False)
        return reason
    return None


@contextmanager
def replacing(target: Path, *, new: bool = False) -> Iterator[BinaryIO]:
    """Like `atomic_write`, but the file can be read back even if `target` is a pipe."""
    with atomic_write(target, new=new) as file:
        if Path(file.name).is_file():
            yield file
            return
        with tempfile.TemporaryDirectory() as folder, Path(folder, "stream").open("w+b") as scratch:
            yield scratch
            scratch.seek(0)
            shutil.copyfileobj(scratch, file)


def _check(stream: Path, source: Path, clip: Clip, coding: Options, advance: Advance) -> bool:
    """Return whether every pixel is exact. Raise if one is too far off, or the original differs."""
    exact, pixels = [], math.prod(clip.shape)
    with StreamDecoder(stream, coding.threads, pixels) as decoder:

        def compare(batch: range, frames: Array) -> None:
            with _or_not_saved("did not decode to the promised values"):
                exact.append(check_errors(frames, decoded := decoder.frames(batch), coding))
            for at, number in enumerate(() if exact[-1] else batch):
                check_undefined(frames[at], decoded[at], clip.only(number).metadata)
            advance(batch.stop, len(clip))

        sweep = Sweep(clip, compare, decoder.layout.frames_per_group)
        with _or_not_saved("did not decode to the promised values"):
            # This spares the memory of a second array.
            held, lossless = clip.held, decoder.container.lossless
            is_same = held is not None and lossless and decoder.decodes_to(held)
        if decoder.has_original:
            with _or_not_saved("did not rebuild its source"):
                # The sweep shows that the stream decodes to these very frames.
                original = replace(Original.of_stream(decoder), frames=sweep.frames)
                if is_stream(source):
                    original.check()
                else:  # Every byte is compared, and a hash would take a tenth of a long run.
                    original.compare_with(source, rehash=clip.is_short)
        if not is_same:
            sweep.finish()
    return all(exact) and clip.lossless


class _NotSaved(XSTTError):
    """Has its explanation already, so an outer `_or_not_saved` adds none."""


@contextmanager
def _or_not_saved(fault: str) -> Iterator[None]:
    try:
        yield
    except _NotSaved:
        raise
    except XSTTError as error:
        raise _NotSaved(f"the result {fault}, so it was not saved: {error}") from error
