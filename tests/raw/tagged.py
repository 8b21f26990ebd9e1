"""Files with Exif and GPS directories. Pillow packs them, so they owe nothing to our writer."""

import io
import struct

import numpy as np
import tifffile
from PIL import Image
from PIL.TiffImagePlugin import IFDRational, ImageFileDirectory_v2
from tifffile import DATATYPE, TIFF

from tests.raw.cameras import MATRIX, noise

XMP = b"""<?xpacket begin="" id="W5M0MpCehiHzreSzNTczkc9d"?><x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description rdf:about=""
 xmlns:xmp="http://ns.adobe.com/xap/1.0/" xmlns:e="http://ns.adobe.com/exif/1.0/"
 xmlns:aux="http://ns.adobe.com/exif/1.0/aux/" xmlns:d="urn:drone" xmp:Rating="4"
 e:GPSLatitude="48,51.5N" aux:LensSerialNumber="LENS-77" d:Home="HOME-POINT">
<!-- HIDDEN-REMARK --><xmp:Label>Harbour</xmp:Label><xmp:Thumbnails>TINY-JPEG</xmp:Thumbnails>
<e:GPSLongitude>2,17.7E</e:GPSLongitude>
</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>"""
EXIF = {
    33434: IFDRational(1, 250),
    34855: 400,
    36867: "2024:05:06 07:08:09",
    36881: "+02:00",
    37380: IFDRational(-2, 3),
    42033: "BODY-4711",
}
GPS = {1: "N", 2: (IFDRational(48), IFDRational(51), IFDRational(2997, 100)), 18: "SECRET-DATUM"}


def rationals(values, kind=DATATYPE.RATIONAL):
    return kind, tuple(IFDRational(round(value * 10000), 10000) for value in np.ravel(values))


def signed(values):
    return rationals(values, DATATYPE.SRATIONAL)


def shorts(*values):
    return DATATYPE.SHORT, values


def opaque(data, kind=DATATYPE.UNDEFINED):
    return kind, data


def opcode_list(*opcodes, version=b"\1\3\0\0"):
    """Each opcode is its number and its parameters."""
    parts = [struct.pack(">I4sII", code, version, 0, len(data)) + data for code, data in opcodes]
    return opaque(struct.pack(">I", len(parts)) + b"".join(parts))


def jpeg(picture=None, **options):
    Image.fromarray(noise((8, 8), high=256, dtype="u1") if picture is None else picture).save(
        file := io.BytesIO(), "JPEG", **options
    )
    return file.getvalue()


def tiff_block(order="<", **tags):
    """A TIFF header and directory. A tag is text, a dict, or a type and values; None omits it."""
    directory = ImageFileDirectory_v2(prefix=b"II" if order == "<" else b"MM")
    for name, tag in tags.items():
        if tag is not None:
            code = int(name[1:]) if name[1:].isdigit() else TIFF.TAGS[name]
            kinds = {str: DATATYPE.ASCII, dict: DATATYPE.LONG}
            kind, value = (kinds[type(tag)], tag) if type(tag) in kinds else tag
            directory.tagtype[code] = kind
            directory[code] = value
    directory.save(file := io.BytesIO())
    return file.getvalue()


def dng(mosaic=None, order="<", **tags):
    mosaic = noise() if mosaic is None else mosaic
    basics = {
        "NewSubfileType": (DATATYPE.LONG, 0),
        "ImageWidth": shorts(mosaic.shape[1]),
        "ImageLength": shorts(mosaic.shape[0]),
        "BitsPerSample": shorts(16),
        "Compression": shorts(1),
        "PhotometricInterpretation": shorts(32803),
        "StripOffsets": (DATATYPE.LONG, 0),  # Pillow adds the length of what it writes.
        "SamplesPerPixel": shorts(1),
        "RowsPerStrip": shorts(mosaic.shape[0]),
        "StripByteCounts": (DATATYPE.LONG, 2 * mosaic.size),
        "Make": "Acme",
        "Model": "Box 1",
        "UniqueCameraModel": "Acme Box 1",
        "DNGVersion": opaque(b"\1\4\0\0", DATATYPE.BYTE),
        "CFARepeatPatternDim": shorts(2, 2),
        "CFAPattern": opaque(b"\0\1\1\2", DATATYPE.BYTE),
        "WhiteLevel": shorts(4095),
        "ColorMatrix1": signed(MATRIX[:3]),
        "CalibrationIlluminant1": shorts(21),
        "AsShotNeutral": rationals([0.5, 1, 0.625]),
    }
    return tiff_block(order, **basics | tags) + mosaic.astype(order + "u2").tobytes()


def tags_of(data):
    """The first directory, as tifffile reads it."""
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        return {tag.name: tag.value for tag in tiff.pages.first.tags}


def crw(seconds, order="<"):
    """A CRW's header and folders, without a picture."""

    def folder(*records):
        body, table = b"", struct.pack(order + "H", len(records))
        for kind, data in records:
            table += struct.pack(order + "HII", kind, len(data), len(body))
            body += data
        return body + table + struct.pack(order + "I", len(body))

    inner = folder((0x080A, b"Acme\0Box 1\0"), (0x180E, struct.pack(order + "III", seconds, 0, 0)))
    header = (b"II" if order == "<" else b"MM") + struct.pack(order + "I", 14) + b"HEAPCCDR"
    return header + folder((0x300A, inner))


def other_raws():
    """The same labels, Exif and GPS, as each kind of camera file wraps them."""
    names = {"Make": "Acme", "Model": "Box 1"}
    little, big = (tiff_block(order, **names, ExifTag=EXIF, GPSTag=GPS) for order in "<>")
    picture = jpeg(exif=b"Exif\0\0" + big)
    boxes = b"CMT1" + tiff_block(**names)
    for box, tags in ((b"CMT2", EXIF), (b"CMT4", GPS)):
        block = ImageFileDirectory_v2(group=34665 if tags is EXIF else 34853)
        block.update(tags)
        block.save(file := io.BytesIO())
        boxes += box + file.getvalue()
    return {
        "cr2": little,
        "nef": big,
        "orf": b"IIRO" + little[4:],
        "rw2": b"IIU\0" + tiff_block(_46=opaque(picture))[4:],
        "cr3": b"\0\0\0\x18ftypcrx " + bytes(200) + boxes,
        "mrw": b"\0MRM" + bytes(36) + b"\0TTW" + bytes(4) + big,
        "raf": b"FUJIFILM".ljust(84) + struct.pack(">II", 92, len(picture)) + picture,
    }
