"""Camera files of any make. The content decides who reads one, whatever its suffix."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from xstt_codec.raw.formats import has_signature
from xstt_codec.raw.formats.camera.sample_search import guess_placements
from xstt_codec.raw.formats.camera.strips import with_strips_joined
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.tiff.walker import TiffWalker

_GUESSED = (
    "it has no header, so LibRaw guessed its camera from its size: if a preview looks wrong, "
    "give its shape and dtype, or its packing"
)


def read(path: Path) -> Clip:
    with path.open("rb") as file:
        structure = TiffWalker(file)
        if structure.is_dng:
            from xstt_codec.raw.formats.dng import reading

            return reading.read(path)
        structure.check_complete()
        data = with_strips_joined(structure)
    from xstt_codec.raw.formats.camera import reading as libraw

    clip = Clip.of(libraw.read(data), partial(guess_placements, path))
    return replace(clip, doubts=lambda: [] if has_header(path) else [_GUESSED])


def has_header(path: Path) -> bool:
    if has_signature(path):
        return True
    from xstt_codec.raw.formats.camera.reading import knows_header

    return knows_header(path.read_bytes())
