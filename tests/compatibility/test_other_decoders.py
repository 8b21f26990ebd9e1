"""Decoders that share no code with ours read the fixtures too."""

import shutil
import subprocess

import imagecodecs
import numpy as np
import pytest

import xstt_codec
from tests.anatomy import Anatomy
from tests.common import MOSAIC
from tests.compatibility import invented, plain_decoder
from tests.compatibility.fixtures import PINS, STREAMS, assert_pinned, stream


@pytest.mark.parametrize("name", STREAMS)
def test_the_plain_decoder_gives_the_pinned_values(name):
    decoded = plain_decoder.decode(stream(name))
    assert_pinned(name, decoded.array)
    for field in ("pattern", "metadata", "lossless"):
        assert getattr(decoded, field) == PINS[name][field]
    assert decoded.frame_metadata == PINS[name].get(
        "frame_metadata", [{}] * len(decoded.frame_metadata)
    )


@pytest.mark.parametrize("red", range(4))
def test_both_decoders_agree_on_places_of_red_that_the_encoder_does_not_pick(red):
    changed = Anatomy.of(stream("rmse-wsst-cbcr-97.xstt")).set(red=red).pack()
    difference = plain_decoder.decode(changed).array.astype(int) - xstt_codec.decode(changed)
    assert np.abs(difference).max() <= 1


@pytest.mark.parametrize("seed", range(18))
def test_our_decoder_reads_what_the_page_allows_and_our_encoder_never_writes(seed):
    rng = np.random.default_rng(100 + seed)
    shape, units = rng.integers(1, 20, 2).tolist(), 4 * max(0, seed - 9)
    data, samples = invented.stream(rng, shape, units=units, rounded=seed % 3 == 0)
    assert np.array_equal(xstt_codec.decode(data), samples)


@pytest.mark.parametrize("value", [0, 65535])
def test_the_plain_decoder_reads_our_planes_that_stay_at_an_end_of_16_bits(value):
    mosaic = MOSAIC[:40, :44] + 60_000
    mosaic[0, 0] = 0  # So that no offset lowers the depth.
    mosaic[::2, 1::2] = value
    data = xstt_codec.encode(mosaic, coder="rans")
    assert Anatomy.of(data).values("depth") == [16]
    assert np.array_equal(plain_decoder.decode(data).array, mosaic)


def opj_decompress(codestream, folder):
    """The components, each read from a PGX file: a line of text, then big-endian samples."""
    (folder / "in.j2k").write_bytes(codestream)
    command = ["opj_decompress", "-i", "in.j2k", "-o", "out.pgx"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    components = []
    for path in sorted(folder.glob("out_*.pgx")):
        line, samples = path.read_bytes().split(b"\n", 1)
        bits, width, height = map(int, line.split()[-3:])
        components.append(np.frombuffer(samples, ">i2" if bits <= 16 else ">i4"))
        assert components[-1].size == width * height
        path.unlink()
    return np.concatenate(components)


@pytest.mark.skipif(not shutil.which("opj_decompress"), reason="needs OpenJPEG's tools")
@pytest.mark.parametrize(
    "name",
    [
        *(f"jpeg2000-{case}" for case in ("lossless", "narrow", "full-range", "bpp", "rmse-fine")),
        *(f"htj2k-{case}" for case in ("lossless", "narrow", "bpp")),
    ],
)
def test_opj_decompress_reads_an_extracted_payload(name, tmp_path):
    decoder = imagecodecs.htj2k_decode if "htj2k" in name else imagecodecs.jpeg2k_decode
    anatomy = Anatomy.of(stream(f"{name}.xstt"))
    differences = [
        opj_decompress(codestream, tmp_path).astype(int) - decoder(codestream, planar=True).ravel()
        for codestream in anatomy.values("codestream")
    ]
    assert np.abs(np.concatenate(differences)).max() <= (0 if anatomy.values("lossless")[0] else 1)
