from tests.raw import layouts
from xstt_codec import raw
from xstt_codec.raw import originals
from xstt_codec.raw.originals.packings import bit_strings, huffman_rows, split_samples


def test_precompile_leaves_nothing_to_compile(tmp_path):

    originals.precompile()
    kernels = [
        each
        for module in (bit_strings, huffman_rows, split_samples)
        for each in vars(module).values()
        if getattr(each, "signatures", None)
    ]
    for name in ("odd-tiles.dng", "jpeg-restarts.dng", "14-bits.nef", "sliced.cr2"):
        raw.compress(layouts.save(tmp_path, name), tmp_path / "a.xstt", coder="rans")
    (tmp_path / "a.bin").write_bytes(bytes(700))
    raw.compress(tmp_path / "a.bin", tmp_path / "a.xstt", shape=(10, 56), packing="mipi10")
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 8
