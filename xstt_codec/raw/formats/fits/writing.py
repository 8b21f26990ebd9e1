"""Writing a clip as a FITS file, with the header that it came with."""

import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, BinaryIO

import numpy as np

from xstt_codec.errors import XSTTError
from xstt_codec.raw.formats.fits.metadata import KEY, STRUCTURAL, UPSIDE_DOWN, describe_sensor
from xstt_codec.raw.formats.fits.units import BLOCK, NUMBER_TYPES, fits, value_of
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.originals.packings.numbers import Numbers
from xstt_codec.stream.losses import history_of

_LABELS = {"INSTRUME": "model", "TELESCOP": "telescope", "OBSERVER": "artist"}
_LABELS |= {"EXPTIME": "exposure_time", "ISOSPEED": "iso", "FOCALLEN": "focal_length"}


def write_fits(file: BinaryIO, clip: Clip) -> None:
    """One image or cube. Frames with metadata of their own become an extension each.

    So do three mosaics, which as a cube would pass for a colour picture.
    """
    if len(clip.shape) < 2 or not all(clip.shape):
        raise XSTTError(f"a FITS image cannot hold shape {clip.shape}: use .npy")
    clip = clip.as_mosaics()
    if len(clip) == 1:
        _write_image(file, replace(clip.only(0), shape=clip.shape), primary=True)
        return
    if clip.frame_metadata is None and not (clip.pattern and clip.shape[:-2] == (3,)):
        _write_image(file, clip, primary=True)
        return
    file.write(fits.PrimaryHDU().header.tostring().encode())
    for number in range(len(clip)):
        _write_image(file, clip.only(number), primary=False)


def _write_image(file: BinaryIO, clip: Clip, *, primary: bool) -> None:
    bits = 8 * clip.dtype.itemsize
    if clip.dtype.kind == "f":  # FITS has no floats of 16 bits.
        numbers = Numbers(clip.dtype, np.dtype(NUMBER_TYPES[bits := -max(bits, 32)]))
    else:
        stored = np.dtype(NUMBER_TYPES[bits])
        numbers = Numbers(clip.dtype, stored, np.iinfo(clip.dtype).min - np.iinfo(stored).min)
    header = fits.Header([("SIMPLE", True) if primary else ("XTENSION", "IMAGE"), ("BITPIX", bits)])
    header["NAXIS"] = len(clip.shape)
    header.update({f"NAXIS{axis}": side for axis, side in enumerate(clip.shape[::-1], 1)})
    header.update({} if primary else {"PCOUNT": 0, "GCOUNT": 1})
    header.update({"BSCALE": 1, "BZERO": numbers.zero} if numbers.zero else {})
    with warnings.catch_warnings(action="ignore", category=fits.verify.VerifyWarning):
        _add_cards(header, clip, numbers.zero)
        file.write(header.tostring().encode("ascii", "replace"))
    size = sum(file.write(numbers.to_numbers(clip.frames(it)).data) for it in clip.batches())
    file.write(bytes(-size % BLOCK))


def _add_cards(header: fits.Header, clip: Clip, zero: int) -> None:
    kept = fits.Header()
    for text in clip.metadata[KEY] if isinstance(clip.metadata.get(KEY), list) else ():
        card = fits.Card.fromstring("".join(c if " " <= c <= "~" else "?" for c in str(text)))
        with suppress(ValueError, fits.VerifyError):  # A card past mending is left out.
            card.verify("silentfix+ignore")
            kept.append(card, useblanks=False, end=True)
            if not STRUCTURAL.fullmatch(card.keyword) and (card.keyword or card.image.strip()):
                header.append(card, useblanks=False, end=True)
    if clip.dtype.kind == "f":
        header.remove("BLANK", ignore_missing=True)
    if type(blank := value_of(header, "BLANK")) is int:  # It is a number as stored, before BZERO.
        header["BLANK"] = int(blank * kept.get("BSCALE", 1) + kept.get("BZERO", 0)) - zero
    if not kept:  # A frame from another format.
        for keyword, value in _labels(clip.metadata).items():
            header[keyword] = value
    _state_pattern(header, clip)
    if history := history_of(clip.lossless, clip.loss):
        header.add_history(history)


def _labels(metadata: dict[str, Any]) -> dict[str, Any]:
    found = {keyword: metadata.get(key) for keyword, key in _LABELS.items()}
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        time = datetime.fromisoformat(metadata["captured"])
        time = time.astimezone(UTC) if time.tzinfo else time
        found["DATE-OBS"] = time.replace(tzinfo=None).isoformat()
    return {
        keyword: value.encode("unicode_escape").decode() if isinstance(value, str) else value
        for keyword, value in found.items()
        if isinstance(value, str | int | float)
    }


def _state_pattern(header: fits.Header, clip: Clip) -> None:
    """Leave a kept header as it is, if other programs read the clip's pattern from it."""
    rows = [clip.pattern[:2], clip.pattern[2:]] if clip.pattern else None
    bottom_up = clip.metadata.get("orientation") == UPSIDE_DOWN
    said = describe_sensor(header, np.empty((clip.shape[-2], 0)))
    if KEY in clip.metadata and (rows is None or rows == said.get("cfa")):
        return
    cards: dict[str, str | int] = {"ROWORDER": "BOTTOM-UP" if bottom_up else "TOP-DOWN"}
    if rows:
        turned = bottom_up and clip.shape[-2] % 2 == 0
        cards.update(BAYERPAT="".join(rows[::-1] if turned else rows), XBAYROFF=0, YBAYROFF=0)
    for keyword, value in cards.items():  # Astropy cannot change a card that it cannot parse.
        header.remove(keyword, ignore_missing=True, remove_all=True)
        header[keyword] = value
