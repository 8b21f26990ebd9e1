"""Bayer patterns and their four sites.

R  G1     G1 is the green in red's row, and G2 the green in blue's row.
G2 B      Other Bayer patterns move the sites and change nothing else.
"""

from xstt_codec.errors import one_of

# A pattern's position in this list is the plane that holds red. XOR with it moves every site.
PATTERNS = ("RGGB", "GRBG", "GBRG", "BGGR")
R, G1, G2, B = range(4)
CODING_ORDER = (G1, G2, R, B)  # Where each site is predicted from those before it.


def check_pattern(pattern: object) -> str:
    """A Bayer pattern in capitals."""
    return one_of("pattern", pattern.upper() if isinstance(pattern, str) else pattern, PATTERNS)
