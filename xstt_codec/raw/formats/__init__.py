"""The file formats that describe themselves: a module each, and the table that picks one.

Modules load on first use, so that listing a folder costs neither NumPy nor LibRaw.
"""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    from xstt_codec.raw.model.clips import Clip


def suffix_set(words: str) -> frozenset[str]:
    return frozenset(f".{word}" for word in words.split())


@dataclass(frozen=True)
class Format:
    """`module` provides `read(path) -> Clip`. A signature serves files of other suffixes.

    `hint` names the keyword of `raw.read` that its `read` takes as well, if there is one.
    """

    module: str
    suffixes: frozenset[str]
    signatures: tuple[bytes, ...]
    hint: str | None = None

    def read(self, path: Path, **hints: str | None) -> "Clip":
        given = [hints.get(self.hint)] if self.hint else []
        clip: Clip = import_module(f"{__name__}.{self.module}").read(path, *given)
        return clip


CAMERA_SUFFIXES = suffix_set(
    "3fr ari arq arw bay cap cr2 cr3 crw cs1 dc2 dcr dcs dng drf erf fff gpr ia iiq k25 kc2 kdc "
    "mdc mef mos mrw nef nrw orf ori pef ptx pxn qtk raf rdc rw2 rwl sr2 srf srw sti x3f"
)
_DOUBLE_SUFFIXES = suffix_set("fit.gz fits.gz fts.gz")
FITS_SUFFIXES, SER_SUFFIXES = suffix_set("fit fits fts fz") | _DOUBLE_SUFFIXES, suffix_set("ser")
# Of those that do not start as a TIFF does. The TIFF reader hands on the others.
_CAMERA_SIGNATURES = (
    b"IIU\0",  # Panasonic and Leica.
    *(b"IIRO", b"IIRS", b"MMOR"),  # Olympus.
    b"FUJIFILMCCD-RAW",
    b"\0MRM",  # Minolta.
    b"II\x1a\0\0\0HEAPCCDR",  # Canon's CRW.
    b"\0\0\0\x18ftypcrx ",  # Canon's CR3.
)
STREAMS = suffix_set("xstt")
FORMATS = (
    Format("xstt", STREAMS, (b"\x89XSTT\r\n\x1a",)),
    Format("npy", suffix_set("npy npz"), (b"\x93NUMPY",), "array_name"),
    Format("mat.reading", suffix_set("mat"), (b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT"), "array_name"),
    Format("fits.reading", FITS_SUFFIXES, (b"SIMPLE  =",)),
    Format("ser.reading", SER_SUFFIXES, (b"LUCAM-RECORDER",), "byte_order"),
    Format("pgm", suffix_set("pgm"), (b"P2\n", b"P5\n")),
    Format("png", suffix_set("png"), (b"\x89PNG",)),
    Format("tiff.reading", suffix_set("tif tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    Format("camera_files", CAMERA_SUFFIXES, _CAMERA_SIGNATURES),
)
_GZIP = b"\x1f\x8b\x08"
SUFFIXES = frozenset(suffix for known in FORMATS for suffix in known.suffixes) - STREAMS


def suffix_of(path: PurePath) -> str:
    """In its own letter case. That of a.fits.gz has both parts."""
    double = "".join(path.suffixes[-2:])
    return double if double.lower() in _DOUBLE_SUFFIXES else path.suffix


def is_gzip(path: Path) -> bool:
    return _start(path).startswith(_GZIP)


def is_stream(path: Path) -> bool:
    return path.suffix.lower() in STREAMS


def by_suffix(path: Path) -> Format | None:
    return next((known for known in FORMATS if suffix_of(path).lower() in known.suffixes), None)


def has_signature(path: Path) -> bool:
    """Whether the file starts as any format but our own does. A pipe is left unread."""
    signatures = tuple(signature for known in FORMATS[1:] for signature in known.signatures)
    return path.is_file() and _start(path).startswith(signatures)


def by_signature(path: Path) -> Format:
    start = _start(path)
    for known in FORMATS:
        if start.startswith(known.signatures):
            return known
    if start.startswith(_GZIP):
        raise XSTTError("of gzip files, only .fits.gz is read: unpack this one with gunzip first")
    raise XSTTError(
        "not a camera file, FITS, SER, TIFF, PNG, PGM, NumPy or MATLAB file: "
        "for a headerless dump, give its shape and dtype, or its packing"
    )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)
