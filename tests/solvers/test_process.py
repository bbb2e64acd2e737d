"""What a solve does to its process: signals, memory and the stack."""

import ctypes
import importlib.util
import signal
import struct
import subprocess
import sys
import textwrap
import threading
from pathlib import Path

import numpy as np
import pytest

import pyminpack as mp
from support import drivers, original, sanitizers
from support.compiling import shared_library

# `wander` always has a little further to go, and counts its calls in `data`.
SOURCE = """
#include <unistd.h>
int wander(long *calls, int m, int n, const double *x, double *f, double *jac, int ld, int flag) {
    usleep(20000);
    ++*calls;
    if (flag == 1) f[0] = 1 / x[0];
    else jac[0] = -1 / (x[0] * x[0]);
    return 0;
}
int by_rows(void *data, int m, int n, const double *x, double *f, double *row, int ld, int flag) {
    if (flag == 1) for (int i = 0; i < m; i++) f[i] = x[i % n] - 1;
    else for (int j = 0; j < n; j++) row[j] = (flag - 2) % n == j;
    return 0;
}
"""


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return shared_library(tmp_path_factory.mktemp("process"), SOURCE)


def python(code, *arguments):
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.fixture
def press_ctrl_c():
    """Has another thread send SIGINT shortly. The handler is the usual one, even under nohup."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.02, signal.raise_signal, [signal.SIGINT])
    yield timer.start
    timer.cancel()
    signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("driver", drivers.ALL)
@pytest.mark.parametrize("library", ["built-in", "path"], indirect=True)
def test_ctrl_c_ends_a_native_solve(compiled, solve, driver, press_ctrl_c):
    calls = ctypes.c_long()
    native = mp.NativeFunction(ctypes.CDLL(compiled).wander, 1, calls)
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c()
        solve(driver, native, None, [1.0])
    assert calls.value < 50  # a second's worth, of the 200 or more that it would make


@pytest.mark.parametrize("driver", ["hybrj", "lmder"])
def test_ctrl_c_ends_a_long_factorisation(driver, press_ctrl_c):
    n, calls = 3000, []
    matrix = np.random.default_rng(0).random((n, n)).T

    def jac(x):
        calls.append("jac")
        press_ctrl_c()
        return matrix

    with pytest.raises(KeyboardInterrupt):
        drivers.run(driver, lambda x: calls.append("fun") or x, jac, np.ones(n))
    assert calls == ["fun", "jac"]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@sanitizers.skip("the peak of the address space is the sanitizer's own")
@pytest.mark.parametrize("driver", ["lmstr", "lmstr1"])
def test_lmstr_never_holds_the_jacobian(compiled, driver):
    m, n = 200_000, 40
    code = """
        import ctypes, re, sys, numpy as np, pyminpack as mp
        def peak():
            return 1024 * int(re.search(r"VmPeak:\\s*(\\d+)", open("/proc/self/status").read())[1])
        path, driver, m, n = sys.argv[1:]
        native = mp.NativeFunction(ctypes.CDLL(path).by_rows, int(m))
        spare = np.empty(peak() // 8)  # so that an earlier peak cannot hide this one
        before = peak()
        assert getattr(mp, driver)(native, None, np.zeros(int(n))).success
        print(peak() - before)
    """
    assert 8 * m <= int(python(code, compiled, driver, m, n)) < 8 * 4 * m


@pytest.mark.parametrize("module", ["_core", "_reference"])
def test_the_stack_is_not_executable(module):
    if module == "_reference":
        original.reference()
    elf = Path(importlib.util.find_spec(f"pyminpack.{module}").origin).read_bytes()
    if not elf.startswith(b"\x7fELF\x02\x01"):
        pytest.skip("not a 64-bit little-endian ELF file")
    start, size, count = struct.unpack_from("<32xQ14xHH", elf)
    flags = dict(struct.unpack_from("<II", elf, start + k * size) for k in range(count))
    gnu_stack, executable = 0x6474E551, 1
    assert not flags[gnu_stack] & executable


def test_without_the_reference_core_the_error_says_how_to_get_it():
    code = """
        import sys, pyminpack as mp
        sys.modules["pyminpack._reference"] = None
        try:
            mp.hybrd(abs, 1, library="reference")
        except ValueError as error:
            print(mp.hybrd(lambda x: x - 2, 1).success, error)
    """
    message = python(code)
    assert message.startswith("True")
    assert "apt-get install minpack-dev" in message
    assert "-Dreference=FOLDER" in message


def test_a_library_path_really_is_what_runs(tmp_path, monkeypatch):
    source = (
        "void hybrd1_(void *f, int *n, double *x, void *v, void *t, int *info) { *x = *info = 3; }"
    )
    path = shared_library(tmp_path, source)
    monkeypatch.chdir(tmp_path)
    for library in (path, str(path), path.name):
        result = mp.hybrd1(lambda x: x - 2, [1.0], library=library)
        assert (result.x[0], result.info) == (3, 3)
