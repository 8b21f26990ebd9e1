"""The list of commands, and what becomes of their errors."""

import glob
import os
import sys
from collections.abc import Sequence
from typing import cast

import typer

from xstt_codec import __version__
from xstt_codec.cli.commands.archive import archive
from xstt_codec.cli.commands.compare import compare
from xstt_codec.cli.commands.compress import compress
from xstt_codec.cli.commands.decompress import decompress
from xstt_codec.cli.commands.estimate import estimate
from xstt_codec.cli.commands.extract import extract
from xstt_codec.cli.commands.gallery import gallery
from xstt_codec.cli.commands.info import info
from xstt_codec.cli.commands.label import label
from xstt_codec.cli.commands.precompile import precompile
from xstt_codec.cli.commands.preview import preview
from xstt_codec.cli.commands.recover import recover
from xstt_codec.cli.commands.remove import remove
from xstt_codec.cli.commands.repair import repair
from xstt_codec.cli.commands.restore import restore
from xstt_codec.cli.commands.table import table
from xstt_codec.cli.commands.verify import verify
from xstt_codec.cli.parameters import Command
from xstt_codec.cli.terminal import Interrupted, complain, debugging, quiet_libraries
from xstt_codec.raw.folders.outcomes import explain

# A command is a function that returns its exit status. Its docstring is its help.
COMMANDS = (
    estimate,
    compress,
    restore,
    decompress,
    info,
    preview,
    gallery,
    verify,
    recover,
    repair,
    archive,
    extract,
    table,
    label,
    remove,
    compare,
    precompile,
)

_INTERRUPTED = 130
# Click's UsageError, or that of the copy inside newer Typers. No version exports it by name.
_UsageError = cast(type[typer.BadParameter], typer.BadParameter.__base__)


def _program(commands: Sequence[Command]) -> typer.Typer:
    settings = {"help_option_names": ["-h", "--help"], "max_content_width": 100}
    app = typer.Typer(
        help="Compress raw camera mosaics, check them, and get them back.",
        epilog="`xstt COMMAND --help` lists a command's options, `xstt --version` the version.",
        add_completion=False,
        rich_markup_mode=None,  # Help drawn by Rich takes three times as long to appear.
        context_settings=settings,
    )
    for command in commands:
        app.command(context_settings=settings)(command)
    return app


def _dispatch(words: list[str]) -> int:
    """Go straight to a command: passing through the group makes Typer 0.29 load pydantic."""
    if words == ["--version"]:
        print(f"xstt {__version__}")
        return 0
    chosen = [command for command in COMMANDS if command.__name__ == words[0]]
    name, args = (f"xstt {words[0]}", words[1:]) if chosen else ("xstt", words)
    program = typer.main.get_command(_program(chosen or COMMANDS))
    for parameter in program.params if os.name == "nt" else ():
        if parameter.metavar in ("SRC", "SOURCE"):  # A NAME is matched within an archive.
            parameter.callback = lambda _, __, given: [
                it for arg in given or () for it in _expand(arg)
            ]
    status: int = program.main(args, name, standalone_mode=False)
    return status


def _expand(arg: str) -> list[str]:
    """Windows' shells leave wildcards to the program. Brackets are none there."""
    found = glob.glob(arg.replace("[", "[[]")) if {"*", "?"} & set(arg) else []  # noqa: PTH207
    return sorted(found) or [arg]


def run(args: Sequence[str] | None) -> int:
    try:
        with quiet_libraries():
            status = _dispatch(list(sys.argv[1:] if args is None else args) or ["--help"])
    except Interrupted as error:
        complain(str(error))
        return _INTERRUPTED
    except _UsageError as error:
        complain(error.format_message())
        return error.exit_code
    except Exception as error:
        if debugging():
            raise
        complain(explain(error))
        return 1
    if status == _INTERRUPTED:
        complain("interrupted")
    return status
