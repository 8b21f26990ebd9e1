"""Which of a source's tags reach an export."""

import io
import struct
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from tifffile import DATATYPE

import xstt_codec
from tests.raw.cameras import MATRIX, noise
from tests.raw.tagged import (
    EXIF,
    GPS,
    XMP,
    dng,
    jpeg,
    opaque,
    opcode_list,
    rationals,
    shorts,
    signed,
    tags_of,
    tiff_block,
)
from xstt_codec import XSTTError, raw
from xstt_codec.raw.formats.dng.metadata import describe

GAIN_MAP = (9, bytes(range(80)))
RICH = {
    "CalibrationIlluminant1": shorts(17),
    "ColorMatrix2": signed(np.multiply(MATRIX[:3], 1.1)),
    "CalibrationIlluminant2": shorts(21),
    "ForwardMatrix1": signed(np.eye(3)),
    "AsShotNeutral": None,
    "AsShotWhiteXY": rationals([0.42, 0.4]),
    "BaselineExposure": signed([-0.35]),
    "BlackLevel": rationals([63.75]),
    "BlackLevelDeltaH": signed(np.linspace(-1, 1, 60)),
    "DefaultCropOrigin": rationals([0.5, 0]),
    "DefaultCropSize": rationals([40, 48]),
    "NoiseProfile": (DATATYPE.DOUBLE, (1e-5, 3e-7)),
    "ProfileToneCurve": (DATATYPE.FLOAT, (0, 0, 0.25, 0.5, 1, 1)),
    "OpcodeList1": opcode_list((7, bytes(40))),
    "OpcodeList2": opcode_list(GAIN_MAP),
    "OpcodeList3": opcode_list((1, bytes(68))),
    "TimeCodes": opaque(b"\1\x10\x16\2\0\0\0\0", DATATYPE.BYTE),
    "FrameRate": signed([25]),
    "XMP": opaque(XMP, DATATYPE.BYTE),
    "Copyright": "Someone",
    "DNGPrivateData": opaque(b"Acme\0private", DATATYPE.BYTE),
    "ExifTag": EXIF,
    "GPSTag": GPS,
    "_65111": shorts(1, 2, 3),
}


@pytest.fixture
def read(tmp_path):
    def of(data):
        (tmp_path / "a.dng").write_bytes(data)
        return raw.read(tmp_path / "a.dng")

    return of


def exported(frame, **changes):
    raw.write_dng(file := io.BytesIO(), replace(frame, metadata=frame.metadata | changes))
    return file.getvalue()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("loss", [{}, {"max_error": 3}])
def test_every_tag_that_holds_is_kept(read, order, loss):
    frame = read(source := dng(order=order, **RICH))
    stream = xstt_codec.encode(frame.mosaic, metadata=frame.metadata, **loss)
    stored = raw.RawFrame(xstt_codec.decode(stream), None, xstt_codec.info(stream).metadata)
    before, after = tags_of(source), tags_of(export := exported(stored))
    del before["StripOffsets"], after["ExifTag"]["ExifVersion"]
    np.testing.assert_equal({name: after[name] for name in before}, before)
    assert "AsShotNeutral" not in after
    assert export[:2] == source[:2]  # Opaque values may be in the file's byte order.
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(export)), stored.mosaic)


def test_tags_about_the_stored_data_are_dropped(read):
    stale = {
        "RawImageDigest": opaque(bytes(16), DATATYPE.BYTE),
        "NewRawImageDigest": opaque(bytes(16), DATATYPE.BYTE),
        "RawDataUniqueID": opaque(bytes(16), DATATYPE.BYTE),
        "OriginalRawFileData": opaque(bytes(99)),
        "PreviewApplicationName": "An editor",
        "RowInterleaveFactor": shorts(1),
        "ColumnInterleaveFactor": shorts(1),
        "FreeOffsets": (DATATYPE.LONG, 8),
        "LinearizationTable": shorts(*range(0, 8192, 2)),
        "DNGBackwardVersion": opaque(b"\1\4\0\0", DATATYPE.BYTE),
    }
    export = exported(read(dng(**stale)))
    assert tags_of(export).keys() & stale.keys() == {"DNGBackwardVersion"}
    assert tags_of(export)["DNGBackwardVersion"] == b"\1\1\0\0"
    np.testing.assert_array_equal(tifffile.imread(io.BytesIO(export)), 2 * noise())


def test_readers_are_told_which_version_the_opcodes_need(read):
    source = dng(OpcodeList3=opcode_list((14, bytes(8)), version=b"\1\6\0\0"))
    tags = tags_of(exported(read(source)))
    assert tags["DNGVersion"] == tags["DNGBackwardVersion"] == b"\1\6\0\0"


def marker(value):
    return 4, struct.pack(">II", value, 0)


@pytest.mark.parametrize(
    ("table", "before", "after"),
    [
        (range(4096), [GAIN_MAP, marker(5)], [GAIN_MAP, marker(5)]),
        (range(0, 8192, 2), [marker(5), GAIN_MAP, (5, bytes(12))], [marker(10), (5, bytes(12))]),
        (range(0, 8192, 2), [GAIN_MAP, marker(5)], []),
        ([0, *range(4095)], [marker(0)], []),
    ],
)
def test_opcodes_before_linearisation_stay_only_if_they_hold(read, table, before, after):
    source = dng(LinearizationTable=shorts(*table), OpcodeList1=opcode_list(*before))
    found = tags_of(exported(read(source))).get("OpcodeList1")
    assert found == (opcode_list(*after)[1] if after else None)


@pytest.mark.parametrize("order", "<>")
def test_a_maker_note_with_absolute_offsets_is_kept_with_its_old_position(read, order):
    note = b"\0\1 a directory of offsets"
    source = dng(order=order, ExifTag={37500: note})
    tags = tags_of(exported(read(source)))
    header = struct.pack(">I2sI", len(note) + 6, source[:2], source.index(note))
    assert tags["DNGPrivateData"].startswith(b"Adobe\0MakN" + header + note)
    assert "MakerNote" not in tags["ExifTag"]


@pytest.mark.parametrize(
    ("note", "tags"), [(b"FUJIFILM\x0c\0\0\0", {}), (b"any note", {"MakerNoteSafety": shorts(1)})]
)
def test_a_maker_note_that_can_move_stays_in_exif(read, note, tags):
    export = exported(read(dng(ExifTag={37500: note}, **tags)))
    assert tags_of(export)["ExifTag"]["MakerNote"] == note


def test_large_private_data_loses_its_pictures_and_its_later_blocks():
    picture = jpeg(noise((300, 300), dtype="u1", high=256), quality=95)
    head = b"Adobe\0MakN" + struct.pack(">I", 2 * len(picture) + 4)
    extra = b"SR2 " + np.random.default_rng(0).bytes(40_000)
    source = dng(DNGPrivateData=opaque(head + picture + b"lens" + picture + extra))
    blank = bytes(len(picture))
    with tifffile.TiffFile(io.BytesIO(source)) as tiff:
        frame = raw.RawFrame(noise(), "RGGB", describe(tiff, tiff.pages.first))
    assert tags_of(exported(frame))["DNGPrivateData"] == head + blank + b"lens" + blank


def test_extra_profiles_move_with_their_offsets(read):
    profile = b"MMCR" + tiff_block(">", ProfileName="Vivid colours")[4:]
    end = len(dng(_50933=(DATATYPE.LONG, 0)))
    export = exported(read(dng(_50933=(DATATYPE.LONG, end)) + profile))
    with tifffile.TiffFile(io.BytesIO(export)) as tiff:
        (start,) = struct.unpack_from("<I", export, tiff.pages.first.tags[50933].offset + 8)
    assert export[start : start + len(profile)] == profile


def test_a_changed_key_wins_over_the_sources_tags(read):
    frame = read(dng(**RICH, Artist="Someone"))
    changes = {"white_balance": [3, 1, 2], "black_level": 7, "artist": None, "iso": 50}
    export = exported(frame, **changes)
    again, tags = read(export).metadata, tags_of(export)
    assert {key: again.get(key) for key in changes} == changes | {"black_level": [[7, 7], [7, 7]]}
    assert not {"AsShotWhiteXY", "BlackLevelDeltaH"} & tags.keys()
    assert {"ColorMatrix2", "OpcodeList2", "GPSTag"} <= tags.keys()


def test_a_changed_matrix_takes_the_sources_other_matrices_with_it(read):
    export = exported(read(dng(**RICH)), xyz_to_camera=np.eye(3).tolist())
    assert read(export).metadata["xyz_to_camera"] == np.eye(3).tolist()
    assert not {"ColorMatrix2", "ForwardMatrix1"} & tags_of(export).keys()


def test_a_mosaic_that_was_cut_loses_what_depends_on_places(read):
    frame = read(dng(**RICH))
    cut = replace(frame, mosaic=frame.mosaic[:30, :30])
    tags = tags_of(exported(cut, visible_area=None, crop=None))
    assert not {"OpcodeList2", "BlackLevelDeltaH", "DefaultCropSize"} & tags.keys()
    assert {"ColorMatrix2", "BaselineExposure", "AsShotWhiteXY"} <= tags.keys()


def test_the_illuminant_holds_without_the_sources_tags(read):
    frame = read(dng(CalibrationIlluminant1=shorts(17)))
    assert tags_of(exported(frame, source_tags=None))["CalibrationIlluminant1"] == 17


@pytest.mark.parametrize("tags", [["holiday"], "no base64!", "AAAA", "eJzz9WXQ"])
def test_damaged_tags_are_named(read, tags):
    with pytest.raises(XSTTError, match="metadata's source_tags"):
        exported(read(dng()), source_tags=tags)


def test_keys_that_a_user_may_have_chosen_are_left_alone(read):
    plain = raw.RawFrame(noise(), "RGGB", {"source_tags": ["holiday"]})
    assert tags_of(exported(plain))["DNGVersion"]
    assert exported(read(dng()), tags=["holiday"], illuminant="D65") == exported(read(dng()))
