"""The C library on a processor that always has fused multiply-add, by way of an emulator."""

import sys
from pathlib import Path

import pytest

from support.installing import ROOT, fused_instructions
from support.programs import environment, run

pytestmark = pytest.mark.builds

TARGET = "aarch64-linux-gnu"


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    run(ROOT / "tools" / "system-packages", f"gfortran-{TARGET}", f"gcc-{TARGET}", "qemu-user")
    folder = tmp_path_factory.mktemp("aarch64")
    options = ["-Dpython=false", f"--cross-file={Path(__file__).with_name('aarch64.ini')}"]
    run("meson", "setup", folder, ROOT, *options, env=environment())
    run("meson", "compile", "-C", folder, env=environment())
    return folder / "clib"


def test_no_multiply_add_is_fused(build):
    assert not fused_instructions(build / "libpyminpack.so", f"{TARGET}-objdump")


def test_the_vectors_come_out_the_same(build, tmp_path):
    link = [f"-L{build}", f"-Wl,-rpath,{build}", "-lpyminpack"]
    run(f"{TARGET}-gcc", ROOT / "examples" / "port" / "replay.c", *link, cwd=tmp_path)
    run(sys.executable, "-m", "pyminpack", "vectors", tmp_path)
    run("qemu-aarch64", "-L", f"/usr/{TARGET}", tmp_path / "a.out", tmp_path)
    run(sys.executable, "-m", "pyminpack", "verify", "--results", tmp_path)
