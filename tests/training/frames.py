import numpy as np

from xstt_codec.raw import RawFrame

BLACK, WHITE = [[60, 62], [64, 66]], 1000
AREA = {"top": 3, "left": 5, "height": 41, "width": 56}


def frame_of(pattern, light, black=BLACK, dtype="u2"):
    """`light` gives a site's share of white from its colour, row and column. Margins are white."""
    mosaic = np.full((48, 64), 9999, dtype)
    for y in range(3, 44):
        for x in range(5, 61):
            dark = black[y % len(black)][x % len(black[0])]
            mosaic[y, x] = round(dark + light(colour_at(pattern, y, x), y, x) * (WHITE - dark))
    metadata = {"black_level": black, "white_level": WHITE, "visible_area": AREA}
    return RawFrame(mosaic, pattern, metadata)


def colour_at(pattern, y, x):
    """From 0 to 3: red, the green in red's row, the other green, and blue."""
    row = pattern[y % 2 * 2 :][:2]
    return {"R": 0, "G": 1 if "R" in row else 2, "B": 3}[row[x % 2]]


def flat(colour, y, x):
    return (-0.05, 0.25, 0.5, 1.5)[colour]


def assert_flat(planes):
    assert planes.dtype == np.float32
    assert np.abs(planes - np.reshape([-0.05, 0.25, 0.5, 1.5], (4, 1, 1))).max() < 0.0006
