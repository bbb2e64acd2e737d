"""Whether residuals look like noise, or like a feature that the fit has missed."""

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._validate import Array

_LAGS = 3
_LIMIT = 12.8  # chi-squared with three degrees of freedom exceeds it once in 200 times
_LEAST_FREEDOM = 15


def is_noise(residuals: Array, points: Array, free: int, axes: list[Array]) -> Mask:
    """Box and Pierce's test of the correlation between neighbours, for each row of residuals.

    ``points`` counts those that are not gaps. With too few to judge by, the answer is no.
    """
    m = residuals.shape[1]
    if len(axes) == 1 and axes[0].shape[1] == m and not (np.diff(axes[0]) > 0).all():
        order = np.argsort(axes[0], axis=1, kind="stable")
        residuals = np.ascontiguousarray(np.take_along_axis(residuals, order, axis=1))
    square, *products = (
        (residuals[:, lag:] * residuals[:, : m - lag]).sum(axis=1)
        for lag in range(min(m, 1 + _LAGS))
    )
    correlation = sum((product / square) ** 2 for product in products)
    return np.asarray((points * correlation < _LIMIT) & (points >= free + _LEAST_FREEDOM))
