"""Building and installing the project as a user would."""

import gzip
import os
import re
import sys
from pathlib import Path

import pytest

import pyminpack as mp
from support.original import unavailable
from support.programs import environment, run

ROOT = Path(__file__).parents[2]

# All that a builder might do to get fused multiply-adds and longer vectors.
TUNED = "-march=native -ffp-contract=fast"


def fused_instructions(binary, objdump="objdump"):
    """The fused multiply-adds of x86-64 and aarch64 in a compiled file.

    Those in a function named ``fused_...`` were asked for, and are left out.
    """
    listing = run(objdump, "--disassemble", "--no-show-raw-insn", binary)
    listing = re.sub(r"<fused_[\w.]+>:\n(.+\n)+", "", listing)
    fused = set(re.findall(r"\t(v?fn?m(?:add|sub)\w*|fc?ml[as])\s", listing))
    assert fused or re.search(r"\tv?f?mul", listing), "the listing was not understood"
    return fused


def assert_the_originals_bits(library):
    """Check a C library's 23 routines, on each instruction set."""
    for isa in ("", "baseline"):
        run(
            sys.executable, "-m", "pyminpack", "verify", library, env=environment(PYMINPACK_ISA=isa)
        )


def distribution(suffix):
    """The newest wheel or sdist in dist/."""
    found = list(ROOT.glob(f"dist/pyminpack-{mp.__version__}{suffix}"))
    if not found:
        pytest.fail(f"dist/ has no {suffix}; `make test-builds` builds it")
    return max(found, key=os.path.getmtime)


def netlib_folder(folder):
    """Argonne's source as netlib serves it, one routine to a file."""
    archive = Path("/usr/share/doc/minpack-dev/examples/file05.gz")
    if not archive.exists():
        unavailable("the source in Debian's minpack-dev is not installed")
    folder.mkdir()
    text = gzip.decompress(archive.read_bytes()).decode()
    for routine in re.finditer(r"(?ims)^ +[a-z ]*(?:subroutine|function) (\w+).*?^ +end\b", text):
        (folder / f"{routine[1].lower()}.f").write_text(routine[0] + "\n")
    return folder


class BareEnvironment:
    """A new virtual environment, whose programs run far from the checkout."""

    def __init__(self, folder):
        self.folder = folder
        run(sys.executable, "-m", "venv", folder)

    def run(self, program, *arguments):
        return run(self.folder / "bin" / program, *arguments, cwd=self.folder, env={})

    def install(self, *requirements, setup=(), **variables):
        settings = [f"-Csetup-args={option}" for option in setup]
        pip = [self.folder / "bin" / "pip", "install", "--no-cache-dir", "--no-compile"]
        run(*pip, *requirements, *settings, cwd=self.folder, env=os.environ | variables)

    def binaries(self):
        return sorted(self.folder.glob("lib/*/site-packages/pyminpack/**/*.so"))
