"""The installed SciPy's tests of its MINPACK functions pass with ours in their place."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize("constants", ["argonne", "ieee"])
def test_scipys_tests_pass_with_ours_swapped_in(constants, tmp_path):
    pytest.importorskip("scipy", minversion="1.16")
    folder = Path(pytest.importorskip("scipy.optimize").__file__).with_name("tests")
    (tmp_path / "pytest.ini").touch()
    command = [sys.executable, "-m", "pytest", "-q", "-c", "pytest.ini", "--noconftest"]
    command += ["-p", "swap_into_scipy", "-p", "no:cacheprovider", "-W", "error"]
    command += ["-W", "ignore::pytest.PytestUnknownMarkWarning"]
    # SciPy's tests fork a pool, which Python from 3.12 remarks on if BLAS has started threads.
    command += ["-W", "ignore:This process:DeprecationWarning"]
    command += [folder / "test_minpack.py", f"{folder / 'test_least_squares.py'}::TestLM"]
    settings = {
        "PYTHONPATH": str(Path(__file__).parent),
        "PYTHONDONTWRITEBYTECODE": "1",
        "SWAPPED_CONSTANTS": constants,
    }
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "swapped in: curve_fit fsolve least_squares leastsq root" in done.stdout
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) > 100
