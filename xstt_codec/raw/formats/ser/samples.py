"""The byte order and the white level of a SER file, which only its samples tell.

Writers disagree on what the header's flag means, and on which end of a sample the unused bits are.
"""

import math

import numpy as np

from xstt_codec.raw.formats.stored_arrays import StoredArray, read_numbers
from xstt_codec.support.arrays import Array

_PROBES, _PROBE_SAMPLES = 16, 2**12
_SEARCHES, _SEARCHED_AT_ONCE, _FEWEST_TELLING = 64, 2**20, 16
_NEARLY_ALL = 0.99  # Hot pixels and stamps may break any rule.
_CLEAR_BITS = 0.5


def probe(array: StoredArray) -> Array:
    """Runs of samples from all over the file, one in each row."""
    count = math.prod(array.shape)
    length = min(count, _PROBE_SAMPLES)
    starts = sorted({(count - length) * at // _PROBES for at in range(_PROBES + 1)})
    offsets = (array.offset + start * array.stored.itemsize for start in starts)
    return np.stack([read_numbers(array.path, at, array.stored, length) for at in offsets])


def telling_samples(array: StoredArray, some: Array) -> Array:
    """`some`, unless most read the same in both orders, as a black sky does. Then the others."""
    if 2 * np.count_nonzero(some != some.byteswap()) >= some.size:
        return some
    count, found = math.prod(array.shape), list[Array]()
    starts = range(0, count, _SEARCHED_AT_ONCE)
    for start in starts[:: -(-len(starts) // _SEARCHES)]:
        at, length = array.offset + 2 * start, min(_SEARCHED_AT_ONCE, count - start)
        run = read_numbers(array.path, at, array.stored, length)
        found.append(run[run != run.byteswap()][: some.size])
        if sum(map(len, found)) >= _PROBE_SAMPLES:
            break
    telling = np.concatenate(found)[None]
    return telling if telling.size >= _FEWEST_TELLING else some


def find_byte_order(little: Array, depth: int) -> tuple[str, bool]:
    """The likelier order of samples that were read as little-endian, and whether that is clear."""
    big = little.byteswap()
    if np.array_equal(little, big) or _mostly(little < 2**8):
        return "little", True
    if _mostly(big < 2**8):
        # Dark and big-endian, or 8 bits that were shifted left. Those have no 9 to 15 bits to
        # declare, and set their first byte only where they saturate.
        strays = int(np.count_nonzero((big >= 2**8) & (little < 0xFF00)))
        is_big = depth < 16 or strays > 0
        return "big" if is_big else "little", depth < 16 or strays > 8
    gain = _roughness(little) - _roughness(big)
    if abs(gain) >= _CLEAR_BITS:
        return "big" if gain > 0 else "little", True
    # Unused bits are more often the high ones.
    for fits in (_fills_low_bits, _fills_high_bits):
        if fits(little, depth) != fits(big, depth):
            return "little" if fits(little, depth) else "big", True
    return "little", False


def white_level(samples: Array, depth: int) -> int | None:
    """None if the samples contradict the depth."""
    top, is_low = (1 << depth) - 1, _fills_low_bits(samples, depth)
    # Dark frames fit either end. Low bits that never vary are unused, if the others do.
    if _fills_high_bits(samples, depth) and not (is_low and _mostly(samples == samples.min())):
        return top << 8 * samples.itemsize - depth
    return top if is_low else None


def _fills_low_bits(samples: Array, depth: int) -> bool:
    return _mostly(samples <= 2**depth - 1)


def _fills_high_bits(samples: Array, depth: int) -> bool:
    spare = 2 ** (8 * samples.itemsize - depth) - 1
    return _mostly((samples & spare == 0) | (samples == np.iinfo(samples.dtype).max))


def _mostly(holds: Array) -> bool:
    return bool(np.count_nonzero(~holds) <= max(1, (1 - _NEARLY_ALL) * holds.size) < holds.size)


def _roughness(samples: Array) -> float:
    """About the bits that a sample takes, given its neighbour of the same colour."""
    unused = next((bits for bits in range(8, 0, -1) if _fills_high_bits(samples, 16 - bits)), 0)
    values = (samples >> unused).astype(np.float32)
    steps = np.abs(values[:, 2:] - values[:, :-2])
    return float(np.log2(1 + steps).mean()) if steps.size else 0
