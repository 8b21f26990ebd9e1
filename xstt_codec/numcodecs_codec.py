"""The numcodecs codec, for Zarr format 2."""

import math
from abc import ABCMeta
from typing import Any

import numpy as np

from xstt_codec.chunk_advice import Adviser, after_decoding
from xstt_codec.chunks import (
    check_unfiltered,
    configuration,
    describe_call,
    encode_chunk,
    wrong_chunk,
)
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.errors import needs_extra
from xstt_codec.options import Options
from xstt_codec.support.arrays import Array

with needs_extra("numcodecs"):
    from numcodecs.abc import Codec
    from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray, ndarray_copy

_IN_FORMAT_3 = "in format 3, pass serializer=xstt_codec.XSTTCodec() and compressors=None"


class _Format2(ABCMeta):
    def __repr__(cls) -> str:
        """Zarr's errors for a misplaced codec show its class, and ask it nothing else."""
        return f"<class XSTT, for Zarr format 2: {_IN_FORMAT_3}>"


class XSTT(Codec, metaclass=_Format2):  # type: ignore[misc]
    """Compresses the chunks of a Zarr format 2 array: pass it as `compressors=`.

    Takes the options of `xstt_codec.encode`. `threads` is 1 by default and is not stored.

    Examples
    --------
    >>> zarr.create_array("frames.zarr", data=frames, zarr_format=2, compressors=XSTT())
    """

    codec_id = "xstt"
    _adviser = Adviser()  # For the pickles of earlier releases.

    def __init__(self, **options: Any) -> None:
        self._options, self._adviser = Options.parse(**options), Adviser()

    def encode(self, buf: Any) -> bytes:
        # numcodecs 0.16 takes up to 20 µs to find out that an array is one.
        chunk = buf if type(buf) is np.ndarray else ensure_ndarray(buf)
        check_unfiltered(chunk, self._options)
        return encode_chunk(chunk, self._adviser.before_encoding(chunk, self._options, None))

    def decode(self, buf: Any, out: Any = None) -> Any:
        """Restore byte order and memory order too, because Zarr reinterprets the memory."""
        is_plain = type(buf) is bytes or (
            type(buf) is np.ndarray and buf.dtype == np.uint8 and buf.ndim == 1
        )
        stream = buf if is_plain else ensure_contiguous_ndarray(buf)
        decoder = StreamDecoder(stream, self._options.threads or 1)
        if out is not None:
            _check_fit(decoder, ensure_ndarray(out))
        after_decoding(chunk := decoder.read(), self._options)
        return chunk if out is None else ndarray_copy(chunk, out)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **configuration(self._options)}

    def __getitem__(self, _: int) -> None:
        """Format 3 iterates over `compressors=`. With `__iter__`, format 2 would refuse us."""
        raise TypeError(f"XSTT is for Zarr format 2: {_IN_FORMAT_3}")

    def __repr__(self) -> str:
        return describe_call("XSTT", self._options)


def _check_fit(decoder: StreamDecoder, out: Array) -> None:
    """A buffer of bytes gives only the size to expect. An array gives the type and shape too."""
    fits = out.nbytes == math.prod(decoder.shape) * decoder.dtype.itemsize
    if out.ndim != 1 or out.dtype != np.uint8:
        fits = fits and out.dtype == decoder.dtype
    if out.ndim > 1 and len(decoder.shape) > 1:
        # zarr 2.18 drops a chunk's axes of length 1 in `array[0] = frame`.
        fits = fits and out.squeeze().shape == tuple(size for size in decoder.shape if size != 1)
    if not fits:
        raise wrong_chunk(decoder, f"{out.dtype} of shape {out.shape}")
