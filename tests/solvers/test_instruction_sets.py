"""The tests of bits again, on the code for processors without AVX2."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from pyminpack import _core

TESTS = Path(__file__).parents[1]

# The choice is made when the extension is loaded, so this takes a process of its own.
ON_BASELINE = """
import sys, pytest
from pyminpack import _core
assert _core.isa == "baseline", _core.isa
sys.exit(pytest.main(["-q", "-x", "-p", "no:cacheprovider", *sys.argv[1:]]))
"""


@pytest.mark.parametrize(
    "file",
    [
        "kernels/test_kernel_bits.py",
        "kernels/test_large_sizes.py",
        "solvers/test_driver_bits.py",
        "solvers/test_standard_runs.py",
    ],
)
def test_baseline_code_gives_the_same_bits(file):
    if _core.isa == "baseline":
        pytest.skip("this whole run is on the baseline code")
    done = subprocess.run(
        [sys.executable, "-c", ON_BASELINE, TESTS / file],
        env=os.environ | {"PYMINPACK_ISA": "baseline"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_avx2_is_used_where_the_processor_has_it():
    info = Path("/proc/cpuinfo")
    if not info.exists() or "PYMINPACK_ISA" in os.environ:
        pytest.skip("the processor is unknown, or the choice was forced")
    assert _core.isa == ("avx2" if "avx2" in info.read_text().split() else "baseline")
