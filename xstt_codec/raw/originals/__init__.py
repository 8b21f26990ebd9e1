"""Keeping what it takes to rebuild a source file, byte for byte, from its stored mosaic.

A format says where its samples lie (`placement`), and how (`packings`, `orders`). `recorder` turns
that into a recipe (`steps`), and `original` follows the recipe. docs/format.md specifies it.
"""

# What `originals=` and `--originals` take.
POLICIES = ("auto", "require", "no")


def precompile() -> None:
    """Compile the kernels of every packing, by packing and unpacking a few samples."""
    import numpy as np

    from xstt_codec.raw.originals.packings.bit_strings import BitStrings
    from xstt_codec.raw.originals.packings.lossless_jpeg import HuffmanTable, LosslessJpeg
    from xstt_codec.raw.originals.packings.numbers import Numbers
    from xstt_codec.raw.originals.packings.split_samples import SplitSamples

    samples = np.zeros((2, 2), np.uint16)
    table = HuffmanTable(bytes([2] + 15 * [0]), bytes([0, 12]))
    jpeg = LosslessJpeg(12, 1, 2, 2, (table,), b"\xff")
    fits = Numbers(np.dtype("u2"), np.dtype(">i2"), 2**15)
    for packing in (BitStrings.tight(12, 2), SplitSamples.tight(12, 2), jpeg, fits):
        packing.unpack(b"".join(packing.pack(samples)), samples.shape)
