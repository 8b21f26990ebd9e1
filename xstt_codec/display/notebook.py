"""What `_repr_html_` shows of a frame, a stream and an archive, for a bounded amount of reading."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable
from itertools import islice
from typing import TYPE_CHECKING, ParamSpec

import numpy as np

from xstt_codec.decoding.files import Frames, StreamFrame
from xstt_codec.display import streams
from xstt_codec.display.cards import Card
from xstt_codec.display.facts import Facts, loss_facts, main_metadata, shape_text, size_facts
from xstt_codec.display.markup import panel
from xstt_codec.errors import XSTTError
from xstt_codec.frames import Frame, RawFrame
from xstt_codec.raw.model.planes import find_axis
from xstt_codec.support.arrays import Array
from xstt_codec.support.wording import counted, size

if TYPE_CHECKING:
    from xstt_codec.archive import Archive

Parameters = ParamSpec("Parameters")

MOST_FRAMES, MOST_PIXELS, MOST_BYTES = 8, 2**26, 2**27
CENTRE_SIDE = 2048  # Of a frame with more than MOST_PIXELS.
_PHASE = 48  # Every pattern that can be developed repeats after so many pixels.
_LARGE, _SMALL = 384, 192
_MOST_KEYS = 12


def _or_none(show: Callable[Parameters, str]) -> Callable[Parameters, str | None]:
    """For None, IPython shows the plain `repr`. For an error it would show a traceback."""

    @functools.wraps(show)
    def safely(*args: Parameters.args, **kwargs: Parameters.kwargs) -> str | None:
        try:
            return show(*args, **kwargs)
        except Exception:
            return None

    return safely


@_or_none
def frame_html(frame: Frame, name: str = "Frame") -> str:
    axis = frame.channel_axis or find_axis(frame.shape, None)
    if stack := frame.shape[: -3 if axis or isinstance(frame, StreamFrame) else -2]:
        whole, count = Card(name), math.prod(stack)
        whole.describe(frame)
        cards = _first_cards(map(str, range(count)), lambda it: _in_stack(frame, stack, int(it)))
        facts = whole.facts + main_metadata(whole.metadata, _MOST_KEYS)
        return panel(f"Stack of {counted(count, 'frame')}", facts, cards, count)
    [card] = _first_cards([name], lambda _: frame, _LARGE)
    return panel(name, card.facts + main_metadata(card.metadata, _MOST_KEYS), [card], None)


@_or_none
def stream_html(frames: Frames) -> str:
    def take(name: str) -> Frame:
        if (stored := streams.bytes_at(frames, int(name))) > MOST_BYTES:
            raise XSTTError(f"it takes {size(stored)}: display this frame alone to see it")
        return frames[int(name)]

    dtype, cards = frames._decoder.dtype, _first_cards(map(str, range(len(frames))), take)
    pattern = next((it for card in cards for it in card.form if it[0] == "Pattern"), None)
    array_bytes = len(frames) * math.prod(frames._shape) * dtype.itemsize
    facts = [
        ("Shape", shape_text(frames._shape, frames._axis)),
        ("Type", dtype.name),
        pattern or ("Pattern", frames.pattern or "not recorded"),
        *loss_facts(frames),
        *size_facts(array_bytes, streams.stream_bytes(frames)),
        *main_metadata(frames.metadata, _MOST_KEYS),
    ]
    return panel(f"Stream of {counted(len(frames), 'frame')}", facts, cards, len(frames))


@_or_none
def archive_html(archive: Archive) -> str:
    stacks, cards = archive._stacks, _first_cards(archive.names, archive.__getitem__)
    facts: Facts = []
    for stack in stacks[:MOST_FRAMES]:
        form = shape_text(stack.grid.shape), stack.grid.dtype.name, stack.pattern
        facts.append((counted(stack.length, "frame"), ", ".join(filter(None, form))))
    if others := stacks[MOST_FRAMES:]:
        rest = counted(sum(it.length for it in others), "frame")
        facts.append((rest, f"of {counted(len(others), 'other kind')}"))
    sizes = (it.length * math.prod(it.grid.shape) * it.grid.dtype.itemsize for it in stacks)
    facts += loss_facts(archive) + size_facts(sum(sizes), archive.nbytes)
    return panel(f"Archive of {counted(len(archive), 'frame')}", facts, cards, len(archive))


def _first_cards(
    names: Iterable[str], take: Callable[[str], Frame], side: int = _SMALL
) -> list[Card]:
    """As many as the limits allow, and at least one."""
    cards, pixels = list[Card](), 0
    for name in islice(names, MOST_FRAMES):
        card = Card(name)
        with card.noting_faults():
            frame = take(name)
            pixels += min(frame.size, MOST_PIXELS)
            if pixels > MOST_PIXELS:
                break
            card.describe(frame)
            card.stored_bytes = _stored_bytes(frame)
            card.draw(
                frame, frame.mosaic if frame.size <= MOST_PIXELS else _centre(frame, card), side
            )
        cards.append(card)
    return cards


def _stored_bytes(frame: Frame) -> int | None:
    if isinstance(frame, StreamFrame):
        return streams.frame_bytes(frame)
    return getattr(frame, "stored_bytes", None)


def _in_stack(frame: Frame, stack: tuple[int, ...], number: int) -> Frame:
    own = frame.frame_metadata if isinstance(frame, RawFrame) else ()
    metadata = frame.metadata | (own[number] if own else {})
    values = frame[np.unravel_index(number, stack)]
    return RawFrame(values, frame.pattern, metadata, frame.channel_axis)


def _centre(frame: Frame, card: Card) -> Array:
    """The middle of a frame, in the phase of its pattern. The card is told of it."""
    planes_first = frame.channel_axis == -3
    window = []
    for length in frame.shape[1:] if planes_first else frame.shape[:2]:
        start = max(length - CENTRE_SIDE, 0) // (2 * _PHASE) * _PHASE
        window.append(slice(start, start + CENTRE_SIDE))
    values = np.asarray(frame[:, *window] if planes_first else frame[*window])
    card.metadata |= {"visible_area": None, "crop": None}
    card.notes.append(f"Only the central {shape_text(values.shape)} values are shown.")
    return values
