"""Cards: all that is shown of one frame, or else why it cannot be."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xstt_codec.display.colours import pattern_name
from xstt_codec.display.facts import Facts, loss_facts, plain, shape_text, size_facts
from xstt_codec.display.histograms import Histogram, histogram
from xstt_codec.display.thumbnails import thumbnail
from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.frames import Frame, RawFrame
from xstt_codec.raw.folders.outcomes import explain
from xstt_codec.raw.model.clips import as_mosaic
from xstt_codec.support.arrays import Array


@dataclass
class Card:
    """It is filled step by step, so that damage leaves what could be read.

    Attributes
    ----------
    form
        The frame's shape, type, pattern and loss.
    array_bytes, stored_bytes, source_bytes
        The size of its values in memory, in the store, and in the file that they came from.
    picture
        A JPEG.
    notes
        What a reader must know of the picture.
    fault
        The first error, in one line. `damaged` says whether it lies in the stored data.
    """

    name: str
    form: Facts = field(default_factory=list)
    metadata: dict[str, Any] = field(default_factory=dict)
    array_bytes: int | None = None
    stored_bytes: int | None = None
    source_bytes: int | None = None
    picture: bytes | None = None
    histogram: Histogram | None = None
    notes: list[str] = field(default_factory=list)
    fault: str = ""
    damaged: bool = False

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            if not self.fault:
                self.fault = explain(error, None) or type(error).__name__
                self.damaged = isinstance(error, CorruptDataError)

    def describe(self, frame: Frame) -> None:
        """Take everything but the pixels."""
        self.array_bytes = frame.size * frame.dtype.itemsize
        self.form = [("Shape", shape_text(frame.shape, frame.channel_axis))]
        self.form.append(("Type", frame.dtype.name))
        with self.noting_faults():
            self.metadata = dict(frame.metadata)
            self.form.append(("Pattern", plain(pattern_name(frame))))
        self.form += loss_facts(frame)

    def draw(self, frame: Frame, values: Array, size: int, *, count: bool = False) -> None:
        """Make the picture of a described frame from its values, and if asked `count` them."""
        if values.ndim < 2 or not values.size:
            raise XSTTError(f"an array of shape {values.shape} has no picture")
        pattern = None
        with self.noting_faults():  # A stream's frame may look for it in damaged metadata.
            pattern = frame.pattern
        mosaic = as_mosaic(RawFrame(values, pattern, self.metadata, frame.channel_axis))
        if mosaic.ndim > 2:
            raise XSTTError(f"a picture of {mosaic.shape[-1]} channels is no mosaic")
        self.histogram = histogram(mosaic) if count else None
        self.picture, note = thumbnail(mosaic, size)
        self.notes += [note] if note else []

    @property
    def facts(self) -> Facts:
        if self.array_bytes is None:
            return self.form
        return self.form + size_facts(self.array_bytes, self.stored_bytes, self.source_bytes)

    @property
    def status(self) -> str:
        """A word or two for the fault, if there is one."""
        return self.fault and ("Damaged" if self.damaged else "Not shown")

    @property
    def remarks(self) -> list[str]:
        fault = [f"{self.status}: {self.fault}"] if self.fault else []
        return [plain(text, 1000) for text in (*fault, *self.notes)]
