"""Compiled callbacks give the bits of Python ones, without the GIL."""

import ctypes
import gc
import pickle
import threading
import time
import weakref

import numpy as np
import pytest

import pyminpack as mp
from support import drivers
from support.compiling import shared_library
from support.original import assert_same_bits

SIGNATURE = "int(void *, int, int, const double *, double *, double *, int, int)"
DOUBLES = ctypes.POINTER(ctypes.c_double)
INT = ctypes.c_int
CTYPE = ctypes.CFUNCTYPE(INT, ctypes.c_void_p, INT, INT, DOUBLES, DOUBLES, DOUBLES, INT, INT)

# `data` holds the valley's steepness, whether rows are asked for, and the calls left before a stop.
SOURCE = """
#include <unistd.h>
int valley(double *data, int m, int n, const double *x, double *f, double *jac, int ld, int flag) {
    double rows[2][2] = {{-1, 0}, {-2 * data[0] * x[0], data[0]}};
    if (data[2]-- == 0) return -5;
    if (flag == 1) f[0] = 1 - x[0], f[1] = data[0] * (x[1] - x[0] * x[0]);
    else if (data[1]) jac[0] = rows[flag - 2][0], jac[1] = rows[flag - 2][1];
    else for (int k = 0; k < 4; k++) jac[k % 2 + k / 2 * ld] = rows[k % 2][k / 2];
    return 0;
}
int handshake(volatile int *flags) {
    flags[0] = 1;
    for (int waited = 0; !flags[1] && waited < 20000; waited++) usleep(1000);
    return flags[1] ? -2 : -3;
}
"""
X0 = [-1.2, 1.0]


def fun(x):
    return [1 - x[0], 10 * (x[1] - x[0] * x[0])]


def jac(x):
    return [[-1, 0], [-20 * x[0], 10]]


def valley(data, m, n, x, fvec, fjac, ld, flag):
    """The same as in C, in the Python that ctypes, cffi and numba all accept."""
    if flag == 1:
        fvec[0], fvec[1] = 1 - x[0], 10 * (x[1] - x[0] * x[0])
    else:
        fjac[0], fjac[1], fjac[ld], fjac[ld + 1] = -1.0, -20 * x[0], 0.0, 10.0
    return 0


def settings(driver, calls=-1):
    return np.array([10.0, driver.startswith("lmstr"), calls])


def capsule(address):
    new = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    return new(("PyCapsule_New", ctypes.pythonapi))(address, None, None)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return ctypes.CDLL(shared_library(tmp_path_factory.mktemp("native"), SOURCE))


@pytest.fixture(scope="module", params=["ctypes", "cffi", "numba"])
def pointer(request):
    if request.param == "cffi":
        return pytest.importorskip("cffi").FFI().callback(SIGNATURE, valley)
    if request.param == "numba":
        numba = pytest.importorskip("numba")
        doubles, intc = numba.types.CPointer(numba.double), numba.intc
        return numba.cfunc(intc(numba.types.voidptr, intc, intc, *[doubles] * 3, intc, intc))(
            valley
        )
    return CTYPE(valley)


@pytest.mark.parametrize("driver", ["hybrd", "hybrj", "lmdif", "lmder"])
def test_each_kind_of_pointer(pointer, driver):
    result = drivers.run(driver, mp.NativeFunction(pointer, 2), None, X0)
    drivers.assert_same_result(result, drivers.run(driver, fun, jac, X0))


@pytest.mark.parametrize("driver", drivers.ALL)
def test_each_driver_with_a_symbol_or_a_capsule(compiled, solve, driver):
    for pointer in (compiled.valley, capsule(compiled.valley)):
        result = solve(driver, mp.NativeFunction(pointer, 2, settings(driver)), None, X0)
        drivers.assert_same_result(result, solve(driver, fun, jac, X0))


def test_each_kind_of_data(compiled):
    array = settings("lmdif")
    address = array.ctypes.data
    ffi = pytest.importorskip("cffi").FFI()
    for data in (
        *(address, capsule(address), ctypes.c_void_p(address), array.ctypes.data_as(DOUBLES)),
        *((ctypes.c_double * 3)(*array), ffi.new("double[]", list(array))),
    ):
        result = mp.lmdif(mp.NativeFunction(compiled.valley, 2, data), X0)
        drivers.assert_same_result(result, mp.lmdif(fun, X0))


@pytest.mark.parametrize("driver", drivers.ALL)
@pytest.mark.parametrize("calls", [0, 1, 2, 7])
def test_a_negative_return_stops_at_the_last_accepted_point(compiled, solve, driver, calls):
    result = solve(driver, mp.NativeFunction(compiled.valley, 2, settings(driver, calls)), None, X0)
    assert (result.info, result.status) == (-5, mp.Status.STOPPED)
    if calls:
        assert_same_bits(result.fvec, fun(result.x))


@pytest.mark.parametrize("driver", drivers.FULL)
def test_a_python_monitor_beside_a_native_function(compiled, solve, driver):
    native, seen = mp.NativeFunction(compiled.valley, 2, settings(driver)), []
    result = solve(driver, native, None, X0, monitor=lambda x, fvec: seen.append(x))
    assert_same_bits([seen[0], seen[-1]], [X0, result.x])
    with pytest.raises(ZeroDivisionError):
        solve(driver, native, None, X0, monitor=lambda x, fvec: 1 / 0)


def test_chkder_and_differences_take_one_too(compiled):
    native = mp.NativeFunction(compiled.valley, 2, settings("lmder"))
    assert_same_bits(mp.chkder(native, None, X0).scores, mp.chkder(fun, jac, X0).scores)
    for kernel in (mp.kernels.fdjac1, mp.kernels.fdjac2):
        assert_same_bits(kernel(native, X0, fun(X0)), kernel(fun, X0, fun(X0)))


@pytest.mark.parametrize("driver", drivers.ALL)
def test_python_runs_while_a_native_function_does(compiled, solve, driver):
    flags = np.zeros(2, np.intc)

    def answer():
        while not flags[0]:
            time.sleep(0.001)
        flags[1] = 1

    thread = threading.Thread(target=answer, daemon=True)
    thread.start()
    assert solve(driver, mp.NativeFunction(compiled.handshake, 2, flags), None, X0).info == -2
    thread.join()


def test_the_pointer_and_data_are_kept_alive():
    pointer, data = CTYPE(valley), np.zeros(1)
    native, references = mp.NativeFunction(pointer, 2, data), [*map(weakref.ref, (pointer, data))]
    del pointer, data
    gc.collect()
    assert all(reference() is not None for reference in references)
    assert mp.hybrd(native, X0).success


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda f: mp.NativeFunction(fun, 2), TypeError, "pointer must be"),
        (lambda f: mp.NativeFunction(12345, 2), TypeError, "pointer must be"),
        (lambda f: mp.NativeFunction(ctypes.CFUNCTYPE(INT, INT)(abs), 2), TypeError, "the type"),
        (lambda f: mp.NativeFunction(CTYPE(), 2), ValueError, "null"),
        (lambda f: mp.NativeFunction(f, 0), ValueError, "m must"),
        (lambda f: mp.NativeFunction(f, 2**31), ValueError, "m must"),
        (lambda f: mp.NativeFunction(f, 2, [1.0]), TypeError, "data must"),
        (lambda f: mp.NativeFunction(f, 2, np.zeros(4)[::2]), ValueError, "data must"),
        (lambda f: mp.hybrd(mp.NativeFunction(f, 3), X0), ValueError, "3 values for the 2"),
        (lambda f: mp.lmder(mp.NativeFunction(f, 2), jac, X0), TypeError, "jac must be None"),
        (lambda f: mp.lmdif(mp.NativeFunction(f, 2), X0, args=(1,)), TypeError, "args"),
        (lambda f: pickle.dumps(mp.NativeFunction(f, 2)), TypeError, "pickled"),
    ],
)
def test_misuse_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(CTYPE(valley))
