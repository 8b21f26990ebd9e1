"""The CPU that code is compiled for, and the levels of each architecture that portable code has."""

from typing import NamedTuple, Self


class Cpu(NamedTuple):
    """In LLVM's terms."""

    triple: str
    name: str
    features: frozenset[str]

    @classmethod
    def parse(cls, triple: str, name: str, features: str) -> Self:
        """From a list such as "+avx2,-avx512f"."""
        return cls(triple, name, frozenset(it[1:] for it in features.split(",") if it[:1] == "+"))

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")

    @property
    def is_arm(self) -> bool:
        return self.triple.startswith(("aarch64", "arm64"))

    @property
    def settings(self) -> dict[str, str]:
        """The environment in which Numba compiles for this CPU."""
        features = ",".join(f"+{feature}" for feature in sorted(self.features))
        return {"NUMBA_CPU_NAME": self.name, "NUMBA_CPU_FEATURES": features}

    def levels(self) -> list["Cpu"]:
        """Those of this architecture, the best first."""
        levels = _X86_LEVELS if self.is_x86 else {"generic": ""}
        return [Cpu(self.triple, name, frozenset(it.split())) for name, it in levels.items()]

    def can_run(self) -> list["Cpu"]:
        """Whose code to load, the best first. A level takes no other, since it is being built."""
        levels = self.levels()
        if self in levels:
            return [self]
        return [self, *(level for level in levels if level.features <= self.features)]


# The levels of the x86-64 psABI, with all that each adds to SSE2.
_AVX2 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
_X86_LEVELS = {
    "x86-64-v4": f"{_AVX2} avx512bw avx512cd avx512dq avx512f avx512vl",
    "x86-64-v3": _AVX2,
    "x86-64": "",
}
