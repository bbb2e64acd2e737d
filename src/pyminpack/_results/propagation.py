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
    that are not needed, and is never taken outside the bounds.
    """
    spreads = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))
    variance, is_open = np.zeros(values.shape), np.zeros(values.shape, bool)
    slopes: dict[int, Array] = {}
    for j in np.flatnonzero((spreads > 0).any(axis=0)).tolist():
        size, has_error, is_finite = np.abs(params[:, j]), spreads[:, j] > 0, spreads[:, j] < np.inf
        # A step that is small beside the error, yet is not lost in rounding.
        spread = np.where(is_finite, spreads[:, j], 1.0)
        step = np.minimum(np.maximum(1e-5 * size, 1e-6 * spread), 1e-2 * spread)
        step = np.where(
            has_error, np.maximum(step, np.minimum(1e-9 * size, _least(size, spread))), np.nan
        )
        below, above = params.copy(), params.copy()
        below[:, j] -= step
        above[:, j] += step
        if lower is not None and upper is not None:
            below, above = np.clip(below, lower, upper), np.clip(above, lower, upper)
        slope = (function(above) - function(below)) / (above - below)[:, j, None]
        is_open |= (has_error & ~is_finite)[:, None] & (slope != 0)
        slopes[j] = np.where((has_error & is_finite)[:, None], slope, 0.0)
        for k, other in slopes.items():
            entry = np.where(np.isfinite(cov[:, j, k]), cov[:, j, k], 0.0)
            variance += (1 if k == j else 2) * entry[:, None] * slopes[j] * other
    return np.where(is_open, np.inf, np.sqrt(np.maximum(variance, 0)))


def _least(size: Array, spread: Array) -> Array:
    """A parameter far larger than its error, such as a time stamp, keeps within that error."""
    return np.asarray(np.maximum(0.1 * spread, 4 * np.spacing(size)))
