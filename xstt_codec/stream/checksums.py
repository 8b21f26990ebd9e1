"""Running a CRC-32 backwards, to learn the context that a record was sealed with."""

from functools import lru_cache

from xstt_codec.stream.fields import Bytes, crc32

# Polynomials modulo that of CRC-32, with x^0 in the highest bit.
_MODULUS, _ONE = 0xEDB88320, 1 << 31
_ONE_OVER_X = (_MODULUS ^ _ONE) << 1 | 1


def context_checksum(record: Bytes) -> bytes:
    """The CRC-32 that a context must have for this record to pass its own.

    The checksum is linear: a context changes it by its own checksum times x^(8 * the length).
    """
    change = int.from_bytes(crc32(record[:-4]), "little") ^ int.from_bytes(record[-4:], "little")
    return _times(change, _x_to_minus(8 * (len(record) - 4))).to_bytes(4, "little")


@lru_cache(maxsize=1024)
def _x_to_minus(power: int) -> int:
    if not power:
        return _ONE
    root = _x_to_minus(power // 2)
    square = _times(root, root)
    return _times(square, _ONE_OVER_X) if power % 2 else square


def _times(first: int, second: int) -> int:
    product = 0
    for bit in range(32):
        if first & _ONE >> bit:
            product ^= second
        second = second >> 1 ^ (_MODULUS if second & 1 else 0)
    return product
