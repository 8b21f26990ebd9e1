"""Fuzz the readers of tags, and all that uses what they read: `python -m tests.raw.fuzz_tags`.

Input N depends only on N, so `--first N --inputs 1` repeats a finding.
"""

import argparse
import base64
import faulthandler
import io
import json
import logging
import random
import sys
import traceback
import warnings
import zlib
from collections import Counter

import numpy as np
import tifffile

from tests.raw import tagged
from tests.raw.cameras import noise
from tests.raw.formats.dng.test_kept import RICH, marker
from xstt_codec import XSTTError, raw
from xstt_codec.raw.formats.camera.exif import describe_exif
from xstt_codec.raw.formats.dng.metadata import describe
from xstt_codec.raw.storing.privacy import for_publishing

HANG_SECONDS = 30
MOSAIC = noise()
_MORE = {
    "LinearizationTable": tagged.shorts(0, 3, 9, 27),
    "OpcodeList1": tagged.opcode_list(marker(2), (5, bytes(12))),
    "ActiveArea": tagged.shorts(1, 2, 47, 60),
    "DefaultScale": tagged.rationals([1, 1.5]),
    "AnalogBalance": tagged.rationals([1, 1, 1]),
    "BlackLevelRepeatDim": tagged.shorts(1, 1),
    "AsShotWhiteXY": None,
    "DNGPrivateData": None,
    "ExifTag": tagged.EXIF | {37500: b"a maker note"},
    "_50933": (4, 0),
}
DNGS = [tagged.dng(order=order, **RICH | more) for order in "<>" for more in ({}, _MORE)]
OTHERS = [*tagged.other_raws().values(), tagged.crw(10**9), tagged.crw(10**9, ">")]


def mutated(data, rng, length):
    data = bytearray(data)
    for _ in range(rng.choice([1, 2, 4, 16])):
        at = rng.randrange(min(length, rng.choice([600, length])))  # Directories come first.
        words = [b"\0", b"\xff", bytes(4), b"\xff" * 4, bytes([rng.randrange(19)])]
        word = rng.choice([*words, rng.randbytes(1), data[rng.randrange(length) :][:4]])
        data[at : at + len(word)] = word
    return bytes(data[: rng.randrange(length)] if rng.random() < 0.05 else data)


def of_dng(data):
    try:
        tiff = tifffile.TiffFile(io.BytesIO(data))
        page = tiff.pages.first
    except Exception:  # What tifffile refuses never reaches our code.
        return None
    return describe(tiff, page) if (page.imagelength, page.imagewidth) == MOSAIC.shape else None


def mutant_metadata(rng):
    """From a damaged DNG, another damaged raw, or damaged `source_tags`."""
    kind = rng.randrange(4)
    if kind == 0:
        source = rng.choice(OTHERS)
        return {"raw_version": 1} | describe_exif(mutated(source, rng, len(source)))
    source = rng.choice(DNGS)
    if kind > 1:
        return of_dng(mutated(source, rng, len(source) - MOSAIC.nbytes))
    metadata = of_dng(source)
    tags = zlib.decompress(base64.b64decode(metadata["source_tags"]))
    return metadata | {
        "source_tags": base64.b64encode(zlib.compress(mutated(tags, rng, len(tags)))).decode()
    }


def run(number):
    """No damage to tags may stop the pixels from being stored, or change them in an export."""
    if (metadata := mutant_metadata(random.Random(number))) is None:
        return "refused by tifffile"
    assert json.loads(json.dumps(metadata, allow_nan=False)) == metadata
    for each in (metadata, for_publishing(metadata)):
        frame = raw.RawFrame(MOSAIC, None if "cfa" in each else "RGGB", each)
        try:
            raw.write_dng(file := io.BytesIO(), frame)
        except XSTTError:
            return "not exported"
        order = "<" if file.getvalue().startswith(b"II") else ">"
        assert MOSAIC.astype(order + "u2").tobytes() in file.getvalue()
    return "exported"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    logging.getLogger("tifffile").disabled = True
    warnings.filterwarnings("error", module="xstt_codec")
    np.seterr(all="warn", under="ignore")
    outcomes = Counter()
    for number in range(arguments.first, arguments.first + arguments.inputs):
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
        try:
            outcomes[run(number)] += 1
        except Exception:
            outcomes["FINDING"] += 1
            print(f"Input {number}:\n{traceback.format_exc(limit=-3)}")
    print(dict(outcomes))
    return 1 if outcomes["FINDING"] else 0


if __name__ == "__main__":
    sys.exit(main())
