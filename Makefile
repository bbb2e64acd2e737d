# Every target does its own set-up: system packages, the virtual environment, the build.
PYTHON ?= python3
VENV ?= .venv
# More arguments for pytest and for meson, as in: make test TESTS=tests/solvers
TESTS ?=
MESON_ARGS ?=

# The last SciPy with the Fortran, which tests/compat compares with.
OLD_SCIPY := .venv-scipy-1.14

BIN := $(abspath $(VENV))/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
INSTALL := $(PIP) --no-build-isolation -Cbuild-dir=build/$(notdir $(VENV)) \
	$(addprefix -Csetup-args=,$(MESON_ARGS))
export PYTHON
export PATH := $(BIN):$(PATH)

.PHONY: demo test lint environment clean

demo: environment
	$(INSTALL) .
	$(BIN)/pyminpack demo

test: environment $(OLD_SCIPY)
	$(INSTALL) '.[test]'
	$(BIN)/python -m pytest -n auto $(TESTS)

lint: environment
	$(INSTALL) -r .ci/linters.txt '.[test,bench]'
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/fortitude check fortran
	git ls-files '*.c' '*.h' '*.cpp' | xargs $(BIN)/clang-format --dry-run -Werror

environment:
	@tools/system-packages gcc g++ gfortran pkg-config minpack-dev python3-dev python3-venv
	@test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	@$(PIP) 'pip>=23.1' meson-python ninja numpy

$(OLD_SCIPY): | environment
	$(PYTHON) -m venv $@
	$@/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: \
		scipy==1.14.1 || rm -rf $@

clean:
	rm -rf build dist .venv*
