"""The end of a run that stored files: what it saved, and which sources must be kept."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, say, size
from xstt_codec.raw.folders.outcomes import STAYS_LOSSLESS, Fate, Outcome


def finish_storing(summary: Summary, headline: str, as_json: bool, **others: int) -> int:
    """Call `Summary.finish`, and list the saving, the files that grew and the sources to keep."""
    summary.outcomes = [_with_reason(it) if it.fate is Fate.DONE else it for it in summary.outcomes]
    stored = summary.having(Fate.DONE, Fate.ALREADY_DONE)
    reasons = {it.file or it.name: it.no_original for it in stored if it.no_original}
    grew = [it.name for it in stored if it.grew]
    exact = [
        it.file or it.name
        for it in stored
        for text in it.warnings
        if text.startswith(STAYS_LOSSLESS)
    ]
    details = {"without_original": list(reasons), "grew": grew, "stayed_lossless": exact}
    status = summary.finish(headline, as_json, details, **others)
    if as_json:
        return status
    before, after = summary.sizes
    if before > after:
        say(f"Saved {size(before - after)} ({1 - after / before:.1%}) against the sources")
    if grew:
        _list(f"{counted(len(grew), 'file')} grew:", grew)
    if exact:
        _list(f"{counted(len(exact), 'file')} stayed lossless, for lack of a noise model:", exact)
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        if len(names) == len(stored) > 1 and not status:
            say(f"Keep every source. It cannot be restored, because {reason}")
        else:
            _list(f"Keep each source below. It cannot be restored, because {reason}:", names)
    return status


def _with_reason(outcome: Outcome) -> Outcome:
    reason = outcome.no_original
    return replace(outcome, details={"original": not reason, **outcome.details, "reason": reason})


def _list(heading: str, names: Sequence[str]) -> None:
    say(heading)
    for name in names:
        say(f"  {name}")
