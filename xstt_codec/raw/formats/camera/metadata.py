"""What LibRaw knows of a camera file, as JSON types. Whatever it lacks is left out."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xstt_codec.errors import needs_extra
from xstt_codec.raw.formats.camera.colour import describe_colour, is_xtrans
from xstt_codec.raw.formats.dng.metadata import positive
from xstt_codec.raw.model import cfa
from xstt_codec.raw.model.labels import METADATA_VERSION
from xstt_codec.support.bayer import MONO_CFA

with needs_extra("raw"):
    import rawpy

_ORIENTATION_OF_FLIP = (1, 2, 4, 3, 5, 8, 6, 7)


def describe(raw: rawpy.RawPy) -> dict[str, Any]:
    """Take the mosaic first, because finding the colour matrix may overwrite it."""
    fields = {"raw_version": METADATA_VERSION, **_geometry(raw.sizes), **_sites(raw)}
    fields |= _exposure(raw) | describe_colour(raw, len(fields.get("channels", "")))
    return {key: value for key, value in fields.items() if value not in (None, "")}


def _geometry(sizes: rawpy.ImageSizes) -> dict[str, Any]:
    crop = sizes.crop_top_margin, sizes.crop_left_margin, sizes.crop_height, sizes.crop_width
    return {
        "visible_area": _area(
            sizes, sizes.top_margin, sizes.left_margin, sizes.height, sizes.width
        ),
        "crop": _area(sizes, *crop),
        "orientation": _ORIENTATION_OF_FLIP[sizes.flip & 7],
        "pixel_aspect": positive(sizes.pixel_aspect),
    }


def _area(
    sizes: rawpy.ImageSizes, top: int, left: int, height: int, width: int
) -> dict[str, int] | None:
    if 0 < height <= sizes.raw_height - top and 0 < width <= sizes.raw_width - left:
        return {"top": top, "left": left, "height": height, "width": width}
    return None


def _sites(raw: rawpy.RawPy) -> dict[str, Any]:
    """Colours and levels, as grids that repeat from the first pixel of the whole sensor area."""
    black, white = np.array(raw.black_level_per_channel), {"white_level": raw.white_level}
    if raw.num_colors == 1:
        return {"cfa": MONO_CFA, "channels": "W", "black_level": [[int(black[0])]], **white}
    channel = _channel_grid(raw)
    if channel is None:
        return {"black_level": [[int(black.min())]], **white}
    letters = raw.color_desc.decode().ljust(4, "G")
    return {
        "cfa": cfa.to_rows(cfa.smallest_repeat(np.array(list(letters))[channel])),
        "channels": "".join(dict.fromkeys(letters)),
        "black_level": black[channel].tolist(),
        "channel_white_levels": raw.camera_white_level_per_channel,
        **white,
    }


def _channel_grid(raw: rawpy.RawPy) -> NDArray[Any] | None:
    """LibRaw's channel number at each site, or None if the sites form no rectangular grid."""
    sizes = raw.sizes
    top, left = sizes.top_margin, sizes.left_margin
    if top + sizes.height > sizes.raw_height or left + sizes.width > sizes.raw_width:
        return None  # Fujifilm's Super CCD, which LibRaw describes turned by 45 degrees.
    # `raw_pattern` stops at 4 rows of 8, and indexes outside the X-Trans table in wide margins.
    side = range(6 if is_xtrans(raw) else 16)
    visible = np.array([[raw.raw_color(top + y, left + x) for x in side] for y in side])
    return None if visible.max() > 3 else cfa.smallest_repeat(cfa.seen_from(visible, -top, -left))


def _exposure(raw: rawpy.RawPy) -> dict[str, Any]:
    shot, lens = raw.other, raw.lens
    return {
        "lens_make": lens.make.strip(),
        "lens": lens.model.strip(),
        "iso": positive(shot.iso_speed),
        "exposure_time": positive(shot.shutter_speed),
        "f_number": positive(shot.aperture),
        "focal_length": positive(shot.focal_length),
        "captured": shot.timestamp.isoformat() if shot.timestamp.year > 1970 else None,
        "artist": shot.artist.strip(),
    }
