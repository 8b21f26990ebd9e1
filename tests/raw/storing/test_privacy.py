import base64
import copy
import io
import zlib
from xml.etree import ElementTree

import numpy as np
import pytest
from tifffile import DATATYPE

import xstt_codec
from tests.raw.tagged import EXIF, GPS, XMP, dng, jpeg, opaque, opcode_list, signed, tags_of
from xstt_codec import raw
from xstt_codec.raw.storing.privacy import for_publishing

SECRETS = [
    *(b"BODY-4711", b"SECRET-DATUM", b"48,51.5N", b"2,17.7E", b"LENS-77", b"HOME-POINT"),
    *(b"HIDDEN-REMARK", b"TINY-JPEG", b"MAKER-NOTE", b"CAMERA-0815", b"UNKNOWN-TAG", b"IPTC-PLACE"),
    jpeg(),
]


@pytest.fixture
def published(tmp_path):
    def export(source):
        (tmp_path / "a.dng").write_bytes(source)
        frame = raw.read(tmp_path / "a.dng")
        before, public = copy.deepcopy(frame.metadata), for_publishing(frame.metadata)
        assert frame.metadata == before
        assert public | {"source_tags": None} == before | {"source_tags": None}
        raw.write_dng(file := io.BytesIO(), raw.RawFrame(frame.mosaic, frame.pattern, public))
        return file.getvalue(), zlib.decompress(base64.b64decode(public["source_tags"]))

    return export


@pytest.mark.parametrize("order", "<>")
def test_secrets_go_wherever_they_hide_and_the_rest_stays(published, order):
    source = dng(
        order=order,
        ExifTag=EXIF | {37500: b"FUJIFILM MAKER-NOTE"},
        GPSTag=GPS,
        XMP=opaque(XMP, DATATYPE.BYTE),
        DNGPrivateData=opaque(b"Acme\0" + jpeg()),
        CameraSerialNumber="CAMERA-0815",
        ImageDescription="Taken with BODY-4711",
        _33723=opaque(b"IPTC-PLACE"),
        _65111="UNKNOWN-TAG",
        Copyright="Someone",
        BaselineExposure=signed([2]),
        OpcodeList2=opcode_list((9, bytes(80))),
    )
    export, stored = published(source)
    assert all(secret in source for secret in SECRETS)
    assert [secret for secret in SECRETS if secret in export + stored] == []
    before, after = tags_of(source), tags_of(export)
    assert "GPSTag" not in after
    for name in ("Copyright", "BaselineExposure", "OpcodeList2", "ColorMatrix1", "Model"):
        assert after[name] == before[name]
    assert after["ExifTag"]["OffsetTimeOriginal"] == "+02:00"
    [[description]] = ElementTree.fromstring(after["XMP"])
    assert description.get("{http://ns.adobe.com/xap/1.0/}Rating") == "4"
    assert [child.text for child in description] == ["Harbour"]


@pytest.mark.parametrize(
    "packet",
    [
        XMP[:-60],
        XMP.decode().encode("utf-16"),
        b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>',
        b"<a/>",
    ],
    ids=["cut short", "utf-16", "entities", "no xmp"],
)
def test_xmp_that_cannot_be_checked_is_dropped(published, packet):
    assert "XMP" not in tags_of(published(dng(XMP=opaque(packet, DATATYPE.BYTE)))[0])


def test_keys_of_other_sources_go_by_their_names():
    metadata = {"gain": 2, "GPS": [1, 2], "header": [{"SITELAT": 5, "serial_no": 7, "EXPTIME": 1}]}
    assert for_publishing(metadata) == {"gain": 2, "header": [{"EXPTIME": 1}]}


def test_fits_cards_go_however_they_name_a_place_or_a_serial_number(tmp_path):
    fits = pytest.importorskip("astropy.io.fits")
    names = "LONGITUD OBSLAT OBS_LON SITELON GEO-LAT LAT LONG LAT_OBS TELLONG SERNUM CAMSERNO"
    header = fits.Header(dict.fromkeys([*names.split(), "DET-SN", "CAMERAID"], 47110815))
    header["HIERARCH ESO TEL GEOLAT"] = 47110815
    header["BODY"], header["PHI"] = (47110815, "Serial number"), (47110815, "Site's latitude")
    header["INSTRUME"] = "Acme S/N 47110815"
    header.add_history("gain=3 latitude=47110815")
    harmless = dict.fromkeys(["SNR", "FLATCOR", "LATPOLE", "OBSERVER", "GEOMETRY"], (1, ""))
    harmless |= {"LONPOLE": (1, "Native longitude of the pole"), "XBINNING": (1, "Serial binning")}
    header.update(harmless)
    fits.writeto(tmp_path / "a.fits", np.ones((8, 8), "u2"), header)
    raw.compress(tmp_path / "a.fits", tmp_path / "a.xstt", originals="no")
    metadata = xstt_codec.info(tmp_path / "a.xstt").metadata
    assert "47110815" not in str(metadata)
    assert {card[:8].strip() for card in metadata["fits_header"]} >= set(harmless)
