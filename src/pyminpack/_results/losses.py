"""The costs of pm_losses.f90, for rows of residuals. A point that was left out is 0 in them."""

import numpy as np

from pyminpack._validate import Array

ROBUST = ("soft_l1", "huber", "cauchy")


def cost(loss: str, residuals: Array, y: Array, f_scale: Array) -> Array:
    """The ``chisq`` of each row. ``f_scale`` is a column."""
    if loss == "poisson":
        terms = 2 * (residuals - y * np.log1p(residuals / np.where(y > 0, y, np.inf)))
    elif loss == "linear":
        terms = residuals**2
    else:
        terms = f_scale**2 * _rho(loss, (residuals / f_scale) ** 2)
        terms = np.where(residuals == 0, 0, terms)
    return np.asarray(terms.sum(axis=1))


def _rho(loss: str, z: Array) -> Array:
    if loss == "soft_l1":
        return np.asarray(2 * z / (1 + np.sqrt(1 + z)))
    return np.where(z > 1, 2 * np.sqrt(z) - 1, z) if loss == "huber" else np.log1p(z)


def pull(loss: str, residuals: Array, f_scale: Array) -> Array:
    """Half the derivative of a robust cost by each residual."""
    z = (residuals / f_scale) ** 2
    if loss == "soft_l1":
        return residuals / np.sqrt(1 + z)
    return residuals / (np.sqrt(np.maximum(z, 1)) if loss == "huber" else 1 + z)
