"""The paper's tables, as Markdown that also reads well in a terminal."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from xstt_codec.errors import XSTTError
from xstt_codec.evaluation.curves import bd_psnr
from xstt_codec.evaluation.experiments import Measurements, common_choice
from xstt_codec.evaluation.paths import BASES

Row = dict[str, float]


@dataclass(frozen=True)
class _Figure:
    """One figure for each transform. `of` gives none for a frame that lacks it."""

    label: str
    style: str
    of: Callable[[Measurements], Row]

    def rows(self, results: Mapping[str, Measurements]) -> dict[str, Row]:
        return {name: row for name, result in results.items() if (row := self.of(result))}

    def text(self, row: Row, transform: str) -> str:
        return format(row[transform], self.style) if transform in row else "-"


def _against_msst(variant: str) -> Callable[[Measurements], Row]:
    return lambda result: {
        name: bd_psnr(result.curves["unscaled"]["msst"], curve)
        for name, curve in result.curves.get(variant, {}).items()
    }


def _pairs(result: Measurements) -> list[tuple[str, str]]:
    """Each edge-aware transform with the one that it extends, if both were chosen."""
    return [pair for pair in BASES.items() if result.lossless_bpp.keys() >= {*pair}]


def _against_base(variant: str, base_variant: str) -> Callable[[Measurements], Row]:
    return lambda result: {
        name: bd_psnr(result.curves[base_variant][base], result.curves[variant][name])
        for name, base in _pairs(result)
        if result.curves
    }


def _lossless_change(result: Measurements) -> Row:
    rates = result.lossless_bpp
    return {name: rates[name] - rates[base] for name, base in _pairs(result)}


_SECTIONS = {
    "Lossless rate, and BD-PSNR against unscaled msst": (
        _Figure("lossless, bpp", ".2f", lambda result: result.lossless_bpp),
        _Figure("planes unscaled, dB", "+z.2f", _against_msst("unscaled")),
        _Figure("planes scaled, dB", "+z.2f", _against_msst("scaled")),
    ),
    "What edge-aware steps change": (
        _Figure("Dg energy with 5/3, %", "+z.1f", lambda result: result.dg_change["5/3"]),
        _Figure("Dg energy with 9/7, %", "+z.1f", lambda result: result.dg_change["9/7"]),
        _Figure("lossless, bpp", "+z.3f", _lossless_change),
    ),
    "BD-PSNR of edge-aware steps, by the weights that decoding uses": (
        _Figure("decoder's, dB", "+z.2f", _against_base("unscaled", "unscaled")),
        _Figure("ideal, dB", "+z.2f", _against_base("ideal", "unscaled")),
        _Figure("scaled, dB", "+z.2f", _against_base("scaled", "scaled")),
        _Figure("scaled, stabilised, dB", "+z.2f", _against_base("stabilised", "scaled")),
    ),
}
_LEGEND = (
    "`direct` is JPEG 2000 of the developed RGB. `auto` is the default of `encode`.",
    "BD-PSNR is the mean gain after development, from 2 to 5 bpp.",
)


def report(results: Mapping[str, Measurements], *, each_frame: bool = False) -> str:
    """The means over named frames, as Markdown. `each_frame` adds every frame's own figures."""
    if not results:
        raise XSTTError("there are no measurements to report")
    common_choice(results)
    blocks = ["\n".join([*_scope(results), *_LEGEND])]
    for title, figures in _SECTIONS.items():
        present = {figure: rows for figure in figures if (rows := figure.rows(results))}
        if present:
            blocks += [f"## {title}", _means_table(present)]
        if each_frame:
            for figure, rows in present.items():
                blocks += [f"### Each frame: {figure.label}", _frames_table(figure, rows)]
    if notes := "\n".join(_notes(results)):
        blocks += ["## Notes", notes]
    return "\n\n".join(blocks) + "\n"


def _scope(results: Mapping[str, Measurements]) -> Iterator[str]:
    shapes = {result.shape for result in results.values()}
    size = ", {} x {} pixels of each".format(*shapes.pop()) if len(shapes) == 1 else ""
    traced = sum(bool(result.curves) for result in results.values())
    yield f"Frames measured: {len(results)}{size}. Frames in the BD-PSNR means: {traced}."


def _notes(results: Mapping[str, Measurements]) -> Iterator[str]:
    for name, result in results.items():
        if result.left_out:
            yield f"- {_literal(name)} is left out of BD-PSNR: {result.left_out}."
    for name, result in results.items():
        if result.assumed:
            levels = ", ".join(result.assumed).replace("_", " ")
            yield f"- {_literal(name)} is developed with an assumed {levels}."


def _means_table(figures: Mapping[_Figure, Mapping[str, Row]]) -> str:
    means = {figure: _mean(list(rows.values())) for figure, rows in figures.items()}
    return _table(
        ["transform", *(figure.label for figure in means)],
        [
            [transform, *(figure.text(row, transform) for figure, row in means.items())]
            for transform in next(iter(means.values()))
        ],
    )


def _frames_table(figure: _Figure, rows: Mapping[str, Row]) -> str:
    transforms = list(next(iter(rows.values())))
    return _table(
        ["frame", *transforms],
        [
            [_literal(name).replace("|", r"\|"), *(figure.text(row, each) for each in transforms)]
            for name, row in rows.items()
        ],
    )


def _mean(rows: Sequence[Row]) -> Row:
    return {transform: fmean(row[transform] for row in rows) for transform in rows[0]}


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
    rule = ["-" * first, *("-" * (width - 1) + ":" for width in widths)]
    return "\n".join(
        f"| {' | '.join([label.ljust(first), *map(str.rjust, cells, widths)])} |"
        for label, *cells in (header, rule, *rows)
    )


def _literal(name: str) -> str:
    """A code span on one line, in which no character of a file's name counts as markup."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name)
    if runs := re.findall("`+", text):
        fence = max(runs) + "`"
        return f"{fence} {text} {fence}"
    return f"`{text}`"
