"""`recover` saves every sound frame under its own number, and nothing else."""

import os
import random
import tracemalloc
import zlib
from functools import cache

import imageio.v2 as v2
import numpy as np
import pytest

import xstt_codec
from tests.anatomy import Anatomy
from tests.common import pack_planes
from tests.compatibility.fixtures import ORIGINALS, STREAMS, stream
from tests.recording import accidents
from tests.recording.support import flipped, frame, record, recovered
from xstt_codec import CorruptDataError, Reader, Writer, XSTTError, raw
from xstt_codec.stream import layout
from xstt_codec.stream.checksums import context_checksum
from xstt_codec.stream.container import read_opening
from xstt_codec.stream.source import Source

FRAMES = [frame(number) for number in range(8)]


@cache
def recording(stamps=True):
    return record(FRAMES, stamps)


@pytest.mark.parametrize("length", [0, 1, 5, 70_000])
def test_a_records_context_follows_from_its_checksum(length):
    body = random.Random(length).randbytes(length)
    sealed = body + zlib.crc32(b"context" + body).to_bytes(4, "little")
    assert context_checksum(sealed) == zlib.crc32(b"context").to_bytes(4, "little")


def test_any_cut_keeps_the_frames_before_it_and_readers_name_recover(path):
    data, ends = recording()
    near_ends = {end + step for end in ends[1:] for step in range(-2, 3)}
    for cut in near_ends | {*range(ends[0], len(data), 97), *range(ends[-1], len(data))}:
        with pytest.raises(CorruptDataError, match="xstt recover"):
            Reader(data[:cut])
        result = recovered(data[:cut], path, FRAMES)
        assert (result.saved, result.lost) == ((range(sum(end <= cut for end in ends)),), ())
        assert result.total == (8 if cut >= len(data) - 4 else None)


def test_any_damage_to_the_index_is_mended_byte_for_byte(path):
    data, ends = recording()
    for damaged in [data, data + b"more", *(flipped(data, n) for n in range(ends[-1], len(data)))]:
        xstt_codec.recover(damaged, path)
        assert path.read_bytes() == data


@pytest.mark.parametrize("stamps", [True, False])
@pytest.mark.parametrize("indexed", [True, False])
@pytest.mark.parametrize("number", [1, 4, 6])
def test_damage_costs_only_its_frame(stamps, indexed, number, path):
    data, ends = recording(stamps)
    data, start, end = data if indexed else data[: ends[-1]], *ends[number - 1 : number + 1]
    changes = [flipped(data, at) for at in (start, start + 1, start + 2, start + 99, end - 1)]
    fillings = [b"", bytes(end - start), bytes(300_000), random.Random(0).randbytes(9000)]
    for damaged in changes + [data[:start] + filling + data[end:] for filling in fillings]:
        result = recovered(damaged, path, FRAMES, stamps)
        assert result.saved == (range(number), range(number + 1, 8))
        assert (result.lost, result.total) == ((range(number, number + 1),), 8 if indexed else None)
        assert xstt_codec.info(path).metadata == {"lost_frames": [[[number, number]]]}


def test_each_recovery_adds_its_gaps_to_the_metadata(path):
    data, ends = recording()
    xstt_codec.recover(flipped(data, ends[0] + 50, ends[1] + 50), path)
    once = path.read_bytes()
    xstt_codec.recover(flipped(once, once.index(b'"number":5')), path)
    assert xstt_codec.info(path).metadata == {"lost_frames": [[[1, 2]], [[3, 3]]]}


@pytest.mark.parametrize("kind", ["constant", "stored"])
def test_frames_are_found_after_a_hole_of_over_a_thousand(kind, path):
    noise = np.random.default_rng(0).integers(0, 2**16, (16, 32), "u2") * (kind == "stored")
    frames = [noise.astype("u2") + np.uint16(number) for number in range(1300)]
    data, ends = record(frames, stamps=False)
    hole = data[: ends[9]] + bytes(ends[1289] - ends[9]) + data[ends[1289] : ends[-1]]
    assert recovered(hole, path, frames, stamps=False).lost == (range(10, 1290),)


@pytest.mark.parametrize("axis", [None, -1, -3])
def test_a_frame_of_several_tiles_needs_them_all(axis, path, monkeypatch):
    monkeypatch.setattr(layout, "_TILE_SIDE", 64)
    frames = [frame(number, (400, 140)) for number in range(4)]
    frames = [pack_planes(each, axis=axis) for each in frames] if axis else frames
    data, ends = record(frames, channel_axis=axis)
    assert len(xstt_codec.info(data).tiles) == 16
    for place in (ends[0], (ends[0] + ends[1]) // 2, ends[1] - 1):
        result = recovered(flipped(data, place)[: ends[3] - 1], path, frames)
        assert (result.numbers, result.lost) == ([0, 2], (range(1, 2), range(3, 4)))


@pytest.mark.parametrize("closed", [True, False])
def test_a_second_recording_in_the_file_is_not_taken_for_more_of_the_first(closed, path):
    first, ends = record(FRAMES[:3])
    first = first if closed else first[: ends[2] - 40]
    second, _ = record(FRAMES[::-1])
    result = recovered(first + second, path, FRAMES)
    assert (result.numbers, result.next_stream) == ([0, 1, 2][: 2 + closed], len(first))
    path.with_name("both").write_bytes(first + second)
    with path.with_name("both").open("rb") as file:
        file.seek(result.next_stream)
        assert recovered(file, path, FRAMES[::-1]).total == 8


@pytest.mark.parametrize("seed", range(150))
def test_no_accident_gives_a_wrong_frame_or_loses_a_sound_one(seed, path):
    accidents.recover_after_accident(random.Random(seed), path)


@pytest.mark.parametrize("name", STREAMS)
def test_a_stored_stream_comes_back_without_its_index(name, path):
    data = stream(name)
    with Reader(data) as reader:
        if 0 in reader.shape:
            with pytest.raises(CorruptDataError, match="no sound frame"):
                xstt_codec.recover(data, path)
            return
        frames = reader.read()
    xstt_codec.recover(data, path)
    assert path.read_bytes() == data
    result = xstt_codec.recover(data[: -len(Anatomy.of(data).parts()[2])], path)
    np.testing.assert_array_equal(xstt_codec.decode(path).reshape(frames.shape), frames)
    assert (result.lost, result.total) == ((), None)


@pytest.mark.parametrize("count", [7, 10])
def test_no_tiny_frame_is_made_up_where_the_last_tile_does_not_tell_how_many_it_has(count, path):
    frames = np.zeros((count, 10, 12), "u2")
    for stamps, saved in [(False, 6), (True, count)]:
        data, _ = record(frames, stamps)
        assert recovered(data[:-6], path, frames, stamps).saved == (range(saved),)


@pytest.mark.parametrize(
    ("options", "lossless"),
    [({}, True), ({"max_error": 1}, False), ({"rmse": 30, "coder": "htj2k"}, False)],
)
def test_lossless_is_known_without_the_index(options, lossless, path):
    data, ends = record(FRAMES, pattern="GBRG", metadata={"a": 1}, **options)
    xstt_codec.recover(data[: ends[-1]], path)
    info = xstt_codec.info(path)
    assert (info.lossless, info.pattern, info.metadata) == (lossless, "GBRG", {"a": 1})


def test_a_stream_of_the_first_release_without_its_index_is_not_called_lossless(path):
    xstt_codec.recover(stream("rans-max-error.xstt")[:-9], path)
    assert not xstt_codec.info(path).lossless


@pytest.mark.parametrize("name", ORIGINALS)
def test_a_whole_original_is_kept(name, path):
    assert not xstt_codec.recover(stream(name)[:-9], path).original_lost
    restored = (raw.restore(it, path.parent / to) for it, to in [(path, "a"), (stream(name), "b")])
    assert len({each.read_bytes() for each in restored}) == 1


@pytest.mark.parametrize("indexed", [True, False])
def test_an_original_is_kept_only_if_it_can_be_restored(indexed, path):
    np.save(source := path.with_name("a.npy"), FRAMES[:3])
    raw.compress(source, path, coder="rans", originals="require")
    original_end = Reader(path.read_bytes())._decoder.container.index.start
    with Writer.reopen(path, coder="rans") as writer:
        for each in FRAMES[3:]:
            writer.append(each)
    data = path.read_bytes()[: None if indexed else -9]
    for place in [*range(200, len(data) - 60, 150), *range(original_end - 150, original_end, 9)]:
        result = recovered(flipped(data, place), path, FRAMES, stamps=False)
        assert result.original_lost == (place < original_end) != xstt_codec.info(path).original
        if not result.original_lost:
            assert raw.restore(path, path.parent / str(place)).read_bytes() == source.read_bytes()


@pytest.mark.parametrize("count", [1, 2, 5])
def test_imageios_partial_file_has_every_frame_so_far(count, path):
    with v2.get_writer(path, coder="rans") as writer:
        for each in FRAMES[:count]:
            writer.append_data(each)
        [partial] = path.parent.iterdir()
        result = recovered(partial, path.with_name("out.xstt"), FRAMES, stamps=False)
    assert result.saved == (range(count),)


def test_the_source_is_never_the_target(path):
    path.write_bytes(before := recording()[0][:-9])
    os.link(path, link := path.with_name("link.xstt"))
    with path.open("rb") as file:
        for source, target in [(path, path), (str(path), link), (file, path)]:
            with pytest.raises(XSTTError, match="is the source"):
                xstt_codec.recover(source, target)
    assert path.read_bytes() == before


def test_nothing_is_written_where_nothing_can_be_saved(path):
    data, ends = recording()
    cases = [
        (b"", "not an XSTT"),
        (flipped(data, 12, 4110), "header"),
        (data[: ends[0] - 1], "no sound"),
    ]
    for damaged, cause in cases:
        with pytest.raises(CorruptDataError, match=cause):
            xstt_codec.recover(damaged, path)
    outlet, inlet = os.pipe()
    os.close(inlet)
    with os.fdopen(outlet, "rb") as pipe, pytest.raises(XSTTError, match="cannot seek"):
        xstt_codec.recover(pipe, path)
    assert not any(path.parent.iterdir())


def test_a_long_file_is_never_held_whole(path):
    noise = np.random.default_rng(0).integers(0, 2**16, (256, 512), "u2")
    anatomy = Anatomy.of(xstt_codec.encode([noise], coder="rans"))
    anatomy.groups *= 200
    opening, groups, _ = anatomy.parts()
    groups[3] = [b"\xff\xff\xff\x17" + groups[3][0][4:]]  # It claims most of the file.
    (source := path.with_name("long")).write_bytes(opening + b"".join(g for [g] in groups))
    xstt_codec.recover(recording()[0], path)
    tracemalloc.start()
    try:
        assert xstt_codec.recover(source, path).lost == (range(3, 4),)
        assert tracemalloc.get_traced_memory()[1] < source.stat().st_size / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize(
    "options", [{}, {"max_error": 0, "metadata": {"log": "x" * 9000}}], ids=len
)
def test_any_one_sector_takes_only_its_own_frames(path, closed, options):
    frames = [frame(number) for number in range(40)]
    data, ends = record(frames, pattern="GRBG", **options)
    data, first = data if closed else data[: ends[-1]], read_opening(Source(data)).end
    for start in range(0, first, 4096):
        damaged = data[:start] + bytes(4096) + data[start + 4096 :]
        with pytest.raises(CorruptDataError):
            xstt_codec.decode(damaged)
        whole = [n for n, at in enumerate([first, *ends[:-1]]) if at >= start + 4096]
        assert recovered(damaged, path, frames).numbers == whole
        found = xstt_codec.info(path)
        assert (found.pattern, found.metadata.get("log")) == (
            "GRBG",
            options.get("metadata", {}).get("log"),
        )


def test_a_long_clip_outlives_its_first_sector_with_its_original(path, tmp_path):
    np.save(source := tmp_path / "a.npy", np.zeros((2, 1024, 1024), "u2"))
    raw.compress(source, tmp_path / "clip.xstt", coder="rans")
    result = xstt_codec.recover(bytes(4096) + (tmp_path / "clip.xstt").read_bytes()[4096:], path)
    assert result.numbers == [0, 1]
    assert raw.restore(path, tmp_path / "out").read_bytes() == source.read_bytes()
