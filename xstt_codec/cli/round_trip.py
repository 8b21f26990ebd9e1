"""Encoding that proves, by decoding, that the options' promise was kept."""

from typing import Any

from xstt_codec import decode, encode
from xstt_codec.errors import XSTTError
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.error_checks import check_errors


def encode_and_compare(mosaic: Array, **options: Any) -> tuple[bytes, bool]:
    """Return the stream, and whether it gives back every pixel exactly."""
    stream, promise = encode(mosaic, **options), Options.parse(**options)
    decoded = decode(stream, threads=promise.threads, max_pixels=mosaic.size)
    try:
        return stream, check_errors(mosaic, decoded, promise)
    except XSTTError as error:
        raise XSTTError(
            f"the result did not decode to the promised values, so it was not saved: {error}"
        ) from error
