"""The colour filter array of a frame, as far as its labels can be trusted."""

from xstt_codec.frames import Frame
from xstt_codec.raw.model.labels import LEVELS
from xstt_codec.support.bayer import MONO, MONO_CFA, PATTERNS, cfa_of

_LONGEST_REPEAT = 16


def filter_rows(frame: Frame) -> list[str] | None:
    """Rows of colour letters that repeat over the sensor, or None if nothing usable says."""
    rows = frame.metadata.get("cfa")
    if rows and LEVELS["cfa"][0](rows) and max(len(rows), len(rows[0])) <= _LONGEST_REPEAT:
        return list(rows)
    pattern = str(frame.pattern).upper()
    return cfa_of(pattern) if pattern in PATTERNS else None


def pattern_name(frame: Frame) -> str:
    if frame.pattern:
        return frame.pattern
    if (rows := filter_rows(frame)) is None:
        return "not recorded"
    return MONO if rows == MONO_CFA else " ".join(rows)
