"""The wheel that `make wheel` left in dist/."""

import re
import shlex
import sys
import zipfile

import pytest

from support.installing import ROOT, BareEnvironment, distribution
from support.programs import run

pytestmark = pytest.mark.builds


@pytest.fixture(scope="module")
def wheel():
    return distribution(f"-cp3{sys.version_info.minor}-*manylinux*.whl")


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    bare = BareEnvironment(tmp_path_factory.mktemp("wheel"))
    bare.install(wheel)
    return bare


def test_it_holds_the_package_its_types_and_its_licences_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {re.sub(r"\.cpython-[^.]*|-[\d.]+(?=\.dist)", "", n) for n in archive.namelist()}
    modules = {str(path.relative_to(ROOT / "src")) for path in ROOT.glob("src/**/*.py")}
    assert {name for name in names if not name.endswith("/")} == modules | {
        "pyminpack/_core.so",
        "pyminpack/_core.pyi",
        "pyminpack/_reference.so",
        "pyminpack/conformance/replay.c",
        "pyminpack/include/minpack.h",
        "pyminpack/lib/libpyminpack.so",
        "pyminpack/py.typed",
        "pyminpack.dist-info/METADATA",
        "pyminpack.dist-info/RECORD",
        "pyminpack.dist-info/WHEEL",
        "pyminpack.dist-info/entry_points.txt",
        "pyminpack.dist-info/licenses/LICENSE",
        "pyminpack.dist-info/licenses/licenses/GCC-runtime.txt",
        "pyminpack.dist-info/licenses/licenses/MINPACK.txt",
    }


def test_it_needs_only_the_c_library_and_no_executable_stack(installed):
    assert len(installed.binaries()) == 3
    for binary in installed.binaries():
        headers = run("readelf", "--dynamic", "--segments", "--wide", binary)
        needed = set(re.findall(r"NEEDED.*\[([a-z]+)", headers))
        assert set() < needed <= {"ld", "libc", "libdl", "libm", "libpthread"}
        assert re.search(r"GNU_STACK.* RW ", headers)


def test_a_c_program_builds_against_it(installed, tmp_path):
    flags = shlex.split(installed.run("pyminpack", "config", "--cflags", "--libs"))
    program = (
        "#include <minpack.h>\nint main() { return enorm_(&(int){2}, (double[]){3, 4}) != 5; }"
    )
    run("gcc", "-xc", "-", *flags, input=program, cwd=tmp_path)
    run(tmp_path / "a.out", env={})
    assert str(installed.folder) in run("ldd", tmp_path / "a.out")


@pytest.mark.parametrize("numpy", ["numpy>=2", "numpy==1.26.*"])
def test_the_demo_runs(installed, numpy):
    if numpy != "numpy>=2" and sys.version_info >= (3, 13):
        pytest.skip("NumPy 1.26 ends at Python 3.12")
    installed.install(numpy)
    assert installed.run("pyminpack", "demo").endswith("All bits equal the reference's.\n")
