"""Covariance, rank and bands, and the statuses that depend on them."""

import numpy as np
import pytest
from scipy import stats

import pyminpack as mp
from pyminpack import Status
from support.curves import START, X, assert_same_fits, line, peak, peak_jacobian, peaks

each_jacobian = pytest.mark.parametrize("jac", [None, "exact"])
NOISE = np.random.default_rng(0).normal(0, 0.1, X.size)


def regression(columns, y):
    design = np.column_stack(np.broadcast_arrays(*columns))
    params, (rss,), *_ = np.linalg.lstsq(design, y, rcond=None)
    inverse = np.linalg.pinv(design)
    return params, inverse @ inverse.T * rss / (len(y) - len(params))


@each_jacobian
@pytest.mark.parametrize("start", [(1, 1), (0, 0), (2, -3), (0.5, 0.01), (100, 100)])
def test_a_parameter_that_ends_near_zero(start, jac):
    x = np.linspace(-1, 1, 20)
    y = 1 + 0.01 * x**3
    fit = mp.fit(lambda x, a, b: a + b * x**2, x, y, start, jac=jac)
    assert fit.status is Status.CONVERGED
    np.testing.assert_allclose(fit.cov, regression([1, x**2], y)[1], rtol=1e-6)


@each_jacobian
@pytest.mark.parametrize("options", [{}, {"ftol": 1e-2, "xtol": 1e-2}])
@pytest.mark.parametrize(("shift", "lift"), [(0, 0), (1e5, 0), (0, 1e5)])
def test_covariance_is_that_of_the_solution(shift, lift, options, jac):
    x, y = X + shift, peaks(100) + lift
    fits = mp.fit_many(peak, x, y, np.add(START, (0, shift, 0, lift)), jac=jac, **options)
    assert fits.success.mean() > 0.9
    for fit in fits:
        if fit.success:
            jacobian = peak_jacobian(x, *fit.params)
            expected = np.diag(np.linalg.inv(jacobian.T @ jacobian)) * fit.chisq / 60
            np.testing.assert_allclose(
                fit.stderr, expected**0.5, rtol=2e-3 if shift or lift else 1e-4
            )


@each_jacobian
@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-8, 1e-10, 1e-13])
def test_nearly_redundant_parameters_have_no_negative_variance(gap, jac):
    y = 1 + 2 * X + NOISE
    other = X + gap * X**3
    fit = mp.fit(lambda x, a, b, c: a + b * x + c * other, X, y, (1, 1, 1), jac=jac)
    if fit.success:
        assert (np.diag(fit.cov) > 0).all()
    if gap >= 1e-6:
        np.testing.assert_allclose(
            np.diag(fit.cov), np.diag(regression([1, X, other], y)[1]), rtol=1e-2
        )
    else:
        assert not (fit.stderr[1:] < 1e3).any()


@each_jacobian
@pytest.mark.parametrize(
    ("model", "marked"),
    [
        (lambda x, a, b, c: a + b * x, [False, False, True]),
        (lambda x, a, b, c: a + b * x + 0 * c, [False, False, True]),
        (lambda x, a, b, c: a + (b + c) * x, [False, True, True]),
        (lambda x, a, b, c: a + b * np.exp(c) * x, [False, True, True]),
    ],
)
def test_undetermined_parameters_are_marked_and_the_others_keep_their_errors(model, marked, jac):
    y = 1 + 2 * X + NOISE
    fit, plain = mp.fit(model, X + 1, y, (1, 1, 0.5), jac=jac), mp.fit(line, X + 1, y, (1, 1))
    assert (fit.status, fit.success, fit.rank, fit.dof) == (Status.RANK_DEFICIENT, True, 2, 62)
    assert fit.undetermined.tolist() == np.isinf(fit.stderr).tolist() == marked
    assert fit.stderr[0] == pytest.approx(plain.stderr[0], rel=1e-5)
    np.testing.assert_allclose(fit.band(), plain.band(), atol=1e-4)


def test_no_degree_of_freedom():
    fit = mp.fit(line, [0, 1], [1, 3], (0, 0))
    assert fit.success and fit.dof == 0 and np.isinf(fit.stderr).all()
    known = mp.fit(line, [0, 1], [1, 3], (0, 0), sigma=0.5, absolute_sigma=True)
    np.testing.assert_allclose(known.stderr, [0.5, 0.5**0.5], rtol=1e-6)


def test_a_lost_step_is_no_success():
    tiny = mp.fit(line, X, 3 + X + NOISE, (1e-12, 1), refine=False)
    assert (tiny.status, tiny.success) == (Status.STEP_LOST, False)
    assert "for a," in tiny.message

    def single(x, a, b):
        return np.float32(a) + np.float32(b) * x.astype(np.float32)

    coarse = mp.fit(single, X, 3 + 2 * X + NOISE, (1, 1), refine=False)
    assert coarse.status is Status.STEP_LOST and "epsfcn" in coarse.message
    mended = mp.fit(single, X, 3 + 2 * X + NOISE, (1, 1), epsfcn=1e-7)
    np.testing.assert_allclose(mended.cov, regression([1, X], 3 + 2 * X + NOISE)[1], atol=1e-7)


@each_jacobian
def test_a_model_that_is_not_finite_or_sees_nothing(jac):
    assert mp.fit(lambda x, a: np.log(a) * x, X, X, [-1], jac=jac).status is Status.NOT_FINITE
    blind = mp.fit(lambda x, mu: np.exp(-((x - mu) ** 2)), X, peaks(1)[0], [500], jac=jac)
    assert not blind.success and np.isnan(blind.stderr).all()


def test_correlation():
    fit = mp.fit(line, X + 5, X + NOISE, (1, 1))
    cov = regression([1, X + 5], X + NOISE)[1]
    expected = cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])
    np.testing.assert_allclose(fit.correlation, [[1, expected], [expected, 1]], rtol=1e-6)


@pytest.mark.parametrize("m", [3, 4, 5, 12, 63, 3000])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_band_of_a_line(m, level):
    x = np.linspace(0, 1, m)
    y = 1 + x + np.random.default_rng(m).normal(0, 0.1, m)
    params, cov = regression([1, x], y)
    new = np.array([-1, 0.3, 2])
    design = np.column_stack([np.ones(3), new])
    half = stats.t.ppf((1 + level) / 2, m - 2) * np.sqrt(np.diag(design @ cov @ design.T))
    lower, upper = mp.fit(line, x, y, (1, 1)).band(new, level)
    np.testing.assert_allclose((upper - lower) / 2, half, rtol=1e-6)
    np.testing.assert_allclose((upper + lower) / 2, design @ params, atol=1e-6)


def test_bands_cover_the_truth_as_often_as_they_say():
    truth = peak(X, 3, 0.2, 1, 1)
    y = truth + np.random.default_rng(1).normal(0, 0.1, (400, 64))
    lower, upper = mp.fit_many(peak, X, y, START, sigma=0.1, absolute_sigma=True).band(level=0.9)
    assert ((lower < truth) & (truth < upper)).mean() == pytest.approx(0.9, abs=0.025)


def test_retry_keeps_the_lowest_cost_and_leaves_good_fits_alone():
    y, starts = peaks(400), np.random.default_rng(0).uniform((0.1, -4, 0.1, -3), 4, (400, 4))
    once = mp.fit_many(peak, X, y, starts)
    again = mp.fit_many(peak, X, y, starts, retry=True)
    good = once.status == Status.CONVERGED
    assert_same_fits(again, once, good, good)
    assert (again.chisq <= once.chisq).all()
    assert (again.nfev[~good] > once.nfev[~good]).all()
    assert (again.status == Status.CONVERGED).sum() > good.sum()


def test_the_band_covers_the_truth_next_to_a_bound():
    def decay(t, a, tau, c):
        return a * np.exp(-t / tau) + c

    t = np.linspace(0, 20, 50)
    truth = decay(t, 5, 2, 0.012)
    y = truth + np.random.default_rng(2).normal(0, 0.1, (400, 50))
    fits = mp.fit_many(decay, t, y, (4, 1.5, 0.1), bounds={"c": (0, None)})
    assert fits.at_bound.any(axis=1).mean() > 0.15
    lower, upper = fits.band()
    assert ((lower <= truth) & (truth <= upper)).mean(axis=0).min() > 0.9


@each_jacobian
def test_the_magnitude_of_a_residual_has_the_errors_of_the_signed_one(jac):
    def phase(f, f0, q, offset):
        return offset + 2 * np.arctan(2 * q * (1 - f / f0))

    f = 5e9 + 4e4 * X
    data, start = phase(f, 5e9 + 1e3, 1e5, 0.3) + NOISE / 10, (5e9, 9e4, 0.2)
    folded = mp.fit(lambda f, *p: abs(data - phase(f, *p)), f, np.zeros(f.size), start, jac=jac)
    np.testing.assert_allclose(folded.stderr, mp.fit(phase, f, data, start).stderr, rtol=0.01)
