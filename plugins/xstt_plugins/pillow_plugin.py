"""The Pillow plugin."""

import io
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageFile, ImageSequence
from PIL import __version__ as pillow_version

import xstt_codec
from xstt_codec import CorruptDataError, XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.support.atomic_files import atomic_write
from xstt_plugins.descriptions import describe, has_channels, pattern_with, take_back
from xstt_plugins.registration import EXTENSION, PILLOW_FORMAT

# Other integers open as I, which holds int32, and floats as F, which holds float32.
MODE_OF_DTYPE = {"|u1": "L", "<u2": "I;16", ">u2": "I;16B"}
SAVED_MODES = ("L", "I;16", "I;16L", "I;16B", "I;16N", "I", "F")
_WHOLE_READERS = {("imageio.v3", "imread"), ("imageio.v2", "volread")}
OLDEST_PILLOW = (10, 1)  # Earlier ones ignore `_mode`, and would call our files unidentified.
# Where an image keeps its pixels, or None. Pillow 11 made `im` a property that refuses None.
_PIXELS = "_im" if hasattr(Image.Image, "im") else "im"


class DamagedImageError(CorruptDataError, OSError):
    """Pillow and its users expect an OSError from a damaged file."""


class XSTTImageFile(ImageFile.ImageFile):
    """An .xstt file, whose frames are decoded when their pixels are first needed."""

    format = PILLOW_FORMAT
    format_description = "Raw camera mosaic"
    # An unpickled image keeps these: it has one frame's pixels and no file.
    n_frames = 1
    is_animated = False
    _frame = 0

    def _open(self) -> None:
        if tuple(map(int, pillow_version.split(".")[:2])) < OLDEST_PILLOW:
            raise XSTTError(
                f"Pillow {pillow_version} is too old to open {EXTENSION} files: "
                "install xstt-codec[pillow], or read them with imageio"
            )
        with _reporting_damage():
            self._reader = reader = xstt_codec.Reader(self._file())
        _check_fit(reader)
        self._describe_frame()
        self.tile = []  # Pillow 10 starts it as None, which its own `ImageFile.Parser` trips over.
        self.n_frames = len(reader)
        self.is_animated = self.n_frames > 1
        self.info.update(describe(reader))
        self.info.pop("channel_axis", None)  # Each plane is a frame here.

    def _describe_frame(self) -> None:
        """Set the size and mode, which `thumbnail` and `putalpha` change in place."""
        height, width = (1, 1, *self._reader.frame_shape)[-2:]
        self._size = (width, height)
        dtype = self._reader.dtype
        self._mode = "F" if dtype.kind == "f" else MODE_OF_DTYPE.get(dtype.str, "I")
        before = self.info.pop("frame_metadata", {})
        with suppress(ValueError):  # Damage, or a closed file. Loading the frame reports either.
            if not self._reader.channel_axis and (own := self._reader.frame_metadata(self._frame)):
                self.info["frame_metadata"] = own
        if "cfa" in {*before, *(own := self.info.get("frame_metadata", {}))}:
            self.info["pattern"] = pattern_with(self._reader, own)

    def load(self) -> Any:
        if getattr(self, _PIXELS) is None:
            if self.is_animated and _is_imageios_guess():
                raise XSTTError(
                    f"imageio would read one of {self.n_frames} frames, since it cannot tell the "
                    'format of this source: pass plugin="xstt", or in v2 format="xstt"'
                )
            file = self._file()
            with _reporting_damage():
                frame = self._reader.read(self._frame)
            pixels = _in_mode(frame, self.mode)
            self.im = Image.frombytes(self.mode, self.size, pixels.tobytes()).im
            self.readonly = 0
            if self._exclusive_fp and not self.is_animated:
                file.close()
        return Image.Image.load(self)

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"there is no frame {frame} among {self.n_frames}")
        if frame != self._frame:
            self._frame = frame
            setattr(self, _PIXELS, None)
            self._describe_frame()

    def tell(self) -> int:
        return self._frame

    def verify(self) -> None:
        """Check every checksum of every frame."""
        file = self._file()
        file.seek(0)
        try:
            with _reporting_damage():
                xstt_codec.info(file)
        finally:
            super().verify()

    def save(self, fp: Any, format: str | None = None, **params: Any) -> None:
        """Replace an .xstt file atomically: Pillow would empty it with our frames still unread."""
        if isinstance(fp, str | bytes | os.PathLike):
            path = Path(os.fsdecode(fp))
            if format.upper() == PILLOW_FORMAT if format else path.suffix.lower() == EXTENSION:
                if os.name == "nt":
                    self._let_go_of(path)
                with atomic_write(path) as file:
                    return super().save(file, PILLOW_FORMAT, **params)
        return super().save(fp, format, **params)

    def _let_go_of(self, path: Path) -> None:
        """Windows replaces no file that is open, so its bytes are read on from memory."""
        if (file := getattr(self, "fp", None)) is None or not self._exclusive_fp:
            return
        with suppress(OSError, ValueError):  # There is no such file, or ours is closed.
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                file.seek(0)
                self.fp = io.BytesIO(file.read())
                self._reader = xstt_codec.Reader(self.fp)
                file.close()

    def _file(self) -> BinaryIO:
        if self.fp is None:
            raise ValueError("the image's file is closed: open it again")
        return cast(BinaryIO, self.fp)


def save_frame(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    """Write the current frame as a 2-D array."""
    options, _ = take_back(image.encoderinfo)
    if options.pop("append_images", None):
        raise XSTTError("append_images needs save_all=True")
    own = options.pop("frame_metadata", None)
    frame = RawFrame(_as_mosaic(image), frame_metadata=[own] if own else ())
    file.write(xstt_codec.encode(frame, **options))


def save_frames(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    """Write all frames of the image, then those of `append_images`, as one stack.

    `info` tells of one frame only. So where it is handed back, each frame keeps its own metadata.
    """
    options, keeps_own = take_back(image.encoderinfo)
    unplaced = options.pop("frame_metadata", None)
    appended = options.pop("append_images", None) or ()
    with xstt_codec.Writer(cast(BinaryIO, file), **options) as writer:
        for each in chain([image], appended):
            current = each.tell()
            try:
                for frame in ImageSequence.Iterator(each):
                    own = frame.info.get("frame_metadata") if keeps_own else None
                    writer.append(_as_mosaic(frame), own)
                    unplaced = None if own == unplaced else unplaced
            finally:
                each.seek(current)
        if unplaced:
            raise XSTTError(
                "frame_metadata belongs to one frame: with save_all, put it in that frame's info, "
                "and pass the whole info"
            )


def _check_fit(reader: "xstt_codec.Reader") -> None:
    """Refuse what would come out as less than the file holds."""
    instead = "use imageio or xstt_codec.decode"
    if 0 in reader.shape:
        raise XSTTError(f"Pillow cannot open an empty array, here of shape {reader.shape}")
    if has_channels(reader) and reader.channel_axis != -3:  # Those come as four frames.
        raise XSTTError(
            f"Pillow has no mode for packed planes or channels, here of shape {reader.shape}: "
            f"{instead}"
        )
    if reader.dtype.itemsize > 4:
        raise XSTTError(f"Pillow has no mode that holds {reader.dtype.name}: {instead}")


def _is_imageios_guess() -> bool:
    """Whether imageio wants the whole array, from a source that our own plugin could not look at.

    Only the callers tell.
    """
    return any(
        (call.f_globals.get("__name__"), call.f_code.co_name) in _WHOLE_READERS
        and call.f_locals.get("index") is None
        and not (call.f_locals.get("plugin") or call.f_locals.get("format"))
        for call, _ in traceback.walk_stack(None)
    )


def _as_mosaic(image: Image.Image) -> NDArray[Any]:
    if image.mode not in SAVED_MODES:
        raise XSTTError(
            f"a mosaic is expected, in mode L, I;16, I;16B, I or F, but the mode is {image.mode}: "
            "pass the sensor's values from before demosaicing"
        )
    return np.asarray(image)


def _in_mode(frame: NDArray[Any], mode: str) -> NDArray[Any]:
    if mode != "I":
        return frame.astype(np.float32, copy=False) if mode == "F" else frame
    if frame.max() > np.iinfo(np.int32).max:
        raise XSTTError(
            f"the value {frame.max()} does not fit mode I: use imageio or xstt_codec.decode"
        )
    return frame.astype(np.int32)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except CorruptDataError as error:
        raise DamagedImageError(str(error)) from error
