"""Privacy: metadata without what tells where a picture was taken, or with whose camera.

Tags and XMP are kept only if they are known to be harmless, since makers hide such things anywhere.
"""

import re
from collections.abc import Mapping
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats import variables
from xstt_codec.raw.formats.dng import kept
from xstt_codec.raw.tiff.directories import Directory, Tag, code_of, decoded

_PRIVATE_NAME = re.compile(
    r"gps|serial(?!i[sz])|maker.?note|thumbnail|latitud|longitud|altitud"
    # FITS has eight letters for a name, and each program shortens in its own way.
    r"|^(site|obs)[-_]?(lat|lon|elev|alt|geo)|\bgeo[-_]?(lat|lon|elev|alt)"
    r"|^(tel[-_]?)?(lat|long?|lng|elev)$|^(lat|long?|alt|elev)[-_]?obs$"
    r"|^((cam|camera|int|ccd|det|lens)[-_]?)?(sn|ser|ser[-_]?(no|nr|num))$|^cam(era)?[-_]?id$",
    re.IGNORECASE,
)
# Narrower, since a card's comment may well speak of a celestial longitude or a serial register.
_PRIVATE_REMARK = re.compile(
    r"serial.?(n[oru]|#|:|\d)|\bs/n\W*[a-z]*\d{4}"
    r"|(site|observ|geograph|geodetic).*(lat|long)itude|(lat|long)itude.*(site|observ)",
    re.IGNORECASE,
)
_IPTC, _HOST_COMPUTER, _XMP = 33723, 316, 700
_SIZE_AND_PATTERN = {256, 257, 33421, 33422}
# DNG's tags that tell how to develop the mosaic, and a few more that `_PRIVATE` takes out again.
_DNG = {*range(50706, 50742), *range(50778, 50781), *range(50829, 50835), 50879}
_DNG |= {*range(50931, 50943), 50964, 50965, 50981, 50982, 51008, 51009, 51022, 51041, 51043}
_DNG |= {51044, 51058, *range(51089, 51092), *range(51107, 51111), 51125, 52525}
_DNG |= {*range(52529, 52536), 52537, 52538, 52543, 52544, 52550, 52551, 52552}
# Three serial numbers, an image's identifier, the owner, a free comment, and makers' own data.
_PRIVATE = {42033, 42037, 50735, 42016, 42032, 37510, 41995, 50740, 50741}
_PUBLIC = (kept.LABELS | kept.EXIF | _SIZE_AND_PATTERN | _DNG) - _PRIVATE - {_IPTC, _HOST_COMPUTER}
# Make and model stay even if they contain the serial number, as D5000 contains 5000.
_NAMES = {271, 272, 50708}
_XMP_PACKET = '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>{}<?xpacket end="w"?>'
_PUBLIC_XMP = {
    "adobe:ns:meta/",
    "http://www.w3.org/2000/xmlns/",
    "http://www.w3.org/XML/1998/namespace",
    "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "http://purl.org/dc/elements/1.1/",
    "http://ns.adobe.com/xap/1.0/",
    "http://ns.adobe.com/xap/1.0/rights/",
    "http://ns.adobe.com/camera-raw-settings/1.0/",
}


def for_publishing(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """A copy without GPS data, serial numbers, maker notes and embedded pictures."""
    public: dict[str, Any] = _without_private_keys(metadata)
    if isinstance(cards := public.get("fits_header"), list):
        public["fits_header"] = [card for card in cards if not _is_private_card(str(card))]
    for key in ("model", "telescope"):  # Free text in FITS and SER.
        if _PRIVATE_REMARK.search(str(public.get(key))):
            del public[key]
    if _PRIVATE_NAME.search(str(public.get("description", ""))):  # Such as OME-XML.
        del public["description"]
    if "array_name" in public and isinstance(beside := public.get(variables.KEPT), dict):
        public[variables.KEPT] = {key: it for key, it in beside.items() if not _is_private_text(it)}
    if public.get("raw_version") and public.get(kept.KEY):
        public[kept.KEY] = kept.to_text(_public_tags(kept.from_text(public[kept.KEY])))
    return public


def is_private(metadata: Mapping[str, Any], allowed: Mapping[str, Any]) -> bool:
    """Whether `for_publishing` would take out anything but the `allowed` items."""
    try:
        public = for_publishing(metadata)
    except XSTTError:  # Tags that cannot be read are not known to be harmless.
        return True
    return any(it not in public.items() and it not in allowed.items() for it in metadata.items())


def _is_private_text(value: object) -> bool:
    return bool(_PRIVATE_NAME.search(str(value)) or _PRIVATE_REMARK.search(str(value)))


def _is_private_card(card: str) -> bool:
    is_prose = card.startswith(("COMMENT", "HISTORY", " "))
    name = card if is_prose else card.partition("=")[0].strip()
    return bool(_PRIVATE_NAME.search(name) or _PRIVATE_REMARK.search(card))


def _without_private_keys(value: Any) -> Any:
    if isinstance(value, Mapping):
        keys = [key for key in value if not _PRIVATE_NAME.search(str(key))]
        return {key: _without_private_keys(value[key]) for key in keys}
    return [_without_private_keys(item) for item in value] if isinstance(value, list) else value


def _public_tags(tags: Directory) -> Directory:
    exif = tags.child("ExifTag")
    numbers = [each.tags.get(code) for each in (tags, exif) for code in (42033, 42037, 50735)]
    texts = [decoded(tag.values.tobytes()) for tag in numbers if tag]
    serials = [text for text in texts if len(text.strip("0")) >= 4]
    tags.children.pop(code_of("GPSTag"), None)
    exif.children.clear()
    xmp = _public_xmp(tags.data("XMP"), serials)
    for directory in tags.walk():
        directory.tags = {
            code: tag
            for code, tag in directory.tags.items()
            if code in _PUBLIC - {_XMP} and (code in _NAMES or not _quotes(tag, serials))
        }
    if xmp:
        tags.tags[_XMP] = Tag.of_bytes(xmp, kind=1)
    return tags


def _quotes(tag: Tag, serials: list[str]) -> bool:
    return tag.is_text and any(serial in decoded(tag.values.tobytes()) for serial in serials)


def _public_xmp(packet: bytes, serials: list[str]) -> bytes:
    """The titles, rights, ratings and development settings in an XMP packet."""
    try:
        # Decoded first, so that no encoding hides the entities that could fill the memory.
        text = packet.rstrip(b"\0").decode("utf-8-sig")
        if "<!DOCTYPE" in text or (root := minidom.parseString(text).documentElement) is None:
            return b""
        _prune(root, serials)
        return (
            _XMP_PACKET.format(root.toxml()).encode() if root.namespaceURI in _PUBLIC_XMP else b""
        )
    except (ExpatError, ValueError, RecursionError):
        return b""


def _prune(element: minidom.Element, serials: list[str]) -> None:
    def is_public(node: minidom.Element | minidom.Attr) -> bool:
        return node.namespaceURI in _PUBLIC_XMP and not _PRIVATE_NAME.search(node.localName or "")

    for attribute in list(element.attributes.values()):
        is_private = not is_public(attribute) or any(each in attribute.value for each in serials)
        if is_private and attribute.prefix != "xmlns":
            element.removeAttributeNode(attribute)
    for child in list(element.childNodes):
        if isinstance(child, minidom.Element) and is_public(child):
            _prune(child, serials)
        elif not isinstance(child, minidom.Text) or any(each in child.data for each in serials):
            element.removeChild(child)
