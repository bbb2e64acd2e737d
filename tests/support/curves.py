"""Curves to fit, and ways to compare fits."""

import numpy as np

import pyminpack as mp
from support.builds import solve_as_original
from support.original import assert_same_bits

X = np.linspace(-5, 5, 64)
START = (2.5, 0.0, 1.2, 0.8)
FIELDS = ("params", "cov", "stderr", "chisq", "dof", "rank", "info", "nfev", "njev", "status")


def peak(x, a, mu, s, c):
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


def peak_jacobian(x, a, mu, s, c):
    bell = np.exp(-((x - mu) ** 2) / (2 * s**2))
    columns = bell, a * bell * (x - mu) / s**2, a * bell * (x - mu) ** 2 / s**3, np.ones_like(x)
    return np.column_stack(columns)


def line(x, a, b):
    return a + b * x


def peaks(count, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    a, mu, s = rng.uniform((2, -1, 0.7), (4, 1, 1.3), (count, 3)).T[..., None]
    return peak(X, a, mu, s, 1) + rng.normal(0, noise, (count, X.size))


def through_python(model, calls=None):
    """The same model, which cannot be traced. The points it is called at go to ``calls``."""

    def untraceable(x, *p):
        point = [float.fromhex(value.hex()) for value in p]
        if calls is not None:
            calls.append(point)
        return model(x, *np.array(point))

    return untraceable


def original_fit(model, x, y, p0, weights=1.0, keep=slice(None), **options):
    """Argonne's lmdif, driven by the Python function."""
    return solve_as_original(
        mp.lmdif, [lambda p: ((model(x, *p) - y) * weights)[keep]], p0, **options
    )


def assert_is_original(fit, original, what=""):
    assert not fit.refined, what
    assert_same_bits(fit.params, original.x, what)
    assert_same_bits(fit.chisq, original.fnorm * original.fnorm, what)
    assert (fit.info, fit.nfev, fit.njev) == (original.info, original.nfev, original.njev), what


def assert_is_original_or_better(fit, original, what=""):
    if fit.refined:
        assert fit.chisq < original.fnorm**2 or original.fnorm**2 == 0, what
    else:
        assert_is_original(fit, original, what)


def assert_same_fits(ours, theirs, select=..., select_theirs=...):
    for field in FIELDS:
        assert_same_bits(
            np.asarray(getattr(ours, field))[select],
            np.asarray(getattr(theirs, field))[select_theirs],
            field,
        )
