"""Bounds and fixed parameters."""

import numpy as np
import pytest
from scipy.optimize import Bounds, least_squares, lsq_linear

import pyminpack as mp
from support.curves import (
    START,
    X,
    assert_is_original,
    assert_same_fits,
    line,
    original_fit,
    peak,
    peaks,
    through_python,
)
from support.original import assert_same_bits


def decay(x, a, tau, c):
    return a * np.exp(-(x + 5) / tau) + c


def wave(x, a, k, phase, c):
    return a * np.sin(k * x + phase) + c


def step(x, low, high, middle, width):
    return low + (high - low) / (1 + np.exp(-(x - middle) / width))


def bounded_problem(seed):
    """A box that cuts off the truth in some directions, and a start inside it or on a face."""
    rng = np.random.default_rng(seed)
    model, truth = [
        (peak, [3, 0.8, 1, 1]),
        (decay, [4, 2, 0.5]),
        (wave, [2, 0.6, 0.5, 1]),
        (step, [1, 3, 0.7, 0.6]),
    ][seed % 4]
    truth = truth * rng.uniform(0.8, 1.2, len(truth))
    lower = truth * rng.uniform(0.6, 1.15, len(truth))
    upper = lower + truth * rng.uniform(0.1, 0.6, len(truth))
    start = np.clip(rng.uniform(lower - 0.1 * truth, upper + 0.1 * truth), lower, upper)
    return model, model(X, *truth) + rng.normal(0, 0.05, X.size), start, lower, upper


@pytest.mark.parametrize("jac", [None, "exact"])
def test_random_problems_reach_the_cost_of_trf(jac):
    on_a_bound = 0
    for seed in range(120):
        model, y, start, lower, upper = bounded_problem(seed)
        fit = mp.fit(model, X, y, start, bounds=(lower, upper), jac=jac)
        peer = least_squares(
            lambda p, model=model, y=y: model(X, *p) - y,
            np.clip(start, lower + 1e-6, upper - 1e-6),
            bounds=(lower, upper),
            ftol=1e-12,
            xtol=1e-12,
        )
        assert fit.success, seed
        assert fit.chisq <= 2 * peer.cost * (1 + 1e-6), seed
        np.testing.assert_array_equal(fit.at_bound, (fit.params == lower) | (fit.params == upper))
        on_a_bound += fit.at_bound.any()
    assert on_a_bound > 80


@pytest.mark.parametrize("seed", range(30))
def test_linear_problems_reach_the_one_optimum(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 12))
    basis = rng.normal(size=(n, 30)) + 3 * rng.normal(size=30)
    y = rng.normal(size=30) + rng.normal(size=n) @ basis

    def model(x, *p):
        return sum(a * row for a, row in zip(p, x, strict=True))

    fit = mp.fit(model, basis, y, np.zeros(n), bounds=(0, 0.8))
    peer = lsq_linear(basis.T, y, (0, 0.8), method="bvls", tol=1e-14)
    assert fit.chisq == pytest.approx(2 * peer.cost, rel=1e-7)
    np.testing.assert_array_equal(fit.at_bound, peer.active_mask != 0)


@pytest.mark.parametrize("seed", range(40))
def test_the_model_is_never_called_outside(seed):
    model, y, start, lower, upper = bounded_problem(seed)
    if seed % 5 == 0:
        lower[0], upper[0] = start[0] - 1e-11, start[0] + 1e-10  # narrower than a difference step
    calls = []
    loss = "soft_l1" if seed % 2 else "linear"
    fit = mp.fit(through_python(model, calls), X, y, start, bounds=(lower, upper), loss=loss)
    fit.band()
    assert fit.success
    assert ((lower <= calls) & (calls <= upper)).all()


@pytest.mark.parametrize("jac", [None, "exact"])
def test_bounds_never_touched_change_no_bit(jac):
    y = peaks(200)
    bounded = mp.fit_many(peak, X, y, START, bounds=(-50, [50, 50, 50, np.inf]), jac=jac)
    assert_same_fits(bounded, mp.fit_many(peak, X, y, START, jac=jac))
    assert not bounded.at_bound.any()


@pytest.mark.parametrize("jac", [None, "exact"])
@pytest.mark.parametrize(
    "bounds", [(0.0, 9), (1e-12, 9), (1e-300, np.inf), (5.0, 0.0), (1e-10, -9)]
)
def test_a_start_on_a_bound_leaves_it(bounds, jac):
    truth = 2.0 if max(bounds) > 2 else -2.0
    fit = mp.fit(line, X, 1 + truth * X, (0.5, bounds[0]), bounds={"b": sorted(bounds)}, jac=jac)
    np.testing.assert_allclose(fit.params, [1, truth])
    assert fit.success and not fit.at_bound.any()


@pytest.mark.parametrize("jac", [None, "exact"])
def test_an_infinite_slope_on_the_bound(jac):
    def model(x, a, b):
        return a + np.sqrt(b) * x

    rising = mp.fit(model, X, 1 + 2 * X, (0, 0), bounds={"b": (0, None)}, jac=jac)
    np.testing.assert_allclose(rising.params, [1, 4])
    falling = mp.fit(model, X, 1 - 2 * X, (0, 1), bounds={"b": (0, None)}, jac=jac)
    np.testing.assert_allclose(falling.params, [1, 0], atol=1e-6)
    assert falling.success and falling.at_bound.tolist() == [False, True]


def test_the_others_keep_their_errors():
    y = peaks(1)[0]
    fit = mp.fit(peak, X, y, START, bounds={"c": (0, 0.9)})
    held = mp.fit(peak, X, y, START, fixed={"c": 0.9})
    assert fit.at_bound.tolist() == [False, False, False, True]
    assert (fit["c"], fit.dof, fit.rank) == (0.9, 61, 3)
    assert np.isnan(fit.stderr[3])
    np.testing.assert_allclose(fit.stderr[:3], held.stderr[:3], rtol=1e-4)


def test_every_parameter_on_a_bound():
    fit = mp.fit(line, X, 5 + 5 * X, (0.5, 0.5), bounds=(0, 1))
    assert fit.success and fit.at_bound.all()
    assert fit.params.tolist() == [1, 1]


def test_bounds_in_every_form():
    y = peaks(20)
    lower, upper = [-np.inf, -0.3, -np.inf, 0], [3, 0.3, np.inf, np.inf]
    expected = mp.fit_many(peak, X, y, START, bounds=(lower, upper))
    by_name = {"c": (0, np.inf), "mu": (-0.3, 0.3), "a": (None, 3)}
    for bounds in (by_name, Bounds(lower, upper), (np.tile(lower, (20, 1)), upper)):
        assert_same_fits(mp.fit_many(peak, X, y, START, bounds=bounds), expected)


def test_bounds_for_each_fit():
    y, tops = peaks(20), np.linspace(2.5, 4, 20)
    fits = mp.fit_many(peak, X, y, START, bounds={"a": (0, tops)})
    for i, top in enumerate(tops):
        assert_same_fits(fits, mp.fit(peak, X, y[i], START, bounds={"a": (0, top)}), i)


def test_equal_bounds_hold_a_parameter():
    fit = mp.fit(peak, X, peaks(1)[0], START, bounds={"c": (0.8, 0.8)})
    assert fit.success and fit["c"] == 0.8


def test_a_start_outside_is_an_error():
    with pytest.raises(ValueError, match=r"p0 is outside bounds: s = 1.2 is not in \[0.0, 1.0\]"):
        mp.fit(peak, X, peaks(1)[0], START, bounds={"s": (0, 1)})
    with pytest.raises(ValueError, match=r"in fit\[2\]: a = 2.5"):
        mp.fit_many(peak, X, peaks(3), START, bounds={"a": (0, [3, 3, 2])}, nan_policy="raise")
    with pytest.raises(ValueError, match="lower <= upper"):
        mp.fit(peak, X, peaks(1)[0], START, bounds={"s": (2, 1)})
    with pytest.raises(
        ValueError, match="bounds names 'width', but the parameters are a, mu, s, c"
    ):
        mp.fit(peak, X, peaks(1)[0], START, bounds={"width": (0, 1)})


@pytest.mark.parametrize("fixed", [["s"], "s", [2], [-2], [False, False, True, False], {"s": 1.2}])
def test_a_fixed_parameter_is_left_out_of_the_problem(fixed):
    y = peaks(6)
    fits = mp.fit_many(peak, X, y, START, fixed=fixed)
    for curve, fit in zip(y, fits, strict=True):
        original = original_fit(
            lambda x, a, mu, c: peak(x, a, mu, np.float64(1.2), c), X, curve, (2.5, 0, 0.8)
        )
        assert_same_bits(fit.params, np.insert(original.x, 2, 1.2))
        assert (fit.nfev, fit.dof, fit.stderr[2]) == (original.nfev, 61, 0)
        assert fit.fixed.tolist() == [False, False, True, False]
        assert (fit.stderr[[0, 1, 3]] > 0).all()


def test_every_parameter_fixed():
    y = peaks(5)
    fits = mp.fit_many(peak, X, y, START, fixed=["a", "mu", "s", "c"])
    assert fits.success.all() and (fits.params == START).all() and (fits.dof == 64).all()
    np.testing.assert_allclose(fits.chisq, ((peak(X, *START) - y) ** 2).sum(axis=1))


def test_parameters_by_name():
    y = peaks(1)[0]
    fit = mp.fit(peak, X, y, {"c": 0.8, "s": 1.2, "a": 2.5, "mu": 0})
    assert fit.names == ("a", "mu", "s", "c")
    assert_is_original(fit, original_fit(peak, X, y, START))
    assert mp.fit(lambda x, *p: peak(x, *p), X, y, START).names == ("p0", "p1", "p2", "p3")
    assert mp.fit(lambda x, a, b=1.0: a + b * x, X, X, {"a": 1}).names == ("a",)
