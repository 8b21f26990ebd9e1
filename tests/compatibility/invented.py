"""Streams that docs/format.md allows, but that our encoder would never write.

A rANS payload gets random parameters, from mild ones to the ends of their ranges. Its pixels are
drawn from the model that these give, so that they use all kinds of symbol, and are coded by running
the plain decoder's steps backwards.
"""

import zlib

import numpy as np

from tests.anatomy import Anatomy, Field, pack
from tests.compatibility import fixtures, plain_decoder, plain_rans
from tests.compatibility.plain_notation import Fields, to_mosaic


def stream(rng, shape, rounded=False, **choices):
    """A stream of one tile, and its samples. `choices` are those of `parameter_fields`."""
    fields = parameter_fields(rng, **choices)
    plane_shape = [(side + 1) // 2 for side in shape]
    planes, blocks = draw_pixels(rng, plain_rans.Parameters(Fields(pack(fields))), *plane_shape)
    mosaic = to_mosaic(planes).astype("<u2")
    checksum = Field("checksum", "bytes", zlib.crc32(mosaic.tobytes()).to_bytes(4, "little"))
    coded = encode(blocks, plain_rans.lanes_in(*plane_shape))
    payload = [*uints(3), *fields, Field("coded", "bytes", coded)]
    if rounded:
        tile = [*uints(7), *rounding_fields(rng), checksum, *payload]
        samples = plain_decoder.read_tile(Fields(pack(tile)), shape, np.dtype("u4")).astype("<u4")
    else:
        tile = [*uints(2), *sints(0), checksum, *uints(0, 0, 0, 1, 0), *payload]
        samples = mosaic[: shape[0], : shape[1]]
    anatomy = Anatomy.of(fixtures.stream("kind-constant.xstt")).set_shape([], shape)
    anatomy.set(tile_height=shape[0], tile_width=shape[1], lossless=int(not rounded))
    anatomy.set(sample_type=plain_decoder.SAMPLE_TYPES.index(samples.dtype.str))
    anatomy.groups = [[tile]]
    return anatomy.pack(), samples


def uints(*numbers):
    return [Field("number", "uint", int(number)) for number in numbers]


def sints(*numbers):
    return [Field("number", "sint", int(number)) for number in numbers]


def folded(numbers):
    return Field("numbers", "list", [int(2 * n if n >= 0 else -2 * n - 1) for n in numbers])


def signed(rng, count, usual, bits=16):
    """Numbers up to the usual size. Now and then, some or all reach the limits of their bits."""
    limit = 2 ** (bits - 1)
    extreme = rng.choice([-limit, limit - 1, *rng.integers(-limit, limit, 2)], count)
    share = rng.choice([0, 0.03, 1], p=[0.7, 0.2, 0.1])
    mild = rng.integers(-usual, usual + 1, count).clip(-limit, limit - 1)
    return np.where(rng.random(count) < share, extreme, mild)


def parameter_fields(rng, units, red=None, depth=None, trellis=None, wide=None):
    model = 1 if units else 2 * (rng.integers(2) if wide is None else wide)
    red = rng.integers(4) if red is None else red
    depth = rng.choice([3, 16, rng.integers(3, 17)]) if depth is None else depth
    trellis = rng.integers(2) if trellis is None else trellis
    ends = [0, 2**depth - 1]
    ranges = [
        sorted(rng.choice([*ends, *rng.integers(2**depth, size=2)], 2))
        if rng.random() < 0.5
        else ends
        for _ in range(4)
    ]
    firsts = [rng.integers(low, high + 1) for low, high in ranges]
    fields = uints(model, red, depth, trellis, *np.transpose(ranges).flat, *firsts, 2**32 - 1)
    fields += sints(*signed(rng, 4, 2000, bits=32))
    weights = [*signed(rng, 3, 200), *signed(rng, 8, rng.choice([1, 30]))]
    weights += [*abs(signed(rng, 20, rng.choice([40, 200]))).clip(0, 2**15 - 1)]
    weights[rng.integers(11, 31)] *= -1
    for taps in plain_rans.VALUE_TAPS[model]:
        own = signed(rng, len(taps), 60)
        own[0] = np.clip(1024 - own[1:].sum(), -(2**15), 2**15 - 1)
        weights += [*own]
    roots = [
        rng.integers(0, rng.choice([1, 2, 64, 4096, 4096]), 64) * (rng.random(64) < share)
        for share in rng.choice([0.1, 0.9, 1], 4)
    ]
    fields += [folded(weights), folded(np.diff(roots, prepend=0).flat)]
    if units:
        fields += uints(units // 4)
        for count in (units * plain_rans.FEATURES, 3 * (plain_rans.FEATURES + units)):
            shift = rng.integers(9)
            fields += [*uints(shift), folded(signed(rng, count, 1 + (64 >> shift), 16 - shift))]
    return fields


def rounding_fields(rng):
    step = rng.integers(2 ** rng.choice([8, 12, 24, 40]) + 1)
    span = rng.choice([2**32 - 1, min(2**32 - 1, step << 7)])
    fields = [*sints(rng.integers(2**32 - span)), *uints(span, step)]
    return [*fields, *sints(*signed(rng, 4, step, bits=47)), folded(signed(rng, 96, 100))]


def draw_pixels(rng, parameters, height, width):
    """The planes' samples, and for each block the (start, count, number, bits) of its pixels."""
    planes, blocks = plain_rans.Planes(parameters, height, max(width, 2)), []
    repeating = rng.choice([0, 0.5, 0.97], 4)  # To make flat areas.
    for diagonal in planes.diagonals():
        tokens, [above] = diagonal.tokens(), diagonal.read(plain_rans.VALUE, (-2, 0))
        wishes = np.where(rng.random(len(above)) < repeating[diagonal.plane], above, 2**20)
        symbols = [
            draw_symbol(rng, tokens, pixel, wish >> parameters.trellis, parameters)
            for pixel, wish in enumerate(wishes.tolist())
        ]
        blocks += [symbols[each.start : each.stop] for each in plain_rans.blocks(len(symbols))]
        diagonal.store(np.array([number for _, _, number, _ in symbols]))
    return planes.samples()[:, :, :width], blocks


def draw_symbol(rng, tokens, pixel, wish, parameters):
    """A wish that lies in the plane's range is escaped. Otherwise any slot is as likely."""
    token = tokens.owner(pixel, rng.integers(4096))
    if tokens.low == tokens.high and tokens.least[pixel, token] < tokens.low:
        wish = tokens.low  # Such a plane has no lower tail.
    if tokens.low <= wish <= tokens.high:
        start, count, _, bits = tokens.symbol(pixel, 0)
        return start, count, wish, bits
    start, count, least, bits = tokens.symbol(pixel, token)
    limit = parameters.middle >> parameters.trellis
    return start, count, int(rng.integers(max(least, -limit), min(least + 2**bits, limit))), bits


def encode(blocks, lanes):
    """The words and the states."""
    states, words = [2**16] * 2 * lanes, []

    def spilled(state, limit):
        if state < limit:
            return state
        words.append(state % 2**16)
        return state >> 16

    for block_number, symbols in reversed(list(enumerate(blocks))):
        backwards = list(enumerate(symbols, lanes * (block_number % 2)))[::-1]
        for at, (_, _, number, bits) in backwards:
            states[at] = (spilled(states[at], 2 ** (32 - bits)) << bits) + number % 2**bits
        for at, (start, count, _, _) in backwards:
            quotient, remainder = divmod(spilled(states[at], count << 20), count)
            states[at] = (quotient << 12) + start + remainder
    return np.array(words[::-1], "<u2").tobytes() + np.array(states, "<u4").tobytes()
