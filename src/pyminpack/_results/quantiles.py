"""How many standard errors a confidence level spans."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._validate import Array


def confidence_level(value: Any, name: str = "level") -> float:
    level = check.real(value, name)
    if not 0 < level < 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95; got {level}")
    return level


def quantiles(level: float, dof: NDArray[np.integer[Any]], estimates_noise: bool) -> Array:
    """Student's two-sided t for each of a row of ``dof``, or the normal's if the noise is known."""
    if not estimates_noise:
        return np.full(dof.shape, _normal(level))
    distinct, which = np.unique(dof, return_inverse=True)
    spans: Array = np.array([_student(level, each) for each in distinct.tolist()])[which]
    return spans


def _normal(level: float) -> float:
    return -NormalDist().inv_cdf((1 - level) / 2)


@functools.lru_cache(maxsize=2048)
def _student(level: float, dof: int) -> float:
    if dof <= 0:
        return math.inf
    if dof > 2000:  # Fisher's expansion
        z = _normal(level)
        return z + (z**3 + z) / (4 * dof) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * dof**2)
    # For a whole dof, the probability of |t| < sqrt(dof) tan(angle) is a finite sum.
    powers = np.arange(dof % 2, dof - 1, 2)
    factors = np.cumprod(np.maximum(powers - 1, 1) / np.maximum(powers, 1))
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        total = math.sin(angle) * float(np.sum(factors * math.cos(angle) ** powers))
        within = (angle + total) * 2 / math.pi if dof % 2 else total
        low, high = (angle, high) if within < level else (low, angle)
    return math.sqrt(dof) * math.tan(low)
