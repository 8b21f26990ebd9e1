"""The report of one run of `create`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from xstt_codec.raw.folders.outcomes import Fate, Outcome


@dataclass
class Report:
    """What one run of `create` did with each source, by name."""

    stored: list[str] = field(default_factory=list)
    """Written, read back and compared in this run."""
    already_stored: list[str] = field(default_factory=list)
    """Stored by an earlier run, from the same content read in the same way."""
    changed: list[str] = field(default_factory=list)
    """Stored by an earlier run, but not as this one reads it. The archive keeps the old frame."""
    failed: dict[str, str] = field(default_factory=dict)
    """Not stored, each with its cause."""
    skipped: list[Path] = field(default_factory=list)
    """Files in the folders that are not mosaics, colour pictures among them."""
    bytes_before: int = 0
    """The size of the sources in `stored`."""
    bytes_after: int = 0
    """The size of their frames in the archive."""
    without_original: dict[str, str] = field(default_factory=dict)
    """The files behind `stored` and `already_stored` that cannot be restored, with the reason."""
    grew: list[str] = field(default_factory=list)
    """Those in `stored` that take more room than their sources."""
    differences: dict[str, str] = field(default_factory=dict)
    """For each in `changed`, what differs."""
    replaced: list[str] = field(default_factory=list)
    """The frames that `replace` took out: for one in `stored`, or since their file lacks them."""
    lossy: list[str] = field(default_factory=list)
    """Those in `stored` that have loss: from this run's options, or from a lossy .xstt file."""
    warnings: dict[str, str] = field(default_factory=dict)
    """The sources that are stored, but look damaged or may be misread, each with the cause."""

    def __setstate__(self, state: dict[str, object]) -> None:
        """An earlier release's pickle lacks some fields."""
        vars(self).update(vars(Report()) | state)

    @property
    def ok(self) -> bool:
        """Whether the archive now holds every source as it is."""
        return not self.failed and not self.changed

    @classmethod
    def _of(cls, outcomes: Iterable[Outcome]) -> Self:
        report = cls()
        for outcome in outcomes:
            name, fate = outcome.name, outcome.fate
            if fate is Fate.DONE:
                report.stored.append(name)
                report.bytes_before += outcome.bytes_before
                report.bytes_after += outcome.bytes_after
            elif fate is Fate.ALREADY_DONE:
                report.already_stored.append(name)
            elif fate is Fate.CHANGED:
                report.changed.append(name)
                report.differences[name] = outcome.cause
            elif fate is Fate.FAILED:
                report.failed[name] = outcome.cause
            elif fate is Fate.SKIPPED:
                report.skipped.append(Path(name))
            if outcome.no_original:
                report.without_original[outcome.file or name] = outcome.no_original
            if outcome.warnings:
                report.warnings[outcome.file or name] = "; ".join(outcome.warnings)
            report.lossy += [name] * (outcome.details.get("lossless") is False)
            report.grew += [name] * outcome.grew
            report.replaced += [name] * outcome.replaces
        report.already_stored.sort()
        report.skipped.sort()
        return report
