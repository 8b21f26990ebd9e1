"""DNG's opcode lists: corrections that an editor applies. They are always big-endian."""

import struct
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LISTS = ("OpcodeList1", "OpcodeList2", "OpcodeList3")

_FIX_CONSTANT, _FIX_LIST, _TRIM = 4, 5, 6
_HEADER = struct.Struct(">I4sII")
_OPTIONAL = 1


class Opcode(NamedTuple):
    number: int
    version: bytes
    flags: int
    parameters: bytes


def parse(data: bytes) -> list[Opcode]:
    """The opcodes of a list, as far as they are whole."""
    opcodes, position = [], 4
    for _ in range(int.from_bytes(data[:4])):
        if position + _HEADER.size > len(data):
            break
        number, version, flags, size = _HEADER.unpack_from(data, position)
        position += _HEADER.size + size
        if position > len(data):
            break
        opcodes.append(Opcode(number, version, flags, data[position - size : position]))
    return opcodes


def version_needed(data: bytes) -> bytes:
    """The oldest DNG version whose readers know every opcode that they may not skip."""
    return max((code.version for code in parse(data) if not code.flags & _OPTIONAL), default=b"")


def after_linearisation(data: bytes, table: NDArray[Any]) -> bytes:
    """What still holds of the first list once `table` has been applied to the samples.

    That list works on the samples as stored, so its arithmetic no longer fits them.
    """
    if np.array_equal(table, np.arange(len(table))):
        return data
    kept, changed = [], False
    for opcode in parse(data):
        if opcode.number in (_FIX_LIST, _TRIM):  # These name places, not values.
            kept.append(opcode)
        elif opcode.number != _FIX_CONSTANT:
            changed = True
        elif not changed and (stored := int.from_bytes(opcode.parameters[:4])) < len(table):
            marker = int(table[stored])
            if marker >= 0 and (table == marker).sum() == 1:  # Or good pixels would count as bad.
                kept.append(opcode._replace(parameters=marker.to_bytes(4) + opcode.parameters[4:]))
    packed = [_HEADER.pack(*code[:3], len(code.parameters)) + code.parameters for code in kept]
    return b"".join([len(kept).to_bytes(4), *packed]) if kept else b""
