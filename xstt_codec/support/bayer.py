"""Bayer patterns and their four sites.

R  G1     G1 is the green in red's row, and G2 the green in blue's row.
G2 B      Other Bayer patterns move the sites and change nothing else.
"""

from xstt_codec.errors import one_of

# A pattern's position in this list is the plane that holds red. XOR with it moves every site.
PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
MONO = "mono"
MONO_CFA = ["W"]
R, G1, G2, B = range(4)
CODING_ORDER = (G1, G2, R, B)  # Where each site is predicted from those before it.


def check_pattern(pattern: object) -> str:
    """A Bayer pattern in capitals."""
    return one_of("pattern", pattern.upper() if isinstance(pattern, str) else pattern, PATTERNS)


def pattern_or_mono(pattern: object) -> str:
    """A Bayer pattern in capitals, or "mono"."""
    names = {name.lower(): name for name in (*PATTERNS, MONO)}
    spelled = names.get(pattern.lower(), pattern) if isinstance(pattern, str) else pattern
    return one_of("pattern", spelled, names.values())


def pattern_of(cfa: object) -> str | None:
    """The Bayer pattern that the metadata's `cfa` spells out in rows, if it is one."""
    rows = list(cfa) if isinstance(cfa, list | tuple) else None
    return next((it for it in PATTERNS if rows == cfa_of(it)), None)


def cfa_of(pattern: str) -> list[str]:
    return [pattern[:2], pattern[2:]]
