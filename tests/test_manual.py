"""The examples, and the code, paths and links of the README and the docs."""

import os
import re
import runpy
import subprocess
import sys
import sysconfig

import pytest

import xstt_codec
from tests.corpus import ROOT
from xstt_codec import raw
from xstt_codec.simulate import simulate_mosaic

README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/**/*.md"))]
GUIDES = sorted(ROOT.glob("docs/guides/*.md"))
SAYINGS = {
    "archive_folder": "2 stored, 3 stored already",
    "zarr_with_dask": "mean red of each frame",
}


def text_of(page):
    return page.read_text(encoding="utf-8")


def code_of(page, language="python"):
    """A block marked `py` needs a server, and is not run."""
    return "\n".join(re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.S | re.M))


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def write_camera_files(*paths):
    """LibRaw goes by the content, so a DNG can stand in for any camera file."""
    frame = raw.RawFrame(simulate_mosaic((128, 160)), "RGGB", {"black_level": 64})
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        raw.write_dng(path, frame)


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=name_of)
def test_a_pages_code_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page not in (README, *GUIDES):  # Those must run in an empty folder.
        write_camera_files(tmp_path / "IMG_0001.CR2", tmp_path / "shoots/IMG_0002.CR2")
    exec(compile(code_of(page), page.name, "exec"), {})


@pytest.mark.skipif(os.name != "posix", reason="uses sh")
@pytest.mark.parametrize("page", [page for page in GUIDES if code_of(page, "sh")], ids=name_of)
def test_a_guides_commands_run_on_a_folder_of_camera_files(page, tmp_path):
    write_camera_files(tmp_path / "shoot/monday/IMG_0001.CR2")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    script = ["sh", "-ec", code_of(page, "sh")]
    subprocess.run(script, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)


@pytest.mark.parametrize("page", GUIDES, ids=name_of)
def test_a_guide_starts_with_code_names_a_coder_and_fits_two_screens(page):
    text = text_of(page)
    assert re.match(r"# .+\n\n```(python|sh)\n", text)
    assert re.search(r"^Pick `(coder=|--coder )", text.replace("\n- ", "\n"), re.M)
    assert len(text.splitlines()) <= 80
    assert len(text.split()) <= 500


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name_of)
def test_an_example_runs_without_arguments(example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    assert (said := capsys.readouterr().out)
    assert SAYINGS.get(example.stem, "") in said
    assert not any(tmp_path.iterdir())


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: xstt_codec\.(\w+)", text_of(ROOT / "docs/api.md"), re.M)
    modules = ["archive", "evaluation", "raw", "simulate", "training", "transforms"]
    others = ["migrate_zarr", "open", "XSTT", "XSTTCodec"]
    assert sorted(listed) == sorted([*xstt_codec.__all__, *others, *modules])


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_files_that_a_page_names_exist(page):
    """The site cannot link to them. A path may start at the repository or at a package."""
    text = text_of(page)
    paths = re.findall(r"(?<![\w/.])[\w/]+\.py\b", text)
    if page.name == "architecture.md":
        paths += re.findall(r"`([\w/]+/)`", text)
    packages = [ROOT / "xstt_codec" / name for name in ("", "archive", "raw", "tiles")]
    assert not [it for it in paths if not any((top / it).exists() for top in (ROOT, *packages))]


@pytest.mark.parametrize("page", [README, ROOT / "CHANGELOG.md"], ids=name_of)
def test_links_outside_the_site_lead_somewhere(page):
    """`make docs` checks those within it."""
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.M)
            slugs = [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{path}#{anchor}"
