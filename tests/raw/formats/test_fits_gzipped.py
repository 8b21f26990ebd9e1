import gzip
import tempfile

import numpy as np
import pytest
from astropy.io import fits

from tests.raw.cameras import noise
from xstt_codec import XSTTError, raw


@pytest.fixture
def plain(tmp_path, monkeypatch):
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    yield tmp_path / "a.fits"
    assert not list(scratch.iterdir())


def zipped(plain, data):
    plain.with_name("a.FITS.Gz").write_bytes(data)
    return plain.with_name("a.FITS.Gz")


@pytest.mark.parametrize("shape", [(3, 20, 30), (3, 1500, 1500)])
def test_it_reads_as_the_unpacked_file_does(plain, shape):
    frames, header = noise(shape), fits.Header({"BAYERPAT": "GRBG"})
    units = [fits.ImageHDU(frame, header) for frame in frames]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(plain, checksum=True)
    path = zipped(plain, gzip.compress(plain.read_bytes(), 1))
    frame, expected = raw.read(path, stack=True), raw.read(plain, stack=True)
    np.testing.assert_array_equal(frame.mosaic, frames, strict=True)
    assert (frame.pattern, frame.metadata) == ("GRBG", expected.metadata)
    assert frame.frame_metadata == expected.frame_metadata


def test_a_cut_or_damaged_file_is_refused(plain):
    fits.writeto(plain, noise())
    data = gzip.compress(plain.read_bytes())
    for length in (3, 20, len(data) // 2, len(data) - 1):
        with pytest.raises(XSTTError, match="cut short"):
            raw.read(zipped(plain, data[:length]))
    for at in (40, len(data) // 2, len(data) - 6):
        with pytest.raises(XSTTError, match=r"damaged|cut short"):
            raw.read(zipped(plain, data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]))


@pytest.mark.parametrize(("side", "error"), [(None, "SIMPLE"), (8, "no header"), (2**17, "4 GiB")])
def test_no_more_is_unpacked_than_the_headers_declare(plain, side, error):
    cards = {"SIMPLE": True, "BITPIX": 8, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side}
    start = fits.Header(cards).tostring().encode() if side else b""
    # The cut at its end would be reported if that were reached.
    data = gzip.compress(start + bytes(2**23))[:-4]
    with pytest.raises(XSTTError, match=error):
        raw.read(zipped(plain, data))


def test_other_gzip_files_are_refused_by_name(tmp_path):
    (tmp_path / "a.npy.gz").write_bytes(gzip.compress(b"\x93NUMPY"))
    with pytest.raises(XSTTError, match="gunzip"):
        raw.read(tmp_path / "a.npy.gz")
