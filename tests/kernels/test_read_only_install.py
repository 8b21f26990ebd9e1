"""The codec where it can cache its kernels neither beside the package nor in the home folder."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xstt_codec

ROUND_TRIP = """
import os, pathlib, imageio.v3 as iio, xstt_codec
from xstt_codec.simulate import simulate_mosaic

home = pathlib.Path.home()
package = pathlib.Path(xstt_codec.__file__).parent
assert package.parent == home.parent, package
for folder in (home, package):
    try:
        (folder / "probe").touch()
    except PermissionError:
        continue
    raise SystemExit(f"{folder} is writable")

mosaic = simulate_mosaic((128, 128))
stream = iio.imwrite("<bytes>", mosaic, extension=".xstt")
assert xstt_codec.info(stream).tiles[0].coder == "jpeg2000"
assert (iio.imread(stream) == mosaic).all()
print(bool(xstt_codec.kernels.cache.failures))  # Whatever it compiles, it fails to save.
"""


def bound_by_permissions():
    """The start of a command. Root ignores permission bits until it gives up that capability."""
    if os.geteuid() != 0:
        return []
    command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if not shutil.which("setpriv") or subprocess.run([*command, "true"]).returncode:
        pytest.skip("root needs util-linux's setpriv to be bound by permission bits")
    return command


@pytest.fixture
def read_only_root(tmp_path, request):
    root = tmp_path / "root"
    package = Path(xstt_codec.__file__).parent
    shutil.copytree(package, root / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    (root / "home").mkdir()
    if request.param == "precompiled":
        shutil.copytree(xstt_codec.precompile(), root / package.name / "__pycache__")
    folders = [root, *(path for path in root.rglob("*") if path.is_dir())]
    for folder in folders:
        folder.chmod(0o555)
    yield root
    for folder in folders:
        folder.chmod(0o755)


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")
@pytest.mark.parametrize(
    ("read_only_root", "compiled"),
    [("bare", True), ("precompiled", False)],
    indirect=["read_only_root"],
)
def test_round_trip_needs_no_writable_package_or_home(read_only_root, compiled, tmp_path):
    environment = os.environ | {"HOME": str(read_only_root / "home"), "TMPDIR": str(tmp_path)}
    for cache in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        environment.pop(cache, None)
    command = [*bound_by_permissions(), sys.executable, "-c", ROUND_TRIP]
    run = subprocess.run(
        command, cwd=read_only_root, env=environment, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr, run.stdout) == (0, "", f"{compiled}\n")
