"""Camera files made with tifffile alone, so that they share nothing with our DNG writer."""

import numpy as np
import tifffile

XTRANS = ["GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG"]
QUAD = ["RRGG", "RRGG", "GGBB", "GGBB"]
MATRIX = [[0.8, -0.25, -0.1], [-0.45, 1.25, 0.2], [-0.1, 0.2, 0.65], [0.1, 0.7, 0.3]]


def noise(shape=(48, 60), seed=0, dtype="uint16", high=4096):
    return np.random.default_rng(seed).integers(0, high, shape).astype(dtype)


def fractions(code, values, kind="2I"):
    terms = [term for value in np.ravel(values) for term in (round(value * 10000), 10000)]
    return code, kind, len(terms) // 2, terms


def save_dng(path, mosaic, cfa=("RG", "GB"), *, channels="RGB", active=None, tags=(), **options):
    """Write a DNG. `cfa` starts at the active area, and None means no colour filters."""
    extra = [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Test"), (50717, "I", 1, 4095), *tags]
    if active:
        extra.append((50829, "I", 4, active))
    if cfa:
        codes = ["RGBCMY".index(letter) for letter in "".join(cfa)]
        extra += [
            (33421, "H", 2, (len(cfa), len(cfa[0]))),
            (33422, "B", len(codes), codes),
            (50710, "B", len(channels), ["RGBCMY".index(letter) for letter in channels]),
            fractions(50721, MATRIX[: len(channels)], "2i"),
            (50778, "H", 1, 21),
            fractions(50728, [0.5, 1, 0.625, 0.8][: len(channels)]),
        ]
    with tifffile.TiffWriter(path) as tiff:
        for shot in mosaic if isinstance(mosaic, list) else [mosaic]:
            tiff.write(
                shot,
                photometric="cfa" if cfa else "minisblack",
                metadata=None,
                extratags=[(*tag, False) for tag in extra],
                **options,
            )
    if not cfa:  # tifffile insists on three samples for this value.
        with tifffile.TiffFile(path, mode="r+") as tiff:
            tiff.pages.first.tags["PhotometricInterpretation"].overwrite(34892)
    return path
