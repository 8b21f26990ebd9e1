"""DNG files, which describe themselves fully and so need no LibRaw."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xstt_codec.errors import XSTTError, needs_extra
from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats.dng.metadata import describe
from xstt_codec.raw.formats.dng.samples import COMPRESSION_NAMES, read_samples
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import ColourPicture, NotRestorable, Unsupported
from xstt_codec.raw.model.shapes import stack_frames
from xstt_codec.raw.originals.placement import Placement
from xstt_codec.raw.tiff.pages import full_size_pages, open_tiff
from xstt_codec.raw.tiff.walker import Code, TiffWalker
from xstt_codec.support.bayer import pattern_of

with needs_extra("raw"):
    import tifffile

_LINEAR = "data that is already demosaiced (linear DNG)"
_MAIN_IMAGES = (0, tifffile.FILETYPE.PAGE)
_SENSOR_DATA = (tifffile.PHOTOMETRIC.CFA, tifffile.PHOTOMETRIC.LINEAR_RAW)


def read(path: Path) -> Clip:
    with path.open("rb") as file:
        structure = TiffWalker(file)
        structure.check_complete()
        with _naming_faults():
            version = bytes(next(structure.directories()).numbers(Code.DNGVersion))
            with open_tiff(structure) as tiff:
                pages = _sensor_pages(tiff)
                metadata = describe(tiff, pages[0])
            images = [structure.directory(page.offset) for page in pages]
            compressions = [tags.number(Code.Compression) for tags in images]
            shots = [read_samples(tags, version, frame) for frame, tags in enumerate(images)]
    placements = [placement for _, placement in shots]

    def locate(_: object) -> list[Placement]:
        for placement, compression in zip(placements, compressions, strict=True):
            if not placement.runs:
                raise NotRestorable.packed_with(COMPRESSION_NAMES[compression])
        return placements

    pattern = pattern_of(metadata.get("cfa", []))
    mosaic = stack_frames([values for values, _ in shots])
    return Clip.of(RawFrame(mosaic, pattern, metadata), locate)


def _sensor_pages(tiff: tifffile.TiffFile) -> list[tifffile.TiffPage]:
    # Other subfile types are derived from the sensor data, as an editor's enhanced image is.
    main = [page for page in full_size_pages(tiff) if page.subfiletype in _MAIN_IMAGES]
    pages = [page for page in main if page.photometric in _SENSOR_DATA]
    # Some monochrome cameras call their data plain grey.
    pages = pages or [page for page in main if page.photometric == tifffile.PHOTOMETRIC.MINISBLACK]
    if not pages:
        raise Unsupported("pictures but no sensor data")
    linear = [it.samplesperpixel > 1 and it.photometric != tifffile.PHOTOMETRIC.CFA for it in pages]
    if all(linear):
        raise ColourPicture(f"unsupported DNG: it has {_LINEAR}")
    if any(linear):  # Not to be skipped, since it holds a mosaic too.
        raise Unsupported(f"a mosaic as well as {_LINEAR}")
    for page in pages:
        if page.sampleformat != tifffile.SAMPLEFORMAT.UINT or page.bitspersample > 16:
            raise Unsupported(f"{page.dtype or f'{page.bitspersample}-bit'} samples")
    return pages


@contextmanager
def _naming_faults() -> Iterator[None]:
    """Whatever is not known to be a feature that we lack is damage."""
    try:
        yield
    except Unsupported as error:
        raise XSTTError(f"unsupported DNG: it has {error}") from error
    except (ColourPicture, OSError, ImportError, MemoryError):
        raise
    except Exception as error:  # A library may raise anything on a bad file.
        cause = str(error).removeprefix("the file is damaged: ") or type(error).__name__
        raise XSTTError(f"the DNG is damaged: {cause}") from error
