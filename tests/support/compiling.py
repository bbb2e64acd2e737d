"""Small shared libraries, built for a test."""

import shutil
import subprocess

import pytest


def shared_library(folder, source):
    """The path of this C source, compiled. Skips the test if there is no compiler."""
    compiler = shutil.which("cc") or pytest.skip("no C compiler")
    path = folder / "library.so"
    flags = ["-shared", "-fPIC", "-O1", "-ffp-contract=off", "-xc", "-"]
    subprocess.run([compiler, *flags, "-o", path], input=source, text=True, check=True)
    return path
