"""The fixtures use all that the codec can write. Something new fails here until it has one."""

from itertools import product
from unittest import mock

import xstt_codec
from tests.anatomy import Anatomy
from tests.compatibility import plain_decoder, plain_rans, plain_rans_v1
from tests.compatibility.fixtures import STREAMS, stream
from xstt_codec.coders import CODERS, MODULES
from xstt_codec.coders.rans_v1.model import FILTERS
from xstt_codec.stream.header import Channels
from xstt_codec.support.bayer import PATTERNS
from xstt_codec.tiles.kinds import Kind
from xstt_codec.transforms.steps import TRANSFORMS

ANATOMIES = [Anatomy.of(stream(name)) for name in STREAMS]


def values(field):
    return {value for anatomy in ANATOMIES for value in anatomy.values(field)}


def infos():
    return [xstt_codec.info(stream(name)) for name in STREAMS]


def test_every_transform_with_every_wavelet():
    pairs = [(name, wavelet) for name, row in TRANSFORMS.items() for wavelet in row.wavelets]
    expected = {("lossy", *pair) for pair in pairs} | {("lossless", "fitted", None)}
    expected |= {("lossless", *pair) for pair in pairs if pair[1] != "9/7"}
    expected |= {("lossy", "none", None)}  # A rounded tile.
    tiles = [tile for info in infos() for tile in info.tiles if tile.coder]
    assert {(tile.kind, tile.transform, tile.wavelet) for tile in tiles} == expected


def test_every_coder_exact_with_bounded_errors_and_lossy():
    used = {(t.coder, t.kind, info.lossless) for info in infos() for t in info.tiles if t.coder}
    expected = set(product(CODERS, ["lossless"], [True, False]))
    assert used == expected | {(coder, "lossy", False) for coder in CODERS}
    assert values("coder") == set(range(len(MODULES)))


def test_every_tile_kind_sample_type_order_and_pattern():
    assert values("kind") == set(Kind)
    assert {bool(gaps) for each in ANATOMIES for gaps in each.values("wide_gaps")} == {True, False}
    assert values("sample_type") == set(range(len(plain_decoder.SAMPLE_TYPES)))
    assert values("order") == {0, 1}
    assert {info.pattern for info in infos()} == {None, *PATTERNS}


def test_every_value_map_with_and_without_strays():
    used = {
        (each.values("tables")[0], bool(each.values("excess")[0]))
        for each in ANATOMIES
        if len(each.values("tables")) == 1 and each.values("excess")
    }
    assert used == set(product([1, 4], [True, False]))
    assert values("tables") == {0, 1, 4}


def test_every_filter_of_the_first_rans_payload_with_and_without_limits():
    used = set()
    for anatomy in ANATOMIES:
        for red, number, parameters in zip(
            *map(anatomy.values, ("rans_red", "filter", "parameters")), strict=True
        ):
            models = plain_rans_v1.read_plane_models(parameters, red, number)
            used |= {(number, model.high != 0) for model in models.values()}
    assert used == set(product(range(len(FILTERS)), [True, False]))


def rans_choices(*fields):
    return {choice for each in ANATOMIES for choice in zip(*map(each.values, fields), strict=True)}


def test_all_rans_models_with_every_choice():
    assert rans_choices("model", "trellis") == set(product(range(3), [0, 1]))
    assert rans_choices("model", "model_red") == set(product(range(3), range(4)))
    assert rans_choices("model", "depth") >= set(product(range(3), [3, 16]))
    assert values("network_size") >= {1, 8}


def test_rans_in_every_kind_of_tile_that_can_hold_it():
    nestings = {tuple(each.values("kind")[:2]) for each in ANATOMIES if each.values("model")}
    inner = {(Kind.LOSSLESS,), (Kind.ROUNDED,)}
    outer = {(Kind.PADDED, *each) for each in inner} | {(Kind.WIDE, Kind.LOSSLESS)}
    outer |= {(Kind.PERIODIC, Kind.ROUNDED), (Kind.MASKED, Kind.ROUNDED)}
    outer |= {(Kind.CHANNELS, Kind.LOSSLESS)}
    assert nestings == inner | outer


def test_rans_planes_of_one_row_of_one_column_and_with_diagonals_of_three_blocks():
    shapes = [
        [(side + 1) // 2 for side in each.values("frame_length")]
        for each in ANATOMIES
        if each.values("model") and each.values("frame_axes") == [2]
    ]
    assert min(rows for rows, _ in shapes) == min(columns for _, columns in shapes) == 1
    assert max(min(rows, columns // 2) for rows, columns in shapes) > 64


def test_our_rans_encoder_left_every_kind_of_symbol_and_flat_pixels():
    found, symbol, store = set(), plain_rans.Tokens.symbol, plain_rans.Diagonal.store

    def note_symbol(tokens, pixel, token):
        _, _, least, bits = result = symbol(tokens, pixel, token)
        tails = {(tokens.low, 0): "lower tail", (tokens.high, 0): "upper tail"}
        plain = "with raw bits" if bits else "without"
        found.add(tails.get((least, bits), plain) if token else "escape")
        return result

    def note_flat(diagonal, numbers):
        found.update(["flat"] * int(diagonal.number > 12 and diagonal.flat.any()))
        store(diagonal, numbers)

    with (
        mock.patch.object(plain_rans.Tokens, "symbol", note_symbol),
        mock.patch.object(plain_rans.Diagonal, "store", note_flat),
    ):
        for name in ("clipped", "full-range"):
            plain_decoder.decode(stream(f"rans3-{name}.xstt"))
    assert found == {"escape", "lower tail", "upper tail", "with raw bits", "without", "flat"}


def test_every_precision_of_a_codestream_both_lossless_and_lossy():
    used = {
        (Kind(each.values("kind")[-1]), CODERS[each.values("coder")[0]], codestream[42] - 127)
        for each in ANATOMIES
        for codestream in each.values("codestream")
    }
    precisions = [("jpeg2000", 16), ("jpeg2000", 23), ("htj2k", 16), ("htj2k", 32)]
    assert used >= {(kind, *each) for kind in (Kind.LOSSLESS, Kind.LOSSY) for each in precisions}


def test_every_layout_of_planes_and_every_kind_of_note():
    assert values("channels") == set(Channels)
    assert len(values("channel_order")) > 3
    assert (values("rounded"), values("unrounded")) == ({0, 1}, {1})


def test_stacks_groups_and_grids_of_tiles():
    assert (values("frame_axes"), values("stack_axes")) == ({0, 1, 2, 3}, {0, 1, 2})
    assert any(len(each.groups) > 1 < each.values("frames_per_group")[0] for each in ANATOMIES)
    assert any(tile.y and tile.x for info in infos() for tile in info.tiles)


def test_every_arrangement_and_both_ways_to_hold_a_part_of_floats():
    assert values("woven") == values("transposed") == values("squeezed") == {0, 1}
    assert {bool(it) for it in values("frame_rows")} == {False, True}
    assert values("loss") == {1, 2, 3, 4}
    assert {each.version for each in ANATOMIES} == {1, 2, 3}
