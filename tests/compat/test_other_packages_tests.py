"""The installed SciPy's, astropy's and xarray's own tests pass under the patch."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def run_patched(folder, *arguments):
    """The number of tests that passed, and the calls of each function that reached us."""
    (folder / "pytest.ini").touch()
    command = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", "--noconftest"]
    command += ["-p", "under_the_patch", "-p", "no:cacheprovider", *arguments]
    settings = {
        "PYTHONPATH": str(Path(__file__).parent),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    calls = json.loads(re.search(r"reached pyminpack: (.*)", done.stdout)[1])
    passed = int(re.search(r"(\d+) passed", done.stdout)[1])
    print(f"{passed} passed; {calls}")
    return passed, calls


def folder_of_tests(package):
    return Path(pytest.importorskip(package).__file__).with_name("tests")


def test_scipys_tests_of_its_minpack_functions(tmp_path):
    pytest.importorskip("scipy", minversion="1.16")
    folder = folder_of_tests("scipy.optimize")
    arguments = ["-W", "error", "-W", "ignore::pytest.PytestUnknownMarkWarning"]
    # SciPy's tests fork a pool, which Python from 3.12 remarks on if BLAS has started threads.
    arguments += ["-W", "ignore:This process:DeprecationWarning"]
    arguments += [folder / "test_minpack.py", f"{folder / 'test_least_squares.py'}::TestLM"]
    passed, calls = run_patched(tmp_path, *arguments)
    assert passed > 100
    assert len(calls) == 5
    assert min(calls.values()) > 0


def test_astropys_tests_of_fitters_and_constraints(tmp_path):
    pytest.importorskip("scipy")
    folder = folder_of_tests("astropy.modeling")
    files = (folder / name for name in ("test_fitters.py", "test_constraints.py"))
    passed, calls = run_patched(tmp_path, *files)
    assert passed > 150
    assert min(calls["leastsq"], calls["least_squares"]) >= 10


def test_xarrays_tests_of_curvefit(tmp_path):
    pytest.importorskip("scipy")
    tests = folder_of_tests("xarray") / "test_dataarray.py"
    passed, calls = run_patched(tmp_path, tests, "-k", "curvefit", "-p", "xarray.tests.conftest")
    assert passed >= 5
    assert calls["curve_fit"] >= 5
