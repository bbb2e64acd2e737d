"""sigma, and points that are missing."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import pyminpack as mp
from pyminpack import Status
from support.curves import (
    START,
    X,
    assert_is_original,
    assert_same_fits,
    original_fit,
    peak,
    peaks,
)

SIGMA = np.linspace(0.05, 0.3, X.size)
CORRELATED = np.outer(SIGMA, SIGMA) * np.exp(-np.abs(X[:, None] - X) / 0.3)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize(
    "sigma", [None, 0.1, SIGMA, CORRELATED], ids=["none", "one", "each", "cov"]
)
def test_errors_agree_with_scipy(sigma, absolute_sigma):
    y = peaks(1)[0]
    fit = mp.fit(peak, X, y, START, sigma=sigma, absolute_sigma=absolute_sigma)
    params, cov = curve_fit(peak, X, y, START, sigma=sigma, absolute_sigma=absolute_sigma)
    # Each stops within about a thousandth of a standard error of the minimum.
    np.testing.assert_allclose(fit.params, params, rtol=1e-5)
    np.testing.assert_allclose(fit.cov, cov, atol=1e-4 * cov.max())
    assert fit.residuals @ fit.residuals == pytest.approx(fit.chisq)


def test_sigma_for_each_fit():
    y, sigma = peaks(6), np.linspace(0.1, 0.6, 6)
    fits = mp.fit_many(peak, X, y, START, sigma=sigma[:, None], absolute_sigma=True)
    for i in range(6):
        assert_same_fits(fits, mp.fit(peak, X, y[i], START, sigma=sigma[i], absolute_sigma=True), i)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan])
def test_a_bad_sigma_says_where(bad):
    sigma = np.ones((64, 900))
    sigma[5, 700] = bad
    with pytest.raises(ValueError, match=rf"sigma\[5, 700\] is {bad}"):
        mp.fit_many(peak, X, peaks(900).T, START, sigma=sigma, axis=0, nan_policy="raise")
    with pytest.raises(ValueError, match=rf"sigma\[5\] is {bad}"):
        mp.fit_many(peak, X, peaks(3).T, START, sigma=sigma[:, 700], axis=0)
    with pytest.raises(ValueError, match=rf"sigma\[5\] is {bad}"):
        mp.fit(peak, X, peaks(1)[0], START, sigma=sigma[:, 700], nan_policy="omit")
    with pytest.raises(ValueError, match=f"sigma is {bad}"):
        mp.fit(peak, X, peaks(1)[0], START, sigma=bad)
    with pytest.raises(ValueError, match=rf"sigma\[5, 5\] is {bad}"):
        mp.fit(peak, X, peaks(1)[0], START, sigma=np.diag(sigma[:, 700]))


def test_a_covariance_must_be_positive_definite():
    with pytest.raises(ValueError, match=r"sigma.*positive definite"):
        mp.fit(peak, X, peaks(1)[0], START, sigma=2 - np.eye(64))


def test_nan_raises_in_fit_and_is_marked_in_a_batch():
    y = peaks(4)
    y[2, 9] = np.nan
    with pytest.raises(ValueError, match=r"y\[9\] is nan.*omit"):
        mp.fit(peak, X, y[2], START)
    with pytest.raises(ValueError, match=r"y\[2, 9\] is nan"):
        mp.fit_many(peak, X, y, START, nan_policy="raise")
    with pytest.raises(ValueError, match=r"x\[9\] is NaN"):
        mp.fit(peak, y[2], X, START)
    marked = [0, 0, Status.INVALID_DATA, 0]
    assert mp.fit_many(peak, X, y, START, sigma=np.sqrt(y)).status.tolist() == marked
    assert mp.fit_many(peak, X + 0 * y, peaks(4), START, x_per_fit=True).status.tolist() == marked
    assert mp.fit(peak, X, y[2], START, nan_policy="propagate").status is Status.INVALID_DATA


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("where", ["x", "y"])
def test_each_curve_has_its_own_gaps(where, masked):
    rng = np.random.default_rng(0)
    y = peaks(60)
    gaps = rng.random(y.shape) < rng.uniform(-0.05, 0.3, (60, 1))
    given = {"x": np.tile(X, (60, 1)), "y": y}
    given[where] = (
        np.ma.array(given[where], mask=gaps) if masked else np.where(gaps, np.nan, given[where])
    )
    options = {"sigma": np.where(gaps, 0, SIGMA), "nan_policy": "raise" if masked else "omit"}
    fits = mp.fit_many(peak, given["x"], given["y"], START, x_per_fit=True, **options)
    assert fits.engine == "native"
    np.testing.assert_array_equal(fits.dof, 60 - gaps.sum(axis=1))
    for i, keep in enumerate(~gaps):
        assert_is_original(fits[i], original_fit(peak, X[keep], y[i, keep], START, 1 / SIGMA[keep]))
        assert_same_fits(fits, mp.fit(peak, X[keep], y[i, keep], START, sigma=SIGMA[keep]), i)
        alone = mp.fit(peak, given["x"][i], given["y"][i], START, **options | {"sigma": SIGMA})
        assert_same_fits(fits, alone, i)
        np.testing.assert_array_equal(np.isnan(alone.residuals), gaps[i])
        np.testing.assert_array_equal(fits[i].residuals, alone.residuals)


def test_a_gap_in_one_predictor_drops_the_point():
    def model(x, a, b):
        return a * (x[0] - x[0].min()) + b * x[1]

    x = np.stack([X, X**2])
    y = model(x, 2, 3)
    x[1, 7], x[0, 20], y[[7, 20]] = np.nan, np.nan, 1e6
    for given in (x, tuple(x)):
        fit = mp.fit(model, given, y, (1, 1), nan_policy="omit")
        np.testing.assert_allclose(fit.params, [2, 3])
        assert fit.dof == 60


def test_gaps_with_a_covariance_matrix():
    y = peaks(1)[0]
    keep = np.arange(64) % 7 != 3
    fit = mp.fit(peak, X, np.where(keep, y, np.nan), START, sigma=CORRELATED, nan_policy="omit")
    assert_same_fits(fit, mp.fit(peak, X[keep], y[keep], START, sigma=CORRELATED[keep][:, keep]))


def test_too_few_points_left():
    y = peaks(3)
    y[0], y[1, 3:] = np.nan, np.nan
    fits = mp.fit_many(peak, X, y, START, nan_policy="omit")
    assert fits.status.tolist() == [Status.TOO_FEW_POINTS, Status.TOO_FEW_POINTS, Status.CONVERGED]
