"""The examples run, and so does the code in the two pages of the manual."""

import re
import runpy
import sys

import pytest

from tests.archive.support import save_all, small_mosaics
from tests.corpus import ROOT


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("archive_folder", "2 stored, 3 stored already"),
        ("zarr_with_dask", "mean red of each frame"),
        ("random_crops", "(8, 256, 256) uint16 from 3 frames"),
    ],
)
def test_the_example_runs_without_arguments(example, expected, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", [example])
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.parametrize("page", ["zarr.md", "archive.md"])
def test_the_code_in_the_manual_runs(page, tmp_path, monkeypatch):
    save_all(tmp_path / "shoots", small_mosaics(2, (360, 460)))
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
    assert any(tmp_path.glob("*.zarr"))
