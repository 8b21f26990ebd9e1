"""The errors that the package raises."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager


class XSTTError(ValueError):
    """An array, option or stream that the codec cannot take."""


class CorruptDataError(XSTTError):
    """A stream that is damaged, cut short or not ours."""


def one_of(option: str, value: object, valid: Collection[str]) -> str:
    """Return `value`, or list the valid ones in an error."""
    if not isinstance(value, str) or value not in valid:
        raise XSTTError(f"unknown {option} {value!r}: use one of {', '.join(valid)}")
    return str(value)


def needs_upgrade(feature: str) -> XSTTError:
    """The error for an intact stream that a later release wrote."""
    return XSTTError(f"the stream uses {feature}, which this release lacks: upgrade xstt-codec")


@contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Turn a failed import of an optional dependency into advice that names its extra."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{error.name} is not installed: install xstt-codec[{extra}]", name=error.name
        ) from error
