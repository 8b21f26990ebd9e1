"""From a source file to a checked stream that can give it back."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from numpy.typing import DTypeLike

from xstt_codec.decoding import decode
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
    frame, reason, size = taken.frame, taken.reason, taken.size
    labelled = replace(options, pattern=frame.pattern, metadata=frame.metadata)
    stream = encode_with(frame.mosaic, labelled, taken.attachments)
    decoded = decode(stream, threads=options.threads, max_pixels=frame.mosaic.size)
    try:
        lossless = check_errors(frame.mosaic, decoded, options)
    except XSTTError as error:
        raise XSTTError(
            f"the result did not decode to the promised values, so it was not saved: {error}"
        ) from error
    del taken, frame  # Rebuilding needs their memory.
    if reason is None:
        try:
            with OriginalReader(stream) as reader:
                reader.stored_original().with_pixels(decoded).compare_with(source)
        except XSTTError as error:
            raise XSTTError(
                f"the result did not rebuild its source, so it was not saved: {error}"
            ) from error
    return stream, Compressed(lossless, reason is None, reason, size, len(stream))
