import json
import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.platforms import POSIX
from tests.raw.cameras import noise, save_dng
from xstt_codec.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def error(self):
        """The only line on standard error, of a run that failed."""
        [line] = self.err.splitlines()
        assert self.status != 0
        assert line.startswith("error: ")
        return line


def _with_slashes(text):
    """Paths as POSIX prints them. Escapes stay."""
    separator = r"\\\\" if text.startswith("{") else r"\\(?!x[0-9a-f]{2}|u[0-9a-f]{4})"
    return text if POSIX else re.sub(separator, "/", text)


@pytest.fixture
def xstt(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("XSTT_DEBUG", raising=False)

    def run(*args):
        status = main([str(arg) for arg in args])
        return Run(status, *map(_with_slashes, capsys.readouterr()))

    return run


@pytest.fixture
def shoot(xstt):
    """Make the folder `shoot`, as a photographer has it. Gives each raw's mosaic by name."""
    names = ["IMG 1.DNG", "[bold]été.dng", "day 2/IMG 1.DNG"]
    mosaics = {name: noise(seed=seed) for seed, name in enumerate(names)}
    Path("shoot/day 2").mkdir(parents=True)
    for name, mosaic in mosaics.items():
        save_dng(Path("shoot", name), mosaic, ["GR", "BG"])
    for name in ("IMG 1.JPG", "IMG 1.xmp", "._IMG 1.DNG", "day 2/Thumbs.db"):
        Path("shoot", name).write_bytes(b"not a raw")
    return mosaics


@pytest.fixture
def contents():
    def of(folder):
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}

    return of
