"""Comparison: a stored frame, as it is compared with a source of its name."""

from pathlib import Path, PurePosixPath

import numpy as np

from xstt_codec.archive.layout.contents import Place
from xstt_codec.archive.layout.shards import decode_shard, encode_shard
from xstt_codec.archive.read.frames import StoredFrame, pixel_hash
from xstt_codec.archive.store.backends import Store
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.formats import CAMERA_SUFFIXES, FITS_SUFFIXES, SER_SUFFIXES, is_stream
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.storing.comparison import Stored
from xstt_codec.raw.storing.intake import NOTHING_GIVEN, Terms
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.bounded.error_checks import check_errors

# Raise it when a release corrects how files are read, so that those stored before are read again.
READERS = 1
_ONCE_MISREAD = CAMERA_SUFFIXES | FITS_SUFFIXES | SER_SUFFIXES


class Earlier(Stored):
    """The frame that the archive has under a name, and whether its shard has been `lost`."""

    def __init__(self, store: Store, place: Place, lost: bool) -> None:
        self._store, self.place, self.lost = store, place, lost
        self.entry, stack = place.entry, place.stack
        self.shape, self.dtype_name = stack.grid.shape, stack.grid.dtype.name
        self.pattern, self.loss, self.lossless = stack.pattern, stack.loss, stack.lossless
        self.source_sha256, self.original = self.entry.source_sha256, self.entry.original_size > 0
        self.may_have_original = bool(self.entry.source_stamp) and self.entry.part < 0

    def check_if_suspect(self) -> None:
        if self.entry.suspect and not self.lost:
            try:
                StoredFrame(self._store, self.place, threads=1, cached=False)._verify()
            except CorruptDataError:
                self.lost = True

    def was_read_as(self, terms: Terms) -> bool:
        """Whether its record shows that these terms would read its source as it was read."""
        entry = self.entry
        file = PurePosixPath(entry.name).parent if entry.part >= 0 else PurePosixPath(entry.name)
        if entry.source_stamp and entry.readers < READERS and file.suffix.lower() in _ONCE_MISREAD:
            return False
        is_rounded = entry.lossy and entry.source_stamp and not is_stream(Path(file))
        return terms.reading == entry.reading or (terms.reading == NOTHING_GIVEN and not is_rounded)

    def has_values(self, clip: Clip, terms: Terms) -> bool:
        """A lossy frame has no hash of its pixels, so it is decoded."""
        if not (self.may_have_original or (self.lossless and self.entry.lossy)):
            return True  # It is no file of its own, so its source's hash is one of its values.
        mosaic, coding, grid = clip.whole().mosaic, terms.coding, self.place.stack.grid
        if self.lossless:
            return pixel_hash(mosaic) == self.entry.sha256
        try:
            stored = StoredFrame(self._store, self.place, threads=1, cached=False)[...]
        except CorruptDataError:  # Nothing speaks against it, and `verify` names the damage.
            return True
        if coding.bpp:  # It bounds no error, so the measure is what it costs this mosaic.
            fresh = decode_shard(encode_shard(mosaic, grid, coding), grid, 1)
            return _mean_error(stored, mosaic) <= 2 * _mean_error(fresh, mosaic) + 1
        try:
            check_errors(mosaic, stored, coding)
        except XSTTError:
            return False
        return True


def _mean_error(decoded: Array, mosaic: Array) -> float:
    return float(np.abs(decoded.astype(np.float32) - mosaic).mean())
