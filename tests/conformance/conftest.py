import shutil
import sys
from pathlib import Path

import pytest

from pyminpack import conformance
from pyminpack._cli import main
from support import original

sys.path.append(str(Path(__file__).parents[2] / "tools"))

from mutation.builds import Builder
from mutation.rounding import fusing_flags, with_sums_reversed
from mutation.source import ARCHIVE, read_routines


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    """Compiles Argonne's source with the given flags, after an optional edit of the whole."""
    if not (ARCHIVE.is_file() and shutil.which("gfortran")):
        original.unavailable("needs gfortran and the source in minpack-dev")

    def build(*flags, constants="argonne", edit=lambda routines: routines):
        return Builder(tmp_path_factory.mktemp("original"), edit(read_routines(constants)), flags)

    return build


@pytest.fixture(scope="session")
def builder(build):
    return build("-O0")


def reversed_sums(routines):
    return {name: with_sums_reversed(routine) for name, routine in routines.items()}


@pytest.fixture(scope="session")
def reordered(build):
    return build("-O0", edit=reversed_sums)


@pytest.fixture(scope="session")
def fused(build):
    return build(*fusing_flags() or pytest.skip("this processor has no fused multiply-add"))


@pytest.fixture(scope="session")
def vectors(tmp_path_factory):
    """The suite's folder. Copy from it; do not write to it."""
    folder = tmp_path_factory.mktemp("vectors")
    conformance.write_vectors(folder)
    return folder


@pytest.fixture
def command(capsys):
    """Runs `pyminpack ...` and returns its exit status, output and errors."""

    def command(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as refusal:
            status = refusal.code
        return status, *capsys.readouterr()

    return command
