"""Fuzz the readers of FITS, SER, NumPy and MATLAB files, TIFF and dumps, and their recipes.

Run `python -m tests.raw.fuzz_sources`. Input N depends only on N, so `--first N --inputs 1` repeats
a finding. Each input is refused with our error, or comes back exactly.
"""

import argparse
import gzip
import io
import re
import sys
import tempfile
import warnings
from functools import cache, partial, update_wrapper
from pathlib import Path

if __name__ == "__main__":
    from tests import fuzz  # First, because it turns on Numba's bounds checks.

import numpy as np
import tifffile
from astropy.io import fits
from scipy.io import savemat

from tests.raw.handmade import scene
from tests.raw.matlab import save_v73
from tests.raw.mutations import _changed, _original, _strictly, attachments_of, compressed
from tests.raw.recordings import ser
from xstt_codec import XSTTError, raw
from xstt_codec.raw.formats.dump_layouts import PACKINGS
from xstt_codec.raw.formats.fits.writing import write_fits
from xstt_codec.raw.formats.tiff.writing import write_tiff
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.steps import Copy, compress_part, read_part, step_bytes
from xstt_codec.raw.storing import intake
from xstt_codec.stream.container import Attachment, AttachmentKind

FRAMES = np.stack([scene((12, 16), seed=seed) for seed in range(4)])
_HEADER = {"BAYERPAT": "RGGB", "YBAYROFF": 1, "EXPTIME": 1.5, "BLANK": 0, "OBJECT": "x" * 99}
_VALUES = (0, 1, -1, 2, 3, 4, 8, -32, 64, 999, 2**31, 10**19, 0.5, "1E999", "T", "'a'", "(1,2)", "")


def _fits(kind, *arrays):
    units = [kind(array, fits.Header(_HEADER)) for array in arrays]
    return fits.HDUList(units if kind is fits.PrimaryHDU else [fits.PrimaryHDU(), *units]).writeto


_tiff = partial(tifffile.imwrite, photometric="minisblack")
_VARIABLES = {"iso": 100.0, "lens": "50 mm", "x": FRAMES}
_SCALE = {"resolution": (2.5, 2.5), "metadata": {"unit": "um"}}
SEEDS = {
    "16.ser": lambda file: file.write(ser(FRAMES, colour=8)),
    "8.ser": lambda file: file.write(ser(FRAMES.astype("u1"), stamps=False)),
    "cube.fits": _fits(fits.PrimaryHDU, FRAMES),
    "extensions.fits": _fits(fits.ImageHDU, *FRAMES[:2].astype("i8")),
    "rice.fz": _fits(fits.CompImageHDU, FRAMES),
    "floats.npy": lambda file: np.save(file, FRAMES.astype("f4")),
    "planes.npy": lambda file: np.save(file, FRAMES.T.copy()),
    "fortran.npy": lambda file: np.save(file, FRAMES.astype("i8", order="F")),
    "stored.npz": lambda file: np.savez(file, FRAMES),
    "several.npz": lambda file: np.savez(file, **_VARIABLES),
    "6.mat": lambda file: savemat(file, _VARIABLES),
    "7.mat": lambda file: savemat(file, _VARIABLES, do_compression=True),
    "7.3.mat": lambda file: save_v73(file, _VARIABLES),
    "chunks.mat": lambda file: save_v73(file, {"x": FRAMES}, chunks=(8, 8, 2), compression="gzip"),
    "cube.fits.gz": lambda file: file.write(gzip.compress(_seed("cube.fits"), mtime=0)),
    "scaled.tif": lambda file: _tiff(file, FRAMES, imagej=True, **_SCALE),
    "floats.tif": lambda file: _tiff(file, FRAMES.astype("f4")),
    "ome.tif": lambda file: _tiff(file, FRAMES.reshape(2, 2, 12, 16), ome=True),
    "imagej.tif": lambda file: _tiff(file, FRAMES, imagej=True, truncate=True),
    "grey.tif": lambda file: _tiff(file, FRAMES[..., None].repeat(3, -1), photometric="rgb"),
}


@cache
def _seed(name):
    SEEDS[name](file := io.BytesIO())
    return file.getvalue()


def _with_other_value(data, rng):
    """A FITS card that is well formed, but says something else."""
    at = rng.choice(
        [at for at in range(0, len(data), 80) if data[at + 8 : at + 10] == b"= "] or [0]
    )
    return data[: at + 10] + f"{rng.choice(_VALUES):>20}".ljust(70).encode() + data[at + 80 :]


def _check(path, options, rng):
    data = path.read_bytes()
    with _strictly():
        warnings.filterwarnings("ignore", module="astropy|tifffile|numpy.lib")
        warnings.filterwarnings("ignore", re.escape(str(path.parent)))  # Our doubts about a source.
        try:
            reason, stored = compressed(path, **options)
            frame = Clip.of(raw.read(stored, stack=True)).as_mosaics().whole()
            write_tiff(io.BytesIO(), Clip.of(frame))
            write_fits(exported := io.BytesIO(), Clip.of(frame))
        except XSTTError as error:
            if isinstance(error.__cause__, IndexError) and "index is out of bounds" in str(error):
                raise error.__cause__ from None  # From a kernel.
            return str(error)[:40]
        mosaic = frame.mosaic
        with fits.open(io.BytesIO(exported.getvalue()), ignore_blank=True) as units:
            assert np.array_equal(
                np.ravel([it.data for it in units if it.size]), mosaic.ravel(), equal_nan=True
            )
        if reason:
            return reason[:40]
        attachments, mosaic = attachments_of(stored), raw.read(stored, stack=True).mosaic
        assert b"".join(_original(attachments, mosaic).pieces()) == data
        _rebuild_changed(attachments, mosaic, data, rng)
    return "restored"


def _rebuild_changed(attachments, mosaic, data, rng):
    *parts, identity = attachments
    steps = [step for part in parts for step in read_part(part.content)]
    fields = list(map(step_bytes, steps))
    at = rng.choice([at for at, step in enumerate(steps) if not isinstance(step, Copy)])
    fields[at] = _changed(fields[at], rng, 30)
    part = Attachment(AttachmentKind.RECIPE, compress_part(b"".join(fields) or b"\0"))
    try:
        rebuilt = b"".join(_original([part, identity], mosaic).pieces())
    except XSTTError:
        return
    assert rebuilt == data


def source_mutant(rng, folder):
    name = rng.choice(list(SEEDS))
    data, is_fits = _seed(name), name.endswith((".fits", ".fz"))
    for _ in range(rng.choice([0, 1, 1, 1, 2, 4])):
        if is_fits and rng.random() < 0.6:
            data = _with_other_value(data, rng)
        else:
            data = _changed(data, rng, 1200 if is_fits else 42 if name.endswith(".ser") else 300)
    (folder / name).write_bytes(data)
    policy, axis = rng.choice(["auto", "auto", "auto", "no"]), rng.choice([None, None, None, -3])
    return _check(folder / name, {"originals": policy, "channel_axis": axis}, rng)


def dump_mutant(rng, folder):
    """Random bytes, of a size that fits a random layout or nearly so."""
    height, width, offset = rng.randint(1, 9), rng.randint(1, 13), rng.choice([0, 0, 1, 9])
    kind = rng.choice([{"packing": rng.choice(list(PACKINGS))}] * 3 + [{"dtype": ">i2"}])
    stride = rng.choice([None, rng.randint(1, 30)])
    layout = {"shape": (height, width), "stride": stride, "offset": offset, **kind}
    size = (
        rng.randint(1, 3) * intake.Terms.parse(**layout).hints.dump.frame_packing(height, width)[1]
        + offset
    )
    (folder / "a.bin").write_bytes(rng.randbytes(max(1, size + rng.choice([0, 0, 0, -1, -2, 5]))))
    return _check(folder / "a.bin", layout, rng)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    numbers, findings = range(arguments.first, arguments.first + arguments.inputs), 0
    fuzz.FOLDER.mkdir(parents=True, exist_ok=True)
    fuzz.HANG_SECONDS = 20
    with tempfile.TemporaryDirectory() as folder:
        for trial in (source_mutant, dump_mutant):
            findings += fuzz.run(
                update_wrapper(partial(trial, folder=Path(folder)), trial), numbers
            )
    return 1 if findings else 0


if __name__ == "__main__":
    sys.exit(main())
