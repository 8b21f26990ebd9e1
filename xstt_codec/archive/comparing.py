"""Whether a stored frame is what this run reads from the same source."""

import numpy as np

from xstt_codec.archive.frames import StoredFrame, pixel_hash
from xstt_codec.archive.jobs import Earlier, Settings
from xstt_codec.archive.shards import decode_shard, encode_shard
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.raw.frame import RawFrame
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.error_checks import check_errors

OTHER_CONTENT = "its content is not what was stored"
OTHER_VALUES = (
    "it is read as other values than were stored, which were read with another packing, "
    "byte order or release"
)


def other_form(frame: RawFrame, earlier: Earlier, settings: Settings) -> str | None:
    """How the shape, dtype and pattern differ. A run that gives no pattern contradicts none."""
    stack, mosaic = earlier.place.stack, frame.mosaic
    pattern = frame.pattern if frame.pattern or settings.terms.labels.pattern else stack.pattern
    facts = {
        "shape": (mosaic.shape, stack.grid.shape),
        "dtype": (mosaic.dtype.name, stack.grid.dtype.name),
        "pattern": (pattern or "none", stack.pattern or "none"),
    }
    found = [f"{key} is {new}, not {old}" for key, (new, old) in facts.items() if new != old]
    return f"its {' as stored, and its '.join(found)} as stored" if found else None


def has_values(mosaic: Array, earlier: Earlier, settings: Settings) -> bool:
    """For a mosaic of the stored form. A lossy frame has no hash of its pixels, so is decoded."""
    place, coding = earlier.place, settings.terms.coding
    if place.stack.lossless:
        return pixel_hash(mosaic) == place.entry.sha256
    try:
        stored = StoredFrame(settings.store, place, threads=1, cached=False)[...]
    except CorruptDataError:  # Nothing speaks against it, and `verify` names the damage.
        return True
    if coding.bpp:  # It bounds no error, so the measure is what it costs this mosaic.
        grid = place.stack.grid
        fresh = decode_shard(encode_shard(mosaic, grid, coding), grid, 1)
        return _mean_error(stored, mosaic) <= 2 * _mean_error(fresh, mosaic) + 1
    try:
        check_errors(mosaic, stored, coding)
    except XSTTError:
        return False
    return True


def _mean_error(decoded: Array, mosaic: Array) -> float:
    return float(np.abs(decoded.astype(np.float32) - mosaic).mean())
