"""The text of the metadata's `source_tags`: a TIFF file without pixels, deflated, in Base64.

It is apart from `kept` so that metadata can be checked where tifffile is not installed.
"""

import base64
import zlib

from xstt_codec.errors import XSTTError

KEY = "source_tags"
_MAX_BYTES = 2**27  # Room for a DNG's two directories, each at the limit of `read_directory`.


def encode(tiff: bytes) -> str:
    return base64.b64encode(zlib.compress(tiff)).decode()


def decode(text: object) -> bytes:
    try:
        if not isinstance(text, str):
            raise ValueError("expected the text that `raw.read` gave")
        inflater = zlib.decompressobj()
        tiff = inflater.decompress(base64.b64decode(text, validate=True), _MAX_BYTES)
        if not inflater.eof:
            raise ValueError("the text is cut short or too long")
    except (ValueError, zlib.error) as error:
        raise XSTTError(f"the metadata's {KEY} cannot be used: {error}") from error
    return tiff
