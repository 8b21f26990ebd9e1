"""Threads and processes that all meet an empty Numba cache at once."""

from tests.zarr_support import output_of, start_python
from xstt_codec.coders import CODERS

ROUND_TRIPS = """
    import sys, threading
    from concurrent.futures import ThreadPoolExecutor

    import numpy as np
    import zarr

    from xstt_codec import XSTT, XSTTCodec
    from xstt_codec.simulate import simulate_mosaic

    seeds = range(int(sys.argv[1]), int(sys.argv[2]))
    coders = sys.argv[3:]
    together = threading.Barrier(len(seeds))

    def round_trip(seed):
        mosaic, coder = simulate_mosaic((128, 192), seed=seed), coders[seed % len(coders)]
        formats = [
            {"zarr_format": 2, "compressors": XSTT(coder=coder)},
            {"serializer": XSTTCodec(coder=coder), "compressors": None},
        ]
        together.wait()
        array = zarr.create_array({}, data=mosaic, chunks=(65, 96), **formats[seed % 2])
        return np.array_equal(array[...], mosaic)

    with ThreadPoolExecutor(len(seeds)) as pool:
        print(sum(pool.map(round_trip, seeds)))
"""


def test_eight_threads_from_a_cold_cache(tmp_path):
    process = start_python(ROUND_TRIPS, 0, 8, *CODERS, NUMBA_CACHE_DIR=str(tmp_path))
    assert output_of(process) == "8\n"
    assert any(tmp_path.rglob("*.nbc"))


def test_four_processes_from_one_cold_cache(tmp_path):
    def start(seed):
        return start_python(ROUND_TRIPS, seed, seed + 1, "jpeg2000", NUMBA_CACHE_DIR=str(tmp_path))

    processes = [start(seed) for seed in range(4)]
    assert [output_of(process) for process in processes] == ["1\n"] * 4
    assert any(tmp_path.rglob("*.nbc"))
    assert output_of(start(0)) == "1\n", "the cache that they wrote together is unsound"
