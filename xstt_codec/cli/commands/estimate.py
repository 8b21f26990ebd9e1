"""`xstt estimate`"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from xstt_codec.cli.inputs import STREAMS, find
from xstt_codec.cli.parameters import (
    Json,
    hint_options,
    option_groups,
    originals_option,
    trial_options,
)
from xstt_codec.cli.summary import Summary
from xstt_codec.cli.terminal import counted, duration, say, size
from xstt_codec.raw.folders.outcomes import Fate
from xstt_codec.raw.folders.search import find_sources, source_suffixes
from xstt_codec.support.progress import progress_bar

if TYPE_CHECKING:
    from xstt_codec import Estimate

_PEERS = {"zstd": "Zstandard 3, on the files", "jpegxl": "JPEG XL effort 7, pixels only"}


@option_groups(options=trial_options, hints=hint_options, originals=originals_option)
def estimate(
    sources: Annotated[
        list[str],
        Argument(metavar="SRC", help="Camera files, saved mosaics, .xstt files or folders."),
    ],
    options: dict[str, Any],
    hints: dict[str, Any],
    originals: str,
    as_json: Json = False,
) -> int:
    """Tell what `compress` would save, and how long it would take.

    It codes a sample, and writes nothing. Give any number of lossy options to compare them, such
    as --max-error 1 --max-error 4 --noise auto.
    """
    from xstt_codec.estimating.estimate import estimate_found

    find(sources, source_suffixes(dumps="shape" in hints) | STREAMS)  # For its errors.
    found = find_sources(sources, dumps="shape" in hints, streams=True)
    summary, given = Summary.of(found), options | hints | {"originals": originals}
    with progress_bar("Estimating") as advance:
        estimates, outcomes = estimate_found(found, given, advance)
    for outcome in outcomes:
        summary.add(outcome)
    tried, first = len(summary.having(Fate.DONE)), estimates[0]
    if tried and not as_json:
        _show(estimates)
    headline = (
        f"Estimated {counted(first.files, 'file')} of {size(first.bytes_before)} from {tried:,}"
    )
    whole = {"estimates": [*map(asdict, estimates)], "bytes_before": first.bytes_before}
    return summary.finish(headline, as_json, whole) or int(not tried)


def _show(estimates: "list[Estimate]") -> None:
    rows = [["Stored with", "Size", "Share", "Time", "Restorable"]]
    if any(it.bias for it in estimates):
        rows[0] += ["Max error", "RMSE", "Bias"]
    for each in estimates:
        share = each.bytes / max(each.bytes_before, 1)
        row = [_flags(each.options), size(each.bytes), f"{share:.1%}", duration(each.seconds)]
        row.append(f"{each.restorable:,}")
        if each.bias:
            bias = " ".join(f"{colour} {it:+.2f}" for colour, it in each.bias.items())
            row += [str(each.max_error), f"{each.rmse:.2f}", bias]
        rows.append(row)
    widths = [max(len(row[at]) for row in rows if row[at:]) for at in range(len(rows[0]))]
    for first, *others in rows:
        cells = (it.rjust(width) for it, width in zip(others, widths[1:], strict=False))
        say("  ".join([first.ljust(widths[0]), *cells]))
    say()


def _flags(options: dict[str, Any]) -> str:
    """As `compress` takes them."""
    if "codec" in options:
        return _PEERS[options["codec"]]

    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ",".join(map(text, value.values()))
        return f"{value:g}" if isinstance(value, float) else str(value)

    return " ".join(f"--{key.replace('_', '-')} {text(it)}" for key, it in options.items())
