"""Verify an archive: run its checks, and keep damage apart from what the store failed to serve."""

import errno
from collections.abc import Callable, Sequence

from xstt_codec.errors import CorruptDataError, XSTTError
from xstt_codec.support.parallel import ordered_map

Check = tuple[str, Callable[[], object]]

# So many failures in a row mean that the store is down, and each has been retried already.
_UNREAD_IN_A_ROW = 8
_NAMES_SHOWN = 5


def find_damage(
    checks: Sequence[Check], location: str, threads: int | None, after: Callable[[int], object]
) -> dict[str, str]:
    """The cause for each name whose check finds damage. One unreadable file stops no other."""
    damaged: dict[str, str] = {}
    unread: dict[str, OSError] = {}
    done = in_a_row = 0
    for done, (name, fault) in enumerate(ordered_map(_run, checks, threads), 1):
        in_a_row = in_a_row + 1 if isinstance(fault, OSError) else 0
        if isinstance(fault, OSError):
            unread[name] = fault
        elif fault is not None:
            damaged[name] = fault
        after(done)
        if in_a_row == _UNREAD_IN_A_ROW:
            break
    if unread:
        raise _incomplete(location, unread, damaged, len(checks) - done)
    return damaged


def _run(check: Check) -> tuple[str, OSError | str | None]:
    name, test = check
    try:
        test()
    except OSError as error:
        return name, error
    except CorruptDataError as error:
        return name, str(error)
    except XSTTError as error:  # Such as a sound frame from a later release.
        raise XSTTError(f"could not check {name}: {error}") from error
    return name, None


def _incomplete(
    location: str, unread: dict[str, OSError], damaged: dict[str, str], untried: int
) -> OSError:
    first = next(iter(unread.values()))
    message = (
        f"could not read {len(unread):,} of the archive's files ({_some(list(unread))}): "
        f"{first.strerror or first}. This is an error of the store, so delete nothing for it"
    )
    if untried:
        message += f". Gave up with {untried:,} more to check"
    if damaged:
        message += f". Apart from that, found {len(damaged):,} damaged: {_some(list(damaged))}"
    error = OSError(first.errno or errno.EIO, message, location)
    error.__cause__ = first
    for name, fault in unread.items():
        error.add_note(f"not read, {name}: {fault.strerror or fault}")
    for name, cause in damaged.items():
        error.add_note(f"damaged, {name}: {cause}")
    return error


def _some(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + (", ..." if names[_NAMES_SHOWN:] else "")
