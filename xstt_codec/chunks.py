"""Chunks: one stream for each, as the two Zarr codecs and the archive store them."""

import math
from typing import Any

import numpy as np

from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.encoding import encode_with
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.options import LOSS_TARGETS, Options
from xstt_codec.stream.fields import Bytes
from xstt_codec.support.arrays import Array, same_type

CHUNK_SIDE = 512


def even_chunk(length: int, side: int = CHUNK_SIDE) -> int:
    """A chunk side that keeps the Bayer phase, and leaves the least padding in the last chunk."""
    if length <= side:
        return max(length, 1)
    count = -(-length // (side - side % 2))
    return 2 * -(-length // (2 * count))


def configuration(options: Options) -> dict[str, Any]:
    """The options to store with an array. `threads` suits only the writer's machine."""
    needless = ("threads", "fill_value") if options.lossless else ("threads",)
    return {name: value for name, value in options.to_dict().items() if name not in needless}


def loss_target(given: dict[str, Any]) -> dict[str, Any]:
    """The option in a configuration that allows loss, or nothing if the coding is lossless."""
    return {name: given[name] for name in LOSS_TARGETS if given.get(name)}


def loss_terms(given: dict[str, Any]) -> dict[str, Any]:
    """`loss_target`, with the fill value that it spares."""
    target, fill_value = loss_target(given), given.get("fill_value")
    return target | {"fill_value": fill_value} if target and fill_value is not None else target


def describe_call(name: str, options: Options) -> str:
    """The constructor call that makes a codec with `options`."""
    arguments = (f"{option}={value!r}" for option, value in options.to_dict().items())
    return f"{name}({', '.join(arguments)})"


def check_unfiltered(chunk: Array, options: Options) -> None:
    """Undoing a filter such as Delta or Shuffle would spread and multiply every error."""
    if chunk.ndim < 2 and (target := loss_target(vars(options))):
        raise XSTTError(
            f"{', '.join(target)} needs a chunk of shape (..., height, width), not "
            f"{chunk.shape}: remove the filters before XSTT, or store the array losslessly"
        )


def encode_chunk(chunk: Array, options: Options) -> bytes:
    """Encode on one thread by default, because Zarr and Dask already run chunks side by side."""
    return encode_with(
        chunk, options if options.threads else options.on_one_thread(), is_chunk=True
    )


def decode_chunk(
    stream: Bytes | Array, shape: tuple[int, ...], dtype: np.dtype[Any], threads: int | None = None
) -> Array:
    """Decode by value. A stream of another shape or type is refused before it is allocated."""
    decoder = StreamDecoder(stream, threads or 1, math.prod(shape))
    if decoder.shape != shape or not same_type(decoder.dtype, dtype):
        raise wrong_chunk(decoder, f"{dtype.name} of shape {shape}")
    return decoder.read(np.empty(shape, dtype))


def wrong_chunk(decoder: StreamDecoder, expected: str) -> CorruptDataError:
    return CorruptDataError(
        f"the chunk holds {decoder.dtype} of shape {decoder.shape}, but {expected} was expected: "
        "it belongs to another array"
    )
