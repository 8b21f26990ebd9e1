"""Trials: what one file would come to in each way of storing it."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import imagecodecs
import numpy as np

from xstt_codec.decoding.reader import decode
from xstt_codec.encoding import encode_with
from xstt_codec.errors import XSTTError
from xstt_codec.estimating.sampling import excerpt
from xstt_codec.frames import RawFrame
from xstt_codec.raw.formats import is_stream
from xstt_codec.raw.model.cfa import to_grid
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.errors import NotRestorable
from xstt_codec.raw.storing.intake import Terms, open_source, recipe
from xstt_codec.raw.storing.own_noise import noise_of
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.stream.container import ContainerReader
from xstt_codec.stream.source import Source
from xstt_codec.support.arrays import Array
from xstt_codec.support.bayer import cfa_of
from xstt_codec.support.parallel import usable_cores

Result = TypeVar("Result")
PEERS = ({"codec": "zstd", "level": 3}, {"codec": "jpegxl", "effort": 7})
_BLOCK, _BLOCKS = 2**18, 16
_TILE_PIXELS = 2**20


@dataclass(frozen=True)
class Trial:
    """For a whole file. `squares` and `sums` add up its errors, and `counts` its pixels."""

    nbytes: float
    seconds: float = 0
    restorable: bool = False
    largest: int = 0
    squares: float = 0
    sums: dict[str, float] = field(default_factory=dict)
    counts: dict[str, float] = field(default_factory=dict)
    refusal: str = ""


class _Sample(NamedTuple):
    """`scale` is the file's pixels over the frame's. `original` is None if none can be kept."""

    clip: Clip
    frame: RawFrame
    scale: float
    original: int | None
    reading: float
    recording: float
    cores: int


def try_file(path: Path, terms: Terms, ways: Sequence[Terms], pixels: int) -> list[Trial]:
    """One for each way, and then for each of the `PEERS`. `terms` say how to read the file."""
    start, size = time.perf_counter(), path.stat().st_size
    with open_source(path, terms) as opened:
        clip = opened.loaded() if opened.is_short else opened
        reading = time.perf_counter() - start
        frame, whole = excerpt(clip, pixels), math.prod(clip.shape)
        if not clip.is_short:  # It is read once to be coded, and once more to be compared.
            reading += 2 * len(clip) * _timed(lambda: clip.frames(range(1)))[1]
        original, recording = _timed(lambda: _original_size(path, clip, terms))
        cores = min(terms.coding.threads or usable_cores(), max(whole // _TILE_PIXELS, 1))
        sample = _Sample(clip, frame, whole / frame.size, original, reading, recording, cores)
        ours = [_ours(sample, way, size) for way in ways]
    return [*ours, _zstd(path, size), _jpeg_xl(sample, size)]


def _timed(call: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def _original_size(path: Path, clip: Clip, terms: Terms) -> int | None:
    """A long file is not read through, so all that is no sample counts in full."""
    with suppress(NotRestorable):
        terms.check_restorable()
        steps = recipe(path, clip, clip.frames)
        if clip.is_short:
            return sum(len(step.content) for step in steps)
        next(steps if is_stream(path) or clip.dtype.itemsize > 4 else iter(clip.locate()), None)
        return max(path.stat().st_size - math.prod(clip.shape) * clip.dtype.itemsize, 0)
    return None


def _ours(sample: _Sample, way: Terms, size: int) -> Trial:
    """A file that `compress` would refuse stays as it is."""
    options, mosaic = way.coding.on_one_thread(), sample.frame.mosaic
    with suppress(XSTTError):
        options = replace(options, noise=noise_of(sample.clip)) if way.own_noise else options
    labels = {key: it for key, it in sample.frame.metadata.items() if key == "cfa"}
    options = replace(options.sparing(sample.frame.metadata), metadata=labels)
    try:
        stream, encoding = _timed(lambda: encode_with(mosaic, options))
    except XSTTError as error:
        return Trial(size, refusal=str(error))
    decoded, decoding = _timed(lambda: decode(stream, threads=1))
    is_exact = ContainerReader(Source(stream)).lossless
    keeps = is_exact and not options.bpp and sample.original is not None
    if way.originals == "require" and not keeps:
        return Trial(size)
    beside = 0 if options.bpp else len(metadata_format.pack(sample.frame.metadata))
    seconds = sample.reading + (encoding + decoding) * sample.scale / sample.cores
    return Trial(
        len(stream) * sample.scale + beside + (sample.original or 0) * keeps,
        seconds + 2 * sample.recording * keeps,  # It is rebuilt too, to prove it.
        keeps,
        **({} if way.lossless and not way.own_noise else _errors(sample, decoded)),
    )


def _errors(sample: _Sample, decoded: Array) -> dict[str, Any]:
    frame, errors = sample.frame, decoded - sample.frame.mosaic.astype(float)
    rows = cfa_of(frame.pattern) if frame.pattern else frame.metadata.get("cfa")
    colours, sums, counts = to_grid(rows or ["?"]), dict[str, float](), dict[str, float]()
    for (y, x), colour in np.ndenumerate(colours):
        site, name = (
            errors[..., y :: len(colours), x :: colours.shape[1]],
            colour.replace("?", "unknown"),
        )
        sums[name] = sums.get(name, 0) + float(site.sum()) * sample.scale
        counts[name] = counts.get(name, 0) + site.size * sample.scale
    squares = float(np.square(errors).sum()) * sample.scale
    return {
        "largest": int(np.abs(errors).max()),
        "squares": squares,
        "sums": sums,
        "counts": counts,
    }


def _zstd(path: Path, size: int) -> Trial:
    """On the file as it is, which therefore comes back."""
    with path.open("rb") as file:
        if size <= _BLOCK * _BLOCKS:
            data = file.read()
        else:
            starts = np.linspace(0, size - _BLOCK, _BLOCKS).astype(int) // 16 * 16
            data = b"".join(file.read(_BLOCK) for at in starts if file.seek(at) >= 0)
    packed, seconds = _timed(lambda: imagecodecs.zstd_encode(data, level=3))
    return Trial(len(packed) * size / len(data), seconds * size / len(data), restorable=True)


def _jpeg_xl(sample: _Sample, size: int) -> Trial:
    """Lossless, on the four colour planes side by side. It keeps only the pixels."""
    image = sample.frame.mosaic.reshape(-1, sample.frame.shape[-1])
    if image.dtype.kind != "f":
        image = image.astype(np.int64) - min(int(image.min()), 0)
        image = image.astype(np.min_scalar_type(image.max()))
    if image.dtype.name not in ("uint8", "uint16", "float16", "float32"):
        return Trial(size)
    if sample.frame.metadata.get("cfa") != ["W"]:
        image = np.block([[image[y::2, x::2] for x in (0, 1)] for y in (0, 1)])
    planes = image.astype(image.dtype.name)
    packed, seconds = _timed(
        lambda: imagecodecs.jpegxl_encode(planes, lossless=True, effort=7, numthreads=1)
    )
    return Trial(len(packed) * sample.scale, sample.reading + seconds * sample.scale / sample.cores)


def warm_up(ways: Sequence[Terms]) -> None:
    """So that no trial is timed with the compiling or loading of a kernel."""
    mosaic = np.random.default_rng(0).poisson(900, (264, 528)).astype(np.uint16)
    for options in {repr(way.coding): way.coding for way in ways}.values():
        with suppress(XSTTError):
            decode(encode_with(mosaic, options.on_one_thread()))
