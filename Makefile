# Every target does its own set-up: system packages, the virtual environment, the build.
PYTHON ?= python3
VENV ?= .venv
# More arguments for pytest and for meson, as in: make test TESTS=tests/solvers
TESTS ?=
MESON_ARGS ?=

# The last SciPy with the Fortran, which tests/compat compares with.
OLD_SCIPY := .venv-scipy-1.14

BIN := $(abspath $(VENV))/bin
PIP_INSTALL := -m pip install --quiet --disable-pip-version-check
PIP := $(BIN)/python $(PIP_INSTALL)
# The targets share one build folder, so the core is compiled once.
BUILD := build/$(notdir $(VENV))
SETTINGS := -Cbuild-dir=$(BUILD) $(addprefix -Csetup-args=,$(MESON_ARGS))
INSTALL := $(PIP) --no-build-isolation $(SETTINGS)
export PYTHON
export PATH := $(BIN):$(PATH)

.PHONY: demo test test-slow sanitize test-builds lint wheel sdist environment test-environment clean
.NOTPARALLEL:

demo: environment
	$(INSTALL) .
	$(BIN)/pyminpack demo

test: test-environment
	$(BIN)/python -m pytest -n auto $(TESTS)

test-slow: test-environment
	$(BIN)/python -m pytest -n auto -m slow $(TESTS)

sanitize: test-environment
	PYTHON=$(BIN)/python tools/sanitize -n auto $(TESTS)

# Installs by each route, and builds with other flags and for another processor.
test-builds: test-environment wheel sdist
	$(BIN)/python -m pytest -m builds $(or $(TESTS),tests/packaging)

lint: environment
	$(INSTALL) -r .ci/linters.txt '.[test,bench]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check fortran
	git ls-files '*.c' '*.h' '*.cpp' | xargs $(BIN)/clang-format --dry-run -Werror

wheel: environment
	$(PIP) auditwheel build patchelf
	rm -rf $(BUILD)/wheel
	$(BIN)/python -m build --wheel --no-isolation $(SETTINGS) --outdir $(BUILD)/wheel
	$(BIN)/auditwheel repair --wheel-dir dist $(BUILD)/wheel/*.whl

sdist: environment
	$(PIP) build
	$(BIN)/python -m build --sdist --no-isolation $(SETTINGS)

environment:
	@tools/system-packages gcc gfortran pkg-config minpack-dev python3-dev python3-venv
	@test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	@$(PIP) 'pip>=23.1' 'meson-python>=0.19' 'meson>=1.4' ninja numpy

test-environment: environment
	@tools/system-packages g++ libcminpack-dev libeigen3-dev
	$(INSTALL) '.[test]'
	@test -x $(OLD_SCIPY)/bin/pip || $(PYTHON) -m venv $(OLD_SCIPY)
	@$(OLD_SCIPY)/bin/python $(PIP_INSTALL) --only-binary :all: scipy==1.14.1 || rm -rf $(OLD_SCIPY)

clean:
	rm -rf build dist .venv*
