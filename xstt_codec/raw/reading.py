"""`raw.read`: choosing the reader for a file, and checking that what it gave is a mosaic."""

import os
import stat
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from numpy.typing import DTypeLike

from xstt_codec.errors import XSTTError, one_of
from xstt_codec.frames import RawFrame
from xstt_codec.options import Options
from xstt_codec.raw import formats
from xstt_codec.raw.formats import xstt
from xstt_codec.raw.formats.dump_advice import misfit
from xstt_codec.raw.formats.dump_layouts import DumpLayout
from xstt_codec.raw.formats.dumps import frame_count, read_dump
from xstt_codec.raw.model import planes
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about, warn_of
from xstt_codec.raw.model.shapes import mosaic_shape
from xstt_codec.support.arrays import check_dtype


def read(
    path: str | os.PathLike[str],
    *,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    packing: str | None = None,
    stride: int | None = None,
    offset: int | None = None,
    byte_order: str | None = None,
    array_name: str | None = None,
    channel_axis: int | None = None,
    stack: bool = False,
) -> RawFrame:
    """Read the values in a camera file, FITS, SER, TIFF, PNG, PGM, saved array, dump or stream.

    Values are never rescaled, and the file is never altered. Threads may call this at once.

    Parameters
    ----------
    shape, dtype
        The height and width of a headerless dump, and the type of its samples. Files of a format
        that describes itself do not use them, so one call serves a mixed folder.
    packing
        In place of `dtype`: "mipi10", "mipi12", "mipi14", "10p", "12p", "12packed", or
        "10be", "12be" or "14be" for big-endian bit strings.
    stride, offset
        The bytes from one row of a dump to the next, and those before its first frame.
    byte_order
        "little" or "big", for a SER file whose samples do not show which.
    array_name
        The array to take from a .mat or .npz file. It is needed only if several could be mosaics.
    channel_axis
        -3 if an array of shape (..., 4, height, width) is packed planes, and not four frames.
    stack
        Accept a file of several frames, as a mosaic of shape (..., height, width). Otherwise
        such a file is an error.

    Raises
    ------
    XSTTError
        If the file is damaged or holds no mosaic.
    OSError
        If it cannot be read.

    Warns
    -----
    RuntimeWarning
        If the file looks damaged, or how to read it is a guess.
    """
    dump = {"shape": shape, "dtype": dtype, "packing": packing, "stride": stride, "offset": offset}
    hints = Hints.parse(channel_axis, byte_order, array_name, **dump)
    with open_clip(Path(path), hints) as opened:
        clip = (opened if stack else single(opened)).loaded()
        warn_of(doubts_about(clip), path)
        return clip.whole()


@dataclass(frozen=True)
class Hints:
    """What a user says of files that cannot say it themselves."""

    dump: DumpLayout | None = None
    channel_axis: int | None = None
    byte_order: str | None = None
    array_name: str | None = None

    @classmethod
    def parse(
        cls,
        channel_axis: int | None = None,
        byte_order: str | None = None,
        array_name: str | None = None,
        **dump: Any,
    ) -> Self:
        order = None if byte_order is None else one_of("byte_order", byte_order, ("little", "big"))
        axis = Options.parse(channel_axis=channel_axis).channel_axis
        if array_name is not None and not (isinstance(array_name, str) and array_name):
            raise XSTTError(f"array_name must be the name of an array, not {array_name!r:.80}")
        return cls(DumpLayout.parse(**dump), axis, order, array_name and str(array_name))


def open_clip(path: Path, hints: Hints | None = None, threads: int | None = None) -> Clip:
    """Open any file that `read` takes, to go through its frames without holding them all."""
    hints, status = hints or Hints(), path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise XSTTError("not a regular file")
    if status.st_size == 0:
        raise XSTTError("the file is empty")
    if formats.is_stream(path):
        clip = xstt.read(path, threads)
    elif hints.dump and _is_dump(path):
        layout = replace(hints.dump, shape=mosaic_shape(hints.dump.shape))
        if not (count := frame_count(layout, status.st_size)):
            raise misfit(path, layout, status.st_size)
        clip = read_dump(path, layout, count)
    else:
        known = formats.by_suffix(path) or formats.by_signature(path)
        clip = known.read(path, byte_order=hints.byte_order, array_name=hints.array_name)
    try:
        check_dtype(clip.dtype)
        mosaic_shape(clip.shape[-2:])
        # Frames that have their own metadata are frames, however narrow.
        if clip.frame_metadata and not (formats.is_stream(path) and hints.channel_axis):
            return clip
        return clip.as_planes(planes.find_axis(clip.shape, clip.channel_axis or hints.channel_axis))
    except BaseException:
        clip.close()
        raise


def _is_dump(path: Path) -> bool:
    """Dumps share suffixes such as .bay with camera files, so there only a header counts."""
    if path.suffix.lower() in formats.CAMERA_SUFFIXES:
        from xstt_codec.raw.formats.camera_files import has_header

        return not has_header(path)
    return formats.by_suffix(path) is None


def single(clip: Clip) -> Clip:
    """The clip's only mosaic, or only set of planes."""
    if len(clip) > 1:
        planar = ", and channel_axis=-3 takes packed planes" if clip.shape[-3] == 4 else ""
        raise XSTTError(
            f"the file holds {len(clip)} frames where one is expected: "
            f"`xstt compress` and `raw.read(path, stack=True)` take them all{planar}"
        )
    return clip.only(0)
