"""Camera files of any make. The content decides who reads one, whatever its suffix."""

from functools import partial
from pathlib import Path

from xstt_codec.raw.formats.camera.sample_search import guess_placements
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.tiff.walker import TiffWalker


def read(path: Path) -> Clip:
    with path.open("rb") as file:
        structure = TiffWalker(file)
        if structure.is_dng:
            from xstt_codec.raw.formats.dng import reading

            return reading.read(path)
        structure.check_complete()  # LibRaw makes up the end of some formats without a word.
    from xstt_codec.raw.formats.camera import reading as libraw

    return Clip.of(libraw.read(path), partial(guess_placements, path))
