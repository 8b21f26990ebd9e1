"""The package as users install it, in clean environments outside the checkout.

These need the network, so the file's name keeps them out of `make test`: run `make packaging`.
"""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
UV = [sys.executable, "-m", "uv", "--quiet"]

IMAGEIO_ALONE = r"""
import imageio, numpy
bayer = numpy.random.default_rng(0).poisson(200, (64, 96)).astype("uint16")
imageio.imwrite("x.xstt", bayer)
assert open("x.xstt", "rb").read(8) == b"\x89XSTT\r\n\x1a"
assert (imageio.v2.imread("x.xstt") == bayer).all()
"""
PILLOW_ALONE = r"""
import imageio.v3, numpy
from PIL import Image
bayer = imageio.v3.imread("x.xstt")
Image.fromarray(bayer).save("y.xstt", save_all=True, append_images=[Image.fromarray(bayer + 1)])
with Image.open("y.xstt") as image:
    for index in (1, 0):
        image.seek(index)
        numpy.testing.assert_array_equal(numpy.asarray(image), bayer + index, strict=True)
print(Image.__version__)
"""
ZARR_ALONE = r"""
import imageio.v3, zarr
bayer = imageio.v3.imread("x.xstt")
codec = {"name": "xstt", "configuration": {}}
zarr.create_array("2.zarr", data=bayer, zarr_format=2, compressors={"id": "xstt"})
zarr.create_array("3.zarr", data=bayer, serializer=codec, compressors=None)
for store, chunk in [("2.zarr", "0.0"), ("3.zarr", "c/0/0")]:
    assert open(f"{store}/{chunk}", "rb").read(8) == b"\x89XSTT\r\n\x1a"
    assert (zarr.open_array(store)[:] == bayer).all()
"""
MAKE_ARCHIVE = r"""
import numpy, xstt_codec
clip = numpy.random.default_rng(0).poisson(200, (3, 600, 1100)).astype("uint16")
numpy.save("clip.npy", clip)
frames = {"été": xstt_codec.raw.RawFrame(clip, "GRBG", {"iso": 800}), "flat": clip[0, :50] / 4}
assert xstt_codec.archive.create(frames, "a.zarr").ok
"""
READ_EXPORT = r"""
import importlib.util, json, numpy, tensorstore, warnings, xarray
assert importlib.util.find_spec("xstt_codec") is None
warnings.simplefilter("error")
clip, data = numpy.load("clip.npy"), xarray.open_zarr("out.zarr")
for name, expected in [("mosaics_0", clip), ("mosaics_1", clip[:1, :50] / 4)]:
    spec = {"driver": "zarr3", "kvstore": {"driver": "file", "path": f"out.zarr/{name}"}}
    for found in (tensorstore.open(spec).result().read().result(), data[name].values):
        numpy.testing.assert_array_equal(found, expected, strict=True)
frame = data.mosaics_0.sel(frame="été/000002").load()
assert (frame.pattern, frame.iso, json.loads(frame.metadata.item())) == ("GRBG", 800, {"iso": 800})
"""


class Environment:
    """A new virtual environment, with a working folder beside it."""

    def __init__(self, folder, requirement):
        self.folder = folder
        self.home = folder / "environment"
        subprocess.run([*UV, "venv", "--python", sys.executable, self.home], check=True)
        self.pip("install", requirement)

    def pip(self, *arguments):
        python = self.home / "bin" / "python"
        subprocess.run([*UV, "pip", *arguments, "--python", python], cwd=self.folder, check=True)

    def run(self, program, *arguments, succeeds=True):
        command = [self.home / "bin" / program, *arguments]
        run = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert (run.returncode == 0) == succeeds, run.stderr
        return run.stdout + run.stderr

    def python(self, code, succeeds=True):
        return self.run("python", "-I", "-c", code, succeeds=succeeds)


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """The sdist, and the wheel built from it."""
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([*UV, "build", "--python", sys.executable, "-o", folder, ROOT], check=True)
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz"))}


def test_wheel_holds_two_typed_packages_the_hook_and_the_licence(dist):
    with zipfile.ZipFile(dist["wheel"]) as wheel:
        names = set(wheel.namelist())
    top = {name.split("/")[0] for name in names if ".dist-info/" not in name}
    assert top == {"xstt_codec", "xstt_plugins", "xstt_startup.pth", "xstt_startup.start"}
    assert {"xstt_codec/py.typed", "xstt_plugins/py.typed", "xstt_plugins/napari.yaml"} <= names
    assets = {it.relative_to(ROOT).as_posix() for it in ROOT.glob("xstt_codec/display/assets/*")}
    assert "xstt_codec/display/assets/gallery.js" in assets
    assert assets <= names
    assert any(name.endswith("/LICENSE") for name in names)
    assert not any("__pycache__" in name for name in names)


@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_imageio_zarr_and_the_command_work_with_no_import(source, dist, tmp_path):
    url = f"git+{ROOT.as_uri()}" if source == "git" else dist[source].as_uri()
    environment = Environment(tmp_path, f"xstt-codec[cli,zarr] @ {url}")
    environment.python(IMAGEIO_ALONE)
    environment.python(ZARR_ALONE)
    assert "uint16" in environment.run("xstt", "info", "x.xstt")
    assert "1 frame" in environment.run("xstt", "gallery", "x.xstt", "-o", "site")


def test_base_install_works_and_names_each_missing_extra(dist, tmp_path):
    environment = Environment(tmp_path, dist["wheel"])
    environment.python("from xstt_codec import *\n" + IMAGEIO_ALONE)
    shown = environment.python("import xstt_codec; print(xstt_codec.open('x.xstt')._repr_html_())")
    assert "xstt-codec[raw]" in shown
    for name in ("x.tif", "x.fits"):
        (tmp_path / name).write_bytes(b"II*\0")
    (tmp_path / "x.mat").write_bytes(bytes(124) + b"\0\1IM")
    uses = {
        "XSTT": "numcodecs",
        "XSTTCodec": "zarr",
        "raw.read('x.tif')": "raw",
        "raw.read('x.fits')": "fits",
        "raw.read('x.mat')": "mat",
        "archive.open('.')": "archive",
        "migrate_zarr": "archive",
        "evaluation": "evaluation",
    }
    for use, extra in uses.items():
        error = environment.python(f"import xstt_codec; xstt_codec.{use}", succeeds=False)
        assert f"xstt-codec[{extra}]" in error.splitlines()[-1]
    error = environment.run("xstt", "info", "x.xstt", succeeds=False)
    assert "xstt-codec[cli]" in error
    assert "Traceback" not in error


def test_base_install_keeps_an_older_pillow_and_works_with_it(dist, tmp_path):
    environment = Environment(tmp_path, "pillow==10.4.0")
    environment.pip("install", dist["wheel"])
    assert environment.python(IMAGEIO_ALONE + PILLOW_ALONE).splitlines()[0] == "10.4.0"
    environment.pip("install", dist["wheel"], "pillow==11.0.0")
    assert environment.python(IMAGEIO_ALONE + PILLOW_ALONE).splitlines()[0] == "11.0.0"


def test_tensorstore_and_xarray_read_an_export_without_the_package(dist, tmp_path):
    environment = Environment(tmp_path, f"xstt-codec[archive,cli] @ {dist['wheel'].as_uri()}")
    environment.python(MAKE_ARCHIVE)
    environment.run("xstt", "extract", "a.zarr", "-o", "out.zarr")
    environment.pip("uninstall", "xstt-codec", "imagecodecs", "numba")
    environment.pip("install", "tensorstore")
    environment.python(READ_EXPORT)


def test_npe2_finds_the_reader_in_the_wheel(dist, tmp_path):
    environment = Environment(tmp_path, dist["wheel"])
    environment.pip("install", "npe2")
    assert "valid!" in environment.run("npe2", "validate", "--imports", "xstt-codec")


def test_uninstalling_leaves_no_hook(dist, tmp_path):
    environment = Environment(tmp_path, dist["wheel"])
    hooked = "import sys; print('xstt_plugins' in sys.modules)"
    assert environment.python(hooked) == "True\n"
    environment.pip("uninstall", "xstt-codec")
    assert environment.python(hooked) == "False\n"
    assert list(environment.home.rglob("*xstt*")) == []
