"""Add the fixtures that are missing: `python -m tests.compatibility.add_fixtures`.

A stored fixture stands for files that users hold, so it is never written again. To cover something
new, give it a new name here.
"""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import tifffile
import zarr

import xstt_codec
from tests.common import pack_planes, x_trans
from tests.compatibility import invented, plain_decoder, plain_restorer
from tests.compatibility.fixtures import (
    FOLDER,
    PINS_FILE,
    describe,
    files_hash,
    read_pins,
    values_hash,
)
from tests.raw import layouts, recordings
from xstt_codec import archive, raw
from xstt_codec.coders import CODERS
from xstt_codec.simulate import SENSOR, simulate_mosaic
from xstt_codec.support.arrays import bits_of
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.transforms.steps import TRANSFORMS

METADATA = {"camera": "simulated", "note": "größe 雪", "levels": [64, 4095.5, None, {"ok": True}]}


def frame(shape=(33, 38), seed=0, **settings):
    """A crop of a larger scene, which is smooth enough to be worth coding."""
    scene = simulate_mosaic((shape[0] + 96, shape[1] + 96), seed=seed, **settings)
    return scene[48:-48, 48:-48].copy()


def full_range():
    """Hot pixels in black and dead ones in white, whose differences need more than 16 bits."""
    mosaic = frame((48, 54))
    mosaic[24:] = 65535 - mosaic[24:]
    mosaic[10:12, 10:12], mosaic[36:38, 30:32] = [[65535, 0], [0, 65535]], [[0, 65535], [65535, 0]]
    return mosaic


def transform_cases():
    pairs = [(name, wavelet) for name, row in TRANSFORMS.items() for wavelet in row.wavelets]
    for number, (transform, wavelet) in enumerate(pairs):
        pattern = PATTERNS[number % 4]
        mosaic = frame(seed=number, pattern=pattern)
        name = f"{transform}-{wavelet.replace('/', '')}"
        options = {"transform": transform, "wavelet": wavelet, "pattern": pattern}
        yield f"rmse-{name}", mosaic, options | {"rmse": 12, "coder": CODERS[number % 2]}
        if wavelet != "9/7":
            yield f"lossless-{name}", mosaic, options | {"coder": CODERS[1 - number % 2]}


def coder_cases(coder):
    mosaic = frame((48, 54), seed=1)
    yield "lossless", mosaic, {}
    yield "max-error", mosaic, {"max_error": 3}
    yield "noise", mosaic, {"noise": SENSOR}
    yield "full-range", full_range(), {} if coder == "rans" else {"transform": "xstt1"}
    yield "one-row", np.repeat(frame((1, 150))[0, ::2], 9) // 16, {}
    yield "narrow", frame((200, 5)) // 8, {}
    if coder != "rans":
        yield "fitted", frame((64, 70), seed=2, pattern="GBRG"), {"transform": "fitted"}
        yield "bpp", mosaic, {"bpp": 3}
        yield "rmse-fine", frame(bits=16), {"rmse": 2}
        yield "rmse-signed", (frame().astype("i4") - 2000).astype(">i2"), {"rmse": 12}
        yield "rmse-padded", np.pad(frame(), ((0, 7), (0, 10))), {"rmse": 12}


def rans_v1_cases():
    """Only release 0.1.0 makes of these what their names say."""
    for pattern in PATTERNS[1:]:
        yield f"narrow-{pattern.lower()}", frame(pattern=pattern), {}
    yield "narrow-limits", np.minimum(frame(), int(np.median(frame()))), {}
    # Planes of 2^15 samples get the wide filter. Repeated pixels keep the unclipped frame small.
    clipped = np.full((364, 366), 4095, "u2")
    clipped[:40, :40], clipped[-40:, -40:] = frame((40, 40)), frame((40, 40), seed=1)
    yield "wide-limits", clipped, {}
    yield "wide", np.kron(frame((182, 183), bits=8), np.ones((2, 2), "u2")), {}


def rans_cases():
    """For coder 3. The streams of `invented` add what our encoder does not write."""
    mosaic, strong = frame((48, 54), seed=1), {"effort": "max"}
    yield from coder_cases("rans")
    for pattern in PATTERNS[1:]:
        yield pattern.lower(), frame(pattern=pattern), {}
    clipped = mosaic.clip(*np.percentile(mosaic, [25, 75]).astype("u2"))
    clipped[8:28, 6:30] = clipped.max()
    yield "clipped", clipped, {}
    yield "three-bits", frame((48, 54), bits=8) // 32, {}
    yield "one-column", frame((400, 2)) // 8, {}
    yield "long-diagonals", frame((134, 270), bits=8) // 16, {}
    yield "padded", np.pad(frame(), ((0, 7), (0, 10))), {}
    yield "wide", frame(bits=16).astype("u4") * 4 + frame(seed=1) % 4, {}
    yield "rmse", mosaic, {"rmse": 6}
    yield "rmse-clipped", clipped, {"rmse": 3}
    yield "rmse-signed", (frame().astype("i4") - 2000).astype(">i2"), {"rmse": 12}
    yield "rmse-wide", frame(bits=16).astype("u4") * 60_000, {"rmse": 1e6}
    yield "rmse-padded", np.pad(frame(), ((0, 7), (0, 10))), {"rmse": 12}
    yield "rmse-one-column", frame((400, 2)), {"rmse": 12}
    yield "bpp", mosaic, {"bpp": 4}
    yield "x-trans", x_trans(frame((132, 144))), {}
    yield "network", frame((100, 120)), strong
    yield "network-rmse", frame((134, 270)), strong | {"rmse": 12}


def shifted_cases():
    """An error above the noise of a flat frame would move the means of its sites."""
    flat = np.random.default_rng(0).poisson(np.tile([[1800, 600], [600, 150]], (24, 27)))
    for coder in ("jpeg2000", "htj2k"):
        yield coder, flat.astype("u2"), {"coder": coder, "rmse": 40}


def periodic_cases():
    """The same on sensors whose colours repeat after more than two pixels."""
    quad = np.kron([[200, 360], [360, 115]], np.ones((2, 2)))
    flat = np.random.default_rng(0).poisson(np.tile(quad, (12, 13))).astype("u2")
    yield "quad-bayer", flat, {"coder": "rans", "rmse": 60}
    yield "x-trans", x_trans(np.tile([[150, 180], [180, 120]], (48, 54))).astype("u2"), {"rmse": 60}


def value_map_cases():
    levels = frame((48, 54)) // 128
    strays = 16 * levels
    strays[[3, 20, 47], [5, 31, 0]] += np.array([3, 7, 9], "u2")
    per_site = levels * np.tile(np.array([[13, 17], [19, 23]], "u2"), (24, 27))
    per_site_strays = per_site.copy()
    per_site_strays[[3, 20, 46], [5, 31, 0]] += 5
    yield "shared", levels**2, {}
    yield "shared-strays", strays, {}
    yield "per-site", per_site, {"coder": "htj2k"}
    yield "per-site-strays", per_site_strays, {"coder": "rans"}


def kind_cases():
    rng = np.random.default_rng(0)
    yield "constant", np.full((40, 50), -7, "i2"), {}
    yield "stored", rng.integers(-(2**15), 2**15, (9, 11)).astype(">i2"), {}
    yield "padded", np.pad(frame(), ((0, 31), (0, 26)), constant_values=9999), {}
    yield "wide", frame(bits=16).astype("u4") * 4 + frame(seed=1) % 4, {"coder": "rans"}
    yield "wide-ranked", (frame() // 32).astype("i4") * 10_000_019 - 2**30, {}


def float_cases():
    y, x = np.indices((24, 26))
    yield "smooth", np.sin(y / 40 - x / 30).astype("f4"), {"coder": "htj2k"}
    yield "noise", np.random.default_rng(0).normal(size=(40, 50)), {}


def arranged_cases():
    colour = np.stack([frame((24, 26), seed)[::2, ::2] for seed in range(3)], -1)
    long = np.zeros((260, 256, 1), "u2")
    long[:20, :20, 0] = frame((20, 20))
    yield "woven", colour, {"coder": "rans"}
    yield "planar", colour[..., :2], {"coder": "htj2k"}
    yield "long-tile", long, {"coder": "htj2k"}
    yield "tall", frame((900, 5)) // 64, {"coder": "htj2k"}
    yield "flat", frame((4, 1100)) // 64, {"coder": "htj2k"}
    yield "odd-pictures", frame((63, 9)).reshape(7, 9, 9, 1) // 64, {"coder": "htj2k"}


def masked_cases():
    holes = np.pad(frame(), ((0, 7), (0, 10)), constant_values=65535)
    holes[5:9, 20:] = holes[30, 3] = 65535
    yield "holes", holes, {"coder": "rans", "rmse": 12, "fill_value": 65535}


def loss_cases():
    losses = {"max_error": 3, "rmse": 12, "bpp": 4, "noise": SENSOR}
    for option, value in losses.items():
        yield option.replace("_", "-"), frame((48, 54)), {"coder": "rans", option: value}


def layout_cases():
    stack = np.stack([frame((24, 26), seed) for seed in range(6)])
    tiled = np.full((1541, 1603), 64, "u2")
    tiled[880:912, 880:912] = frame((32, 32))
    yield "stack", stack.reshape(2, 3, 24, 26), {"coder": "rans", "metadata": METADATA}
    yield "stack-fortran", np.asfortranarray(stack[:2]), {}
    yield "grouped", frame((23 * 6, 10)).reshape(23, 6, 10) // 32, {"coder": "htj2k"}
    yield "tiles", tiled, {}
    yield "scalar", np.array(513, "u2"), {}
    yield "empty-frames", np.zeros((3, 0, 5), "u1"), {}
    yield "no-frames", np.zeros((0, 4, 5), "u2"), {}


def plane_cases():
    stack = np.stack([frame((24, 26), seed) for seed in range(2)])
    tiled = np.full((1542, 1604), 64, "u2")
    tiled[880:912, 880:912] = frame((32, 32))
    yield "guessed", pack_planes(frame((48, 54)), (0, 1, 3, 2)), {"coder": "htj2k"}
    yield "last", pack_planes(stack, (2, 0, 3, 1)), {"channel_axis": -1, "coder": "htj2k"}
    yield "first", pack_planes(stack, (1, 0, 2, 3), -3), {"channel_axis": -3}
    yield "tiles", pack_planes(tiled, (0, 1, 3, 2), -3), {"channel_axis": -3}
    tiny = frame((11 * 8, 10)).reshape(11, 8, 10) // 32
    yield "grouped", pack_planes(tiny), {"channel_axis": -1, "coder": "htj2k"}


def dtype_cases():
    for code in plain_decoder.SAMPLE_TYPES:
        dtype, values = np.dtype(code), frame((24, 26)).astype(np.int64) // 32
        if dtype.kind == "f":
            values = np.where(values == values.max(), -np.inf, (values - 20) / 127)
        else:
            limits = np.iinfo(dtype)
            values = values + limits.min if dtype.kind == "i" else limits.max - values
        yield dtype.name + "-big-endian" * (code[0] == ">"), values.astype(dtype), {}


def stream_cases():
    yield from transform_cases()
    for coder in CODERS:
        for name, array, options in coder_cases(coder):
            yield f"{coder}-{name}", array, options | {"coder": coder}
    for group, cases in {"rans-filter": rans_v1_cases, "rans3": rans_cases}.items():
        for name, array, options in cases():
            yield f"{group}-{name}", array, options | {"coder": "rans"}
    groups = {"map": value_map_cases, "kind": kind_cases, "layout": layout_cases}
    groups |= {"dtype": dtype_cases, "planes": plane_cases, "shifted": shifted_cases}
    groups |= {"periodic": periodic_cases, "floats": float_cases, "arranged": arranged_cases}
    groups |= {"masked": masked_cases, "loss": loss_cases}
    for group, cases in groups.items():
        for name, array, options in cases():
            yield f"{group}-{name}", array, options


def write_stream(path, array, options):
    """Pin only values on which both decoders, and the source of a lossless stream, agree."""
    stream = xstt_codec.encode(array, **options)
    decoded, info = xstt_codec.decode(stream), xstt_codec.info(stream)
    lossy = any(tile.kind == "lossy" for tile in info.tiles)
    assert lossy == bool(options.keys() & {"rmse", "bpp"}), path.name
    uses_floats = lossy and options.get("coder") != "rans"
    difference = bits_of(plain_decoder.decode(stream).array).astype(np.int64) - bits_of(
        decoded
    ).astype(np.int64)
    assert np.abs(difference).max(initial=0) <= uses_floats, path.name
    assert not info.lossless or np.array_equal(decoded, array), path.name
    path.write_bytes(stream)
    pin = {
        "array": describe(array),
        "pattern": options.get("pattern"),
        "metadata": options.get("metadata", {}),
        "lossless": info.lossless,
        "loss": info.loss,
    }
    if not uses_floats:
        return pin | {"values_sha256": values_hash(decoded)}
    np.save(f"{path}.npy", decoded)
    return pin


def write_invented(path, seed, settings):
    data, samples = invented.stream(np.random.default_rng(seed), **settings)
    assert np.array_equal(xstt_codec.decode(data), samples), path.name
    path.write_bytes(data)
    pin = {"array": describe(samples), "pattern": None, "metadata": {}}
    return pin | {"lossless": not settings.get("rounded"), "values_sha256": values_hash(samples)}


def invented_cases():
    for red, depth in enumerate([16, 3, 13, 16]):
        common = {"shape": (14, 22), "red": red, "depth": depth, "trellis": red // 2}
        yield f"linear-{red}", common | {"units": 0, "wide": False}
        yield f"x-trans-{red}", common | {"units": 0, "wide": True}
        yield f"network-{red}", common | {"units": [32, 4, 12, 20][red], "rounded": red % 2}
    yield "network-one-row", {"shape": (2, 40), "units": 8}
    yield "network-one-column", {"shape": (24, 2), "units": 8}


def write_recording(path, shape, appended_with):
    """Seven frames, of which the last two are appended to the closed file."""
    frames = np.stack([frame(shape, seed) for seed in range(7)])
    own = [{"number": number} | METADATA if number % 3 else {} for number in range(7)]
    with path.open("wb") as file, xstt_codec.Writer(file, coder="htj2k") as writer:
        for number in range(5):
            writer.append(frames[number], own[number])
    with xstt_codec.Writer.reopen(path, coder="htj2k", **appended_with) as writer:
        for number in (5, 6):
            writer.append(frames[number], own[number])
    plain = plain_decoder.decode(path.read_bytes())
    assert np.abs(plain.array.astype(int) - frames).max() == appended_with.get("max_error", 0)
    pin = {"array": describe(frames), "pattern": None, "metadata": {}, "frame_metadata": own}
    return pin | {"lossless": not appended_with, "values_sha256": values_hash(plain.array)}


def write_zarr(path, **settings):
    """Chunks of odd size, so that they start on every phase and the last ones are padded."""
    array = np.stack([frame((40, 50), seed) for seed in range(2)])
    zarr.create_array(path, data=array, chunks=(1, 27, 33), **settings)
    return {"array": describe(array), "values_sha256": values_hash(array)}


def write_archive(path):
    frames = {
        "monday/a.npy": frame((40, 48)),
        "monday/b.npy": frame((40, 48), seed=1),
        "two chunks é.npy": frame((13, 531), bits=8).astype("u1"),
    }
    with tempfile.TemporaryDirectory() as sources:
        for name, mosaic in frames.items():
            Path(sources, name).parent.mkdir(exist_ok=True)
            np.save(Path(sources, name), mosaic)
        assert archive.create(sources, path, pattern="RGGB", metadata=METADATA).ok
    shutil.rmtree(path / "mosaics_0" / "writer")  # Only the lock is left in it.
    hashes = {name: values_hash(mosaic) for name, mosaic in frames.items()}
    return {"frames": hashes, "pattern": "RGGB", "metadata": METADATA}


ORIGINAL_LAYOUTS = (
    "odd-tiles.dng",
    "both-fields.dng",
    "tiles-padded-with-noise.dng",
    "tiles-padded-by-site.dng",
    "jpeg-curve.dng",
    "jpeg-padded-with-zeros.dng",
    "jpeg-two-rows-in-one.dng",
    "jpeg-of-dng-1.0.dng",
    "14-bits.nef",
    "words.raf",
    "sliced.cr2",
    "delayed.cr2",
    "mirrored.tif",
    "fortran-stack.npy",
    "two.pgm",
)
MODIFIED_NS = 1_600_000_000_123_456_000


def fits_file(numbers, **cards):
    """The numbers are big-endian, as they are stored."""
    sides = {f"NAXIS{axis}": side for axis, side in enumerate(numbers.shape[::-1], 1)}
    cards = {"SIMPLE": "T", "BITPIX": 8 * numbers.itemsize, "NAXIS": numbers.ndim} | sides | cards
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    return header.ljust(2880).encode() + numbers.tobytes() + bytes(-numbers.nbytes % 2880)


def other_sources():
    """Name, bytes, mosaic and any layout, of the files that are not among `layouts`."""
    stack = np.stack([frame((12, 18), seed) for seed in range(3)])
    for packing, stride in {"mipi10": 32, "mipi12": None, "mipi14": 35, "12packed": 28}.items():
        mosaic = np.stack([frame((12, 18), n, bits=recordings.DEPTHS[packing]) for n in (0, 1)])
        layout = {"shape": (12, 18), "packing": packing, "stride": stride, "offset": 4}
        yield f"{packing}.bin", b"head" + recordings.packed(mosaic, packing, stride), mosaic, layout
    yield "cube.fits", fits_file((stack ^ 2**15).astype(">i2"), BZERO=2**15), stack, {}
    scaled = fits_file(stack[0].astype(">i4"), BZERO=-5000, BSCALE=3)
    yield "scaled.fits", scaled, 3 * stack[0].astype("i2") - 5000, {}
    yield "video.ser", recordings.ser(stack, colour=8, depth=12), stack, {}
    floats = stack[0].astype("f4")
    floats[0, :4] = 0.0, -0.0, -0.0, 0.0
    yield "floats.npy", layouts.npy(floats)[0], floats.astype("u2"), {}
    scaled_floats = stack[0] / np.float32(4095)
    yield "scaled-floats.npy", layouts.npy(scaled_floats)[0], scaled_floats, {}
    grey, _ = layouts.saved(tifffile.imwrite, np.dstack(3 * [stack[0]]), photometric="rgb")
    yield "equal-channels.tif", grey, stack[0], {}


def dated_source(folder, name, data):
    source = Path(folder, name)
    source.write_bytes(data)
    os.utime(source, ns=(MODIFIED_NS, MODIFIED_NS))
    return source


def write_original(path, name, data, mosaic, layout):
    with tempfile.TemporaryDirectory() as folder, layouts.as_libraw_would(name):
        source = dated_source(folder, name, data)
        raw.compress(source, path, originals="require", **layout)
        pin = {"name": name, "modified_ns": MODIFIED_NS, "sha256": files_hash(source)}
    assert plain_restorer.from_stream(path.read_bytes()).data == data, name
    pixels = {"array": describe(xstt_codec.decode(path)), "values_sha256": values_hash(mosaic)}
    return pixels | {"original": pin}


def write_archive_with_originals(path, sources):
    """`sources` has the bytes and the mosaic for each name."""
    with tempfile.TemporaryDirectory() as folder:
        hashes = {
            name: files_hash(dated_source(folder, name, data))
            for name, (data, _) in sources.items()
        }
        report = archive.create(folder, path)
    shutil.rmtree(path / "mosaics_0" / "writer")
    return {
        "frames": {name: values_hash(mosaic) for name, (_, mosaic) in sources.items()},
        "originals": {name: hashes[name] for name in hashes if name not in report.without_original},
    }


def write_edited_archive(path, finished):
    clip, metadata = (
        np.stack([frame((12, 14)) + n for n in range(4)]),
        {"iso": 100, "text": "ab" * 150},
    )
    with tempfile.TemporaryDirectory() as folder:
        source = dated_source(folder, "a.npy", layouts.npy(clip[3])[0])
        raw.compress(source, Path(folder, "a.xstt"))
        dated_source(folder, "clip.npy", layouts.npy(clip[:3])[0])
        assert archive.create(folder, path, pattern="RGGB", metadata=metadata).ok
        assert archive.create(Path(folder, "a.xstt"), path, pattern="RGGB", metadata=metadata).ok
        original = files_hash(source)
    assert archive.create({"array": raw.RawFrame(clip[0], "RGGB", {"iso": 200})}, path).ok
    with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt):
        if not finished:
            patch.setattr(archive.write.edits, "finish", Mock(side_effect=KeyboardInterrupt))
        archive.remove(path, "a.npy")
    (path / "mosaics_0/writer/lock").unlink(missing_ok=True)
    frames = {"a.xstt": clip[3], "array": clip[0]} | {f"clip.npy/{n:06}": clip[n] for n in range(3)}
    return {
        "frames": {name: values_hash(mosaic) for name, mosaic in frames.items()},
        "metadata": dict.fromkeys(frames, metadata) | {"array": {"iso": 200}},
        "original": original,
    }


def write_stripped_archive(path):
    mosaic = frame((48, 54))
    frames = {"a": raw.RawFrame(mosaic, "RGGB", {"iso": 100, "serial": "4711"})}
    assert archive.create(frames, path, coder="rans", originals="no").ok
    shutil.rmtree(path / "mosaics_0" / "writer")
    return {"frames": {"a": values_hash(mosaic)}, "metadata": {"a": {"iso": 100}}}


def write_labelled_archive(path):
    """With floats, a frame from a lossy stream, and labels that came later."""
    lossy = xstt_codec.open(xstt_codec.encode(frame(), max_error=3))[0]
    floats = raw.RawFrame(frame() / np.float32(4095), "RGGB", {"iso": 100, "gone": True})
    assert archive.create({"floats": floats, "lossy": lossy}, path, coder="rans").ok
    archive.label(path, {"floats": {"gone": None, "set": "test"}})
    shutil.rmtree(path / "mosaics_0" / "writer")
    return {
        "frames": {"floats": values_hash(floats.mosaic), "lossy": values_hash(lossy.mosaic)},
        "metadata": {"floats": {"iso": 100, "set": "test"}, "lossy": {}},
        "loss": {"floats": None, "lossy": {"max_error": 3}},
    }


def writers():
    for name, array, options in stream_cases():
        yield f"{name}.xstt", partial(write_stream, array=array, options=options)
    for seed, (name, settings) in enumerate(invented_cases()):
        yield f"rans3-invented-{name}.xstt", partial(write_invented, seed=seed, settings=settings)
    codec = xstt_codec.XSTT(pattern="RGGB", coder="htj2k")
    yield "format-2.zarr", partial(write_zarr, zarr_format=2, compressors=codec)
    codec = xstt_codec.XSTTCodec(pattern="RGGB", coder="rans")
    yield "format-3.zarr", partial(write_zarr, serializer=codec, compressors=None)
    yield "archive-1.zarr", write_archive
    known = [(name, *layouts.source(name), {}) for name in ORIGINAL_LAYOUTS]
    for name, data, mosaic, layout in [*known, *other_sources()]:
        write = partial(write_original, name=name, data=data, mosaic=mosaic, layout=layout)
        yield f"original-{name}.xstt", write
    sources = {name: layouts.source(name) for name in ("jpeg-tiles.dng", "sliced.cr2", "grey.png")}
    yield "archive-2.zarr", partial(write_archive_with_originals, sources=sources)
    mosaic = frame((24, 26))
    planes = {"planes.npy": (layouts.npy(pack_planes(mosaic, (0, 1, 3, 2)))[0], mosaic)}
    yield "archive-2-planes.zarr", partial(write_archive_with_originals, sources=planes)
    yield "archive-2-edited.zarr", partial(write_edited_archive, finished=True)
    yield "archive-2-unfinished.zarr", partial(write_edited_archive, finished=False)
    yield "archive-2-stripped.zarr", write_stripped_archive
    rounding = {"max_error": 2}
    yield "notes-rounded.xstt", partial(write_recording, shape=(24, 26), appended_with=rounding)
    yield "notes-grouped.xstt", partial(write_recording, shape=(10, 14), appended_with={})
    yield "spare-header.xstt", partial(write_recording, shape=(24, 26), appended_with={})
    yield "archive-3.zarr", write_labelled_archive
    yield "archive-2-labels.zarr", partial(write_archive_with_originals, sources=sources)


def add_missing(folder):
    """Return the names that were added."""
    added, pinned = [], read_pins(folder)
    for name, write in writers():
        if name not in pinned and not any(folder.glob(f"{name}*")):
            pin = write(folder / name) | {"files_sha256": files_hash(folder / name)}
            with (folder / PINS_FILE).open("ab") as pins:
                pins.write(json.dumps({"name": name} | pin).encode() + b"\n")
            added.append(name)
    return added


if __name__ == "__main__":
    print("\n".join(add_missing(FOLDER)) or "Nothing is missing.")
