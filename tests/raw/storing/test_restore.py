import os
from dataclasses import replace

import imageio.v3 as iio
import numpy as np
import pytest

import xstt_codec
from tests.corpus import CORPUS
from tests.platforms import POSIX, needs_links
from tests.raw import layouts
from tests.raw.cameras import save_dng
from tests.raw.handmade import SHORT, dng, lossless_jpeg, scene, text
from tests.raw.mutations import attachments_of
from xstt_codec import CorruptDataError, XSTTError, raw
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.encoding import encode_with
from xstt_codec.options import Options
from xstt_codec.raw.originals.identity import Identity
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.originals.steps import Copy, read_part
from xstt_codec.raw.storing import compress, intake
from xstt_codec.stream.container import Attachment, AttachmentKind

REAL = [
    "files/canon_30d.cr2",
    "files/nikon_d5000.dng",
    "raw/bmpcc_cdng.dng",
    "raw/canon_mlv_dng.dng",
]


@pytest.fixture
def target(tmp_path):
    return tmp_path / "stored.xstt"


def assert_restores(source, target, **options):
    result = raw.compress(source, target, coder="rans", originals="require", **options)
    restored = raw.restore(target, target.parent / "restored")
    assert restored.read_bytes() == source.read_bytes()
    assert (restored.name, restored.stat().st_mtime_ns) == (source.name, source.stat().st_mtime_ns)
    assert (result.original, result.bytes_after) == (True, target.stat().st_size)
    return result


def parts_of(target):
    with StreamDecoder(target) as reader:
        return list(Original.of_stream(reader).attachments(AttachmentKind.RECIPE))


def copied_bytes(target):
    steps = [step for part in parts_of(target) for step in read_part(part.content)]
    return sum(len(step.data) for step in steps if isinstance(step, Copy))


@pytest.mark.parametrize("name", layouts.RESTORABLE | layouts.OF_CERTAIN_CAMERAS)
def test_every_layout_comes_back_and_its_samples_are_stored_once(tmp_path, target, name):
    data, mosaic = layouts.source(name)
    with layouts.as_libraw_would(name):
        assert_restores(layouts.save(tmp_path, name), target)
    np.testing.assert_array_equal(xstt_codec.decode(target), mosaic)
    if name not in ("text.pgm", "shared-tiles.dng", "delayed.cr2"):
        assert len(data) - copied_bytes(target) > 0.6 * mosaic.size


@pytest.mark.skipif(not (CORPUS / "files").exists(), reason="needs the corpus")
@pytest.mark.parametrize("name", REAL)
def test_real_files_come_back(target, name):
    result = assert_restores(CORPUS / name, target)
    assert result.bytes_after < 0.83 * result.bytes_before


@pytest.mark.parametrize("dtype", ["u1", ">u2", "<i2", "<u4"])
def test_a_dump_of_several_sheets_comes_back(tmp_path, target, dtype):
    frames = np.stack([scene((200, 300), 7, seed) for seed in range(5)]).astype(dtype)
    frames.tofile(tmp_path / "a.bin")
    assert_restores(tmp_path / "a.bin", target, shape=frames.shape, dtype=dtype)
    assert copied_bytes(target) == 0


def test_exceptions_in_several_bands_come_back(tmp_path, target):
    def encode(chunk):
        return chunk.tobytes()

    curve = {50712: (SHORT, layouts.CURVE.tolist())}
    data = dng(scene((300, 500)), tile=(600, 512), pad="edge", coder=(1, encode), tags=curve)
    (tmp_path / "a.dng").write_bytes(data)
    assert_restores(tmp_path / "a.dng", target)


def test_a_burst_comes_back(tmp_path, target):
    assert_restores(save_dng(tmp_path / "a.dng", [scene(seed=n) for n in range(3)]), target)
    assert copied_bytes(target) < scene().nbytes


def test_the_rest_may_be_larger_than_a_header_and_is_stored_in_parts(tmp_path, target):
    (tmp_path / "a.dng").write_bytes(dng(scene()) + os.urandom(17 * 2**20))
    assert_restores(tmp_path / "a.dng", target)
    assert max(len(part.content) for part in parts_of(target)) < 9 * 2**20


@pytest.mark.parametrize("name", ["Été [1].DNG", *(["\udcff\n.dng", "a\\b"] * POSIX)])
@pytest.mark.parametrize("modified", [-1_500_000_001, 4_000_000_000_000_000_001])
def test_any_name_and_date_come_back(tmp_path, target, name, modified):
    source = layouts.save(tmp_path, "12-bits.dng").rename(tmp_path / name)
    os.utime(source, ns=(0, modified))
    assert_restores(source, target)


def test_a_tile_that_we_would_code_differently_is_kept_as_it_is(tmp_path, target):
    tiles = []

    def encode(chunk):
        tiles.append(lossless_jpeg(chunk, restart=2))
        return tiles[-1].replace(b"\xff\xd0", b"\xff\xff\xd0") if len(tiles) == 2 else tiles[-1]

    (tmp_path / "a.dng").write_bytes(dng(scene(), 12, tile=(32, 32), coder=(7, encode)))
    assert_restores(tmp_path / "a.dng", target)


def test_a_file_that_is_mostly_coded_differently_is_not_stored_twice(tmp_path, target):
    def encode(chunk):
        return lossless_jpeg(chunk, restart=2).replace(b"\xff\xd0", b"\xff\xff\xd0")

    (tmp_path / "a.dng").write_bytes(dng(scene((100, 100)), 12, coder=(7, encode)))
    assert not raw.compress(tmp_path / "a.dng", target).original


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        *((name, {}, "compressed with") for name in ("deflate.dng", "jpeg-xl-16-bits.dng")),
        *((name, {}, "compressed with") for name in ("deflate.tif", "grey.png")),
        ("plain.npy", {"max_error": 1}, "with loss"),
    ],
)
def test_other_packings_and_loss_keep_only_pixels(tmp_path, target, name, options, reason):
    source = layouts.save(tmp_path, name)
    with pytest.raises(XSTTError, match=f"required.*{reason}"):
        raw.compress(source, target, originals="require", **options)
    assert not target.exists()
    result = raw.compress(source, target, **options)
    assert (result.original, xstt_codec.info(target).original) == (False, False)
    assert reason in result.reason
    assert target.read_bytes()[8] == 1
    with pytest.raises(XSTTError, match="xstt decompress"):
        raw.restore(target, tmp_path / "restored")


def test_no_gives_a_stream_of_version_1_without_private_tags(tmp_path, target):
    (source := tmp_path / "a.dng").write_bytes(dng(scene(), tags={50735: text("SN-123456")}))
    for originals, version in ("auto", 2), ("no", 1):
        raw.compress(source, target, originals=originals, metadata={"gps": "mine"})
        assert target.read_bytes()[8] == version
        assert xstt_codec.info(target).metadata["gps"] == "mine"
        raw.write_dng(
            tmp_path / "b.dng", raw.RawFrame(scene(), "RGGB", xstt_codec.info(target).metadata)
        )
        assert (b"SN-123456" in (tmp_path / "b.dng").read_bytes()) == (originals == "auto")


def test_imageio_reads_the_pixels(tmp_path, target):
    raw.compress(layouts.save(tmp_path, "jpeg-curve.dng"), target)
    np.testing.assert_array_equal(iio.imread(target), layouts.source("jpeg-curve.dng")[1])


def test_a_recipe_that_does_not_rebuild_the_source_is_not_saved(tmp_path, target, monkeypatch):
    source, other = layouts.save(tmp_path, "plain.npy"), tmp_path / "other.npy"
    other.write_bytes(source.read_bytes().replace(b"  \n", b"\t \n", 1))
    monkeypatch.setattr(compress, "recipe", lambda _, *rest: intake.recipe(other, *rest))
    with pytest.raises(XSTTError, match="did not rebuild its source"):
        raw.compress(source, target)
    assert not target.exists()


def forged(folder, change=lambda mosaic: mosaic, **identity):
    """A stream with sound checksums, of other pixels or with another identity."""
    raw.compress(layouts.save(folder, "plain.npy"), stored := folder / "sound.xstt", coder="rans")
    *recipe, (kind, content) = attachments_of(stored)
    last = Attachment(kind, replace(Identity.unpack(content), **identity).pack())
    return encode_with(change(raw.read(stored).mosaic), Options(), [*recipe, last])


def test_a_file_that_misses_its_hash_is_not_written(tmp_path):
    with pytest.raises(CorruptDataError, match="SHA-256"):
        raw.restore(forged(tmp_path, lambda mosaic: mosaic ^ 1), tmp_path / "out")
    assert not any((tmp_path / "out").iterdir())


@pytest.mark.parametrize(
    "name",
    ["../x", "a/../../x", "..", ".", "", "a\0b", "{}/x", pytest.param("link", marks=needs_links)],
)
def test_no_name_leads_outside_the_folder(tmp_path, name):
    (tmp_path / "out").mkdir()
    if name == "link":
        (tmp_path / "out" / "link").symlink_to(tmp_path / "x")
    with pytest.raises(XSTTError, match="outside"):
        raw.restore(forged(tmp_path, name=name.format(tmp_path)), tmp_path / "out")
    assert not (tmp_path / "x").exists()


def test_a_source_is_never_replaced(tmp_path, target):
    source = layouts.save(tmp_path, "plain.npy")
    with pytest.raises(XSTTError, match="is the source"):
        raw.compress(source, source)
    raw.compress(source, target)
    source.write_bytes(b"newer")
    with pytest.raises(FileExistsError):
        raw.restore(target, tmp_path)
    assert source.read_bytes() == b"newer"
