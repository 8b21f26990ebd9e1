"""The record of a stream's loss: the option that allowed it, such as {"max_error": 3}."""

import math
import struct
from collections.abc import Mapping
from typing import Any

from xstt_codec.stream.fields import Cursor, expect, uints

Loss = dict[str, Any]
# A position in this list is stored, so add only at the end.
_OPTIONS = ("max_error", "rmse", "bpp", "noise")
_NOISE = ("gain", "read_noise", "black_level", "sigmas")
LOSS_HEADS = "loss", "stored_loss"  # In a table. The second serves if metadata has the first.
UNKNOWN_LOSS = "unknown"


def pack_loss(loss: Loss | None) -> bytes:
    if not loss:
        return b""
    [(option, value)] = loss.items()
    numbers = [value[key] for key in _NOISE] if option == "noise" else [min(value, 1e300)]
    return uints(1 + _OPTIONS.index(option)) + struct.pack(f"<{len(numbers)}d", *numbers)


def read_loss(cursor: Cursor) -> Loss | None:
    """None if the stream does not say, or names an option of a later release."""
    if not 0 < (number := cursor.uint() if cursor.remaining else 0) <= len(_OPTIONS):
        return None
    option = _OPTIONS[number - 1]
    values = cursor.array("f8", len(_NOISE) if option == "noise" else 1).tolist()
    expect(all(map(math.isfinite, values)), "its loss is no number")
    if option == "noise":
        return {option: dict(zip(_NOISE, values, strict=True))}
    return {option: int(values[0]) if option == "max_error" else values[0]}


def after_coding(
    before: tuple[bool, Loss | None], lossless: bool, loss: Loss | None
) -> tuple[bool, Loss | None]:
    """Whether values are lossless, and their loss, once a coding has followed what went `before`.

    No one option tells the error of two lossy codings, unless the second has changed nothing.
    """
    if lossless:
        return before
    is_repeated = loss == before[1] and loss is not None and loss.keys() <= {"max_error", "noise"}
    return False, loss if before[0] or is_repeated else None


def describe_loss(loss: Mapping[str, Any] | None) -> str:
    """As the option is typed on the command line."""
    if not loss:
        return "no loss"
    [(option, value)] = loss.items()
    numbers = [value[key] for key in _NOISE] if isinstance(value, Mapping) else [value]
    return f"{option}={','.join(f'{it:.6g}' for it in numbers)}"


def describes_loss(value: object) -> bool:
    """Whether it is such a text, as a table shows for a lossy frame."""
    return isinstance(value, str) and value.partition("=")[0] in (*_OPTIONS, UNKNOWN_LOSS)


def history_of(lossless: bool, loss: Loss | None) -> str | None:
    """What an export says of its values."""
    return (
        None
        if lossless
        else "Lossy XSTT compression" + (f": {describe_loss(loss)}" if loss else "")
    )
