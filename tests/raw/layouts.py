"""A source file of every layout, by name. Each function gives the file's bytes and its mosaic."""

import io
import zlib
from contextlib import nullcontext
from functools import cache, partial
from unittest import mock

import imagecodecs
import numpy as np
import tifffile

from tests.raw.handmade import (
    BYTE,
    SHORT,
    bit_rows,
    cr2,
    dng,
    lossless_jpeg,
    makers_raw,
    scene,
)
from tests.raw.handmade import tiff as tiff_file
from xstt_codec.raw import RawFrame

# Flat at both ends and in steps between, and shorter than the range of the samples.
CURVE = np.clip(np.arange(4000) // 3 * 50, 4000, 60000)


def plain(bits=16, shape=(44, 58), **layout):
    mosaic = scene(shape, bits)
    return dng(mosaic, bits, **layout), mosaic


def jpeg(bits=12, components=2, predictor=1, *, fold=1, tail=b"", coding=(), **layout):
    def encode(chunk):
        folded = chunk.reshape(-1, round(chunk.shape[1] * fold))
        data = lossless_jpeg(folded, bits, components, predictor, **dict(coding))
        return data[:-2] + tail + data[-2:]

    return plain(bits, (44, 60), coder=(7, encode), **layout)


def curved(make, table=CURVE):
    data, samples = make(tags={50712: (SHORT, table.tolist())})
    return data, table[np.minimum(samples, len(table) - 1)].astype(np.uint16)


def interleaved(down, across, **layout):
    mosaic = scene((45, 59))
    rows = np.concatenate([mosaic[first::down] for first in range(down)])
    fields = np.concatenate([rows[:, first::across] for first in range(across)], axis=1)
    return dng(fields, tags={50975: down, 52547: across}, **layout), mosaic


def deflated(predictor, distance, bits=16, order="<"):
    def encode(chunk):
        differences = chunk.copy()
        if distance:
            differences[:, distance:] -= chunk[:, :-distance]
        return zlib.compress(differences.astype(f"{order}u{bits // 8}").tobytes())

    tags = {317: (SHORT, [predictor])}
    return plain(bits, tile=(32, 32), coder=(8, encode), tags=tags, order=order)


def jpeg_xl(bits=16):
    def encode(chunk):
        samples = np.ascontiguousarray(chunk, np.uint8 if bits == 8 else np.uint16)
        return imagecodecs.jpegxl_encode(samples, lossless=True, effort=1, bitspersample=bits)

    return plain(bits, tile=(32, 32), coder=(52546, encode))


def noisy_padding(vector, widths, *_):
    vector[len(vector) - widths[1] :] = np.random.default_rng(len(vector)).integers(
        0, 4096, widths[1]
    )


def last_two_repeated(vector, widths, *_):
    end = len(vector) - widths[1]
    vector[end:] = np.resize(vector[end - 2 : end], widths[1])


def shared_tiles():
    """All four tiles point to the bytes of the first."""
    tile = scene((32, 32))
    data = dng(np.tile(tile, (2, 2)), tile=(32, 32), tags={324: [16] * 4}, tags_last=True)
    return data, np.tile(tile, (2, 2))


def makers(make, model, bits, depth, order="<", tags=(), **packing):
    mosaic = scene((48, 64), bits)
    data = bit_rows(mosaic, depth, **packing)
    return makers_raw(make, model, mosaic.shape, bits, data, order=order, tags=tags), mosaic


def canon(slices, shape=(48, 64), **options):
    mosaic = scene(shape, 14)
    return cr2(mosaic, slices, **options), mosaic


def delayed_canon():
    """As wide as the frames of the EOS-1D Mark III, whose first two samples LibRaw drops."""
    samples = np.tile(scene((2, 48), 4), (1, 83))
    mosaic = np.append(samples.ravel()[2:], [0, 0]).astype(np.uint16).reshape(samples.shape)
    return cr2(samples, [2, 1328, 1328]), mosaic


def without_header(**packing):
    mosaic = scene((48, 64), 14)
    return b"FUJIFILM".ljust(99) + bit_rows(mosaic, 14, **packing) + b"the end", mosaic


def in_tens():
    """Every ten samples are followed by a byte of padding."""
    mosaic = scene((48, 60))
    data = bit_rows(mosaic.reshape(-1, 10), 12, gap=b"\0")
    return makers_raw("NIKON", "Test", mosaic.shape, 12, data), mosaic


def through_curve(make):
    data, samples = make()
    return data, CURVE[samples // 5].astype(np.uint16)


def mirrored_tiff():
    mosaic = scene(bits=8).astype("u1")
    tags = {256: 58, 257: 44, 258: (SHORT, [8]), 262: (SHORT, [1]), 266: (SHORT, [2])}
    return tiff_file(tags, [bytes(int(f"{value:08b}"[::-1], 2) for value in mosaic.flat)]), mosaic


def saved(write, mosaic, **options):
    write(file := io.BytesIO(), mosaic, **options)
    return file.getvalue(), mosaic


def pgm(header, *frames):
    data = b"".join(
        header + frame.astype(frame.dtype.newbyteorder(">")).tobytes() for frame in frames
    )
    return data, np.squeeze(frames)


def text_pgm():
    mosaic = scene()
    return f"P2\n58 44\n4095\n{' '.join(map(str, mosaic.flat))}\r\n".encode(), mosaic


STACK = np.stack([scene(seed=seed) for seed in range(6)])
tiff = partial(saved, tifffile.imwrite, photometric="minisblack")
npy = partial(saved, np.save)

RESTORABLE_DNGS = {
    **{f"{bits}-bits": partial(plain, bits, (44, 57)) for bits in (8, 9, 10, 12, 14, 15, 16)},
    "big-endian": partial(plain, order=">"),
    "big-endian-12-bits": partial(plain, 12, order=">", rows=5),
    "one-row-strips": partial(plain, 14, rows=1),
    "strips-apart": partial(plain, rows=7, gap=b"junk!"),
    "strips-backwards": partial(plain, 10, rows=16, backwards=True, tags_last=True),
    "strip-with-tile-size": partial(plain, tags={322: 58, 323: 44, 278: None}),
    "strip-with-other-tile-size": partial(plain, 12, tags={322: 256, 323: 256}),
    "strip-without-size": partial(plain, tags={279: None}),
    "one-padded-tile": partial(plain, tile=(64, 128)),
    "odd-tiles": partial(plain, 12, tile=(13, 17), pad="edge", backwards=True, gap=b"\1"),
    "tiles-padded-with-noise": partial(plain, tile=(32, 32), pad=noisy_padding, order=">"),
    "tiles-padded-by-site": partial(plain, 10, tile=(32, 32), pad=last_two_repeated),
    "shared-tiles": shared_tiles,
    "row-fields": partial(interleaved, 2, 1, rows=9),
    "column-fields": partial(interleaved, 1, 4),
    "both-fields": partial(interleaved, 3, 2, tile=(16, 32)),
    "curve": partial(curved, partial(plain, 12)),
    "curve-of-8-bits": partial(curved, partial(plain, 8, tile=(32, 32)), np.arange(256) ** 2),
    "falling-curve": partial(curved, partial(plain, 10), np.arange(1024)[::-1] * 9),
    **{f"jpeg-predictor-{n}": partial(jpeg, 16, 1 + n % 4, n) for n in range(1, 8)},
    "jpeg-strips": partial(jpeg, rows=16),
    "jpeg-tiles": partial(jpeg, 14, tile=(16, 32), pad="reflect", gap=b"\0"),
    "jpeg-two-rows-in-one": partial(jpeg, 12, 1, 6, fold=2, tile=(44, 30)),
    "jpeg-half-rows": partial(jpeg, fold=0.5),
    "jpeg-restarts": partial(jpeg, predictor=4, coding={"restart": 3}),
    "jpeg-padded-with-zeros": partial(jpeg, coding={"restart": 1, "fill": "0"}, tail=bytes(9)),
    "jpeg-curve": partial(curved, partial(jpeg, tile=(32, 32), pad="edge")),
    "jpeg-of-dng-1.0": partial(
        jpeg, 16, 1, coding={"long_minimum": True}, tags={50706: (BYTE, [1, 0, 0, 0]), 50707: None}
    ),
}
OTHER_DNGS = {
    "deflate": partial(deflated, 1, 0),
    "deflate-differences": partial(deflated, 2, 1, order=">"),
    "deflate-8-bits": partial(deflated, 2, 1, bits=8),
    "deflate-differences-of-2": partial(deflated, 34892, 2),
    "deflate-differences-of-4": partial(deflated, 34893, 4),
    **{f"jpeg-xl-{bits}-bits": partial(jpeg_xl, bits) for bits in (8, 12, 16)},
}
RESTORABLE = {f"{name}.dng": make for name, make in RESTORABLE_DNGS.items()} | {
    "16-bits.nef": partial(makers, "NIKON", "NIKON Test", 14, 16, ">"),
    "12-bits.nef": partial(makers, "NIKON", "NIKON Test", 12, 12, ">"),
    "14-bits.nef": partial(
        makers, "NIKON", "NIKON Z 7", 14, 14, tags={259: (SHORT, [34713])}, lowest_first=True
    ),
    "16-bits.arw": partial(makers, "SONY", "ILCE-Test", 14, 16, lowest_first=True),
    "sliced.cr2": partial(canon, [2, 20, 24]),
    "four-components.cr2": partial(canon, [1, 32, 32], components=4),
    "whole.cr2": partial(canon, None),
    "mirrored.tif": mirrored_tiff,
    "12-bits.tif": lambda: (dng(scene(), 12, rows=9, tags={50706: None}), scene()),
    "jpeg.tif": partial(jpeg, components=1, tile=(32, 32), tags={50706: None}),
    "plain.tif": partial(tiff, scene()),
    "pages.tif": partial(tiff, STACK.reshape(2, 3, 44, 58), byteorder=">", rowsperstrip=5),
    "tiles.tif": partial(tiff, scene().astype("i2") - 99, tile=(32, 48), bigtiff=True),
    "32-bits.tif": partial(tiff, scene(bits=32), tile=(16, 16)),
    "one-header.tif": partial(tiff, STACK, imagej=True, truncate=True, byteorder=">"),
    "plain.npy": partial(npy, scene()),
    "signed.npy": partial(npy, (STACK.astype("i4") - 999).astype(">i4")),
    "bytes.npy": partial(npy, scene(bits=8).astype("i1")),
    "tiny-frames.npy": partial(npy, STACK.reshape(-1, 2, 2)),
    "fortran.npy": partial(npy, np.asfortranarray(scene())),
    "fortran-stack.npy": partial(npy, np.asfortranarray(STACK.reshape(2, 3, 44, 58))),
    "two.pgm": partial(pgm, b"P5 # a comment\n58 44\n4095\n", *STACK[:2]),
    "bytes.pgm": partial(pgm, b"P5\n58 44\n255\n", scene(bits=8).astype("u1")),
    "text.pgm": text_pgm,
}
NOT_RESTORABLE = {f"{name}.dng": make for name, make in OTHER_DNGS.items()} | {
    "deflate.tif": partial(tiff, scene(), compression="zlib"),
    "grey.png": lambda: (imagecodecs.png_encode(scene()), scene()),
}
# LibRaw reads these layouts only for certain cameras and sizes, so `as_libraw_would` stands in.
OF_CERTAIN_CAMERAS = {
    "delayed.cr2": delayed_canon,
    "curve.cr2": partial(through_curve, partial(canon, [1, 32, 32])),
    "curve.arw": partial(through_curve, RESTORABLE["16-bits.arw"]),
    "words.raf": partial(without_header, word=4, gap=b"pad."),
    "wide-rows.nef": partial(makers, "NIKON", "Test", 12, 12, word=2, gap=b"12345678"),
    "jpeg-tiles.srw": partial(jpeg, tile=(32, 32), tags={50706: None}),
    "tens.nef": in_tens,
}


def as_libraw_would(name):
    if name not in OF_CERTAIN_CAMERAS:
        return nullcontext()
    frame = RawFrame(source(name)[1])
    return mock.patch("xstt_codec.raw.formats.camera.reading.read", return_value=frame)


@cache
def source(name):
    return (RESTORABLE | NOT_RESTORABLE | OF_CERTAIN_CAMERAS)[name]()


def save(folder, name):
    (folder / name).write_bytes(source(name)[0])
    return folder / name
