"""Subjects: the frames and pairs that crops are cut from, all checked before the first is."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from xstt_codec.errors import XSTTError
from xstt_codec.training.planes import Lacking, Sensor

if TYPE_CHECKING:
    from xstt_codec.archive import Archive


class Subject(NamedTuple):
    """A frame or a pair, and the rows and columns that are lit in both."""

    names: tuple[str, ...]
    sensors: tuple[Sensor, ...]
    rows: range
    columns: range


def find_subjects(
    archive: Archive, names: Iterable[str] | None, partner: str | None, side: int
) -> list[Subject]:
    chosen = archive.names if names is None else [names] if isinstance(names, str) else [*names]
    sensors, partners = _read(archive, chosen, partner)
    if partner is not None and names is None:
        chosen = [name for name in chosen if partners[name] is not None]
    if not chosen:
        lacking = f": none has the label {partner}" if partner and names is None else ""
        raise XSTTError(f"there are no frames to crop{lacking}")
    groups = [
        (name,) if partner is None else (name, _partner(archive, name, partner, partners[name]))
        for name in chosen
    ]
    sensors |= _read(archive, {it[-1] for it in groups} - sensors.keys(), None)[0]
    used = dict.fromkeys(name for group in groups for name in group)
    _check({name: it for name in used if isinstance(it := sensors[name], XSTTError)})
    return [_subject(archive, it, tuple(map(sensors.__getitem__, it)), side) for it in groups]


def _read(
    archive: Archive, names: Iterable[str], partner: str | None
) -> tuple[dict[str, Any], dict[str, object]]:
    """Each frame's sensor or the error that it gives, and its partner. Pages are read in order."""
    sensors, partners, alike = dict[str, Any](), {}, dict[Sensor, Sensor]()
    places = {name: archive[name]._place for name in names}
    for name in sorted(places, key=lambda it: places[it].order):
        frame = archive[name]
        partners[name] = frame.metadata.get(partner) if partner else None
        try:
            sensors[name] = alike.setdefault(sensor := Sensor.of(frame), sensor)
        except XSTTError as error:
            sensors[name] = error.with_traceback(None)
    return sensors, partners


def _partner(archive: Archive, name: str, key: str, value: object) -> str:
    if value is None:
        raise XSTTError(f"{name} has no {key}: add it with archive.label, or leave the frame out")
    if str(value) not in archive:
        raise XSTTError(f"the {key} of {name} is {value!r}, but the archive has no such frame")
    return str(value)


def _check(faults: dict[str, XSTTError]) -> None:
    for name, fault in faults.items():
        fix = "leave it out of names"
        if isinstance(fault, Lacking):
            call = f"archive.label(store, {{{name!r}: {fault.example}}})"
            fix = f"give the sensor's values, as in {call}, or {fix}"
        more = f". {len(faults) - 1:,} more cannot be used either" if len(faults) > 1 else ""
        raise XSTTError(f"{name} {fault}: {fix}{more}")


def _subject(
    archive: Archive, names: tuple[str, ...], sensors: tuple[Sensor, ...], side: int
) -> Subject:
    first, last, both = sensors[0], sensors[-1], " and ".join(names)
    if archive[names[0]].shape != archive[names[-1]].shape or first.red != last.red:
        raise XSTTError(f"{both} are no pair, since they differ in shape or pattern")
    rows, columns = (
        range(max(one.start, other.start), min(one.stop, other.stop))
        for one, other in ((first.rows, last.rows), (first.columns, last.columns))
    )
    if min(len(rows), len(columns)) < side:
        raise XSTTError(
            f"the lit area of {both} is {len(rows)} x {len(columns)}, less than a crop of {side}: "
            "pass a smaller side, or leave it out of names"
        )
    return Subject(names, sensors, rows, columns)
