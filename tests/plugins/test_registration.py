"""The start-up hook and `import xstt_codec`, each in a new interpreter."""

import pkgutil
import sys

import imageio.config
import numpy as np
import pytest
from PIL import Image

import xstt_plugins
from tests.corpus import ROOT
from tests.plugins.support import MOSAIC, assert_holds, run_python
from xstt_codec.stream import container
from xstt_plugins import registration

REGISTERED = """
import imageio, PIL.Image
print(".xstt" in imageio.config.known_extensions, ".xstt" in PIL.Image.EXTENSION)
"""


def printed(code, folder, **how):
    run = run_python(code, folder, **how)
    assert (run.returncode, run.stderr) == (0, "")
    return run.stdout.strip()


def test_both_libraries_write_and_read_with_no_import_of_ours(tmp_path):
    np.save(tmp_path / "mosaic.npy", MOSAIC)
    code = """
import imageio, numpy
from PIL import Image
bayer = numpy.load("mosaic.npy")
imageio.imwrite("imageio.xstt", bayer)
assert (imageio.v2.imread("imageio.xstt") == bayer).all()
Image.open("imageio.xstt").save("pillow.xstt")
"""
    printed(code, tmp_path)
    assert_holds(tmp_path / "imageio.xstt", MOSAIC)
    assert_holds(tmp_path / "pillow.xstt", MOSAIC)


@pytest.mark.parametrize(
    "first",
    [
        "from imageio.v3 import imread",
        "import PIL.ImageFile",
        "import importlib.util; importlib.util.find_spec('imageio').loader.get_filename()",
        "import importlib, PIL.Image; importlib.reload(PIL.Image)",
    ],
)
def test_hook_registers_however_the_libraries_are_imported(first, tmp_path):
    assert printed(first + REGISTERED, tmp_path) == "True True"


def test_hook_can_be_turned_off(tmp_path):
    code = "import sys; assert 'xstt_plugins' not in sys.modules"
    assert printed(code + REGISTERED, tmp_path, hook=False) == "False False"


@pytest.mark.parametrize("first", ["import xstt_codec", "import imageio, PIL.Image, xstt_codec"])
def test_importing_the_package_registers_without_the_hook(first, tmp_path):
    assert printed(first + REGISTERED, tmp_path, hook=False) == "True True"


def test_hook_loads_one_module(tmp_path):
    code = "import sys; print(*sys.modules)"
    with_hook, without = (set(printed(code, tmp_path, hook=on).split()) for on in (True, False))
    assert with_hook - without == {"xstt_plugins"}


def test_other_formats_never_load_the_codec(tmp_path):
    code = """
import sys, numpy, imageio.v3 as iio
iio.imread(iio.imwrite("<bytes>", numpy.zeros((8, 8), "uint8"), extension=".png"))
print({"xstt_codec", "numba", "imagecodecs"} & set(sys.modules))
"""
    assert printed(code, tmp_path) == "set()"


def test_hook_leaves_no_trace_on_the_libraries(tmp_path):
    code = "from PIL import Image; print(type(Image.__loader__), type(Image.__spec__.loader))"
    assert printed(code, tmp_path) == printed(code, tmp_path, hook=False)


def test_hook_gets_on_with_another_hook_that_asks_every_finder(tmp_path):
    code = """
import sys
class Other:
    def find_spec(self, *request):
        others = (finder.find_spec(*request) for finder in sys.meta_path if finder is not self)
        return next(filter(None, others), None)
sys.meta_path.insert(1, Other())
"""
    assert printed(code + REGISTERED, tmp_path) == "True True"


def test_import_of_a_library_that_we_cannot_register_with_succeeds(tmp_path):
    (tmp_path / "imageio.py").write_text("")
    run = run_python("import imageio", tmp_path)
    assert run.returncode == 0
    assert run.stderr.startswith("imageio cannot handle .xstt files")


def test_broken_dependency_is_an_error_and_not_a_tiff(tmp_path):
    code = """
import sys, numpy, imageio
sys.modules["numba"] = sys.modules["imagecodecs"] = None
imageio.imwrite("x.xstt", numpy.zeros((8, 8), "uint16"))
"""
    assert "ModuleNotFoundError" in run_python(code, tmp_path).stderr
    assert list(tmp_path.iterdir()) == []


def test_installing_again_changes_nothing():
    def tables():
        return [*sys.meta_path, *imageio.config.known_plugins.items(), *Image.ID]

    before = tables()
    xstt_plugins.install()
    assert tables() == before


def test_signature_is_the_containers():
    assert registration.SIGNATURE == container.SIGNATURE


@pytest.mark.parametrize("off", ["", "1"])
def test_the_start_file_does_what_the_pth_file_does(off, monkeypatch):
    [entry] = (ROOT / "plugins/xstt_startup.start").read_text().splitlines()[1:]
    monkeypatch.setattr(sys, "meta_path", [])
    monkeypatch.setenv("XSTT_NO_STARTUP_HOOK", off)
    pkgutil.resolve_name(entry)()
    assert len(sys.meta_path) == (not off)
