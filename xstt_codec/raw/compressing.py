"""From a source file to a checked stream that can give it back."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from xstt_codec.encoding import encode_with
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.raw.intake import check_policy, take_in
from xstt_codec.raw.restoring import OriginalReader
from xstt_codec.support.atomic_files import atomic_write
from xstt_codec.tiles.error_checks import check_errors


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
    **codec_options: Any,
) -> Compressed:
    """Compress any file that `read` takes to an .xstt file, as `xstt compress` does.

    The result is decoded and compared with the source before it is saved. It replaces a file at
    `target`, unless that is the source.

    Parameters
    ----------
    originals
        "auto" keeps the original where that is possible, and "require" fails where it is not.
        "no" keeps none, and leaves out GPS data, serial numbers and the like.
    shape, dtype
        The layout of a headerless dump.
    **codec_options
        Those of `xstt_codec.encode`. `pattern` is for a file that states none, and `metadata` is
        added to the file's own.
    """
    source, target = Path(source), Path(target)
    options, policy = Options.parse(**codec_options), check_policy(originals)
    if target.exists() and target.samefile(source):
        raise XSTTError(f"{target} is the source, so it is not replaced: choose another target")
    stream, result = checked_stream(source, options, policy, shape=shape, dtype=dtype)
    with atomic_write(target) as file:
        file.write(stream)
    return result


def checked_stream(
    source: Path, options: Options, policy: str, **dump: Any
) -> tuple[bytes, Compressed]:
    """A stream that was proved to keep the options' promise, and to rebuild any original."""
    taken = take_in(source, options, policy, stack=True, **dump)
    mosaic, reason = taken.frame.mosaic, taken.reason
    labelled = replace(options, pattern=taken.frame.pattern, metadata=taken.frame.metadata)
    stream = encode_with(mosaic, labelled, taken.attachments)
    with OriginalReader(stream, threads=options.threads, max_pixels=mosaic.size) as reader:
        with _or_not_saved("did not decode to the promised values"):
            lossless = reader.lossless and reader._decodes_to(mosaic)
            lossless = lossless or check_errors(mosaic, reader.read(), options)
        if reason is None:
            with _or_not_saved("did not rebuild its source"):
                # Without loss, the stream was just seen to decode to this very mosaic.
                reader.stored_original().with_pixels(mosaic).compare_with(source)
    return stream, Compressed(lossless, reason is None, reason, taken.size, len(stream))


@contextmanager
def _or_not_saved(fault: str) -> Iterator[None]:
    try:
        yield
    except XSTTError as error:
        raise XSTTError(f"the result {fault}, so it was not saved: {error}") from error
