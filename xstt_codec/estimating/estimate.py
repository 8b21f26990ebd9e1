"""`estimate`: the size and time of a whole folder, from trials of some of its files."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from xstt_codec.coders import CODERS
from xstt_codec.errors import XSTTError
from xstt_codec.estimating.sampling import File, in_order_of_need, sorted_files, stand_ins
from xstt_codec.estimating.trials import PEERS, Trial, try_file, warm_up
from xstt_codec.noise import NoiseModel
from xstt_codec.options import LOSS_TARGETS
from xstt_codec.raw.folders.outcomes import Fate, Outcome
from xstt_codec.raw.folders.search import Found, Sources, find_sources
from xstt_codec.raw.model.doubts import warn_of
from xstt_codec.raw.storing.intake import Terms
from xstt_codec.support.progress import Advance, Progress, reporting

_SECONDS, _FEWEST_FILES, _MOST_FILES = 40, 12, 96
_ALL_PIXELS, _FEWEST_PIXELS, _MOST_PIXELS = 2**24, 2**18, 2**22


@dataclass(frozen=True)
class Estimate:
    """What all the sources would come to in one way of storing them.

    Attributes
    ----------
    options
        The keywords for `raw.compress` or `archive.create`. A peer has `codec` in their place.
    bytes, seconds
        The results' size, and the time on this machine. A file that would fail stays as it is.
    bytes_before, files, restorable
        The sources' size and number, and how many of them could be restored.
    max_error, rmse, bias
        With loss: the largest error in the sample, the RMSE, and each colour's mean error.
    """

    options: dict[str, Any]
    bytes: int
    seconds: float
    bytes_before: int
    files: int
    restorable: int
    max_error: int | None = None
    rmse: float | None = None
    bias: dict[str, float] = field(default_factory=dict)


def estimate(sources: Sources, *, progress: Progress = None, **options: Any) -> list[Estimate]:
    """Code a sample of these files and folders, and tell what all would take. It writes nothing.

    There is an estimate for each coder, without loss and with each loss that is asked for. Those of
    Zstandard and of JPEG XL come last. It takes about a minute, however many files there are.

    Parameters
    ----------
    progress
        True shows a bar. A function is called with the files that were tried, and the most to be.
    **options
        Those of `raw.compress`. Several kinds of loss may be given, and a list of values for each.

    Examples
    --------
    >>> for each in xstt_codec.estimate("shoots", max_error=[1, 4], noise="auto"):
    ...     print(each.options, each.bytes / each.bytes_before)
    """
    found = find_sources(sources, dumps=options.get("shape") is not None, streams=True)
    with reporting(progress, "Estimating") as advance:
        estimates, outcomes = estimate_found(found, options, advance)
    for outcome in outcomes:
        warn_of([outcome.cause] if outcome.fate is Fate.FAILED else outcome.warnings, outcome.name)
    return estimates


class Way(NamedTuple):
    options: dict[str, Any]
    terms: Terms


def ways_for(options: dict[str, Any]) -> tuple[Terms, list[Way]]:
    """The terms for reading, and each coder that suits the options with each loss."""
    given = {key: it for key, it in options.items() if it is not None}
    losses: list[dict[str, Any]] = [
        {str(name): asdict(it) if isinstance(it, NoiseModel) else it}
        for name in LOSS_TARGETS
        for values in [given.pop(name, [])]
        for it in (values if isinstance(values, list | tuple) else [values])
    ]
    named = {key: given[key] for key in ("effort", "transform", "wavelet") if key in given}
    ways, faults = list[Way](), dict[int, XSTTError]()
    for number, loss in enumerate([dict[str, Any](), *losses]):
        for coder in [given["coder"]] if "coder" in given else CODERS:
            shown = {"coder": coder} | named | loss
            try:
                ways.append(Way(shown, Terms.parse(**given | shown)))
            except XSTTError as error:
                faults.setdefault(number, error)
        # A wavelet may suit loss alone.
        if (loss or not losses) and not any(loss.items() <= way.options.items() for way in ways):
            raise faults[number]
    coding = {"coder", *named}
    return Terms.parse(**{key: it for key, it in given.items() if key not in coding}), ways


def estimate_found(
    found: Found, options: dict[str, Any], advance: Advance
) -> tuple[list[Estimate], list[Outcome]]:
    """With the outcome of each file that was tried."""
    terms, ways = ways_for(options)
    if not (files := sorted_files([path for _, path in found.files])):
        raise XSTTError("found no camera files or mosaics")
    trials, outcomes = dict[int, list[Trial] | None](), []
    for number, result in _tried(files, terms, [way.terms for way in ways], advance):
        path, size = files[number].path, files[number].size
        if isinstance(result, Outcome):
            outcomes.append(result.of_source(str(path), None if path in found.named else path))
            is_skipped = outcomes[-1].fate is Fate.SKIPPED
            trials[number] = None if is_skipped else [Trial(size)] * (len(ways) + len(PEERS))
        else:
            trials[number] = result
            causes = dict.fromkeys(it.refusal for it in result if it.refusal)
            doubts = [f"counted at its own size where it would be refused: {it}" for it in causes]
            outcomes.append(Outcome(Fate.DONE, str(path), warnings=doubts))
    groups = stand_ins(files, [*trials])
    sampled = [(each, files[at], groups[at]) for at, each in trials.items() if each]
    shown = [*(way.options for way in ways), *map(dict, PEERS)]
    return [
        _added_up(it, [(each[at], file, group) for each, file, group in sampled])
        for at, it in enumerate(shown)
    ], outcomes


def _tried(
    files: Sequence[File], terms: Terms, ways: list[Terms], advance: Advance
) -> Iterator[tuple[int, list[Trial] | Outcome]]:
    most = max(min(len(files), _MOST_FILES), suffixes := len({it.suffix for it in files}))
    pixels = min(max(_ALL_PIXELS // most, _FEWEST_PIXELS), _MOST_PIXELS)
    advance(0, most)
    warm_up(ways)
    deadline = time.monotonic() + _SECONDS
    for done, number in enumerate(in_order_of_need(files)):
        if done >= most or (done >= max(_FEWEST_FILES, suffixes) and time.monotonic() > deadline):
            break
        try:
            yield number, try_file(files[number].path, terms, ways, pixels)
        except (OSError, XSTTError, ImportError) as error:
            yield number, Outcome.of_error(error, str(files[number].path))
        advance(done + 1, most)
    advance(most, most)


def _added_up(options: dict[str, Any], sampled: list[tuple[Trial, File, list[File]]]) -> Estimate:
    """Each trial counts by the bytes of the files that it stands for."""
    totals, sums, counts = Counter[str](), Counter[str](), Counter[str]()
    for trial, file, group in sampled:
        size = sum(it.size for it in group)
        weight = size / max(file.size, 1)
        scaled = {"bytes": trial.nbytes, "seconds": trial.seconds, "squares": trial.squares}
        for total, values in (totals, scaled), (sums, trial.sums), (counts, trial.counts):
            total.update({key: it * weight for key, it in values.items()})
        totals.update(before=size, files=len(group), restorable=len(group) * trial.restorable)
    errors: dict[str, Any] = {}
    if counts:
        errors["max_error"] = max(trial.largest for trial, _, _ in sampled)
        errors["rmse"] = math.sqrt(totals["squares"] / counts.total())
        errors["bias"] = {colour: sums[colour] / counts[colour] for colour in counts}
    rest = totals["before"], totals["files"], totals["restorable"]
    return Estimate(options, round(totals["bytes"]), totals["seconds"], *rest, **errors)
