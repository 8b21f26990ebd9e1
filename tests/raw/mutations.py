"""Source files and recipes that are wrong, and what reading them may do."""

import hashlib
import logging
import warnings
from contextlib import contextmanager
from functools import cache
from unittest import mock

import xstt_codec
from tests.compatibility.fixtures import ORIGINALS, PINS, stream
from tests.compatibility.plain_decoder import Fields
from tests.mutations import _bytes, _number
from tests.raw import layouts
from xstt_codec import raw
from xstt_codec.decoding.decoder import StreamDecoder
from xstt_codec.raw import RawFrame
from xstt_codec.raw.originals.original import Original
from xstt_codec.raw.originals.steps import Copy, compress_part, read_part, step_bytes
from xstt_codec.stream.container import Attachment, AttachmentKind, _seal

EVERY_LAYOUT = layouts.RESTORABLE | layouts.NOT_RESTORABLE | layouts.OF_CERTAIN_CAMERAS
# Those that our own parsers meet. libjxl is not ours, nor is tifffile's reading of plain TIFFs.
SOURCES = [
    name
    for name in EVERY_LAYOUT
    if name.endswith((".dng", ".nef", ".arw", ".cr2", ".raf")) and "jpeg-xl" not in name
]


def _changed(data, rng, reach):
    """Most changes fall within `reach` of either end, where the headers are."""
    at = rng.randrange(min(len(data), rng.choice([reach, reach, reach, len(data)])) or 1)
    at = len(data) - at if rng.random() < 0.2 else at
    if rng.random() < 0.3:
        return data[:at] + _bytes(data[at:], rng)
    width = rng.choice([1, 1, 2, 4])
    number = _number(int.from_bytes(data[at : at + width], "little"), rng, 256**width)
    return data[:at] + number.to_bytes(width, "little") + data[at + width :]


def _original(attachments, mosaic):
    def of_kind(kind):
        return [each for each in attachments if each.kind == kind]

    frames = mosaic.reshape(-1, *mosaic.shape[-2:])
    return Original(of_kind, lambda wanted: frames[wanted.start : wanted.stop], len(frames))


def attachments_of(stream):
    with StreamDecoder(stream) as decoder:
        return [it for kind in AttachmentKind for it in decoder.container.attachments(kind)]


def compressed(path, **options):
    """What `raw.compress` makes of a file: its reason for no original, and the result's path."""
    target = path.with_name("result.xstt")
    try:
        return raw.compress(path, target, coder="rans", threads=1, **options).reason, target
    except xstt_codec.XSTTError as error:
        # Its own check must never be what saves it.
        assert "was not saved" not in str(error), error  # noqa: PT017
        raise


@contextmanager
def _strictly():
    logging.disable()  # tifffile logs each oddity.
    try:
        with warnings.catch_warnings(action="error"):
            yield
    finally:
        logging.disable(logging.NOTSET)


def compress_mutant(rng, path):
    """A changed source is refused, or kept without its original, or comes back exactly."""
    data, mosaic = layouts.source(rng.choice(SOURCES))
    for _ in range(rng.choice([1, 1, 2, 4])):
        data = _changed(data, rng, 700)
    path.write_bytes(data)
    libraw = mock.patch("xstt_codec.raw.formats.camera.reading.read", return_value=RawFrame(mosaic))
    with _strictly(), libraw:
        warnings.filterwarnings("ignore", ".*(looks damaged|has no header)")
        try:
            reason, stored = compressed(path)
        except xstt_codec.XSTTError as error:
            # The reader of DNGs calls any exception damage, but none may come from a kernel.
            if isinstance(error.__cause__, IndexError) and "out of bounds" in str(error):
                raise error.__cause__ from None
            return str(error)[:48]
        if reason is None:
            assert (
                b"".join(_original(attachments_of(stored), xstt_codec.decode(stored)).pieces())
                == data
            )
    return reason or "restored"


@cache
def _seed(name):
    with StreamDecoder(stream(name)) as reader:
        original = Original.of_stream(reader)
        [part], [identity] = (list(original.attachments(kind)) for kind in AttachmentKind)
        return list(read_part(part.content)), identity, reader.read()


def rebuild_mutant(rng):
    """A changed recipe gives our error, or the very file."""
    steps, identity, mosaic = _seed(name := rng.choice(ORIGINALS))
    packed = list(map(step_bytes, steps))
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.choice([at for at, step in enumerate(steps) if not isinstance(step, Copy)])
        borrowed = step_bytes(rng.choice(_seed(rng.choice(ORIGINALS))[0]))
        packed[at] = borrowed if rng.random() < 0.2 else _changed(packed[at], rng, 30)
    attachments = [Attachment(AttachmentKind.RECIPE, compress_part(b"".join(packed))), identity]
    if rng.random() < 0.1:
        kind, content = attachments[at := rng.randrange(2)]
        attachments[at] = Attachment(kind, _changed(bytes(content), rng, 30))
    with _strictly():
        try:
            data = b"".join(_original(attachments, mosaic).pieces())
        except xstt_codec.XSTTError as error:
            return str(error)
    assert hashlib.sha256(data).hexdigest() == PINS[name]["original"]["sha256"]
    return "restored"


def list_mutant(rng):
    """An index that lists the attachments wrongly, behind a right checksum."""
    data = stream(rng.choice(ORIGINALS))
    start = len(data) - 4 - int.from_bytes(data[-4:], "little")
    header = Fields(data[9:])
    header.block()
    index = _seal(_changed(Fields(data[start:]).block(), rng, 30), header.take(4))
    data = data[:start] + index + len(index).to_bytes(4, "little")
    with _strictly():
        try:
            xstt_codec.info(data)
            with StreamDecoder(data, threads=1, max_pixels=2**18) as reader:
                Original.of_stream(reader).check()
        except xstt_codec.XSTTError as error:
            return str(error)
    return "restored"
