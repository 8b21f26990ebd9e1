"""The end of a run that stored files: what it saved, and which sources must be kept."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, say, size


def finish_storing(
    summary: Summary,
    headline: str,
    as_json: bool,
    reasons: Mapping[str, str],
    grew: Sequence[str],
    **others: int,
) -> int:
    """Call `Summary.finish`, and then list the saving, the files that grew and the sources to keep.

    `reasons` says for each source without an original why it has none.
    """
    details = {"without_original": list(reasons), "grew": grew}
    status = summary.finish(headline, as_json, details, **others)
    if as_json:
        return status
    if (saved := summary.bytes_before - summary.bytes_after) > 0:
        say(f"Saved {size(saved)} ({saved / summary.bytes_before:.1%}) against the sources")
    if grew:
        _list(f"{counted(len(grew), 'file')} grew:", grew)
    sources = len(summary.files) + sum(others.values()) - others.get("replaced", 0)
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    for reason, names in by_reason.items():
        if len(names) == sources > 1 and not summary.failed:
            say(f"Keep every source. It cannot be restored, because {reason}")
        else:
            _list(f"Keep each source below. It cannot be restored, because {reason}:", names)
    return status


def _list(heading: str, names: Sequence[str]) -> None:
    say(heading)
    for name in names:
        say(f"  {name}")
