"""Options, return values, warnings and exception types, beside the installed SciPy."""

import functools
import inspect
import warnings

import numpy as np
import pytest

from pyminpack import compat
from support.original import assert_same_bits

pytest.importorskip("scipy", minversion="1.16")
optimize = pytest.importorskip("scipy.optimize")

X = np.linspace(0, 4, 9)
Y = np.array([3.1, 2.2, 1.3, 1.1, 0.6, 0.5, 0.2, 0.25, 0.1])
GAP = np.where(X == 1, np.nan, Y)
COVARIANCE = np.diag(Y) + 0.05
START = [-1.2, 1]


def valley(x, a=10):
    return np.array([a * (x[1] - x[0] ** 2), 1 - x[0]])


def valley_jac(x, a=10):
    return [[-2 * a * x[0], a], [-1, 0]]


def three(x, a=10):
    return np.append(valley(x, a), x[0] * x[1] - 2)


def three_jac(x, a=10):
    return np.array([*valley_jac(x, a), x[::-1]])


def chain(x):
    return x**3 + x - np.append(x[1:], 1) / 2


def decay(x, a, k):
    return a * np.exp(-k * x)


def decay_jac(x, a, k):
    return np.array([np.exp(-k * x), -a * x * np.exp(-k * x)]).T


def transposed(jac):
    return lambda *args: np.transpose(jac(*args))


def narrow(fun):
    return lambda x: fun(x).astype(np.float32)


BASES = {
    "fsolve": {"func": valley, "x0": START},
    "leastsq": {"func": three, "x0": START},
    "root": {"fun": valley, "x0": START},
    "curve_fit": {"f": decay, "xdata": X, "ydata": Y},
    "least_squares": {"fun": three, "x0": START, "method": "lm"},
}
SHARED = [
    {},
    {"args": 3},
    {"args": (3,)},
    {"x0": [START]},
    {"x0": [-1, 1]},
    {"x0": np.float32(START)},
    {"x0": [np.nan, 1]},
    {"x0": [1j, 1]},
    {"func": lambda x: x**2 - 3, "x0": 100},
    {"func": lambda x: x[0] ** 2 + 1, "x0": 1},
    {"func": lambda x: [x[0] - 1, 0]},
    {"func": lambda x: x[:1]},
    {"func": narrow(valley)},
    {"func": 3},
    {"diag": [1, 5]},
    {"epsfcn": 1e-6},
    {"epsfcn": -1},
    {"factor": 0.1},
    {"xtol": 0},
    {"maxfev": 5},
    {"maxfev": -1},
    {"maxfev": 5.0},
]
IMPROPER = [{"xtol": -1}, {"factor": 0}, {"diag": [1, 0]}]
FSOLVE = [
    *SHARED,
    {"fprime": valley_jac, "args": (3,)},
    {"fprime": transposed(valley_jac), "col_deriv": 1},
    {"fprime": three_jac},
    {"func": three},
    {"func": lambda x: x**2 - 3, "x0": 1, "fprime": lambda x: 2 * x},
    *({"func": chain, "x0": np.ones(7), "band": band} for band in [(0, 1), (2, 99), (-1, 0)]),
]
LEASTSQ = [
    *SHARED,
    {"Dfun": three_jac, "args": (3,)},
    {"Dfun": transposed(three_jac), "col_deriv": True},
    {"Dfun": transposed(three_jac)},
    {"ftol": 0, "xtol": 0},
    {"gtol": 0.1},
    {"func": lambda p: p * X - Y, "x0": 1, "Dfun": lambda p: X},
    {"func": lambda p: p[0] * X - Y},
    {"func": lambda p: X * np.nan},
]
ROOT = [
    {},
    {"args": 3, "jac": valley_jac},
    {"fun": lambda x: (valley(x), valley_jac(x)), "jac": True},
    {"jac": False},
    {"fun": narrow(valley)},
    {"tol": 0.1},
    {"tol": 0.1, "options": {"xtol": 1e-9}},
    {"callback": print},
    {"options": {"maxfev": 4, "maxiter": 4}},
    {"options": {"eps": 1e-5, "factor": 1, "diag": [1, 2]}},
    {"jac": transposed(valley_jac), "options": {"col_deriv": True}},
]
CURVE_FIT = [
    {},
    {"p0": [2, 1], "method": "lm", "full_output": True},
    {"p0": np.float32([2.1, 1.3]), "f": lambda x, a, k: a * a * np.exp(-k * x)},
    {"f": functools.partial(decay, k=1)},
    {"f": lambda x, *p: x},
    {"f": lambda x, a, b: a * x},
    {"f": lambda x, a: a * x["t"], "xdata": {"t": X}},
    {"f": lambda x, a, b: a * x[0] + b * x[1], "xdata": (X, X**2)},
    {"xdata": X.astype(np.float32), "ydata": list(Y)},
    {"ydata": np.ma.masked_array(Y, X == 1)},
    {"xdata": X[:2], "ydata": Y[:2]},
    {"xdata": X[:2], "ydata": Y[:2], "absolute_sigma": True},
    {"xdata": X[:1], "ydata": Y[:1]},
    {"xdata": [], "ydata": []},
    *({"sigma": s} for s in (0.3, [0.3], Y, np.float32(Y), COVARIANCE, -COVARIANCE, Y[1:])),
    *({"sigma": s, "jac": decay_jac, "absolute_sigma": True} for s in (None, Y, COVARIANCE)),
    {"jac": transposed(decay_jac), "col_deriv": True},
    {"jac": "2-point"},
    {"ydata": GAP},
    {"ydata": GAP, "check_finite": False},
    {"ydata": [None, *Y[1:]], "nan_policy": "omit"},
    {"ydata": GAP, "nan_policy": "omit", "check_finite": True},
    *({"ydata": GAP, "nan_policy": policy} for policy in ("raise", "propagate", "other")),
    *({"ydata": GAP, "nan_policy": "omit", "sigma": s} for s in (None, 2, Y, COVARIANCE)),
    {"xdata": GAP, "nan_policy": "omit"},
    {"maxfev": 3},
    {"ftol": -1},
    {"ftol": 1e-3, "epsfcn": 1e-7, "diag": [1, 2], "factor": 1},
    {"max_nfev": 3},
    {"args": (1,)},
    {"method": "other"},
    {"bounds": ([-np.inf] * 2, np.inf)},
    {"bounds": optimize.Bounds([-np.inf] * 2, np.inf)},
    {"bounds": (0, 9), "method": "lm"},
    {"bounds": (2, 1)},
    {"bounds": ([0, 0, 0], 9)},
]
LEAST_SQUARES = [
    *({"jac": jac} for jac in ("2-point", "3-point", "cs", "other", three_jac, valley_jac)),
    *({"jac": jac, "diff_step": 1e-3, "x0": [0, -2]} for jac in ("2-point", "3-point", "cs")),
    *({"x_scale": scale} for scale in (2, [1, 3], "jac", "other", 0, [1, 2, 3])),
    {"args": [3], "jac": three_jac},
    {"kwargs": {"a": 3}, "workers": 1},
    {"workers": map},
    {"x0": np.float32(START)},
    {"x0": [np.nan, 1]},
    {"fun": lambda x: x * np.nan},
    {"max_nfev": 2},
    {"max_nfev": 0},
    {"ftol": 0.1},
    {"xtol": 0.1},
    {"gtol": 0.1},
    {"gtol": None},
    {"callback": print},
    {"verbose": 3},
    {"tr_solver": "other"},
    {"loss": "huber"},
    {"bounds": (-9, 9)},
]
# Under NumPy 1's rules of promotion, SciPy rounds the differences of a float32 function otherwise.
if np.lib.NumpyVersion(np.__version__).major >= 2:
    LEAST_SQUARES += [{"jac": jac, "fun": narrow(three)} for jac in ("2-point", "3-point")]
CALLS = {
    "fsolve": FSOLVE + IMPROPER + [call | {"full_output": True} for call in FSOLVE],
    "leastsq": LEASTSQ + IMPROPER + [call | {"full_output": True} for call in LEASTSQ],
    "root": [call | {"method": method} for call in ROOT for method in ("hybr", "LM", "other")],
    "curve_fit": CURVE_FIT,
    "least_squares": LEAST_SQUARES,
}


def outcome(function, arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(**arguments)
        except (TypeError, ValueError, RuntimeError) as error:
            return type(error), set()
    return result, {warning.category for warning in caught}


def assert_alike(ours, theirs, name, key=None):
    assert type(ours) is type(theirs), key
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for field in ours:
            assert_alike(ours[field], theirs[field], name, field)
    elif isinstance(ours, tuple):
        assert len(ours) == len(theirs)
        for position, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_alike(*pair, name, position)
    elif key == "nfev" and name in ("fsolve", "root"):
        # Both count every call, and SciPy makes two of its own before it starts.
        assert theirs - ours in (1, 2)
    elif isinstance(ours, np.ndarray) and ours.ndim == 2 and key in (1, "cov_x"):
        # The same R, inverted by another routine.
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    elif isinstance(ours, np.ndarray | float):
        assert np.result_type(ours) == np.result_type(theirs), key
        assert_same_bits(ours, theirs, key)
    elif not isinstance(ours, str):
        assert ours == theirs, key


@pytest.mark.parametrize(
    ("name", "number"), [(name, i) for name in CALLS for i in range(len(CALLS[name]))]
)
def test_the_same_call_has_the_same_outcome(name, number):
    arguments = BASES[name] | CALLS[name][number]
    ours, our_warnings = outcome(getattr(compat, name), arguments | {"constants": "ieee"})
    theirs, their_warnings = outcome(getattr(optimize, name), arguments)
    assert_alike(ours, theirs, name)
    assert our_warnings == their_warnings


@pytest.mark.parametrize("jac", [None, lambda p: np.empty((9, 0))])
def test_leastsq_without_unknowns_reports_improper_input(jac):
    call = {"func": lambda p: Y, "x0": [], "Dfun": jac}
    ours, theirs = (module.leastsq(**call, full_output=True) for module in (compat, optimize))
    assert_alike(ours, theirs, "leastsq")
    assert ours[4] == 0
    with pytest.raises(TypeError, match="Improper input parameters"):
        compat.leastsq(**call)


@pytest.mark.parametrize("name", BASES)
def test_the_signature_is_scipys_with_constants_added(name):
    def parameters(module):
        found = inspect.signature(getattr(module, name)).parameters.values()
        return [(p.name, p.kind, p.default) for p in found if p.name != "constants"]

    assert parameters(compat) == parameters(optimize)


def test_the_result_and_warning_classes_are_scipys():
    assert compat.OptimizeResult is optimize.OptimizeResult
    assert compat.OptimizeWarning is optimize.OptimizeWarning
