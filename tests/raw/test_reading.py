import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.corpus import CORPUS, each_camera_file
from tests.raw.cameras import noise
from tests.raw.handmade import cr2
from xstt_codec import XSTTError, raw
from xstt_codec.raw.formats.tiff.writing import write_tiff
from xstt_codec.raw.model.clips import Clip

STACK = noise((5, 20, 30))


def assert_reads(path, expected, **options):
    np.testing.assert_array_equal(raw.read(path, **options).mosaic, expected, strict=True)


def assert_refused(path, message, **options):
    with pytest.raises(XSTTError, match=message):
        raw.read(path, **options)


def save_png(path, mosaic, depth, *, extra=(), rows=None):
    bits = (mosaic[..., None] >> np.arange(depth)[::-1]) & 1
    lines = np.packbits(bits.reshape(len(mosaic), -1), axis=1)
    chunks = [
        b"IHDR" + struct.pack(">IIB4x", *mosaic.shape[::-1], depth),
        *extra,
        b"IDAT" + zlib.compress(b"".join(b"\0" + line.tobytes() for line in lines[:rows])),
        b"IEND",
    ]
    framed = [
        (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks
    ]
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return path


@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
@pytest.mark.parametrize("extra", [[], [b"gAMA\0\0\xb1\x8f", b"sBIT\1"], [b"tRNS\0\1"]])
def test_png_values_are_not_stretched(tmp_path, depth, extra):
    mosaic = noise((9, 11), high=2**depth, dtype="uint16" if depth == 16 else "uint8")
    assert_reads(save_png(tmp_path / "a.png", mosaic, depth, extra=extra), mosaic)


def test_png_with_missing_rows_or_a_flipped_bit_is_refused(tmp_path):
    assert_refused(save_png(tmp_path / "a.png", noise(), 16, rows=40), "damaged")
    data = bytearray(save_png(tmp_path / "a.png", noise(), 16).read_bytes())
    data[-40] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    assert_refused(tmp_path / "a.png", "damaged")


def test_animated_png_is_not_cut_to_one_frame(tmp_path):
    first, second = (Image.fromarray(frame) for frame in noise((2, 9, 9), dtype="uint8"))
    first.save(tmp_path / "a.png", save_all=True, append_images=[second])
    assert_refused(tmp_path / "a.png", "animated", stack=True)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P"])
def test_colour_pictures_are_refused(tmp_path, suffix, mode):
    Image.new(mode, (30, 20), "red").save(tmp_path / f"a{suffix}")
    assert_refused(tmp_path / f"a{suffix}", "expected a mosaic")


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "uint32"])
@pytest.mark.parametrize(
    "options",
    [{}, {"byteorder": ">"}, {"compression": "lzw", "tile": (16, 16)}, {"bigtiff": True}],
)
def test_tiff_layouts(tmp_path, dtype, options):
    tifffile.imwrite(tmp_path / "a.TIF", noise(dtype=dtype), **options)
    assert_reads(tmp_path / "a.TIF", noise(dtype=dtype))


def save_page_by_page(path, frames):
    with tifffile.TiffWriter(path) as tiff:
        for frame in frames:
            tiff.write(frame)


STACK_WRITERS = {
    "plain": lambda path: tifffile.imwrite(path, STACK),
    "page by page": lambda path: save_page_by_page(path, STACK),
    "imagej": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "one header": lambda path: tifffile.imwrite(path, STACK, truncate=True),
    "imagej, one header": lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True),
    "ome": lambda path: tifffile.imwrite(path, STACK, ome=True),
    "pillow": lambda path: Image.fromarray(STACK[0]).save(
        path, save_all=True, append_images=map(Image.fromarray, STACK[1:])
    ),
}


@pytest.mark.parametrize("writer", STACK_WRITERS)
def test_no_page_of_a_tiff_is_dropped(tmp_path, writer):
    STACK_WRITERS[writer](path := tmp_path / "a.tif")
    assert_reads(path, STACK, stack=True)
    assert_refused(path, "5 frames")


@pytest.mark.parametrize("writer", STACK_WRITERS)
def test_a_tiff_cut_anywhere_is_whole_or_refused(tmp_path, writer):
    STACK_WRITERS[writer](path := tmp_path / "a.tif")
    data = path.read_bytes()
    for length in range(1, len(data), 97):
        path.write_bytes(data[:length])
        try:
            mosaic = raw.read(path, stack=True).mosaic
        except XSTTError:
            continue
        np.testing.assert_array_equal(mosaic, STACK, strict=True)


def test_two_stacks_with_one_header_each_are_not_cut_to_their_first_frames(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(STACK, truncate=True)
        tiff.write(STACK, truncate=True)
    assert_refused(tmp_path / "a.tif", "frames", stack=True)


def test_tiff_pages_of_different_sizes_are_refused(tmp_path):
    save_page_by_page(tmp_path / "a.tif", [noise((20, 30)), noise((10, 30))])
    assert_refused(tmp_path / "a.tif", "2 images that differ", stack=True)


def test_tiff_thumbnails_are_passed_over(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(noise((8, 8, 3), dtype="uint8"), subfiletype=1, subifds=1)
        tiff.write(noise())
    assert_reads(tmp_path / "a.tif", noise())


def test_missing_tiff_tiles_are_not_read_as_zeros(tmp_path):
    tiles = iter([noise((16, 16)), None])
    tifffile.imwrite(tmp_path / "a.tif", tiles, shape=(16, 32), dtype="uint16", tile=(16, 16))
    assert_refused(tmp_path / "a.tif", "lacks some")


@pytest.mark.parametrize("shape", [(20, 30), (20, 1), (1, 20, 30), (3, 20, 30), (2, 3, 20, 30)])
def test_our_tiff_keeps_shape_pattern_and_metadata(tmp_path, shape):
    with (tmp_path / "a.tif").open("wb") as file:
        write_tiff(file, Clip.of(raw.RawFrame(noise(shape), "GRBG", {"note": "été"})))
    frame = raw.read(tmp_path / "a.tif", stack=True)
    np.testing.assert_array_equal(frame.mosaic, noise(shape), strict=True)
    assert (frame.pattern, frame.metadata) == ("GRBG", {"note": "été"})


@pytest.mark.parametrize(
    "array", [noise(dtype=">i4"), noise().T, noise()[None], noise()[..., None]]
)
def test_npy(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_reads(tmp_path / "a.npy", array.squeeze())


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.full((4, 4), 0.5j), "complex128"),
        (np.zeros((8, 8, 3), "uint8"), "3 channels"),
        (np.zeros(9, "uint8"), "no mosaic"),
        (np.array([[None]]), "unsupported"),
        (STACK, "5 frames"),
    ],
)
def test_npy_without_one_mosaic(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    assert_refused(tmp_path / "a.npy", message)


def test_a_second_array_in_an_npy_file_is_not_dropped(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, noise())
        np.save(file, noise())
    assert_refused(tmp_path / "a.npy", "more data")


@pytest.mark.parametrize("dtype", ["uint8", "<u2", ">u2"])
def test_dumps(tmp_path, dtype):
    noise(dtype=dtype).tofile(tmp_path / "a.raw")
    assert_reads(tmp_path / "a.raw", noise(dtype=dtype), shape=(48, 60), dtype=dtype)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({}, "give its shape and dtype"),
        ({"shape": (48, 60)}, "both"),
        ({"shape": (48, 60), "dtype": "uint8"}, "2 frames where one is expected"),
        ({"shape": (49, 60), "dtype": "uint16"}, "5760 bytes.*takes 5880"),
        ({"shape": (-48, -60), "dtype": "uint16"}, "height, width"),
        ({"shape": "48x60", "dtype": "uint16"}, "height, width"),
        ({"shape": (48, 60), "dtype": "uint12"}, "unknown dtype"),
        ({"shape": (48, 60), "dtype": "float16"}, "float16"),
    ],
)
def test_dumps_need_their_exact_layout(tmp_path, layout, message):
    noise().tofile(tmp_path / "a.bin")
    assert_refused(tmp_path / "a.bin", message, **layout)


def test_a_dump_is_not_taken_for_a_camera_that_writes_files_of_its_size(tmp_path):
    noise((768, 1024), dtype="uint8").tofile(tmp_path / "a.raw")  # To LibRaw, an AVT F-080C.
    assert_refused(tmp_path / "a.raw", "give its shape and dtype")


def test_a_layout_does_not_turn_other_formats_into_dumps(tmp_path):
    np.save(tmp_path / "a.npy", noise())
    assert_reads(tmp_path / "a.npy", noise(), shape=(2, 2), dtype="uint8")


@pytest.mark.parametrize("suffix", [".cr2", ".tif", ".png", ".pgm", ".npy", ".raw"])
def test_missing_empty_and_foreign_files(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    with pytest.raises(FileNotFoundError):
        raw.read(path)
    path.touch()
    assert_refused(path, "empty")
    path.write_text("<html>Not found</html>" * 99)
    assert_refused(path, "not a|damaged")


@pytest.mark.parametrize("name", ["a.tif", "a.raw", "a.backup"])
def test_a_cr2_is_not_taken_for_a_plain_tiff(tmp_path, name):
    (tmp_path / name).write_bytes(cr2(mosaic := noise((48, 64)), None))
    assert_reads(tmp_path / name, mosaic)


@each_camera_file
def test_a_camera_file_is_known_without_its_suffix(tmp_path, entry):
    (tmp_path / "a.backup").write_bytes((CORPUS / entry["raw"]).read_bytes())
    assert_reads(tmp_path / "a.backup", raw.read(CORPUS / entry["raw"]).mosaic)
