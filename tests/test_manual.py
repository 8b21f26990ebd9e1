"""The examples, and the code and links of the README and the docs."""

import re
import runpy
import sys

import pytest

from tests.corpus import ROOT
from xstt_codec import raw
from xstt_codec.simulate import simulate_mosaic

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SAYINGS = {
    "archive_folder": "2 stored, 3 stored already",
    "zarr_with_dask": "mean red of each frame",
    "random_crops": "(8, 256, 256) uint16 from 3 frames",
}


def code_of(page):
    """The blocks marked `python`. One marked `py` needs a server, and is not run."""
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def name_of(path):
    return path.name


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name_of)
def test_a_pages_code_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "shoots").mkdir()
    # LibRaw goes by the content, so a DNG can stand in for any camera file.
    frame = raw.RawFrame(simulate_mosaic((128, 160)), "RGGB", {"black_level": 64})
    for path in ("IMG_0001.CR2", "shoots/IMG_0002.CR2"):
        raw.write_dng(path, frame)
    exec(compile("\n".join(code_of(page)), page.name, "exec"), {})


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name_of)
def test_an_example_runs_without_arguments(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert (said := capsys.readouterr().out)
    assert SAYINGS.get(example.stem, "") in said
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
