"""`xstt compare`"""

import io
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

import xstt_codec
from xstt_codec.cli.inputs import STREAMS, find, open_mosaics
from xstt_codec.cli.outputs import Outputs
from xstt_codec.cli.parameters import Force, Json, Threads, hint_options, json_object, option_groups
from xstt_codec.cli.summary import Record, Summary
from xstt_codec.cli.terminal import note, say
from xstt_codec.errors import XSTTError
from xstt_codec.raw.folders.search import Found, source_suffixes
from xstt_codec.support.progress import progress_bar

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xstt_codec.evaluation import Measurements

_PICTURES = ("planes", "dg", "weights")


@option_groups(hints=hint_options)
def compare(
    sources: Annotated[
        list[str], Argument(metavar="SRC", help="Camera files, mosaics, .xstt files or folders.")
    ],
    *,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="OUT", help="A folder for the full report and plots."),
    ] = None,
    crop: Annotated[
        int, Option(min=64, metavar="N", help="Measure the middle NxN pixels of each frame.")
    ] = 512,
    whole: Annotated[bool, Option("--whole", help="Measure whole frames, which is slow.")] = False,
    lossy: Annotated[bool, Option(help="Trace the rate-distortion curves too.")] = True,
    transforms: Annotated[
        list[str] | None,
        Option(metavar="NAME,...", help="Only these, such as xstt1,exstt1. Default: all."),
    ] = None,
    pattern: Annotated[
        str | None,
        Option(metavar="NAME", help="RGGB, GRBG, GBRG or BGGR, where the file records none."),
    ] = None,
    metadata: Annotated[
        str | None,
        Option(metavar="JSON", help="black_level, white_level, white_balance; inline or as @FILE."),
    ] = None,
    hints: dict[str, Any],
    threads: Threads = None,
    force: Force = False,
    as_json: Json = False,
) -> int:
    """Compare the transforms on your frames, as the paper does."""
    from xstt_codec.raw.model.labels import Labels

    labels, side = Labels.parse(pattern, json_object(metadata, "metadata")), None if whole else crop
    chosen = _chosen(transforms)
    found = find(sources, STREAMS | source_suffixes(dumps="shape" in hints))
    folder = None if output is None else _Folder(output, found, force)
    evaluation = xstt_codec.evaluation
    summary, results = Summary.of(found), {}
    if not (folder or as_json):
        note("add -o FOLDER for plots, and for the figures of each frame")

    def compare_one(name: str, source: Path) -> Record:
        with open_mosaics(source, hints, labels) as clip:
            frame = clip.whole()
        with progress_bar("Coding") as advance:
            result = evaluation.measure(
                frame, crop=side, lossy=lossy, transforms=chosen, threads=threads, progress=advance
            )
        if folder:
            folder.save_pictures(name, evaluation.plot_frame(frame, crop=side))
        results[name] = result
        return asdict(result)

    summary.work_through("Comparing", found.files, compare_one)
    if results and not as_json:
        for line in evaluation.report(results).split("\n"):
            say(line)
    if results and folder:
        folder.save_report(results)
    return summary.finish(summary.headline("Compared"), as_json)


def _chosen(lists: list[str] | None) -> tuple[str, ...] | None:
    if not lists:
        return None
    from xstt_codec.evaluation.experiments import chosen_transforms

    try:
        return chosen_transforms(name.strip() for name in ",".join(lists).split(","))
    except XSTTError as error:
        raise BadParameter(str(error), param_hint="--transforms") from None


class _Folder:
    """The files of a report. All are claimed at the start, so that no long run is in vain."""

    def __init__(self, output: str, found: Found, force: bool) -> None:
        names, sources = zip(*found.files, strict=True)
        self._outputs = outputs = Outputs(
            output, names=names, sources=sources, suffixes=[], single=False, force=force
        )
        self._tables = outputs.path("report", ".md")
        self._curves = outputs.path("rate-distortion", ".png")
        self._pictures = {
            (name, kind): outputs.path(name, f".{kind}.png") for name in names for kind in _PICTURES
        }

    def save_pictures(self, name: str, figures: "dict[str, Figure]") -> None:
        for kind in _PICTURES:
            self._save_figure(self._pictures[name, kind], figures[kind])

    def save_report(self, results: "dict[str, Measurements]") -> None:
        text = xstt_codec.evaluation.report(results, each_frame=True)
        if any(result.curves for result in results.values()):
            self._save_figure(self._curves, xstt_codec.evaluation.plot_curves(results))
            text += f"\n![Rate-distortion curves]({self._curves.name})\n"
        self._outputs.save(self._tables, text.encode())

    def _save_figure(self, path: Path, figure: "Figure") -> None:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=100, bbox_inches="tight")
        self._outputs.save(path, picture.getvalue())
