"""One kind of frame: whatever hands one out, and whatever takes a picture."""

import io
import pickle
from collections.abc import Mapping, Sequence
from itertools import permutations

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageSequence

import xstt_codec
from tests.common import pack_planes as pack
from xstt_codec import Writer, XSTTError, archive, decode, encode, evaluation, info, raw
from xstt_codec.decoding import decoder
from xstt_codec.simulate import simulate_mosaic
from xstt_codec.stream import layout

MOSAIC = simulate_mosaic((128, 160))
METADATA = {"black_level": 64, "iso": 400, "note": "<b>é</b>"}
FRAME = raw.RawFrame(MOSAIC, "GRBG", METADATA)
KEYS = [..., 3, (-1, 5), np.s_[7:90:3, ::-2], np.s_[..., 2], np.s_[5:5], [1, 9], (None, 0)]


@pytest.fixture(params=["memory", "file", "stream", "archive"])
def frame(request, tmp_path):
    (path := tmp_path / "given.xstt").write_bytes(encode(FRAME, coder="rans"))
    if request.param == "stream":
        with xstt_codec.open(path) as frames:
            return frames[0]
    if request.param == "archive":
        archive.create({"a": FRAME}, tmp_path / "given.zarr", coder="rans")
        return archive.open(tmp_path / "given.zarr")["a"]
    return FRAME if request.param == "memory" else raw.read(path)


def assert_is_the_frame(frame, metadata=METADATA):
    assert isinstance(frame, xstt_codec.Frame)
    assert (frame.shape, frame.dtype, frame.pattern) == (MOSAIC.shape, MOSAIC.dtype, "GRBG")
    assert frame.metadata.items() >= metadata.items()
    assert_array_equal(np.asarray(frame), MOSAIC, strict=True)


def test_every_frame_is_like_an_array_with_labels(frame):
    assert_is_the_frame(frame)
    assert_is_the_frame(pickle.loads(pickle.dumps(frame)))
    assert (frame.ndim, frame.size, len(frame), frame.metadata) == (2, MOSAIC.size, 128, METADATA)
    for key in KEYS:
        assert_array_equal(frame[key], MOSAIC[key], strict=True)


def test_whatever_stores_a_picture_keeps_its_labels(frame, tmp_path):
    assert_is_the_frame(xstt_codec.open(encode(frame, coder="rans"))[0])
    with Writer(tmp_path / "b.xstt", coder="rans") as writer:
        writer.append(frame)
    assert_is_the_frame(raw.read(tmp_path / "b.xstt"))
    iio.imwrite(tmp_path / "c.xstt", frame, coder="rans")
    assert_is_the_frame(raw.read(tmp_path / "c.xstt"))
    assert archive.create({"b": frame}, tmp_path / "b.zarr", coder="rans").ok
    assert_is_the_frame(archive.open(tmp_path / "b.zarr")["b"])
    raw.write_dng(tmp_path / "b.dng", frame)
    assert_is_the_frame(raw.read(tmp_path / "b.dng"), {"iso": 400})


def test_whatever_shows_a_picture_uses_its_labels(frame):
    assert_array_equal(raw.preview(frame), raw.preview(FRAME))
    assert not np.array_equal(raw.preview(frame), raw.preview(MOSAIC))
    assert_array_equal(evaluation.develop(frame), evaluation.develop(FRAME))


def test_the_noise_of_a_frame_starts_from_its_black_level():
    mosaic = simulate_mosaic((768, 1024))
    frame = xstt_codec.open(encode(mosaic, coder="rans", metadata={"black_level": [[64, 64]]}))[0]
    assert xstt_codec.estimate_noise(frame) == xstt_codec.estimate_noise(mosaic, black_level=64)
    assert xstt_codec.estimate_noise(frame, black_level=60).black_level == 60
    assert xstt_codec.estimate_noise(pack(mosaic)).gain == pytest.approx(
        xstt_codec.estimate_noise(mosaic).gain, rel=0.05
    )


@pytest.mark.parametrize("take", [evaluation.develop, lambda it: raw.write_dng(io.BytesIO(), it)])
def test_a_bare_array_is_told_what_it_lacks(take):
    with pytest.raises(XSTTError, match=r"pattern.*RawFrame"):
        take(MOSAIC)


def test_options_overrule_a_frames_labels():
    camera = raw.RawFrame(MOSAIC, "GRBG", {"cfa": ["GR", "BG"], "iso": 1, "lens": "a"})
    found = info(encode(camera, coder="rans", pattern="RGGB", metadata={"iso": 2}))
    assert (found.pattern, found.metadata) == ("RGGB", {"iso": 2, "lens": "a"})
    found = info(encode(camera, coder="rans", pattern="mono"))
    assert (found.pattern, found.metadata["cfa"]) == (None, ["W"])


def test_mono_is_a_pattern_everywhere():
    for stream in encode(MOSAIC, pattern="Mono"), xstt_codec.XSTT(pattern="mono").encode(MOSAIC):
        assert (info(stream).pattern, info(stream).metadata) == (None, {"cfa": ["W"]})
    raw.write_dng(io.BytesIO(), raw.RawFrame(MOSAIC, "mono"))


@pytest.mark.parametrize("shape", [(128, 160), (2, 6)], ids=["large", "tiny"])
def test_a_list_of_frames_keeps_the_metadata_of_each(shape, tmp_path):
    crop = MOSAIC[: shape[0], : shape[1]]
    given = [raw.RawFrame(crop + at, "RGGB", {"lens": "a", "at": at}) for at in range(3)]
    iio.imwrite(tmp_path / "a.xstt", given, coder="rans")
    again = encode(xstt_codec.open(stream := encode(given, coder="rans")), coder="rans")
    assert info(stream).metadata == {"lens": "a"}
    for source in stream, again, (tmp_path / "a.xstt").read_bytes():
        frames = xstt_codec.open(source)
        assert [(it.pattern, it.metadata) for it in frames] == [
            ("RGGB", it.metadata) for it in given
        ]
        assert_array_equal(frames, given)


def test_a_writer_keeps_a_pattern_that_comes_later():
    with Writer(file := io.BytesIO(), coder="rans") as writer:
        writer.append(MOSAIC)
        writer.append(FRAME, {"iso": 800})
    first, second = xstt_codec.open(file.getvalue())
    assert (first.pattern, second.pattern, second.metadata["iso"]) == (None, "GRBG", 800)


@pytest.mark.parametrize("write", [iio.imwrite, lambda path, it: path.write_bytes(encode(it))])
def test_frames_of_unlike_patterns_keep_their_own(write, tmp_path):
    patterns = ["GRBG", "RGGB", "GRBG"]
    write(path := tmp_path / "a.xstt", [raw.RawFrame(MOSAIC[:40, :48], it) for it in patterns])
    with xstt_codec.open(path) as frames:
        assert [it.pattern for it in frames] == patterns
    assert archive.create(path, tmp_path / "a.zarr", coder="rans").ok
    assert [it.pattern for it in archive.open(tmp_path / "a.zarr").values()] == patterns
    if shared := info(path).pattern:
        assert [iio.immeta(path, index=at)["pattern"] for at in range(3)] == patterns
        with Image.open(path) as image:
            assert [it.info["pattern"] for it in ImageSequence.Iterator(image)] == patterns
    assert shared == ("GRBG" if write is iio.imwrite else None)


def test_open_is_a_lazy_sequence(monkeypatch, tmp_path):
    monkeypatch.setattr(layout, "_TILE_SIDE", 64)
    stack = np.tile(MOSAIC, (2, 3, 2, 2)) + np.arange(6, dtype="u2").reshape(2, 3, 1, 1)
    (path := tmp_path / "a.xstt").write_bytes(encode(stack, coder="htj2k"))
    calls, decode_tile = [], decoder.decode_tile
    monkeypatch.setattr(decoder, "decode_tile", lambda *it: calls.append(1) or decode_tile(*it))
    with xstt_codec.open(path) as frames:
        assert isinstance(frames, Sequence)
        last, some = frames[-1], list(frames[1::2])
        assert (len(frames), len(some), calls) == (6, 3, [])
        with pytest.raises(IndexError):
            frames[6]
    path.unlink()
    assert_array_equal(last[130:140, :9], stack[1, 2, 130:140, :9])
    assert len(calls) == 1
    assert_array_equal(some[1], stack[1, 0])


@pytest.mark.parametrize(("axis", "declared"), [(-1, None), (-1, -1), (-3, -3)])
@pytest.mark.parametrize("side", [64, 12, 3])
def test_a_set_of_planes_is_one_frame(axis, declared, side):
    sets = pack(np.stack([MOSAIC + at for at in range(3)])[:, : 2 * side], axis=axis)
    frames = xstt_codec.open(encode(sets, coder="rans", channel_axis=declared))
    assert [(it.shape, it.channel_axis) for it in frames] == [(sets.shape[1:], axis)] * 3
    for key in [..., 1, (-1, 2), np.s_[1:3, ::-2], np.s_[..., 2], np.s_[2:2], [1, 0]]:
        assert_array_equal(frames[2][key], sets[2][key], strict=True)
    assert_array_equal(decode(encode(frames[1], coder="rans")), sets[1])


def test_open_keeps_to_max_pixels_and_names_what_has_no_frames():
    frame = xstt_codec.open(encode(MOSAIC, coder="rans"), max_pixels=100)[0]
    assert_array_equal(frame[:10, :10], MOSAIC[:10, :10])
    with pytest.raises(XSTTError, match="past the limit"):
        np.asarray(frame)
    with pytest.raises(XSTTError, match="no frames"):
        xstt_codec.open(encode(MOSAIC[0]))


@pytest.mark.parametrize("sites", [*permutations(range(4))])
def test_planes_of_any_order_become_their_mosaic(sites, tmp_path):
    archive.create({"a": pack(MOSAIC, sites)}, tmp_path, coder="rans")
    stored = archive.open(tmp_path)["a"]
    assert_array_equal(stored, MOSAIC)
    assert stored.pattern == ("RGGB" if sites.index(0) < sites.index(3) else "BGGR")
    assert stored.metadata["plane_sites"] == list(sites)


@pytest.mark.parametrize(
    ("levels", "pattern", "sites", "found"),
    [
        ((90, 300, 300, 150), None, [0, 1, 2, 3], "RGGB"),
        ((90, 300, 150, 300), None, [0, 1, 3, 2], "RGGB"),
        ((90, 150, 300, 300), None, [0, 3, 1, 2], "RGGB"),
        ((300, 90, 150, 300), "GBRG", [0, 1, 2, 3], "GBRG"),
        ((99, 99, 99, 99), None, [0, 1, 2, 3], "RGGB"),
    ],
)
def test_planes_without_edges_go_by_their_colours(levels, pattern, sites, found, tmp_path):
    planes = np.random.default_rng(0).poisson(levels, (64, 80, 4)).astype("u2")
    archive.create({"a": planes}, tmp_path, coder="rans", pattern=pattern)
    stored = archive.open(tmp_path)["a"]
    assert (stored.metadata["plane_sites"], stored.pattern) == (sites, found)


def test_an_archive_is_a_mapping_that_still_goes_by_identity(tmp_path):
    archive.create({"b": FRAME, "a": MOSAIC}, tmp_path, coder="rans")
    frames = archive.open(tmp_path)
    assert isinstance(frames, Mapping)
    assert [(name, it.pattern) for name, it in frames.items()] == [("a", None), ("b", "GRBG")]
    assert frames.get("c") is None
    assert len({frames, frames, archive.open(tmp_path)}) == 2


def test_a_frame_that_leaves_its_original_behind_is_reported(tmp_path):
    np.save(tmp_path / "a.npy", MOSAIC)
    archive.create(tmp_path / "a.npy", tmp_path / "one", coder="rans")
    given = {"b": [archive.open(tmp_path / "one")["a.npy"]]}  # A stack of its values.
    assert archive.create(given, tmp_path / "two", coder="rans").without_original
    assert not archive.create(given, tmp_path / "three", originals="require").ok


@pytest.mark.parametrize("channels", [1, 2, 3])
@pytest.mark.parametrize("stack", [(), (2,), (2, 3)])
def test_a_picture_with_channels_is_one_frame(stack, channels):
    array = np.resize(MOSAIC, (*stack, 12, 20, channels))
    pictures = array.reshape(-1, 12, 20, *[channels][: channels - 1])
    frames = xstt_codec.open(xstt_codec.encode(array, coder="rans"))
    assert np.array_equal([*frames], pictures)
    assert np.array_equal([*frames[::-1]], pictures[::-1])
    assert np.array_equal(frames[-1][3:9:2, -4], pictures[-1][3:9:2, -4])
