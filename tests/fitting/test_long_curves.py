"""Long curves take ways of their own through the model and the algebra, to the original's bits."""

import numpy as np
import pytest

import pyminpack as mp
from support.curves import assert_is_original, original_fit
from support.original import assert_same_bits, libminpack


def peak(x, a, mu, s, c):
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


def series(x, *p):
    return sum(a * np.cos(k * x) for k, a in enumerate(p))


# The model, the truth and the start.
MODELS = {
    "one parameter": (lambda x, k: np.exp(k * x), [0.3], [0.1]),
    "a peak": (peak, [3, 0.4, 0.9, 1], [2.5, 0, 1.2, 0.8]),
    "a column of zeros": (lambda x, a, idle, b: a * x + np.sin(b), [2, 1, 0.3], [1, 1, 1]),
    "equal columns": (lambda x, a, b, c: (a + b) * x + c * x**2, [1, 1, 2], [0.5, 0.5, 1]),
    "nearly equal columns": (
        lambda x, a, b, c: a * x + b * (x + 1e-9 * x**2) + c,
        [1, 2, 3],
        [2, 2, 2],
    ),
    "columns of every size": (
        lambda x, a, b, c: a * 1e-25 * x + b * 1e25 * x**2 + c,
        [1e25, 1e-25, 1],
        [2e25, 3e-25, 0],
    ),
    "overflow on the way": (lambda x, a, k: a * np.exp(k * x**2), [2, 0.05], [1, -3]),
    **{f"{n} terms": (series, np.arange(n) + 1.0, np.ones(n)) for n in (7, 10, 11)},
}


@pytest.mark.parametrize("m", [511, 512, 529, 2049, 5000])
@pytest.mark.parametrize("name", MODELS)
def test_a_long_curve_has_the_originals_bits(name, m):
    model, truth, start = MODELS[name]
    rng, x = np.random.default_rng(m), np.linspace(-5, 5, m)
    y = model(x, *truth) + rng.normal(0, 0.1, m)
    fit = mp.fit(model, x, y, start, refine=False)
    assert fit.engine == "native"
    assert_is_original(fit, original_fit(model, x, y, start))

    sigma, keep = rng.uniform(0.5, 2, m), rng.random(m) < 0.9
    fit = mp.fit(model, x, np.ma.array(y, mask=~keep), start, sigma=sigma, refine=False)
    assert_is_original(fit, original_fit(model, x, y, start, 1 / sigma, keep))


def vectors(rng, m):
    """Residuals whose sum of squares is hard to take out of order."""
    noise = rng.normal(size=m)
    yield from (noise * scale for scale in (1, 1e-9, 1e-12, 3e-20, 1e-170, 1e14, 1e150))
    yield noise * np.exp(rng.uniform(-60, 5, m))
    yield np.exp(np.linspace(-50, 20, m))
    yield np.exp(np.linspace(20, -50, m))
    yield np.ones(m)
    # Beside a first square near 2**53, the squares 1 and 9 lie half way between two sums.
    for first in 2.0**26.5 * (1 - 1e-13), 2.0**26.5, 2.0**26.9, 2.0**27 * (1 - 1e-13):
        yield np.append(first, rng.choice([0, 1, 1.5, 3], m - 1))
        yield np.append(first, rng.choice([1, 1.5, 2], m - 1, p=[0.02, 0.49, 0.49]))


@pytest.mark.parametrize("m", [512, 1000, 20_011])
def test_a_long_sum_of_squares_has_the_originals_bits(m):
    x = np.zeros(m)
    for y in vectors(np.random.default_rng(m), m):
        fit = mp.fit(lambda x, a: a * x, x, y, [1.0], refine=False)
        original = mp.lmdif(lambda p, y=y: -y, [1.0], library=libminpack())
        assert_same_bits(fit.chisq, original.fnorm * original.fnorm)


@pytest.mark.slow
def test_a_million_points_have_the_originals_bits():
    model, truth, start = MODELS["a peak"]
    x = np.linspace(-5, 5, 1_000_003)
    y = model(x, *truth) + np.random.default_rng(0).normal(0, 0.1, x.size)
    original = original_fit(model, x, y, start)
    for _ in range(2):
        assert_is_original(mp.fit(model, x, y, start), original)
