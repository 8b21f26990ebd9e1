"""Memory and speed of the commands on one long SER, FITS, TIFF or dump. Linux only.

`python benchmarks/long_files.py [--gigabytes 4] [--kinds ser fits tif raw]` needs three times that
much room in the temporary folder. Speeds are in CPU time on one thread, system time included.
"""

import argparse
import filecmp
import io
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from itertools import cycle, islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from astropy.io import fits
from harness import at_least, at_most, large_frame, process_megabytes
from numpy.typing import NDArray

import xstt_codec
from xstt_codec.cli import main as xstt
from xstt_codec.raw import originals

HEIGHT, WIDTH = 1080, 1920
DUMP = f"--shape {HEIGHT}x{WIDTH} --packing mipi12"
Frames = list[NDArray[Any]]


def sample_frames() -> Frames:
    """Crops of a real mosaic, in 12 bits. The file repeats them."""
    mosaic = large_frame()
    mosaic = (mosaic >> max(0, int(mosaic.max()).bit_length() - 12)).astype("<u2")
    return [mosaic[200 * n :, 300 * n :][:HEIGHT, :WIDTH].copy() for n in range(8)]


def repeated(pieces: list[bytes], count: int) -> Iterator[bytes]:
    return islice(cycle(pieces), count)


def write_ser(file: Any, frames: Frames, count: int) -> None:
    file.write(struct.pack("<14s7i136x", b"LUCAM-RECORDER", 0, 8, 0, WIDTH, HEIGHT, 12, count))
    file.writelines(repeated([frame.tobytes() for frame in frames], count))
    file.write((636627955450490000 + 10**5 * np.arange(count, dtype="<i8")).tobytes())


def write_fits(file: Any, frames: Frames, count: int) -> None:
    header = fits.PrimaryHDU(frames[0][None]).header
    header["NAXIS3"] = count
    file.write(header.tostring().encode())
    file.writelines(repeated([(frame ^ 2**15).astype(">u2").tobytes() for frame in frames], count))
    file.write(bytes(-file.tell() % 2880))


def write_tif(file: Any, frames: Frames, count: int) -> None:
    pages, shape = repeated([frame.tobytes() for frame in frames], count), (count, HEIGHT, WIDTH)
    tifffile.imwrite(file, pages, shape=shape, dtype="<u2", bigtiff=True, photometric="minisblack")


def write_raw(file: Any, frames: Frames, count: int) -> None:
    pairs = [frame.reshape(-1, 2).T for frame in frames]
    triples = [np.stack([a >> 4, b >> 4, b % 16 << 4 | a % 16], 1).astype("u1") for a, b in pairs]
    file.writelines(repeated([frame.tobytes() for frame in triples], count))


WRITERS: dict[str, Callable[[Any, Frames, int], None]] = {
    "ser": write_ser,
    "fits": write_fits,
    "tif": write_tif,
    "raw": write_raw,
}


def run(command: str) -> tuple[int, float, float]:
    """In a new process: the exit status, the CPU seconds, and the peak of resident megabytes."""
    start = time.process_time()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        status = xstt([*command.split(), "--threads", "1"])
    return status, time.process_time() - start, process_megabytes("VmHWM")


def bare_seconds(frames: Frames, coder: str) -> NDArray[Any]:
    """The CPU time to encode and to decode a frame, in each of a few rounds."""
    rounds = []
    for _ in range(6):
        start = time.process_time()
        streams = [xstt_codec.encode(frame, coder=coder, threads=1) for frame in frames]
        middle = time.process_time()
        for stream in streams:
            xstt_codec.decode(stream, threads=1)
        rounds.append([middle - start, time.process_time() - middle])
    return np.array(rounds[1:]) / len(frames)


def measure(
    kind: str, folder: Path, gigabytes: float, coder: str, fresh: ProcessPoolExecutor
) -> None:
    frames = sample_frames()
    count = int(np.ceil(1e9 * gigabytes / (HEIGHT * WIDTH * (1.5 if kind == "raw" else 2))))
    source, stream, out = folder / f"long.{kind}", folder / "long.xstt", folder / f"out.{kind}"
    with source.open("wb") as file:
        WRITERS[kind](file, frames, count)
    export = folder / f"export.{kind if kind in ('fits', 'tif') else 'npy'}"
    compress = f"compress {source} -o {stream} --coder {coder} --originals require {DUMP}"
    commands = [
        compress,
        f"verify {stream}",
        f"restore {stream} -o {out}",
        f"decompress {stream} -o {export}",
    ]
    for command in commands:
        before = bare_seconds(frames, coder)
        status, seconds, megabytes = fresh.submit(run, command).result()
        encode, decode = count * np.median([*before, *bare_seconds(frames, coder)], axis=0)
        name = f"{source.stat().st_size / 1e9:.2f} GB {kind}, {command.split()[0]}"
        assert status == 0, command
        at_most(f"{name}, resident MB", megabytes, 500)
        at_least(f"{name}, speed against bare encode and decode", (encode + decode) / seconds, 0.7)
        if command != compress:
            print(f"       {name}, speed against bare decode: {decode / seconds:.3g}", flush=True)
        if out.exists():
            assert filecmp.cmp(source, out, shallow=False)
            out.unlink()
    with source.open("r+b") as file:
        file.truncate(source.stat().st_size // 2 + 1)
    status, seconds, _ = fresh.submit(run, f"{compress} --force").result()
    assert status == 1
    at_most(f"{kind} cut in half, seconds to refuse it, with imports", seconds, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4)
    parser.add_argument("--kinds", nargs="+", choices=WRITERS, default=list(WRITERS))
    parser.add_argument("--coder", default="rans")
    arguments = parser.parse_args()
    originals.precompile()
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for kind in arguments.kinds:
            with tempfile.TemporaryDirectory() as folder:
                measure(kind, Path(folder), arguments.gigabytes, arguments.coder, fresh)


if __name__ == "__main__":
    main()
