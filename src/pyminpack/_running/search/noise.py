"""Whether residuals look like noise, or like a feature that the fit has missed."""

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._validate import Array

_LAGS = 3
_LIMIT = 12.8  # chi-squared with three degrees of freedom exceeds it once in 200 times
_PLAIN_LIMIT = 30.7  # and this once in a million times
_LEAST_FREEDOM = 15


def in_order(residuals: Array, axes: list[Array]) -> Array:
    """Each row sorted by x, if there is one predictor."""
    m = residuals.shape[1]
    if len(axes) == 1 and axes[0].shape[1] == m and not (np.diff(axes[0]) > 0).all():
        order = np.argsort(axes[0], axis=1, kind="stable")
        return np.ascontiguousarray(np.take_along_axis(residuals, order, axis=1))
    return residuals


def is_noise(residuals: Array, points: Array, free: int) -> Mask:
    """For each row of residuals, which are `in_order`.

    ``points`` counts those that are not gaps. With too few to judge by, the answer is no.
    """
    return np.asarray((_pattern(residuals, points) < _LIMIT) & ~are_few(points, free))


def are_few(points: Array, free: int) -> Mask:
    """Whether there are too few points to judge the residuals by."""
    return points < free + _LEAST_FREEDOM


def has_pattern(residuals: Array, points: Array) -> Mask:
    """Whether they plainly are not noise."""
    return _pattern(residuals, points) > _PLAIN_LIMIT


def _pattern(residuals: Array, points: Array) -> Array:
    """Box and Pierce's measure of the correlation between neighbours."""
    m = residuals.shape[1]
    square, *products = (
        (residuals[:, lag:] * residuals[:, : m - lag]).sum(axis=1)
        for lag in range(min(m, 1 + _LAGS))
    )
    return np.asarray(points * sum((product / square) ** 2 for product in products))


def roughness(residuals: Array) -> Array:
    """The standard deviation of the noise, from the median step between neighbours. Neither
    outliers nor a smooth misfit add much to it. A gap is 0, and steps to it are left out."""
    is_step = (residuals[:, 1:] != 0) & (residuals[:, :-1] != 0)
    steps = np.where(is_step, abs(np.diff(residuals)), np.inf)
    steps = np.sort(np.column_stack([steps, np.full(len(steps), np.inf)]), axis=1)
    return np.asarray(steps[np.arange(len(steps)), is_step.sum(axis=1) // 2] / (0.6745 * 2**0.5))
