"""What pyminpack.compat does without SciPy, and where it means to differ."""

import doctest
import subprocess
import sys

import numpy as np
import pytest

import pyminpack as mp
from pyminpack import compat
from support.original import assert_same_bits

SOLVERS = {
    "fsolve": compat.fsolve,
    "leastsq": lambda *args: compat.leastsq(*args)[0],
    "hybr": lambda *args: compat.root(*args).x,
    "lm": lambda *args: compat.root(*args, method="lm").x,
    "least_squares": lambda *args: compat.least_squares(*args, method="lm").x,
    "3-point": lambda *args: compat.least_squares(*args, "3-point", method="lm").x,
    "curve_fit": lambda f, x0: compat.curve_fit(
        lambda _, *p: f(np.array(p)), None, 0, x0, absolute_sigma=True
    )[0],
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def equation(x):
    return x**2 - np.log1p(x)


def line(x, a, b):
    return a * x + b


def python(script):
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)


def test_scipy_is_not_imported_until_one_of_its_classes_is_needed():
    python("""
import sys
from pyminpack.compat import curve_fit, fsolve, leastsq
fsolve(lambda x: x - 1, 0), leastsq(lambda x: x - 1, 0)
curve_fit(lambda x, a: a * x, [1, 2], [2, 5])
assert "scipy" not in sys.modules
""")


def test_everything_works_without_scipy():
    python("""
import pickle, sys, warnings
sys.modules["scipy"] = None
import numpy as np
from pyminpack.compat import *

found = pickle.loads(pickle.dumps(root(lambda x: x - 2, 0)))
assert type(found) is OptimizeResult and found.x is found["x"] and found.x == 2
assert "success: True" in repr(found) and "fun" in dir(found) and not hasattr(found, "cost")
assert least_squares(lambda x: x - 2, 0, method="lm").success

x, y, sigma = np.arange(4.0), np.array([1, 3, 4, 8]), np.eye(4) + 0.5
weighted = np.linalg.solve(sigma, x)
slope, variance = curve_fit(lambda x, a: a * x, x, y, sigma=sigma, absolute_sigma=True)
assert np.allclose([slope[0], variance[0, 0]], np.array([weighted @ y, 1]) / (weighted @ x))
assert np.allclose(curve_fit(lambda x, a: a * x, x, y, bounds=(0, 1))[0], 1)

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    curve_fit(lambda x, a, b: a * x, x, y)
assert [warning.category for warning in caught] == [OptimizeWarning]
""")


@pytest.mark.parametrize("name", ["fsolve", "leastsq", "curve_fit", "root", "least_squares"])
def test_the_docstrings_example_holds(name):
    (example,) = doctest.DocTestFinder().find(getattr(compat, name))
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted) == (0, 2)


@pytest.mark.parametrize(
    "call",
    [
        lambda: compat.root(equation, 1, method="broyden1"),
        lambda: compat.root(equation, 1, method="df-sane"),
        lambda: compat.least_squares(equation, 1),
        lambda: compat.least_squares(equation, 1, method="dogbox"),
        lambda: compat.curve_fit(line, [0, 1, 2], [1, 2, 4], method="trf"),
        lambda: compat.curve_fit(line, [0, 1, 2], [1, 2, 4], bounds=(0, 9), method="dogbox"),
    ],
)
def test_a_method_that_we_lack_says_so(call):
    with pytest.raises(ValueError, match=r"method='.*' is not implemented in pyminpack"):
        call()


@every_solver
def test_a_reused_result_array_and_an_overwritten_x_change_nothing(solve):
    out = np.empty(2)

    def careless(x):
        out[:] = equation(x)
        x[:] = np.nan
        return out

    start = np.array([1.0, 2.0])
    assert_same_bits(solve(careless, start), solve(equation, start))
    assert start.tolist() == [1, 2]
    assert solve(equation, start) == pytest.approx(0.74688174)


@every_solver
@pytest.mark.parametrize("late", [0, 1, 3])
@pytest.mark.parametrize("error", [KeyError("mine"), mp.Stop(-3)], ids=repr)
def test_an_exception_reaches_the_caller(solve, error, late):
    calls = iter(range(100))

    def failing(x):
        if next(calls) == late:
            raise error
        return equation(x)

    with pytest.raises(type(error)) as caught:
        solve(failing, 1)
    assert caught.value.args == error.args


@every_solver
@pytest.mark.parametrize("late", [0, 1, 3])
@pytest.mark.parametrize("bad", [np.array([1j]), None, "one"], ids=repr)
def test_residuals_that_are_not_real_numbers_are_refused(solve, bad, late):
    calls = iter(range(100))
    with pytest.raises(TypeError):
        solve(lambda x: bad if next(calls) >= late else equation(x), 1)


@every_solver
def test_residuals_that_change_their_number_are_refused(solve):
    calls = iter(range(100))
    with pytest.raises(ValueError, match="3 values; expected 1"):
        solve(lambda x: np.ones(3) if next(calls) else equation(x), 1)


def test_nfev_is_the_number_of_calls_and_none_is_wasted():
    calls = []

    def counted(x):
        calls.append(x)
        return x**2 - 3

    assert compat.fsolve(counted, 100, full_output=True)[1]["nfev"] == len(calls)
    assert len(calls) == mp.hybrd(lambda x: x**2 - 3, 100).nfev
    calls.clear()
    assert compat.leastsq(counted, 100, full_output=True)[2]["nfev"] == len(calls)


def test_warnings_point_at_the_caller():
    with pytest.warns((RuntimeWarning, compat.OptimizeWarning)) as caught:
        compat.fsolve(equation, 9, maxfev=2)
        compat.leastsq(equation, 9, maxfev=2)
        compat.root(equation, 1, callback=print, options={"other": 1})
        compat.curve_fit(line, [0, 1], [1, 2])
    assert [warning.filename for warning in caught] == [__file__] * 5


@every_solver
def test_an_empty_start_is_refused(solve):
    with pytest.raises(ValueError, match=r"[xp]0"):
        solve(equation, [])


def test_a_short_diag_and_unknown_constants_are_refused():
    with pytest.raises(ValueError, match="diag has 1 values; expected 2"):
        compat.leastsq(equation, [1, 2], diag=[1])
    with pytest.raises(ValueError, match="constants"):
        compat.fsolve(equation, 1, constants="other")


def test_complex_data_is_refused():
    with pytest.raises(TypeError, match="ydata"):
        compat.curve_fit(line, [0, 1, 2], [1, 2, 3j])


def test_verbose_prints_the_outcome(capsys):
    result = compat.least_squares(lambda x: x - [1, 3], 0, method="lm", verbose=1)
    printed = capsys.readouterr().out
    assert result.message in printed
    assert "5.0000e+00 to 1.0000e+00" in printed
