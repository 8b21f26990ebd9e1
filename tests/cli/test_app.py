import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.raw.cameras import noise, save_dng
from xstt_codec import __version__
from xstt_codec.cli.app import COMMANDS
from xstt_codec.cli.terminal import size
from xstt_codec.raw import formats


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_help_and_version(xstt):
    overview = xstt()
    assert overview.status == 0
    for command in COMMANDS:
        assert command.__doc__.splitlines()[0] in overview.out
        assert "--json" in xstt(command.__name__, "--help").out
    assert xstt("--version").out == f"xstt {__version__}\n"


def test_help_imports_nothing_heavy():
    run = python(  # Typer 0.16 imports Rich itself, which we cannot help.
        "import sys, typer; heavy = {'numpy', 'rich', 'pydantic'} - set(sys.modules); "
        "from xstt_codec.cli import main; main(['compress', '--help']); "
        "sys.exit(', '.join(heavy & set(sys.modules)) or 0)"
    )
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize(
    ("package", "args", "extra"),
    [("typer", ["--help"], "cli"), ("dask", ["extract", "a", "-o", "b"], "archive")],
)
def test_a_missing_extra_is_named_in_one_line(package, args, extra):
    run = python(
        f"import sys; sys.modules[{package!r}] = None; "
        f"from xstt_codec.cli import main; sys.exit(main({args}))"
    )
    [line] = run.stderr.splitlines()
    assert run.returncode == 1
    assert line.endswith(f"is not installed: install xstt-codec[{extra}]")


def test_ctrl_c_and_surprises_give_no_traceback(xstt, shoot, monkeypatch):
    def fail(*_, **__):
        raise surprise

    monkeypatch.setattr(formats.Format, "read", fail)
    surprise = KeyboardInterrupt()
    run = xstt("compress", "shoot", "-o", "out")
    assert (run.status, run.error) == (130, "error: interrupted: 0 of 3 finished")
    surprise = RuntimeError("two\nlines")
    assert xstt("info", "shoot/IMG 1.DNG").error.endswith("RuntimeError: two lines")
    monkeypatch.setenv("XSTT_DEBUG", "1")
    with pytest.raises(RuntimeError):
        xstt("info", "shoot")


def test_a_terminal_gets_a_bar_while_json_stays_clean(xstt, shoot):
    pty = pytest.importorskip("pty")
    Path("shoot/[red]bad.dng").touch()
    terminal, program_side = pty.openpty()
    run = subprocess.run(
        [sys.executable, "-m", "xstt_codec.cli", "info", "shoot", "--json"],
        stdout=subprocess.PIPE,
        stderr=program_side,
        env=os.environ | {"TERM": "xterm"},
    )
    shown = os.read(terminal, 2**16).decode(errors="replace")
    os.close(terminal)
    os.close(program_side)
    assert run.stdout.startswith(b'{"ok": false')
    assert "Reading" in shown
    assert "error: shoot/[red]bad.dng: the file is empty" in shown


def test_native_libraries_add_no_lines_of_their_own(xstt):
    save_dng(Path("a.dng"), noise())
    run = python(
        "import os; from xstt_codec import raw; from xstt_codec.cli import main; "
        "read = raw.read; raw.read = lambda *a, **k: os.write(2, b'noise') and read(*a, **k); "
        "main(['info', 'a.dng']); os.write(2, b'restored')"
    )
    assert run.stderr == "restored"


@pytest.mark.parametrize(
    ("nbytes", "text"),
    [(0, "0 B"), (999, "999 B"), (999_600, "1 MB"), (15_740_000, "15.7 MB"), (2e15, "2,000 TB")],
)
def test_sizes(nbytes, text):
    assert size(nbytes) == text
