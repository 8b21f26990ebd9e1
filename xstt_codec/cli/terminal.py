"""The terminal: results on standard output, and errors on standard error."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from typing import TextIO

from xstt_codec.support.wording import counted as counted
from xstt_codec.support.wording import printable as printable
from xstt_codec.support.wording import size as size


class Interrupted(BaseException):
    """Ctrl-C, with how far the work had come. Typer would swallow a KeyboardInterrupt."""

    def __init__(self, done: int, total: int) -> None:
        super().__init__(f"interrupted: {done:,} of {total:,} finished")


def say(line: str = "") -> None:
    _print(line, sys.stdout)


def note(message: str) -> None:
    _print(f"note: {message}", sys.stderr)


def warn(message: str) -> None:
    _print(f"warning: {message}", sys.stderr)


def complain(message: str) -> None:
    _print(f"error: {message}", sys.stderr)


def _print(line: str, stream: TextIO) -> None:
    print(printable(line, stream.encoding), file=stream, flush=True)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def frame_list(runs: Sequence[range]) -> str:
    """Such as "frames 2, 5-7"."""
    spans = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return f"frame {spans}" if sum(map(len, runs)) == 1 else f"frames {spans}"


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide what libraries log and LibRaw prints about a bad file: the command names the cause."""
    with ExitStack() as stack:
        if not debugging():
            stack.enter_context(warnings.catch_warnings())
            warnings.showwarning = lambda message, *_, **__: note(str(message))
            logging.disable()
            stack.callback(logging.disable, logging.NOTSET)
            if sys.stderr and sys.stderr is sys.__stderr__:
                stack.enter_context(_only_python_on_stderr())
        yield


@contextmanager
def _only_python_on_stderr() -> Iterator[None]:
    """Point descriptor 2 at nothing, while `sys.stderr` keeps a copy of the real one."""
    with (
        os.fdopen(os.dup(2), "w", 1, sys.stderr.encoding, "backslashreplace") as real,
        Path(os.devnull).open("wb") as nothing,
        redirect_stderr(real),
    ):
        os.dup2(nothing.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(real.fileno(), 2)


def debugging() -> bool:
    return bool(os.environ.get("XSTT_DEBUG"))
