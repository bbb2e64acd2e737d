"""A fit in a lane gets the bits that it gets alone, whatever happens in the lanes beside it."""

import numpy as np
import pytest

import pyminpack as mp
from support.curves import (
    START,
    X,
    assert_is_original,
    assert_same_fits,
    original_fit,
    peak,
    peaks,
)

COUNT = 18


def assert_each_as_alone(model, y, starts, x=X, sigma=None, **options):
    """A batch of one curve is too small for lanes."""
    per_fit = options.get("x_per_fit", False)
    fits = mp.fit_many(model, x, y, starts, sigma=sigma, workers=1, **options)
    assert fits.engine == "native"
    for i in range(len(y)):
        one = slice(i, i + 1)
        alone = mp.fit_many(
            model,
            x[one] if per_fit else x,
            y[one],
            starts[one] if np.ndim(starts) == 2 else starts,
            sigma=None if sigma is None else sigma[one],
            **options,
        )
        assert_same_fits(fits, alone, one)


def rough_starts(seed, spread=1.0):
    return np.abs(START + np.random.default_rng(seed).normal(0, spread, (COUNT, 4)))


def with_gaps(y, seed):
    """From none to nearly all of a curve's points, and always some of the first."""
    rng = np.random.default_rng(seed)
    missing = rng.random(y.shape) < np.linspace(0, 0.97, len(y))[rng.permutation(len(y)), None]
    missing[::3, 1] = True
    return np.where(missing, np.nan, y)


def summed(x, a, mu, s, c):
    bell = np.exp(-((x - mu) ** 2) / (2 * s**2))
    return a * bell / bell.sum() + c


def powers(x, a, mu, s, c):
    return a * (1 + (x - mu) ** 2) ** -s + np.maximum(c * x, 0.5) + np.sin(mu) + s**2.5


def multiplied(x, a, mu, s, c):
    """A matrix product has no form in lanes."""
    return np.stack([np.exp(-((x - mu) ** 2) / s**2), np.ones_like(x)], 1) @ np.stack([a, c])


def rooted(x, a, mu, s, c):
    """Not finite beyond mu = 0, and infinitely steep there."""
    return a * np.exp(-((x - np.sqrt(mu)) ** 2) / s**2) + c


def idle(x, a, mu, s, c):
    return a * np.exp(-(x**2)) + (mu + s) * x + 0 * c


OPTIONS = {
    "plain": {},
    "exact": {"jac": "exact"},
    "damped": {"jac": "exact", "factor": 0.01},
    "bounds": {"bounds": ([0, 0, 1e-12, 0], [9, 9, 9, 9]), "retry": True},
    "exact bounds": {"bounds": (0, 9), "jac": "exact"},
    "soft_l1": {"loss": "soft_l1", "f_scale": 0.1, "bounds": (0, 9)},
    "auto": {"loss": "cauchy", "f_scale": "auto", "jac": "exact"},
    "fixed": {"fixed": ["mu"], "maxfev": 20},
}


@pytest.mark.parametrize("model", [peak, summed, powers, multiplied, rooted, idle])
@pytest.mark.parametrize("name", OPTIONS)
def test_every_feature_with_gaps_and_weights(model, name):
    y, starts = with_gaps(peaks(COUNT), 1), rough_starts(2)
    starts[::4, 1] = 0
    sigma = np.random.default_rng(3).uniform(0.5, 2, y.shape)
    assert_each_as_alone(model, y, starts, sigma=sigma, nan_policy="omit", **OPTIONS[name])


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("gaps", [False, True])
def test_a_start_that_all_share(name, gaps):
    y = with_gaps(peaks(COUNT), 4) if gaps else peaks(COUNT)
    assert_each_as_alone(peak, y, START, nan_policy="omit", **OPTIONS[name])


@pytest.mark.parametrize("model", [peak, summed, rooted, idle])
@pytest.mark.parametrize("unit", [None, 1.0, 1e-22, 1e160])
def test_a_first_jacobian_that_all_share(model, unit):
    y, start = peaks(COUNT), np.abs(START) + 0.25
    sigma = unit and unit * np.linspace(0.5, 2, X.size)
    options = {"jac": "exact", "sigma": sigma, "retry": True, "workers": 1}
    fits = mp.fit_many(model, X, y, start, **options)
    for i in range(COUNT):
        one = slice(i, i + 1)
        assert_same_fits(fits, mp.fit_many(model, X, y[one], start, **options), one)


@pytest.mark.parametrize("jac", [None, "exact"])
def test_counts_with_an_x_for_each_curve(jac):
    rng = np.random.default_rng(5)
    x = X + rng.normal(0, 0.3, (COUNT, X.size))
    y = rng.poisson(peak(x, 20, 0.3, 1, 0.5)).astype(float)
    assert_each_as_alone(peak, y, (15, 0, 1.2, 1), x=x, x_per_fit=True, loss="poisson", jac=jac)


@pytest.mark.parametrize("model", [peak, idle, rooted, multiplied])
def test_lanes_of_every_size_with_gaps_have_the_originals_bits(model):
    """The weights put neighbouring lanes in different classes of the norm, or past overflow."""
    y, starts = with_gaps(peaks(4 * COUNT), 6), np.tile(rough_starts(7, 2.0), (4, 1))
    exponents = np.resize([0, -9, -11, -17, -19, -21, -160, -305, 17, 18.5, 150, 305], len(y))
    sigma = 10.0 ** -exponents[:, None]
    fits = mp.fit_many(model, X, y, starts, sigma=sigma, nan_policy="omit", refine=False)
    for i in np.flatnonzero(np.isfinite(y).sum(axis=1) >= 4):
        original = original_fit(model, X, y[i], starts[i], 1 / sigma[i], np.isfinite(y[i]))
        assert_is_original(fits[i], original, f"curve {i}")


@pytest.mark.parametrize("n", [1, 2, 7, 10, 32])
def test_nearly_dependent_columns_in_damped_steps(n):
    """Their norms go stale, and each lane pivots in its own order."""

    def model(x, *p):
        return sum(np.exp(-k * x) for k in p)

    rng = np.random.default_rng(n)
    x = np.linspace(0, 3, 40)
    y = model(x, *np.linspace(0.5, 4, n)) + rng.normal(0, 0.01, (7, 40))
    starts = rng.uniform(0.5, 4, (7, n))
    starts[0] = 1
    options = {"factor": 0.1, "maxfev": 12 * n}
    for i, fit in enumerate(mp.fit_many(model, x, y, starts, refine=False, **options)):
        assert_is_original(fit, original_fit(model, x, y[i], starts[i], **options), f"curve {i}")


@pytest.mark.parametrize("jac", [None, "exact"])
def test_lanes_on_different_branches_of_the_model(jac):
    def model(x, a, mu, s, c):
        width = s if mu > 0.2 else max(s, 0.9)
        return a * np.exp(-((x - mu) ** 2) / (2 * width**2)) + c

    assert_each_as_alone(model, peaks(COUNT), rough_starts(8, 0.3), jac=jac)


def test_a_lane_that_meets_an_error_of_the_model_is_not_taken_for_a_fit():
    def model(x, a, b):
        if a > 50:
            raise OverflowError("too steep")
        return a * x + b

    y = np.linspace(1, 3, 9)[:, None] * X
    assert mp.fit_many(model, X, y, (1.5, 1.0)).engine == "native"
    y[4] *= 100
    with pytest.raises(OverflowError, match="too steep"):
        mp.fit_many(model, X, y, (1.5, 1.0))
