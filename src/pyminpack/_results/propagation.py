"""Carrying a covariance through a function of the parameters, to first order."""

from collections.abc import Callable

import numpy as np

from pyminpack._validate import Array


def propagated_error(
    function: Callable[[Array], Array], params: Array, cov: Array, values: Array,
    lower: Array | None = None, upper: Array | None = None,
) -> Array:  # fmt: skip
    """The standard error of ``values``, (count, m), which ``function`` gives for ``params``.

    A parameter whose variance is 0 or NaN counts as exact. ``function`` gets NaN in the rows
    that are not needed, and is never taken outside the bounds. An error that is lost in the
    rounding of the covariance is NaN.
    """
    spreads = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    variance, terms = np.zeros(values.shape), np.zeros(values.shape)
    is_open, slopes = np.zeros(values.shape, bool), dict[int, Array]()
    for j in np.flatnonzero((spreads > 0).any(axis=0)).tolist():
        has_error, is_finite = spreads[:, j] > 0, spreads[:, j] < np.inf
        step = _step(np.abs(params[:, j]), np.where(is_finite, spreads[:, j], 1.0))
        below, above = params.copy(), params.copy()
        below[:, j] -= np.where(has_error, step, np.nan)
        above[:, j] += np.where(has_error, step, np.nan)
        if lower is not None and upper is not None:
            below, above = np.clip(below, lower, upper), np.clip(above, lower, upper)
        slope = (function(above) - function(below)) / (above - below)[:, j, None]
        is_open |= (has_error & ~is_finite)[:, None] & (slope != 0)
        slopes[j] = np.where((has_error & is_finite)[:, None], slope, 0.0)
        for k, other in slopes.items():
            entry = np.where(np.isfinite(cov[:, j, k]), cov[:, j, k], 0.0)
            term = entry[:, None] * slopes[j] * other
            variance += term if k == j else 2 * term
        terms += term
    return np.where(is_open, np.inf, np.sqrt(np.where(variance < 1e-14 * terms, np.nan, variance)))


def _step(size: Array, spread: Array) -> Array:
    """Small beside the error, yet not lost in the rounding of a large value like a time stamp."""
    usual = np.minimum(np.maximum(1e-5 * size, 1e-6 * spread), 1e-2 * spread)
    least = np.minimum(1e-9 * size, np.maximum(0.1 * spread, 4 * np.spacing(size)))
    return np.asarray(np.maximum(usual, least))
