import io

import numpy as np
import pytest

import xstt_codec
from tests.compatibility import plain_decoder
from xstt_codec import CorruptDataError
from xstt_codec.encoding import StreamEncoder, header_for
from xstt_codec.options import Options
from xstt_codec.stream.container import Attachment, ContainerReader, ContainerWriter
from xstt_codec.stream.source import Source

FRAMES = np.arange(3, dtype="u2").repeat(32 * 32).reshape(3, 32, 32)
ATTACHMENTS = [(0, b"first"), (99, b""), (0, b"between"), (1, b"last")]


@pytest.fixture(scope="module")
def stream():
    """With attachments before, between and after the groups, one of an unknown kind."""
    header = header_for(FRAMES, Options())
    container = ContainerWriter(file := io.BytesIO(), header, with_attachments=True)
    encoder = StreamEncoder(container, header, Options(), (3,))
    for attachment, frames in zip(ATTACHMENTS, [FRAMES[:2], [], FRAMES[2:], []], strict=True):
        container.attach(Attachment(*attachment))
        encoder.add(frames)
    container.finish((3,), lossless=True)
    return file.getvalue()


def test_attachments_may_lie_anywhere_among_the_groups(stream):
    np.testing.assert_array_equal(xstt_codec.decode(stream), FRAMES)
    assert list(ContainerReader(Source(stream)).attachments()) == ATTACHMENTS
    plain = plain_decoder.decode(stream)
    np.testing.assert_array_equal(plain.array, FRAMES)
    assert plain.attachments == ATTACHMENTS


def test_an_identity_is_written_after_all_frames():
    header = header_for(FRAMES, Options())
    container = ContainerWriter(file := io.BytesIO(), header, with_attachments=True)
    container.attach(Attachment(1, b"early"))
    StreamEncoder(container, header, Options(), (3,)).add(FRAMES)
    container.finish((3,), lossless=True)
    [entry] = ContainerReader(Source(file.getvalue())).index.listed
    assert (entry.kind, entry.groups_before) == (1, 3)


def test_info_notices_a_change_in_any_byte(stream):
    for place in range(len(stream)):
        for bit in (1, 2, 128):
            changed = bytearray(stream)
            changed[place] ^= bit
            with pytest.raises(CorruptDataError):
                xstt_codec.info(changed)


def test_a_damaged_attachment_costs_no_pixels(stream):
    np.testing.assert_array_equal(xstt_codec.decode(stream.replace(b"between", b"BETWEEN")), FRAMES)
