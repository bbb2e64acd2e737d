"""Robust losses, and Poisson's."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize
from scipy.special import xlogy

import pyminpack as mp
from pyminpack import Status
from support.curves import START, X, assert_same_fits, line, peak, peak_jacobian, peaks

ROBUST = ["soft_l1", "huber", "cauchy"]


def with_outliers(count):
    rng = np.random.default_rng(3)
    return peaks(count) + (rng.random((count, 64)) < 0.08) * rng.normal(0, 3, (count, 64))


@pytest.mark.parametrize("jac", [None, "exact"])
@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.5, 3)])
@pytest.mark.parametrize("loss", ROBUST)
def test_the_minimum_of_least_squares(loss, bounds, jac):
    y, sigma = with_outliers(15), np.linspace(0.05, 0.2, 64)
    options = {"loss": loss, "f_scale": 1.5, "bounds": bounds}
    fits = mp.fit_many(peak, X, y, START, sigma=sigma, jac=jac, **options)
    assert fits.engine == "native" and fits.success.all()
    for curve, fit in zip(y, fits, strict=True):
        peer = least_squares(
            lambda p, y=curve: (peak(X, *p) - y) / sigma, START, ftol=1e-13, xtol=1e-13, **options
        )
        assert fit.chisq == pytest.approx(2 * peer.cost, rel=1e-7)
        np.testing.assert_allclose(fit.params, peer.x, atol=1e-4)


@pytest.mark.parametrize("absolute_sigma", [False, True])
@pytest.mark.parametrize("loss", ROBUST)
def test_a_wide_robust_loss_is_least_squares(loss, absolute_sigma):
    y = peaks(1)[0]
    robust = mp.fit(peak, X, y, START, loss=loss, f_scale=1e6, absolute_sigma=absolute_sigma)
    plain = mp.fit(peak, X, y, START, absolute_sigma=absolute_sigma)
    np.testing.assert_allclose(robust.stderr, plain.stderr, rtol=1e-4)


@pytest.mark.parametrize("loss", ROBUST)
def test_robust_errors_match_the_scatter(loss):
    rng = np.random.default_rng(0)
    y = 1 + 2 * X + 0.1 * rng.standard_t(2, (3000, 64))
    fits = mp.fit_many(line, X, y, (1, 1), loss=loss, f_scale=0.15)
    np.testing.assert_allclose(fits.stderr.mean(axis=0), fits.params.std(axis=0), rtol=0.07)


def deviance(mean, counts):
    return 2 * np.sum(mean - counts + xlogy(counts, counts) - xlogy(counts, mean))


@pytest.mark.parametrize("jac", [None, "exact"])
@pytest.mark.parametrize("background", [3.0, 0.3])
def test_poisson_is_maximum_likelihood(background, jac):
    y = np.random.default_rng(1).poisson(peak(X, 12, 0.3, 1, background), (20, 64))
    assert (y == 0).any()
    fits = mp.fit_many(peak, X, y, (8, 0, 1.2, 1), loss="poisson", jac=jac)
    assert fits.success.all()
    for counts, fit in zip(y, fits, strict=True):
        peer = minimize(
            lambda p, y=counts: deviance(peak(X, *p), y),
            (12, 0.3, 1, background),
            bounds=[(1, 50), (-2, 2), (0.3, 3), (1e-3, 9)],
            tol=1e-13,
        )
        assert fit.chisq == pytest.approx(deviance(fit.predict(), counts))
        assert fit.chisq <= peer.fun * (1 + 1e-7)
        jacobian = peak_jacobian(X, *fit.params)
        fisher = jacobian.T @ (jacobian / peak(X, *fit.params)[:, None])
        if fit.predict().min() > 0.1:
            np.testing.assert_allclose(fit.stderr, np.diag(np.linalg.inv(fisher)) ** 0.5, rtol=1e-6)
        assert fit.stderr[3] > 0.03


@pytest.mark.parametrize("jac", [None, "exact"])
def test_poisson_keeps_the_total_when_most_counts_are_zero(jac):
    def decay(t, a, tau):
        return a * np.exp(-t / tau)

    t = np.linspace(0, 40, 200)
    y = np.random.default_rng(2).poisson(decay(t, 5, 2), (300, 200))
    fits = mp.fit_many(decay, t, y, (1, 0.5), loss="poisson", jac=jac)
    assert fits.success.all()
    np.testing.assert_allclose(fits.predict().sum(axis=1), y.sum(axis=1), rtol=1e-4)


def test_poisson_with_a_background_that_ends_at_zero():
    y = np.random.default_rng(4).poisson(peak(X, 20, 0, 0.7, 0), (50, 64))
    fits = mp.fit_many(peak, X, y, (8, 0.3, 1, 1), loss="poisson", bounds={"c": (0, None)})
    held = mp.fit_many(peak, X, y, (8, 0.3, 1, 0), loss="poisson", fixed=["c"])
    assert fits.success.all()
    assert (fits.chisq <= held.chisq * (1 + 1e-6)).all()


def test_poisson_refuses_negative_counts():
    y = np.ones((2, 64))
    y[1, 4] = -1
    with pytest.raises(ValueError, match=r"y\[4\] is negative"):
        mp.fit(line, X, y[1], (2, 0), loss="poisson")
    fits = mp.fit_many(line, X, y, (2, 0), loss="poisson")
    assert fits.status.tolist() == [Status.CONVERGED, Status.INVALID_DATA]
    assert mp.fit(line, X, y[0], (-1, 0), loss="poisson").status is Status.NOT_FINITE


@pytest.mark.parametrize("loss", [*ROBUST, "poisson"])
def test_losses_with_gaps(loss):
    y = np.random.default_rng(0).poisson(10 * peaks(5).clip(0)).astype(float)
    keep = np.arange(64) % 5 != 0
    options = {"p0": (25, 0, 1, 8), "loss": loss, "f_scale": 4}
    gappy = mp.fit_many(peak, X, np.where(keep, y, np.nan), nan_policy="omit", **options)
    assert_same_fits(gappy, mp.fit_many(peak, X[keep], y[:, keep], **options))


T = np.linspace(0, 10, 50)


def decay_to(t, a, tau, c):
    return a * np.exp(-t / tau) + c


@pytest.mark.parametrize("f_scale", [1.0, 10.0, "auto"])
@pytest.mark.parametrize("loss", ROBUST)
def test_errors_match_the_scatter_or_point_to_an_automatic_f_scale(loss, f_scale):
    y = decay_to(T, 5000, 2, 500) + np.random.default_rng(5).normal(0, 100, (400, 50))
    fits = mp.fit_many(decay_to, T, y, (4000, 1.5, 400), loss=loss, f_scale=f_scale)
    assert fits.success.mean() > 0.99
    assert ('f_scale="auto"' in str(fits[0])) == (f_scale != "auto")
    if loss != "cauchy" or f_scale == "auto":  # whose narrow form has a minimum near every start
        np.testing.assert_allclose(np.nanmean(fits.stderr, 0), fits.params.std(0), rtol=0.15)


@pytest.mark.parametrize("loss", ROBUST)
def test_an_automatic_f_scale_follows_the_units_and_ignores_outliers(loss):
    y = peaks(1)[0]
    clean = mp.fit(peak, X, y, START)
    y[[5, 40]] += 1e5
    for unit in (1e-12, 1.0, 1e9):
        units = np.array([unit, 1, 1, unit])
        fit = mp.fit(peak, X, unit * y, START * units, loss=loss, f_scale="auto")
        assert fit.success
        assert (abs(fit.params / units - clean.params) < 2 * clean.stderr).all()
        np.testing.assert_allclose(fit.stderr / units, clean.stderr, rtol=0.3)


@pytest.mark.parametrize("jac", [None, "exact"])
def test_poisson_reaches_the_optimum_where_the_model_touches_zero(jac):
    y = np.random.default_rng(6).poisson(decay_to(T, 10, 2, 0.02), (300, 50))
    fits = mp.fit_many(decay_to, T, y, (8, 1.5, 0.1), loss="poisson", jac=jac)
    assert fits.success.all()
    np.testing.assert_allclose(fits.stderr.mean(0), fits.params.std(0), rtol=0.3)
    touching = np.flatnonzero(fits.predict().min(axis=1) < 1e-5)
    assert len(touching) > 50
    for i in touching[:15]:
        peer = minimize(
            lambda p, y=y[i]: deviance(decay_to(T, *p).clip(1e-300), y),
            fits.params[i],
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda p: decay_to(T, *p)},
        )
        assert fits.chisq[i] < peer.fun + 3e-3
        assert "touches zero" in str(fits[i])
        lower, upper = fits[i].band()
        assert (upper - lower).min() > 0.05
