"""`noise="auto"`: rounding a source by the noise that it shows itself."""

from contextlib import suppress
from dataclasses import replace

from xstt_codec.errors import XSTTError
from xstt_codec.frames import RawFrame
from xstt_codec.noise import NoiseModel
from xstt_codec.noise.estimation import estimate_noise
from xstt_codec.options import Options
from xstt_codec.raw.folders.outcomes import STAYS_LOSSLESS
from xstt_codec.raw.model.clips import Clip
from xstt_codec.raw.model.doubts import doubts_about
from xstt_codec.support.arrays import Array
from xstt_codec.tiles.bounded.bins import quantise
from xstt_codec.tiles.bounded.error_checks import check_errors


def noise_of(clip: Clip) -> NoiseModel:
    """From its first two frames, in case the scene is still, or else from the first alone."""
    if not clip.lossless:
        raise XSTTError("cannot estimate the noise: it has been through loss already")
    frames, metadata = clip.frames(range(min(len(clip), 2))), clip.only(0).metadata
    with suppress(XSTTError):
        if len(frames) == 2:
            return estimate_noise(RawFrame(frames, None, metadata, clip.channel_axis))
    return estimate_noise(RawFrame(frames[0], None, metadata, clip.channel_axis))


def rounded_by_own_noise(clip: Clip, fill_value: int | None) -> Clip:
    """Or else the clip as it is, with a warning that says why."""
    try:
        bound = Options(noise=noise_of(clip), fill_value=fill_value).sparing(clip.metadata)
    except XSTTError as error:
        return _as_it_is(clip, str(error).partition(". ")[0].replace("cannot", "we cannot", 1))

    def frames(wanted: range) -> Array:
        assert bound.noise
        rounded = quantise(exact := clip.frames(wanted), bound.noise, bound.fill_value)
        check_errors(exact, rounded, bound)
        return rounded.astype(clip.dtype, copy=False)

    if (frames(range(1)) == clip.frames(range(1))).all():
        return _as_it_is(clip, "its noise is too low to allow any rounding")
    doubts = doubts_about(clip)  # Rounded values would hide the signs of damage.
    return replace(
        clip, frames=frames, held=None, lossless=False, loss=bound.loss, doubts=lambda: doubts
    )


def _as_it_is(clip: Clip, reason: str) -> Clip:
    if not clip.lossless:
        return replace(clip, doubts=lambda: [*clip.doubts(), f"it gets no more loss, as {reason}"])
    return replace(clip, doubts=lambda: [*clip.doubts(), f"{STAYS_LOSSLESS}, as {reason}"])
