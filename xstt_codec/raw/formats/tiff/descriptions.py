"""The description and resolution that an export gets, so that ImageJ sees what its source had."""

from dataclasses import replace

from xstt_codec.raw.formats.tiff import imagej, ome
from xstt_codec.raw.formats.tiff.scale import Scale
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.later_keys import TIFF_SCALE


def for_export(clip: Clip, axes: str | None) -> tuple[str | None, Scale]:
    """The source's description if it fits, or else a new one with its scale, or else None.

    `axes` are the clip's, if they are known.
    """
    if "plane_sites" in clip.metadata and not clip.channel_axis:
        return None, Scale()  # They told of packed planes, which have become a mosaic.
    source = clip.metadata.get("description")
    source = source if isinstance(source, str) else ""
    scale = Scale.parse(clip.metadata.get(TIFF_SCALE))
    if TIFF_SCALE not in clip.metadata:  # Release 0.2.0 kept the description alone.
        if "unit" in imagej.scale_in(source):
            return None, scale  # Without its resolution, it would claim pixels of one unit.
        scale = replace(scale, ome=Scale.parse({"ome": ome.scale_in(source)}).ome)
    leading = "" if len(clip.shape) == 2 else axes and axes[:-2]
    text = source if imagej.fits(source, clip.shape) else ome.fitted(source, clip.shape, clip.dtype)
    if not text and scale.imagej:
        text = imagej.describe(clip.shape, leading, scale.imagej)
    if not text and scale.ome:
        text = ome.describe(clip.shape, clip.dtype, leading, scale.ome)
    # Only tifffile's own description keeps it from dropping a last axis of 1.
    return (text, scale) if text and clip.shape[-1] > 1 else (None, scale.in_tags_alone())
