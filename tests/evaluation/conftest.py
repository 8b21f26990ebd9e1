import pytest

from xstt_codec.evaluation import measure
from xstt_codec.raw import RawFrame
from xstt_codec.simulate import simulate_mosaic


@pytest.fixture(scope="session")
def frame():
    return RawFrame(simulate_mosaic((128, 160), pattern="GRBG"), "GRBG", {"black_level": 64})


@pytest.fixture(scope="session")
def result(frame):
    return measure(frame, threads=1)
