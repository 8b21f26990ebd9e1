"""The codec's options, defined and validated once for every adapter."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from xstt_codec import coders
from xstt_codec.coders import CODERS
from xstt_codec.errors import XSTTError, one_of
from xstt_codec.frames import RawFrame
from xstt_codec.noise import NoiseModel
from xstt_codec.stream import metadata as metadata_format
from xstt_codec.support.bayer import MONO, MONO_CFA, pattern_or_mono
from xstt_codec.transforms.steps import TRANSFORMS, WAVELETS, pick_wavelet

LOSS_TARGETS = ("bpp", "rmse", "max_error", "noise")


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `encode` for what each option means. Build one with `parse`."""

    pattern: str | None = None
    channel_axis: int | None = None
    transform: str = "auto"
    wavelet: str | None = None
    coder: str = "jpeg2000"
    effort: str | None = None
    bpp: float | None = None
    rmse: float | None = None
    max_error: int | None = None
    noise: NoiseModel | None = None
    fill_value: int | None = None
    metadata: dict[str, Any] | None = None
    threads: int | None = None

    @classmethod
    def parse(cls, /, **given: Any) -> Self:
        """Check the options, one by one and together. None stands for the default."""
        for name in given:
            one_of("option", name, OPTION_NAMES)
        options = cls(
            **{name: _CHECKS[name](value) for name, value in given.items() if value is not None}
        )
        if options.pattern == MONO:  # A header has room for Bayer patterns alone.
            metadata = {"cfa": [*MONO_CFA]} | (options.metadata or {})
            options = replace(options, pattern=None, metadata=metadata)
        options._check_targets()
        options._check_transform()
        options._check_effort()
        return options

    @property
    def transform_is_lossy(self) -> bool:
        """Whether loss arises after the transform. Bounded errors arise before it."""
        return self.bpp is not None or self.rmse is not None

    @property
    def rounds(self) -> bool:
        """Whether values are rounded to within a bound, before they are coded exactly."""
        return bool(self.max_error or self.noise)

    @property
    def lossless(self) -> bool:
        return not (self.rounds or self.transform_is_lossy)

    @property
    def loss(self) -> dict[str, Any] | None:
        """The option that allows loss, in JSON types."""
        given = {name: it for name in LOSS_TARGETS if (it := getattr(self, name))}
        return {"noise": asdict(self.noise)} if self.noise else given or None

    def for_frame(self, frame: RawFrame) -> Self:
        """With the frame's pattern, metadata and planes, as far as these options name none."""
        if not (frame.pattern or frame.metadata or frame.channel_axis):
            return self
        own = self.parse(
            pattern=frame.pattern, metadata=frame.metadata, channel_axis=frame.channel_axis
        )
        given, metadata = self.metadata or {}, own.metadata or {}
        pattern = self.pattern or (None if "cfa" in given else own.pattern)
        if self.pattern not in (None, own.pattern):
            metadata.pop("cfa", None)  # It would contradict the pattern that was given.
        merged, axis = metadata_format.clean(metadata | given), self.channel_axis
        axis = own.channel_axis if axis is None else axis
        return replace(self, pattern=pattern, metadata=merged, channel_axis=axis)

    def sparing(self, metadata: Mapping[str, Any]) -> Self:
        """With the BLANK of a FITS file as the fill value, unless there is one already."""
        blank = metadata.get("blank") if "fits_header" in metadata else None
        is_needed = type(blank) is int and self.fill_value is None and not self.lossless
        return replace(self, fill_value=blank) if is_needed else self

    def sparing_all(self, shared: Mapping[str, Any], each: Iterable[Mapping[str, Any]]) -> Self:
        """`sparing`, for frames that are coded together and add `each` to the `shared` metadata."""
        if self.lossless or self.fill_value is not None:
            return self
        blanks = {self.sparing({**shared, **own}).fill_value for own in [*each] or [{}]} - {None}
        if len(blanks) > 1:
            raise XSTTError("the frames differ in their BLANK: under loss, code them one by one")
        return replace(self, fill_value=blanks.pop()) if blanks else self

    def check_suits(self, dtype: np.dtype[Any]) -> None:
        if dtype.kind == "f" and not self.lossless:
            target = next(name for name in LOSS_TARGETS if getattr(self, name))
            raise XSTTError(
                f"{target} counts in steps of an integer, but the array is {dtype.name}: "
                "leave it out, or pass the sensor's integer values"
            )

    def on_one_thread(self) -> Self:
        """What `dataclasses.replace` would give, in a fifth of its time."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), threads=1)
        return twin

    def to_dict(self) -> dict[str, Any]:
        """The options that differ from their defaults, in JSON types."""
        defaults = asdict(Options())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}

    def _check_targets(self) -> None:
        targets = [name for name in LOSS_TARGETS if getattr(self, name) is not None]
        if len(targets) > 1:
            raise XSTTError(
                f"{' and '.join(targets)} cannot be combined: pass one of {', '.join(LOSS_TARGETS)}"
            )

    def _check_effort(self) -> None:
        efforts = coders.traits(self.coder).efforts
        if self.effort is not None and not efforts:
            raise XSTTError(
                f"{self.coder} takes no effort: leave it out, "
                f"or use the coder {coders.that(lambda it: it.efforts)}"
            )
        if self.effort is not None:
            one_of("effort", self.effort, efforts)

    def _check_transform(self) -> None:
        asks_for_transform = self.transform not in ("auto", "none") or self.wavelet
        if asks_for_transform and not coders.traits(self.coder).search:
            raise XSTTError(
                f"{self.coder} does its own prediction: leave transform at auto and wavelet unset, "
                f"or use the coder {coders.that(lambda it: it.search)}"
            )
        if self.wavelet == "9/7" and not self.transform_is_lossy:
            raise XSTTError("the 9/7 wavelet is not reversible: use haar or 5/3, or bpp or rmse")
        if self.transform == "fitted" and (self.wavelet or self.transform_is_lossy):
            raise XSTTError(
                "fitted takes no wavelet, bpp or rmse: for those, use auto or one of "
                + ", ".join(TRANSFORMS)
            )
        if self.transform in TRANSFORMS:
            pick_wavelet(self.transform, self.wavelet, "5/3")


OPTION_NAMES = tuple(field.name for field in fields(Options))


def whole_number(option: str, value: object, least: int) -> int:
    whole = isinstance(value, (int, Integral)) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < least:  # type: ignore[call-overload]
        raise XSTTError(f"{option} must be a whole number of at least {least}, not {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def _positive(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise XSTTError(
            f"{option} must be a finite number above 0, not {value!r}: leave it out for lossless"
        )
    return float(value)


def _axis(value: object) -> int:
    if type(value) is bool or not isinstance(value, Integral) or value == -2 or int(value) < -3:
        raise XSTTError(
            "channel_axis must be -1 for planes of shape (..., height, width, 4), or -3 for "
            f"(..., 4, height, width), not {value!r}"
        )
    return int(value)


def _fill_value(value: object) -> int | None:
    """Loss is for integers, and none of those equals a value such as NaN."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise XSTTError(f"fill_value must be a number, not {value!r}")
    return int(number) if (number := float(value)).is_integer() and abs(number) < 2**32 else None


def _noise_model(value: object) -> NoiseModel:
    if isinstance(value, NoiseModel):
        return value
    if isinstance(value, str) and value == "auto":
        raise XSTTError(
            'noise="auto" is for raw.compress and archive.create: here, pass estimate_noise(frame)'
        )
    names = [field.name for field in fields(NoiseModel)]
    if not isinstance(value, Mapping) or not set(names[:3]) <= set(value) <= set(names):
        raise XSTTError(
            "noise must be a NoiseModel, or a dict of gain, read_noise, black_level and "
            f"optionally sigmas, not {value!r}"
        )
    return NoiseModel(**value)


_CHECKS: dict[str, Callable[[object], Any]] = {
    "pattern": pattern_or_mono,
    "channel_axis": _axis,
    "transform": lambda value: one_of("transform", value, ("auto", "fitted", *TRANSFORMS)),
    "wavelet": lambda value: one_of("wavelet", value, WAVELETS),
    "coder": lambda value: one_of("coder", value, CODERS),
    "effort": lambda value: value,  # The coder says which it takes.
    "bpp": lambda value: _positive("bpp", value),
    "rmse": lambda value: _positive("rmse", value),
    "max_error": lambda value: whole_number("max_error", value, 0),
    "noise": _noise_model,
    "fill_value": _fill_value,
    "metadata": metadata_format.clean,
    "threads": lambda value: whole_number("threads", value, 1),
}
