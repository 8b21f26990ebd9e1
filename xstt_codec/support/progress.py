"""Progress bars on standard error, for the command and for `progress=True`."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

from xstt_codec.errors import XSTTError

if TYPE_CHECKING:
    import rich.progress

Advance = Callable[[int, int], object]  # Is given the steps that are done, and the number of all.
Progress = bool | Advance | None
Item = TypeVar("Item")

_display: "ContextVar[rich.progress.Progress | None]" = ContextVar("display", default=None)


def unseen(done: int, total: int) -> None:
    """The `Advance` that shows nothing."""


def reporting(progress: Progress, label: str) -> AbstractContextManager[Advance]:
    """What a `progress=` argument asks for: a bar, calls of a function, or nothing."""
    if callable(progress):
        return nullcontext(progress)
    if progress not in (None, False, True):
        raise XSTTError(f"progress must be True, or a function of (done, total), not {progress!r}")
    return progress_bar(label, asked_for=True) if progress else nullcontext(unseen)


def counting(items: Iterable[Item], total: int, advance: Advance) -> Iterator[Item]:
    """Count each item as done when the next is asked for."""
    for done, item in enumerate(items, 1):
        yield item
        advance(done, total)


@contextmanager
def progress_bar(label: str, *, asked_for: bool = False) -> Iterator[Advance]:
    """Unless it was `asked_for`, a bar shows only in a terminal, and goes when it is done."""
    with ExitStack() as stack:
        if is_outermost := _display.get() is None and (asked_for or sys.stderr.isatty()):
            display = _new_display(stays=asked_for)
            stack.callback(_display.reset, _display.set(stack.enter_context(display)))
        if (shown := _display.get()) is None:
            yield unseen
            return
        task = shown.add_task(label, total=None, visible=is_outermost)
        if not is_outermost:
            stack.callback(shown.remove_task, task)
        # A bar within a bar would only flicker for a single step.
        yield lambda done, total: shown.update(
            task, completed=done, total=total, visible=is_outermost or total > 1
        )


def _new_display(*, stays: bool) -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    # A notebook redraws a line as a terminal does. Rich's own way there needs ipywidgets.
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel") or None
    return progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=Console(
            file=sys.stderr, soft_wrap=True, force_jupyter=False, force_terminal=in_notebook
        ),
        transient=not stays,
        redirect_stdout=False,
        redirect_stderr=not in_notebook,
    )
