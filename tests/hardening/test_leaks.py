"""Memory and reference counts stay flat, whether a call succeeds or fails."""

import contextlib
import ctypes
import gc
import os
import sys

import numpy as np
import pytest

import pyminpack as mp
from support import drivers
from support.curves import line, through_python

SOLVES = int(os.environ.get("PYMINPACK_SOLVES", "3000"))
X, START = np.linspace(0, 1, 5), np.array([1.0, 2.0])
Y = np.stack([X + 1, X * X])
PROCESS = ctypes.CDLL(None)


class MallocInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def bytes_in_use():
    gc.collect()
    sys._clear_type_cache()
    if meter := getattr(PROCESS, "__sanitizer_get_current_allocated_bytes", None):
        meter.restype = ctypes.c_size_t
        return meter() + 16 * sys.getallocatedblocks()
    meter = getattr(PROCESS, "mallinfo2", None) or pytest.skip("needs glibc's mallinfo2")
    meter.restype = MallocInfo
    counts = meter().counts
    mapped, on_the_heap = counts[4], counts[7]
    return mapped + on_the_heap + 16 * sys.getallocatedblocks()


def growth(step, count, watched):
    """Bytes and references gained in the flattest third of the steps: caches fill, leaks go on."""
    marks = []
    for third in range(4):
        for k in range(-(-count // 3) if third else 50):
            with contextlib.suppress(LookupError, TypeError, ValueError, mp.Stop):
                step(k)
        marks.append((bytes_in_use(), sum(map(sys.getrefcount, watched))))
    return np.abs(np.diff(marks, axis=0)).min(axis=0)


def assert_flat(step, count, *watched):
    gained, references = growth(step, count, (START, X, Y, mp.Stop, *watched))
    print(f"{count} calls: {gained} bytes and {references} references gained in a third of them")
    assert gained < 2048 and references == 0


def fail(error):
    raise error


FAILURES = [
    lambda: fail(KeyError("mine")),
    lambda: fail(mp.Stop(-2)),
    lambda: "text",
    lambda: [1.0] * 9,
    lambda: np.ones(9, np.float32),
    lambda: [np.nan, np.nan],
]


def failing(function, k):
    """In six of seven cases ``function`` goes wrong, in some way and at some call."""
    left = k // 7 % 9

    def callback(*arguments):
        nonlocal left
        left -= 1
        return FAILURES[k % 7]() if left < 0 and k % 7 < 6 else function(*arguments)

    return callback


def fun(x, tag):
    return x - 3


def jac(x, tag):
    return [[1.0, 0.0], [0.0, 1.0]]


def test_the_meter_sees_a_leak():
    kept = []
    gained, references = growth(lambda k: kept.append((START, k + 0.5)), 300, [START])
    assert gained >= 2048 and references == 100


def test_solves():
    tag = object()

    def step(k):
        driver, slopes = drivers.ALL[k % 10], failing(jac, k // 3)
        drivers.run(driver, failing(fun, k), slopes, START, args=(tag,), trace=k % 101 == 0)

    assert_flat(step, SOLVES, tag, fun, jac)


def test_kernels_and_compat():
    def step(k):
        mp.kernels.qrfac(Y)
        [
            lambda f: mp.chkder(f, failing(jac, k // 3), START, args=(0,)),
            lambda f: mp.kernels.fdjac2(f, START, START, args=(0,)),
            lambda f: mp.compat.root(f, START, args=(0,), jac=failing(jac, k // 3)),
        ][k % 3](failing(fun, k))

    assert_flat(step, SOLVES // 3, fun, jac)


@pytest.mark.filterwarnings("ignore::pyminpack.TracingWarning")
@pytest.mark.parametrize("engine", ["native", "python"])
@pytest.mark.parametrize("kind", ["fit", "fit_many", "solve_many"])
def test_fits_and_batches(kind, engine):
    compiled = mp.compile(line)

    def step(k):
        model = failing(through_python(line), k) if engine == "python" else (line, compiled)[k % 2]
        if kind == "fit":
            mp.fit(model, X, Y[0], START)
        elif kind == "fit_many":
            mp.fit_many(model, Y, Y, START, x_per_fit=True)
        else:
            mp.solve_many(lambda x, c: model(START, x[0], x[1]) - c, START, (X,))

    assert_flat(step, max(SOLVES // 100, 180), line, compiled, np.exp)
