"""The parameters that several commands share."""

import functools
import inspect
import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any, get_args

from typer import BadParameter, Option

from xstt_codec.errors import XSTTError, one_of
from xstt_codec.raw.originals import POLICIES

Command = Callable[..., int]

Force = Annotated[bool, Option("--force", "-f", help="Replace outputs that already exist.")]
Json = Annotated[bool, Option("--json", help="Print the result as one JSON object.")]
Output = Annotated[
    str, Option("--output", "-o", metavar="OUT", help="A folder, or a file for a single source.")
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="dng|tif|fits|npy",
        help="Default: dng if a single frame allows, else tif.",
    ),
]
Pattern = Annotated[
    str | None,
    Option(metavar="NAME", help="RGGB, GRBG, GBRG, BGGR or mono, where the file records none."),
]
Names = Annotated[
    list[str] | None,
    Option("--name", metavar="NAME", help="Only this frame, folder or wildcard of an archive."),
]
Threads = Annotated[int | None, Option(min=1, metavar="N", help="Default: all cores.")]
StorageOptions = Annotated[
    str | None, Option(metavar="JSON", help="fsspec's options for a URL, inline or as @FILE.")
]


class _BadOptions(BadParameter):
    def format_message(self) -> str:
        return self.message


def option_groups(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Let commands share sets of options.

    Each keyword names a parameter of the command. Typer sees the parameters of the given function
    in its place, and the command receives what that function returns.
    """
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def expanded(**values: Any) -> int:
            for name, group in groups.items():
                try:
                    values[name] = group(**{key: values.pop(key) for key in members[name]})
                except XSTTError as error:
                    raise _BadOptions(str(error)) from error
            return command(**values)

        parameters = [
            member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for member in members.get(name, {name: own}).values()
        ]
        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {member.name: member.annotation for member in parameters}
        return expanded

    return decorate


def codec_options(
    pattern: Pattern = None,
    coder: Annotated[
        str | None, Option(metavar="NAME", help="jpeg2000 (default), htj2k or rans.")
    ] = None,
    effort: Annotated[
        str | None, Option(metavar="NAME", help="With rans: fast (default), or max for less size.")
    ] = None,
    transform: Annotated[
        str | None, Option(metavar="NAME", help="auto (default), xstt1, exstt1, msst, none, ...")
    ] = None,
    wavelet: Annotated[str | None, Option(metavar="NAME", help="haar, 5/3 or 9/7.")] = None,
    max_error: Annotated[
        int | None, Option(metavar="N", help="Lossy: no pixel is off by more than N counts.")
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="MODEL",
            help="Lossy: keep errors below the sensor's noise. "
            "MODEL is auto, or GAIN,READ_NOISE,BLACK_LEVEL[,SIGMAS].",
        ),
    ] = None,
    rmse: Annotated[
        float | None, Option(metavar="X", help="Lossy: aim at an RMS error of X counts.")
    ] = None,
    bpp: Annotated[
        float | None, Option(metavar="X", help="Lossy: use at most X bits per pixel.")
    ] = None,
    fill_value: Annotated[
        int | None, Option(metavar="N", help="Under loss, no pixel gains or loses this value.")
    ] = None,
    metadata: Annotated[
        str | None, Option(metavar="JSON", help="An object to store too, inline or as @FILE.")
    ] = None,
    threads: Threads = None,
) -> dict[str, Any]:
    """The codec options that were given, checked before any file is touched."""
    given = dict(locals()) | {"noise": _noise(noise), "metadata": json_object(metadata, "metadata")}
    from xstt_codec.raw.storing.intake import Terms

    options = {name: value for name, value in given.items() if value is not None}
    Terms.parse(**options)
    return options


def trial_options(**given: Any) -> dict[str, Any]:
    """`codec_options`, with each kind of loss any number of times."""
    given["noise"] = [*map(_noise, given["noise"] or ())]
    given["metadata"] = json_object(given["metadata"], "metadata")
    from xstt_codec.estimating.estimate import ways_for

    options = {name: value for name, value in given.items() if value not in (None, [])}
    ways_for(options)
    return options


def _repeatable(parameter: inspect.Parameter) -> inspect.Parameter:
    if parameter.name not in ("max_error", "noise", "rmse", "bpp"):
        return parameter
    optional, option = get_args(parameter.annotation)
    many = GenericAlias(list, get_args(optional)[0])
    return parameter.replace(annotation=Annotated[many | None, option])


vars(trial_options)["__signature__"] = inspect.Signature(
    [*map(_repeatable, inspect.signature(codec_options).parameters.values())]
)


def _noise(text: str | None) -> dict[str, Any] | str | None:
    if text == "auto":
        return text
    if text is None or text.startswith(("{", "@")):
        return json_object(text, "noise")
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (3, 4):
        raise XSTTError(f"--noise takes auto or GAIN,READ_NOISE,BLACK_LEVEL[,SIGMAS], not {text}")
    return dict(zip(("gain", "read_noise", "black_level", "sigmas"), numbers, strict=False))


def originals_option(
    originals: Annotated[
        str,
        Option(
            metavar="auto|require|no",
            help="Keep each source for `xstt restore`: where possible, or else fail, or never. "
            "`no` also leaves out GPS data and serial numbers.",
            show_default=False,
        ),
    ] = "auto",
) -> str:
    return one_of("--originals", originals, POLICIES)


def hint_options(
    shape: Annotated[
        str | None, Option(metavar="HxW", help="Height and width of headerless dumps.")
    ] = None,
    dtype: Annotated[
        str | None, Option(metavar="TYPE", help="Their sample type, such as uint16 or '>u2'.")
    ] = None,
    packing: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Or their packing: mipi10, mipi12, mipi14, 10p, 12p, 12packed, or "
            "10be, 12be or 14be for big-endian bit strings.",
        ),
    ] = None,
    stride: Annotated[
        int | None, Option(metavar="N", help="The bytes from one of their rows to the next.")
    ] = None,
    offset: Annotated[
        int | None, Option(metavar="N", help="The bytes before their first frame.")
    ] = None,
    byte_order: Annotated[
        str | None, Option(metavar="little|big", help="For SER files that do not show theirs.")
    ] = None,
    array_name: Annotated[
        str | None,
        Option(metavar="NAME", help="The array to take from .mat and .npz files of several."),
    ] = None,
    channel_axis: Annotated[
        int | None,
        Option(metavar="N", help="-3 if arrays of shape (..., 4, H, W) are packed planes."),
    ] = None,
) -> dict[str, Any]:
    """The keywords of `raw.read` that were given, checked before any file is touched."""
    hints = {name: value for name, value in locals().items() if value is not None}
    is_for_dumps = hints.keys() - {"byte_order", "array_name", "channel_axis"}
    if is_for_dumps and (shape is None or not (dtype or packing)):
        raise XSTTError("headerless dumps need both --shape and --dtype, or --shape and --packing")
    if shape is not None:
        sides = shape.lower().replace(",", "x").split("x")
        if not all(side.strip().isdecimal() for side in sides):
            raise XSTTError(f"--shape takes height and width, such as 3040x4056, not {shape}")
        hints["shape"] = tuple(map(int, sides))
    if hints:
        from xstt_codec.raw.reading import Hints

        Hints.parse(**hints)
    return hints


def json_object(text: str | None, option: str) -> dict[str, Any] | None:
    if text is None:
        return None
    source = Path(text[1:]).read_bytes() if text.startswith("@") else text
    try:
        value = json.loads(source, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError as error:
        raise XSTTError(f"--{option}: {text[1:]} is not Unicode text: save it as UTF-8") from error
    except ValueError as error:
        raise XSTTError(f"--{option} is not valid JSON: {error}") from error
    if not isinstance(value, dict):
        raise XSTTError(f'--{option} takes a JSON object, such as {{"name": "value"}}')
    return value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """`json` would keep the last value of a repeated key, and drop the others."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} appears {count} times")
    return dict(pairs)
