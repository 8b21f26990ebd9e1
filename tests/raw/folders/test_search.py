import subprocess
import sys

import pytest

from tests.platforms import needs_links
from xstt_codec.raw.folders.search import find_sources


def make(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return [root / name for name in names]


def names(sources, **options):
    return [name for name, _ in find_sources(sources, **options).files]


def test_a_real_folder(tmp_path):
    raws = ["A 1.CR2", "b/[1].NEF", "b/c/été.tiff", "z.raw"]
    others = ["._A 1.CR2", ".thumbnails/a.png", "A 1.JPG", "A 1.xmp", "b/Thumbs.db", "x.bin"]
    make(tmp_path, *raws, *others)
    found = find_sources(str(tmp_path))
    assert found.files == [(name, tmp_path / name) for name in raws]
    assert found.skipped == [tmp_path / name for name in others]
    assert "x.bin" in names(tmp_path, dumps=True)


def test_files_named_outright_are_tried_unless_they_are_companions(tmp_path):
    paths = make(tmp_path, "a.dng", "frame.0001", "a.JPG", "._a.dng", "Thumbs.db")
    assert names(paths) == ["a.dng", "frame.0001"]
    assert find_sources(paths).skipped == sorted(paths[2:])


def test_equal_names_start_from_the_common_folder(tmp_path):
    paths = make(tmp_path, "one/a.dng", "one/b.dng", "two/a.dng")
    expected = ["one/a.dng", "one/b.dng", "two/a.dng"]
    assert names([tmp_path / "one", tmp_path / "two"]) == names(paths) == expected
    assert names(paths[1:]) == ["a.dng", "b.dng"]


def test_a_file_given_twice_counts_once(tmp_path):
    [path] = make(tmp_path, "sub/a.dng")
    assert names([tmp_path, path, tmp_path / "sub" / ".." / "sub"]) == ["sub/a.dng"]


@needs_links
def test_links_are_followed_but_not_in_circles(tmp_path):
    make(tmp_path, "shoot/a.dng", "elsewhere/b.dng")
    (tmp_path / "shoot/more").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "shoot/again").symlink_to(tmp_path / "shoot")
    (tmp_path / "shoot/broken.dng").symlink_to(tmp_path / "gone")
    assert names(tmp_path / "shoot") == ["a.dng", "broken.dng", "more/b.dng"]


def test_a_missing_source_is_an_error(tmp_path):
    with pytest.raises(FileNotFoundError, match="gone"):
        find_sources([tmp_path, tmp_path / "gone"])


def test_importing_loads_nothing_heavy():
    code = "import sys, xstt_codec.raw.folders.search; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
