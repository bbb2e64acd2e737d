"""Confidence bands for a fitted curve."""

import functools
import math
from statistics import NormalDist
from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._results.fit_result import FitResult
from pyminpack._validate import Array


def confidence_band(fit: FitResult, x: Any, level: float) -> tuple[Array, Array]:
    level = check.real(level, "level")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1; got {level}")
    with np.errstate(all="ignore"):
        curve = fit.predict(x)
        half = np.full_like(curve, np.nan)
        if fit.success and curve.size:
            dof = fit.dof if fit._settings.estimates_noise else None
            half = two_sided_quantile(level, dof) * np.sqrt(_variance(fit, x, curve))
        return curve - half, curve + half


def _variance(fit: FitResult, x: Any, curve: Array) -> Array:
    cov = fit.cov if fit._curve_cov is None else fit._curve_cov
    spread = np.sqrt(np.diagonal(cov))
    known = np.flatnonzero((spread > 0) & np.isfinite(spread))
    slopes = np.array([_slope(fit, x, j, spread[j]) for j in known]).reshape(-1, curve.size)
    variance = np.sum(slopes * (cov[np.ix_(known, known)] @ slopes), axis=0).reshape(curve.shape)
    for j in np.flatnonzero(np.isinf(spread)):
        variance = np.where(_slope(fit, x, j, 1.0) == 0, variance, np.inf)
    return np.asarray(np.maximum(variance, 0))


def _slope(fit: FitResult, x: Any, j: int | np.intp, spread: float) -> Array:
    """A central difference inside the bounds, over a step that suits the parameter's error."""
    source, home = fit._data(), fit.params[j]
    block = source.block(0)
    step = max(min(max(1e-5 * abs(home), 1e-6 * spread), 1e-2 * spread), 1e-9 * abs(home))
    below, above = fit.params.copy(), fit.params.copy()
    below[j], above[j] = home - step, home + step
    if block.lower is not None and block.upper is not None:
        below, above = (np.clip(p, block.lower[0], block.upper[0]) for p in (below, above))
    slope: Array = (source.predict(0, above, x) - source.predict(0, below, x)) / (
        above[j] - below[j]
    )
    return slope


@functools.lru_cache(maxsize=256)
def two_sided_quantile(level: float, dof: int | None) -> float:
    """The t within which Student's distribution holds ``level``; for None, the normal's."""
    z = -NormalDist().inv_cdf((1 - level) / 2)
    if dof is None:
        return z
    if dof == 0:
        return math.inf
    if dof > 2000:  # Fisher's expansion
        return z + (z**3 + z) / (4 * dof) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * dof**2)
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, dof) < level else (low, angle)
    return math.sqrt(dof) * math.tan(low)


def _within(angle: float, dof: int) -> float:
    """The probability of |t| < sqrt(dof) tan(angle), which for a whole dof is a finite sum."""
    odd, cosine = dof % 2, math.cos(angle)
    term, total = cosine if odd else 1.0, 0.0
    for k in range(odd, dof - 1, 2):
        total += term
        term *= cosine**2 * (k + 1) / (k + 2)
    total *= math.sin(angle)
    return (angle + total) * 2 / math.pi if odd else total
