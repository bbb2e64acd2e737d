"""Argonne's test drivers and Debian's examples print the same with either library."""

import gzip
from pathlib import Path

import pytest

from support import sanitizers
from support.original import libminpack, unavailable

EXAMPLES = Path("/usr/share/doc/minpack-dev/examples")
# The source and the input of each double-precision test driver.
DRIVERS = {
    "hybrd": ("file15.gz", "file21"),
    "hybrj": ("file16.gz", "file21"),
    "lmder": ("file17.gz", "file22"),
    "lmstr": ("file18.gz", "file22"),
    "lmdif": ("file19.gz", "file22"),
    "chkder": ("file20.gz", "file23"),
}
ROUTINES = [*DRIVERS, "hybrd1", "hybrj1", "lmder1", "lmstr1", "lmdif1"]
# The lmstr driver expects a local array to last between calls without SAVE. On the stack it does so
# only while the library's frames are small, and a sanitizer's are not.
STATIC = ["-fno-automatic"] if sanitizers.ACTIVE else []


def installed(name):
    if not (EXAMPLES / name).exists():
        unavailable("the examples of Debian's minpack-dev are not installed")
    return EXAMPLES / name


@pytest.fixture
def compare(run, flags, tmp_path):
    def compare(source, data=""):
        ours, theirs = tmp_path / "ours", tmp_path / "theirs"
        if source.suffix == ".c":
            run("gcc", source, "-o", ours, *flags["cflags"], *flags["libs"])
            run("gcc", source, "-o", theirs, libminpack(), "-lm")
        else:
            compiled = tmp_path / "program.o"
            run("gfortran", "-std=legacy", "-w", *STATIC, "-c", source, "-o", compiled)
            run("gfortran", compiled, "-o", ours, *flags["libs"])
            run("gfortran", compiled, "-o", theirs, libminpack())
        loaded = run("ldd", ours)
        assert "libpyminpack" in loaded
        assert "libminpack" not in loaded
        expected = run(theirs, input=data)
        assert len(expected) > 100
        for isa in ("", "baseline"):
            assert run(ours, input=data, env={"PYMINPACK_ISA": isa}) == expected

    return compare


@pytest.mark.parametrize("name", DRIVERS)
def test_argonnes_driver_prints_the_same(name, compare, tmp_path):
    archive, data = map(installed, DRIVERS[name])
    source = tmp_path / "driver.f"
    source.write_bytes(gzip.decompress(archive.read_bytes()))
    compare(source, data.read_text())


@pytest.mark.parametrize("language", ["c", "f"])
@pytest.mark.parametrize("name", ROUTINES)
def test_example_prints_the_same(name, language, compare):
    compare(installed(f"t{name}.{language}"))
