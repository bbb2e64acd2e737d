"""Threads, forks, interrupts and callbacks that end a batch."""

import concurrent.futures
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pytest

import pyminpack as mp
from pyminpack import Status
from pyminpack._input.curves import Group
from pyminpack._running.workers import run_in_chunks
from support.curves import START, X, assert_same_fits, line, peak, peaks, through_python
from support.original import assert_same_bits


def test_batches_side_by_side_share_a_compiled_model():
    model, y = mp.compile(peak), peaks(600)
    expected = mp.fit_many(peak, X, y, START, workers=1)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        for fits in pool.map(lambda _: mp.fit_many(model, X, y, START, workers=3), range(8)):
            assert_same_fits(fits, expected)


def test_searches_intervals_and_lists_are_the_same_on_any_number_of_threads():
    y = peaks(120)
    xs, ys = ([curve[i % 3 :] for i, curve in enumerate(rows)] for rows in ([X] * 120, y))
    for x, curves, options in (X, y, {}), (xs, ys, {"p0": START, "x_per_fit": True}):
        one, three = (mp.fit_many(peak, x, curves, workers=k, **options) for k in (1, 3))
        assert_same_fits(three, one)
        assert_same_bits(np.array(three.interval()), np.array(one.interval()))


def test_a_batch_inside_a_model():
    y = peaks(100)

    def model(x, a, b):
        return float(a) * mp.fit_many(peak, X, y, START, workers=2).params[: x.size, 0] + b

    heights = mp.fit_many(peak, X, y, START).params[:10, 0]
    np.testing.assert_allclose(mp.fit(model, X[:10], 2 * heights + 1, (1, 0)).params, [2, 1])


def test_a_batch_after_a_fork():
    y = peaks(400)
    expected = mp.fit_many(peak, X, y, START, workers=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about pytest's own threads
        child = os.fork()
    if not child:
        signal.alarm(60)
        same = False
        try:
            same = (mp.fit_many(peak, X, y, START, workers=2).params == expected.params).all()
        finally:
            os._exit(not same)
    assert os.waitpid(child, 0)[1] == 0


def test_no_thread_outlives_a_batch():
    mp.fit_many(peak, X, peaks(500), START, workers=4)
    assert "pyminpack" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    "call",
    [
        "mp.fit_many(peak, X, np.broadcast_to(peaks(1), (10**7, 64)), START, workers=3)",
        "mp.fit_many(slow, wide, np.zeros((4, wide.size)), np.ones(40), workers=2)",
        "mp.fit(slow, wide, np.zeros(wide.size), np.ones(40))",
        "mp.solve_many(lambda x: x * x + 1, np.broadcast_to(1.0, (3 * 10**7, 1)))",
    ],
)
def test_ctrl_c(call):
    script = f"""
import signal, numpy as np, pyminpack as mp
from support.curves import *
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts out deaf to it
wide = np.linspace(0, 1, 40_000)
def slow(x, *p):
    return sum(np.exp(np.sin(a * (k + 1) * x)) for k, a in enumerate(p))
try:
    print(flush=True)
    while True:
        {call}
except KeyboardInterrupt:
    print("interrupted")
"""
    environment = {**os.environ, "PYTHONPATH": os.path.dirname(os.path.dirname(__file__))}
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=10)[0] == "interrupted\n"
        finally:
            child.kill()


@pytest.mark.parametrize("method", ["start", "join"])
def test_ctrl_c_while_waiting_for_a_thread_ends_its_work(method, monkeypatch):
    real, caller = getattr(threading.Thread, method), threading.current_thread()
    errors, is_working, cancelled = [], threading.Event(), []

    def work(_):
        if threading.current_thread() is caller:
            is_working.wait(10)
            return
        is_working.set()
        time.sleep(0.3)
        cancelled.append(bool(errors))

    def interrupted(thread):
        # Python 3.11 takes a thread for finished once a join of it has been interrupted.
        monkeypatch.setattr(threading.Thread, "join", lambda _: None)
        if method == "start":
            real(thread)
        is_working.wait(10)
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, method, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_in_chunks(work, [Group(slice(0, 2), 1 << 20)], 2, False, False, errors)
    assert cancelled == [True]


def test_an_exception_in_the_model_reaches_the_caller():
    failure, calls = KeyError("mine"), []

    def model(x, *p):
        if len(calls) == 200:
            raise failure
        return through_python(peak, calls)(x, *p)

    with pytest.warns(mp.TracingWarning), pytest.raises(KeyError) as caught:
        mp.fit_many(model, X, peaks(50), START)
    assert caught.value is failure


@pytest.mark.parametrize("after", range(4, 22))
def test_stop_returns_the_last_accepted_point_with_its_residuals(after):
    y, calls = peaks(1)[0], []

    def model(x, *p):
        if len(calls) == after:
            raise mp.Stop(-7)
        return through_python(peak, calls)(x, *p)

    fit = mp.fit(model, X, y, START)
    assert (fit.status, fit.info, fit.success) == (Status.STOPPED, -7, False)
    assert_same_bits(fit.residuals, peak(X, *fit.params) - y)
    assert fit.chisq == pytest.approx(fit.residuals @ fit.residuals, rel=1e-14)
    accepted = []
    mp.lmdif(lambda p: peak(X, *p) - y, START, monitor=lambda p, _: accepted.append(p.tolist()))
    assert fit.params.tolist() in accepted


def test_maxfev_returns_the_last_accepted_point_with_its_residuals():
    y = peaks(1)[0]
    for maxfev in range(1, 20):
        fit = mp.fit(peak, X, y, (1, 2, 0.5, 0), maxfev=maxfev)
        assert fit.status is Status.MAX_EVALUATIONS
        assert_same_bits(fit.residuals, peak(X, *fit.params) - y)


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_progress(has_tqdm, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    mp.fit_many(peak, X, peaks(300), START, progress=True)
    assert "300/300" in capsys.readouterr().err


def native_line():
    import numba

    pointer, integer = numba.types.CPointer(numba.float64), numba.intc

    @numba.cfunc(integer(pointer, integer, integer, pointer, pointer, pointer, integer, integer))
    def function(x, m, n, p, values, jacobian, ld, iflag):
        for i in range(m):
            if iflag == 1:
                values[i] = p[0] + p[1] * x[i]
            else:
                jacobian[i], jacobian[i + ld] = 1.0, x[i]
        return -3 if x[0] == 99 else 0

    return function


@pytest.mark.parametrize("jac", [None, "exact"])
def test_a_native_model(jac):
    function, y = native_line(), peaks(300)
    expected = mp.fit_many(line, X, y, (1, 1), jac=jac)
    for model, x in [
        (mp.NativeFunction(function, 64), X),
        (mp.NativeFunction(function, 64, X), None),
    ]:
        fits = mp.fit_many(model, x, y, {"a": 1, "b": 1}, jac=jac, workers=2)
        assert (fits.engine, fits.names) == ("native", ("a", "b"))
        assert_same_fits(fits, expected)
        assert_same_bits(mp.fit(model, x, y[0], (1, 1), jac=jac).predict(), expected[0].predict())

    x = X + np.arange(300.0)[:, None] / 300
    expected = mp.fit_many(line, x, y, (1, 1), jac=jac, x_per_fit=True)
    x[5, 0] = 99
    fits = mp.fit_many(mp.NativeFunction(function, 64), x, y, (1, 1), jac=jac, x_per_fit=True)
    assert (fits.status[5], fits.info[5]) == (Status.STOPPED, -3)
    assert_same_fits(fits, expected, slice(6, None), slice(6, None))


def test_a_native_model_of_another_length_is_refused():
    model = mp.NativeFunction(ctypes.CDLL(None).abs, 3)
    with pytest.raises(ValueError, match="m = 3"):
        mp.fit(model, X, X, (1, 1))
