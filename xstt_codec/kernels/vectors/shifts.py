"""Shifting each 16-bit lane by an amount of its own, from 0 to 16.

AVX2 has no instruction for that, so it multiplies by powers of two.
"""

from typing import Any

from llvmlite import ir

from xstt_codec.kernels.vectors.emitting import builder, by_register, instruction_set

_AVX512 = {"shl": "psllv", "lshr": "psrlv", "ashr": "psrav"}
_POWERS = [0] * 8 + [1 << bit for bit in range(8)]


def shift_lanes(operation: str, numbers: Any, amounts: Any) -> Any:
    """`operation` is LLVM's name for the shift."""
    build, kind = builder(), numbers.type
    match instruction_set():
        case "avx512":
            return by_register(f"x86.avx512.{_AVX512[operation]}.w.512", kind, numbers, amounts)
        case "neon":
            name = f"aarch64.neon.{'sshl' if operation == 'ashr' else 'ushl'}.v8i16"
            leftwards = amounts if operation == "shl" else build.sub(_all(kind, 0), amounts)
            return by_register(name, kind, numbers, leftwards)
        case "avx2" if operation == "shl":
            return build.mul(numbers, _power_of_two(amounts))
        case "avx2":
            name = "x86.avx2.pmulh.w" if operation == "ashr" else "x86.avx2.pmulhu.w"
            factors = _power_of_two(build.sub(_all(kind, 16), amounts))
            # A factor that does not fit its type has lost 2^16, and so the product the number.
            wraps = build.icmp_signed("<", amounts, _all(kind, 2 if operation == "ashr" else 1))
            lost = build.and_(numbers, build.sext(wraps, kind))
            return build.add(by_register(name, kind, numbers, factors), lost)
    wide = ir.VectorType(ir.IntType(32), kind.count)
    widened = (build.sext if operation == "ashr" else build.zext)(numbers, wide)
    return build.trunc(getattr(build, operation)(widened, build.zext(amounts, wide)), kind)


def _power_of_two(exponents: Any) -> Any:
    """Modulo 2^16. Each byte is looked up, and a place with its top bit set gives 0."""
    build, kind = builder(), exponents.type
    places = build.add(build.mul(exponents, _all(kind, 0x0101)), _all(kind, 0x7078))
    octets = ir.VectorType(ir.IntType(8), 2 * kind.count)
    table = octets(_POWERS * (kind.count // 8))
    found = by_register("x86.avx2.pshuf.b", octets, table, build.bitcast(places, octets))
    return build.bitcast(found, kind)


def _all(kind: Any, number: int) -> Any:
    return kind([number] * kind.count)
