"""Seeded matrices, problems and options, chosen to reach MINPACK's rare branches."""

import os

import numpy as np

# Set this above 1 for a longer search.
EFFORT = int(os.environ.get("PYMINPACK_TEST_EFFORT", "1"))

_LARGE_SIZES = (13, 15, 16, 17, 23, 24, 25, 31, 32, 33, 41, 47, 48, 49, 63, 64, 65, 70)
NOT_FINITE = (np.nan, np.inf, -np.inf)


def generators(count):
    """(seed, generator) pairs. A failure names its seed, which alone reproduces it."""
    return ((seed, np.random.default_rng(seed)) for seed in range(count * EFFORT))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def size(rng, large=0.25):
    return pick(rng, *_LARGE_SIZES) if rng.random() < large else int(rng.integers(1, 13))


def magnitude(rng, shape=None):
    """Powers of ten: ordinary, about enorm's thresholds near 1e±19, or out to 1e±300."""
    reach = pick(rng, 0, 0, 0, 3, 3, 25, 160, 300)
    return 10.0 ** rng.uniform(-reach, reach, shape)


def vector(rng, n):
    values = rng.standard_normal(n) * magnitude(rng, pick(rng, None, n))
    if rng.random() < 0.25:
        values[rng.random(n) < 0.4] = pick(rng, 0.0, -0.0)
    return values


def structured(rng, m, n):
    """A matrix of ordinary size: dense, or with ties, zeros or dependent columns."""
    a = rng.standard_normal((m, n))
    match int(rng.integers(10)):
        case 0:
            a[:, rng.random(n) < 0.3] = 0
        case 1:
            a = a[:, rng.integers(n, size=n)]
        case 2:
            rank = rng.integers(1, n + 1)
            a = (a[:, :rank, None] * rng.standard_normal((rank, n))).sum(axis=1)
        case 3:
            a = np.round(a)
        case 4:
            a[rng.random((m, n)) < 0.7] = 0
        case 5:
            a = a[:, :1] + a * 10.0 ** -rng.uniform(4, 16)
    return a


def matrix(rng, m, n):
    return structured(rng, m, n) * magnitude(rng, pick(rng, None, None, n, n, (m, 1), (m, n)))


def spoiled(rng, values):
    """A copy with NaN or infinity in one place or, less often, in several."""
    values = np.array(values, dtype=float)
    for _ in range(pick(rng, 1, 1, 1, 4)):
        values.flat[rng.integers(values.size)] = pick(rng, *NOT_FINITE)
    return values


def problem(rng, square, extreme=True):
    """(fun, jac, x0) of a random cubic map, with its unknowns and residuals scaled."""
    n = size(rng, large=0.1)
    m = n if square else n + pick(rng, 0, 1, 2, 5, 19, 66)
    a = structured(rng, m, n)
    b = a * rng.standard_normal((m, n)) * pick(rng, 0, 0.1, 1)
    x_scale = magnitude(rng, pick(rng, None, n)) if extreme and rng.random() < 0.4 else 1.0
    f_scale = magnitude(rng) if extreme else 1.0

    def unscaled(z):
        return (a * z + b * (z * z * z - z * z)).sum(axis=1)

    answer = rng.standard_normal(n) * pick(rng, 0, 1, 1, 1, 1)
    target = unscaled(answer) + rng.standard_normal(m) * pick(rng, 0, 0, 0.01, 1)
    error = pick(rng, *[1] * 12, -1, 3)

    def fun(x):
        return f_scale * (unscaled(x / x_scale) - target)

    def jac(x):
        z = x / x_scale
        return error * f_scale * (a + b * (3 * z * z - 2 * z)) / x_scale

    start = answer + rng.standard_normal(n) * pick(rng, 0, 0.1, 0.1, 1, 1, 1, 30)
    return fun, jac, start * x_scale * pick(rng, *[1] * 9, 0)


def options(rng, driver, n):
    """A value for each option that the driver has."""

    def tolerance():
        return pick(rng, 0.0, 1e-15, 1.49012e-8, 1.49012e-8, 1e-3, 0.5)

    if driver.endswith("1"):
        # These have no maxfev to keep a large problem short.
        return {"tol": tolerance() if n < 13 else 1e-3}
    chosen = {
        "xtol": tolerance(),
        "maxfev": pick(rng, 1, 2, n + 3, *[60 + 3 * n] * 7),
        "factor": pick(rng, 100.0, 100.0, 1.0, 0.1, 1e-6, 1e8),
        "diag": pick(rng, None, None, rng.uniform(0.1, 10, n), magnitude(rng, n)),
    }
    if rng.random() < 0.4:
        chosen["nprint"] = pick(rng, 0, 1, 1, 2, 3)
    if driver.startswith("lm"):
        chosen |= {"ftol": tolerance(), "gtol": pick(rng, 0.0, 0.0, 0.0, 1e-8, 0.1)}
    if driver in ("hybrd", "lmdif"):
        chosen["epsfcn"] = pick(rng, 0.0, 0.0, 1e-20, 1e-7, 1e-2)
    if driver == "hybrd" and rng.random() < 0.4:
        chosen |= {"ml": int(rng.integers(n // 2 + 2)), "mu": int(rng.integers(n // 2 + 2))}
    return chosen
