from tests.raw import layouts
from xstt_codec import raw
from xstt_codec.raw import originals
from xstt_codec.raw.originals.packings import bit_strings, huffman_rows


def test_precompile_leaves_nothing_to_compile(tmp_path):

    originals.precompile()
    kernels = [
        each
        for module in (bit_strings, huffman_rows)
        for each in vars(module).values()
        if getattr(each, "signatures", None)
    ]
    for name in ("odd-tiles.dng", "jpeg-restarts.dng", "14-bits.nef", "sliced.cr2"):
        raw.compress(layouts.save(tmp_path, name), tmp_path / "a.xstt", coder="rans")
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 6
