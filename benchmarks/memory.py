"""Peak memory on a 24 MP frame, and growth over many round trips. Linux only."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from harness import CODINGS, at_most, extra_megabytes, large_frame, process_megabytes

import xstt_codec
from xstt_codec.coders import CODERS
from xstt_codec.simulate import simulate_mosaic


def peak(coder: str, stream: bytes | None) -> float:
    """Of an encode, or of decoding `stream`, as a multiple of the array. It includes the result."""
    frame = large_frame()
    xstt_codec.decode(xstt_codec.encode(frame[:400, :400], **CODINGS[coder]))
    if stream:
        extra = extra_megabytes(lambda: xstt_codec.decode(stream, threads=2))
    else:
        extra = extra_megabytes(lambda: xstt_codec.encode(frame, **CODINGS[coder], threads=2))
    return 1e6 * extra / frame.nbytes


def growth(coder: str) -> float:
    """Resident memory after 2,000 more round trips, against that after the first 200."""
    mosaic, resident = simulate_mosaic((256, 256)), []
    for trips in (200, 2000):
        for trip in range(trips):
            xstt_codec.decode(xstt_codec.encode(mosaic[trip % 99 :, trip % 97 :], **CODINGS[coder]))
        resident.append(process_megabytes("VmRSS"))
    return resident[1] / resident[0]


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for coder in CODINGS:
            stream = xstt_codec.encode(large_frame(), **CODINGS[coder])
            for direction, given in (("encode", None), ("decode", stream)):
                figure = fresh.submit(peak, coder, given).result()
                at_most(f"{coder} {direction}, peak extra memory against the array", figure, 3)
        for coder in CODERS:
            figure = fresh.submit(growth, coder).result()
            at_most(f"{coder}, memory after 2,000 round trips against before", figure, 1.02)


if __name__ == "__main__":
    main()
