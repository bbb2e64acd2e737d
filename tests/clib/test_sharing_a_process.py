"""Neither this library nor another MINPACK takes the other's symbols."""

import shutil
import sys
from pathlib import Path

import pytest

from pyminpack._cli.config import library_path
from support.original import libminpack


@pytest.fixture(scope="module")
def callers(run, flags, tmp_path_factory):
    """The pairs (library asked to solve, library that called the function)."""
    program = tmp_path_factory.mktemp("two") / "two_minpacks"
    source = Path(__file__).with_name("two_minpacks.c")
    run("gcc", source, "-o", program, *flags["cflags"], "-ldl")

    def callers(scope, first, second, **options):
        lines = run(program, scope, first, second, **options).splitlines()
        return {tuple(line.split("\t")) for line in lines}

    return callers


@pytest.mark.parametrize("scope", ["global", "local"])
@pytest.mark.parametrize("order", [1, -1], ids=["ours first", "theirs first"])
def test_each_library_runs_its_own_routines(callers, scope, order):
    libraries = [library_path(), libminpack()][::order]
    assert callers(scope, *libraries) == {(name, name) for name in libraries}


def test_the_other_keeps_its_routines_when_ours_came_with_the_program(callers):
    libraries = [library_path(), libminpack()]
    found = callers("local", *libraries, env={"LD_PRELOAD": library_path()})
    assert found == {(name, name) for name in libraries}


def test_this_method_sees_a_library_take_anothers_symbols(callers, tmp_path):
    twin = str(shutil.copy(libminpack(), tmp_path / "twin.so"))
    assert (twin, libminpack()) in callers("global", libminpack(), twin)


def test_a_neighbour_with_other_constants_changes_nothing_and_is_not_changed(run, tmp_path):
    source, neighbour = tmp_path / "neighbour.c", tmp_path / "neighbour.so"
    source.write_text(
        "double dpmpar_(int *i) { return 0.25; }\n"
        "double enorm_(int *n, double *x) { return 2 * dpmpar_(n); }\n"
    )
    run("gcc", "-shared", "-fPIC", source, "-o", neighbour)
    script = f"""
import ctypes as c, sys
loaded = {{name: c.CDLL(name, c.RTLD_GLOBAL) for name in sys.argv[1:]}}
ours, other = loaded[{library_path()!r}], loaded[{str(neighbour)!r}]
other.enorm_.restype = c.c_double
one, x, moved = c.byref(c.c_int(1)), c.byref(c.c_double(1)), c.c_double()
ours.chkder_(one, one, x, x, x, one, c.byref(moved), x, one, x)
print(other.enorm_(one, x), round(moved.value, 9))
"""
    for order in (1, -1):
        libraries = [library_path(), neighbour][::order]
        assert run(sys.executable, "-c", script, *libraries) == "0.5 1.000000015\n"


def test_a_program_linked_against_the_original_can_have_ours_preloaded(run, tmp_path):
    source, program = tmp_path / "one.c", tmp_path / "one"
    source.write_text(
        "double enorm_(int *, double *);\n"
        "int main(void) { int n = 2; double x[] = {3, 4}; return enorm_(&n, x) != 5; }\n"
    )
    run("gcc", source, "-o", program, libminpack())
    log = tmp_path / "log"
    settings = {"LD_PRELOAD": library_path(), "LD_DEBUG": "bindings", "LD_DEBUG_OUTPUT": str(log)}
    run(program, env=settings)
    lines = next(tmp_path.glob("log.*")).read_text().splitlines()
    assert any(f"{program} [0] to {library_path()}" in line and "enorm_" in line for line in lines)
