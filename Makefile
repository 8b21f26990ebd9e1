# Every target makes the virtual environment it needs.
PYTHON ?= python3
PYTHON_OLDEST ?= python3.11
PYTHON_NEWEST ?= python3.14
PYTEST_ARGS ?= -n auto
# A camera file for the demo, which otherwise simulates a sensor.
RAW ?=
export RAW
# uv installs no bytecode, and without any each process in the tests would compile its imports.
unexport PYTHONDONTWRITEBYTECODE

# $(call environment,INTERPRETER,REQUIREMENTS) fills the target's folder, with uv for its speed.
define environment
$(1) -m venv --clear $(@D)
$(@D)/bin/python -m pip install --quiet uv
$(@D)/bin/uv pip install --quiet --python $(@D)/bin/python $(2)
touch $@
endef

# What an editable install copies rather than links.
INSTALLED = pyproject.toml plugins/xstt_startup.pth plugins/xstt_startup.start

.PHONY: test demo docs lint packaging matrix matrix-oldest matrix-newest matrix-zarr2 arm windows torch napari browser clean
.DELETE_ON_ERROR:

test: .venv-test/ready
	.venv-test/bin/python -m pytest $(PYTEST_ARGS)

demo: .venv-demo/ready
	.venv-demo/bin/python examples/demo.py $${RAW:+"$$RAW"}

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/lint-imports
	.venv-test/bin/mypy

docs: .venv-test/ready
	.venv-test/bin/mkdocs build --strict --site-dir build/site

# Installs the wheel, the sdist and the last commit, so it needs the network.
packaging: .venv-test/ready
	.venv-test/bin/python -m pytest $(PYTEST_ARGS) tests/packaging_checks.py

matrix: matrix-oldest matrix-newest matrix-zarr2

matrix-oldest matrix-newest: matrix-%: .venv-%/ready
	$(<D)/bin/python -m pytest $(PYTEST_ARGS)

matrix-zarr2: .venv-zarr2/ready
	$(<D)/bin/python -m pytest $(PYTEST_ARGS) tests/test_numcodecs_codec.py

# Exchanges streams between this machine and an emulated aarch64. It needs Debian and the network.
EXCHANGE = -m tests.compatibility.exchange build/arm/streams
arm: .venv-test/ready build/arm/ready
	rm -rf build/arm/streams
	.venv-test/bin/python $(EXCHANGE)
	PYTHONPATH=plugins build/arm/python $(EXCHANGE)
	.venv-test/bin/python $(EXCHANGE) --write

# The tests on a Windows Python under Wine, which wants its standard streams to be pipes.
windows: build/windows/ready
	: | bash -o pipefail -c 'build/windows/python -m pytest $(PYTEST_ARGS) 2>&1 | cat'

# The training example, with forked and with spawned workers.
torch: .venv-torch/ready
	$(<D)/bin/python examples/pytorch/denoiser.py fork
	$(<D)/bin/python examples/pytorch/denoiser.py spawn

# The reader in the real napari, on a virtual screen. It needs xvfb-run, OpenGL and Qt's X11 libraries.
napari: .venv-napari/ready
	xvfb-run --auto-servernum $(<D)/bin/python -m pytest tests/napari_checks.py

# The gallery in a real browser: `chromium` on the PATH, or the program that CHROMIUM names.
browser: .venv-browser/ready
	$(<D)/bin/python -m pytest tests/display/browser_checks.py

clean:
	rm -rf .venv-* build dist

.venv-test/ready: $(INSTALLED)
	$(call environment,"$(PYTHON)",--editable ".[dev]")

.venv-demo/ready: $(INSTALLED)
	$(call environment,"$(PYTHON)",--editable ".[archive]")

.venv-torch/ready: $(INSTALLED)
	$(call environment,"$(PYTHON)",--editable ".[archive]" torch)

.venv-napari/ready: $(INSTALLED)
	$(call environment,"$(PYTHON)",--editable ".[archive]" "napari[pyqt6]" hypothesis pytest)

.venv-browser/ready: $(INSTALLED)
	$(call environment,"$(PYTHON)",--editable ".[archive]" --editable ".[cli]" playwright pytest)

.venv-oldest/ready: $(INSTALLED) build/lower-bounds.txt
	$(call environment,"$(PYTHON_OLDEST)",--editable ".[dev]" --constraint build/lower-bounds.txt)

.venv-newest/ready: $(INSTALLED)
	$(call environment,"$(PYTHON_NEWEST)",--editable ".[dev]")

.venv-zarr2/ready: $(INSTALLED)
	$(call environment,"$(PYTHON_NEWEST)",--editable ".[numcodecs]" "zarr==2.18.*" \
		hypothesis pytest pytest-xdist)

build/arm/ready: pyproject.toml tests/compatibility/make_arm_python.sh | .venv-test/ready
	rm -rf $(@D)
	tests/compatibility/make_arm_python.sh $(@D)
	.venv-test/bin/uv pip install --quiet --python .venv-test/bin/python --target $(@D)/packages \
		--python-version "$$($(@D)/python -c 'import platform; print(platform.python_version())')" \
		--python-platform aarch64-manylinux_2_28 --only-binary :all: --requirements pyproject.toml
	touch $@

build/windows/ready: $(INSTALLED) tests/compatibility/make_windows_python.sh | .venv-test/ready
	rm -rf $(@D)
	tests/compatibility/make_windows_python.sh $(@D)
	.venv-test/bin/uv pip install --quiet --python .venv-test/bin/python --python-version 3.11 \
		--python-platform x86_64-pc-windows-msvc --target $(@D)/conda/Lib/site-packages \
		--requirements pyproject.toml --extra dev editables hatchling pip
	: | bash -o pipefail -c '$(@D)/python -m pip install --quiet --no-deps --no-index \
		--no-build-isolation --editable . 2>&1 | cat'
	touch $@

# Each "name[extra]>=version" of pyproject.toml as name==version.
build/lower-bounds.txt: pyproject.toml
	mkdir -p $(@D)
	grep -oE '"[A-Za-z][^" ]*>=[0-9.]+' $< | sed -E 's/"//; s/\[.*\]//; s/>=/==/' > $@
