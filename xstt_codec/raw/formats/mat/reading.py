"""Opening a .mat file, by the version in its header."""

from pathlib import Path

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.mat.classes import HEADER_BYTES
from xstt_codec.raw.formats.variables import read_chosen
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import CutShort, parsing


def read(path: Path, array_name: str | None = None) -> Clip:
    with path.open("rb") as file, parsing(".mat"):
        header = file.read(HEADER_BYTES)
        version = header[HEADER_BYTES - 4 :]
        if version in (b"\0\1IM", b"\1\0MI"):
            from xstt_codec.raw.formats.mat import version5

            return read_chosen([*version5.variables(file, header)], array_name)
        if version in (b"\0\2IM", b"\2\0MI"):
            from xstt_codec.raw.formats.mat import version73

            with version73.variables(file) as found:
                return read_chosen(found, array_name)
    if header.startswith(b"MATLAB") and len(header) < HEADER_BYTES:
        raise CutShort(HEADER_BYTES - len(header))
    raise XSTTError("not a MATLAB file of version 5 to 7.3: save it with -v7 or -v7.3")
