"""curve_fit(bounds=...) answers as SciPy's trf does, by another method."""

import numpy as np
import pytest

from pyminpack.compat import OptimizeWarning, curve_fit
from support.original import assert_same_bits

X = np.linspace(0, 4, 30)
Y = 3 * np.exp(-0.8 * X) + 0.2 + np.random.default_rng(5).normal(0, 0.05, 30)
Y[7] += 0.6
CAPPED = ([0, 0, -1], [2.5, 5, 1])
TIGHT = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14}


def decay(x, a, k, c):
    return a * np.exp(-k * x) + c


def decay_jac(x, a, k, c):
    return np.array([np.exp(-k * x), -a * x * np.exp(-k * x), np.ones_like(x)]).T


@pytest.mark.parametrize("bounds", [CAPPED, (0, np.inf), (-np.inf, [9, 0.7, 9])])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0.1 + X, "absolute_sigma": True},
        {"sigma": np.eye(30) + 0.1},
        {"sigma": 0.1 + X, "jac": decay_jac},
        {"jac": "3-point"},
        {"jac": "cs", "verbose": 0},
        {"diff_step": [1e-7] * 3, "x_scale": [1, 2, 1]},
        {"ydata": np.where(X == 0, np.nan, Y), "nan_policy": "omit"},
        *({"loss": loss, "f_scale": 0.2} for loss in ("soft_l1", "huber", "cauchy")),
    ],
    ids=lambda options: "-".join(options),
)
def test_parameters_and_covariance_are_scipys(bounds, options):
    optimize = pytest.importorskip("scipy.optimize")
    pytest.importorskip("scipy", minversion="1.16")
    call = {"ydata": Y, "p0": [2, 0.5, 0.1], "bounds": bounds, "full_output": True} | options
    ours, theirs = (f(decay, X, **call, **TIGHT) for f in (curve_fit, optimize.curve_fit))
    # Two methods stop at different points of a flat minimum, about sqrt(ftol) apart.
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-5)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-3)
    np.testing.assert_allclose(ours[2]["fvec"], theirs[2]["fvec"], atol=1e-4)
    assert ours[2].keys() == theirs[2].keys()
    assert ours[4] in (1, 2, 3, 4)


def test_bounds_that_are_never_touched_change_no_bit():
    free, boxed = (curve_fit(decay, X, Y, [2, 1, 0], bounds=(-b, b))[0] for b in (np.inf, 99))
    assert_same_bits(boxed, free)


@pytest.mark.parametrize("jac", [None, "2-point", "3-point"])
def test_the_model_is_never_called_outside_the_bounds(jac):
    lower, upper = np.array([0, 0, 0.1]), np.array([2.5, 5, 0.1 + 1e-9])
    seen = []

    def watched(x, a, k, c):
        seen.append([float(a), float(k), float(c)])
        return decay(x, a, k, c)

    params, cov = curve_fit(watched, X, Y, bounds=(lower, upper), jac=jac)
    assert params[0] == 2.5
    assert np.isfinite(cov).all()
    assert ((lower <= seen) & (seen <= upper)).all()


def test_the_default_start_is_inside_the_bounds():
    seen = []

    def watched(x, a, b, c, d):
        seen.append([float(a), float(b), float(c), float(d)])
        return a + b * x + c * x**2 + d * x**3

    curve_fit(watched, X, Y, bounds=([2, 3, -np.inf, -np.inf], [6, np.inf, -5, np.inf]))
    assert seen[0] == [4, 4, -6, 1]


def test_a_start_on_a_tiny_bound_leaves_it():
    params, _ = curve_fit(decay, X, Y, [2, 1, 1e-12], bounds=(1e-12, 9))
    np.testing.assert_allclose(params, curve_fit(decay, X, Y)[0], rtol=1e-4)


def test_fewer_points_than_parameters_are_fitted():
    with pytest.warns(OptimizeWarning):
        params, cov = curve_fit(decay, X[:2], Y[:2], bounds=(0, 9))
    np.testing.assert_allclose(decay(X[:2], *params), Y[:2])
    assert np.isinf(cov).all()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"p0": [9, 1, 0]}, ValueError, "outside of provided bounds"),
        ({"max_nfev": 1}, RuntimeError, "Optimal parameters not found"),
        ({"maxfev": 1}, RuntimeError, "Optimal parameters not found"),
        ({"loss": "arctan"}, ValueError, "loss"),
        ({"jac": "exact"}, ValueError, "jac"),
        ({"epsfcn": 1e-7}, TypeError, "epsfcn"),
        ({"sigma": np.nan}, ValueError, "not finite"),
    ],
)
def test_what_cannot_be_done_says_why(options, error, words):
    with pytest.raises(error, match=words):
        curve_fit(decay, X, Y, bounds=CAPPED, **options)
