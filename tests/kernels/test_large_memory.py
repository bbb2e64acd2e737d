"""The core's extra memory is at most one Jacobian, and it gives the same bits without any."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support.original import libminpack

# Counts what the extension itself asks of malloc, and refuses all but the first `granted` requests.
METER = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stddef.h>
#include <string.h>
void *__libc_malloc(size_t);
long watching, granted, requests, bytes;
void *malloc(size_t size) {
    Dl_info from;
    if (watching && dladdr(__builtin_return_address(0), &from) &&
        strstr(from.dli_fname, "/_core.")) {
        if (++requests > granted)
            return NULL;
        bytes += size;
    }
    return __libc_malloc(size);
}
"""

PREAMBLE = """
import ctypes, sys
import numpy as np
from support import drivers

watching, granted, requests, used = (
    ctypes.c_long.in_dll(ctypes.CDLL(None), name)
    for name in ("watching", "granted", "requests", "bytes")
)

def first_step(driver, m, n, grant=1000):
    a = np.random.default_rng(n).standard_normal((m, n + 1))
    arguments = driver, lambda x: a[:, n], lambda x: a[:, :n], np.ones(n)
    options = {"maxfev": 1, "factor": 0.01 if grant < 1000 else 1e6}
    watching.value, granted.value, requests.value, used.value = 1, grant, 0, 0
    ours = drivers.run(*arguments, **options)
    watching.value = 0
    drivers.assert_same_result(ours, drivers.run(*arguments, **options, library=sys.argv[1]))
"""


@pytest.fixture(scope="module")
def metered(tmp_path_factory):
    if platform.libc_ver()[0] != "glibc" or "LD_PRELOAD" in os.environ or not shutil.which("cc"):
        pytest.skip("needs a C compiler, and glibc's own malloc")
    meter = tmp_path_factory.mktemp("meter") / "meter.so"
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", meter, "-ldl"]
    subprocess.run(build, input=METER, text=True, check=True)

    def run(script):
        done = subprocess.run(
            [sys.executable, "-c", PREAMBLE + script, libminpack()],
            env=os.environ
            | {"LD_PRELOAD": str(meter), "PYTHONPATH": str(Path(__file__).parents[1])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr

    return run


def test_extra_memory_is_at_most_one_jacobian(metered):
    metered("""
for driver, m, n in [
    *[("lmder", m, n) for n in range(30, 50) for m in (n, 500)],
    ("lmder", 2000, 200), ("lmder", 20000, 20),
    ("hybrj", 20, 20), ("hybrj", 99, 99), ("lmstr", 99, 33),
]:
    first_step(driver, m, n)
    assert 0 < used.value <= 8 * m * n, (driver, m, n, used.value)
""")


def test_small_solves_allocate_nothing(metered):
    metered("""
for driver in drivers.FULL:
    for n in range(1, 9):
        first_step(driver, n if driver in drivers.HYBRID else 63, n, grant=999)
        assert requests.value == 0, (driver, n)
""")


def test_the_bits_are_the_same_when_memory_is_refused(metered):
    metered("""
for driver, m, n in [("lmder", 120, 50), ("hybrj", 50, 50), ("lmstr", 70, 40)]:
    for grant in range(6):
        first_step(driver, m, n, grant)
        assert requests.value > 0
""")
