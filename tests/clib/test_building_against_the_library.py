"""The flags, the header, the exported symbols, and the install by meson alone."""

import re
import shlex
from pathlib import Path

import pytest

from pyminpack._cli import main
from pyminpack._cli.config import library_path
from support import sanitizers
from support.installing import ROOT, assert_the_originals_bits
from support.original import libminpack
from support.programs import environment

# The manual's example, which is therefore tested.
PAGE = (ROOT / "docs" / "c-and-fortran.md").read_text()
C_PROGRAM, FORTRAN_PROGRAM = (
    re.search(rf"```{language}\n(.*?)```", PAGE, re.S)[1] for language in ("c", "fortran")
)


def exported(run, library):
    rows = (line.split() for line in run("nm", "-D", "--defined-only", library).splitlines())
    return {name.partition("@")[0] for _, kind, name in rows if kind != "A"}


def test_exactly_the_originals_double_precision_symbols_are_exported(run):
    ours = exported(run, library_path())
    assert len(ours) == 23
    assert ours <= exported(run, libminpack())


def test_the_library_needs_no_python_and_no_executable_stack(run):
    assert "libpython" not in run("ldd", library_path())
    assert re.search(r"GNU_STACK.* RW ", run("readelf", "-lW", library_path()))


@pytest.mark.parametrize(
    ("compiler", "name", "standard"),
    [("gcc", "a.c", "c89"), ("gcc", "a.c", "c17"), ("g++", "a.cpp", "c++11")],
)
def test_c_and_cpp_compile_and_link_in_separate_steps(
    run, flags, tmp_path, compiler, name, standard
):
    (tmp_path / name).write_text(C_PROGRAM)
    strict = [f"-std={standard}", "-pedantic", "-Wall", "-Werror"]
    run(compiler, *strict, "-c", name, *flags["cflags"], cwd=tmp_path)
    run(compiler, "a.o", *flags["libs"], cwd=tmp_path)
    assert run(tmp_path / "a.out", env={}) == "1.41421356\n"


def test_fortran_links(run, flags, tmp_path):
    (tmp_path / "a.f90").write_text(FORTRAN_PROGRAM)
    run("gfortran", "a.f90", *flags["libs"], cwd=tmp_path)
    assert run(tmp_path / "a.out", env={}) == "1.41421356\n"


def test_both_kinds_of_flags_come_on_one_line(flags, capsys):
    assert main(["config", "--cflags", "--libs"]) == 0
    (line,) = capsys.readouterr().out.splitlines()
    assert shlex.split(line) == flags["cflags"] + flags["libs"]


def test_the_path_of_the_library_is_printed(capsys):
    assert main(["config", "--library"]) == 0
    assert Path(capsys.readouterr().out.removesuffix("\n")).samefile(library_path())


@pytest.mark.parametrize("options", [[], ["--library", "--libs"]])
def test_config_says_which_options_it_needs(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["config", *options])
    assert "give --cflags, --libs or both" in capsys.readouterr().err


@sanitizers.skip("it makes a build of its own, without one")
def test_meson_alone_installs_a_library_with_the_same_bits_that_pkg_config_finds(run, tmp_path):
    build, prefix = tmp_path / "build", tmp_path / "prefix"
    env = environment(PKG_CONFIG_PATH=str(prefix / "lib" / "pkgconfig"))
    # Without optimisation the build is quick, and shows that the bits do not depend on it.
    options = ["-Dpython=false", "-Doptimization=0", f"--prefix={prefix}", "--libdir=lib"]
    run("meson", "setup", build, ROOT, *options, env=env)
    run("meson", "install", "-C", build, env=env)
    assert {str(path.relative_to(prefix)) for path in prefix.rglob("*") if path.is_file()} == {
        "include/pyminpack/minpack.h",
        "lib/libpyminpack.so",
        "lib/libpyminpack.so.1",
        "lib/pkgconfig/pyminpack.pc",
    }
    (tmp_path / "a.c").write_text(C_PROGRAM)
    found = shlex.split(run("pkg-config", "--cflags", "--libs", "pyminpack", env=env))
    run("gcc", "a.c", *found, cwd=tmp_path)
    assert str(prefix / "lib" / "libpyminpack.so.1") in run("ldd", tmp_path / "a.out")
    assert run(tmp_path / "a.out", env={}) == "1.41421356\n"
    assert_the_originals_bits(prefix / "lib" / "libpyminpack.so")
