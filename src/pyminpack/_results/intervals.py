"""Profile-likelihood intervals: how far the cost may rise, and where the search for that starts."""

import functools
from statistics import NormalDist
from typing import Any

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._input.rows import Which
from pyminpack._input.settings import LOSSES, Settings
from pyminpack._results import losses, misfits, scores
from pyminpack._results.bands import curve_covariance
from pyminpack._results.messages import ON_BOUND, UNDETERMINED
from pyminpack._results.misfits import Chunk
from pyminpack._results.quantiles import confidence_level, quantiles
from pyminpack._running.fits import Run
from pyminpack._running.profiles import profile_ends
from pyminpack._running.walks import Minima
from pyminpack._validate import Array

_ROUNDING = 16 * np.finfo(np.float64).eps


def intervals(run: Run, level: Any) -> tuple[Array, Array]:
    level, shape = confidence_level(level), run.tables.params.shape
    lower, upper = (np.full((run.tables.chisq.size, shape[-1]), np.nan) for _ in range(2))

    def work(chunk: Chunk, places: Which) -> None:
        lower[places], upper[places] = _of_chunk(chunk, level)

    if scores.success(run.tables).any():
        misfits.revisit(run, work)
    return lower.reshape(shape), upper.reshape(shape)


def _of_chunk(chunk: Chunk, level: float) -> Array:
    tables, block, settings = chunk.tables, chunk.block, chunk.fitter.problem.settings
    assert tables.f_scale is not None
    success = scores.success(tables)
    # A parameter on a bound was free to leave it, and so has used up a degree of freedom.
    was_free = tables.marks == ON_BOUND
    if block.lower is not None:
        was_free &= block.lower != block.upper
    dof = scores.count(tables, "dof") - np.count_nonzero(was_free, axis=1)
    t = quantiles(level, dof, settings.estimates_noise)
    cost, rise = tables.chisq, t**2 * _unit_rise(chunk, settings, np.maximum(dof, 1))
    rise[np.isinf(t)] = np.inf
    # Without noise, a profile would show nothing but rounding errors.
    rounding = np.square(_ROUNDING * chunk.weighted(block.y)).mean(axis=1)
    is_exact = ~(rise > t**2 * np.maximum(rounding, 1e-280)) & np.isfinite(t)
    half = np.where(tables.marks == UNDETERMINED, np.inf, t[:, None] * np.nan_to_num(tables.stderr))
    ends = np.where(success[:, None], [tables.params - half, tables.params + half], np.nan)
    if block.lower is not None:
        ends = np.clip(ends, block.lower, block.upper)
    if not settings.f_scale:  # each fit keeps its own, which becomes the unit of its residuals
        unit = np.where(tables.f_scale > 0, tables.f_scale, 1.0)
        block, settings = _in_units_of(unit, block), settings._replace(f_scale=1.0)
        cost, rise = cost / unit**2, rise / unit**2
    rows = np.flatnonzero(success & ~is_exact)
    minima = Minima(tables.params, cost, rise, curve_covariance(chunk), t)
    if rows.size:
        some = Minima._make(table[rows] for table in minima)
        ends[:, rows] = profile_ends(chunk.fitter, block.pick(rows), settings, some)
    return ends


def _in_units_of(unit: Array, block: Block) -> Block:
    if block.whitener is not None:
        return block._replace(whitener=block.whitener * unit[0])
    weights = np.ones(block.y.shape) if block.weights is None else block.weights
    return block._replace(weights=weights / unit[:, None])


def _unit_rise(chunk: Chunk, settings: Settings, dof: Any) -> Array:
    """By how much the cost rises at one standard error from its minimum."""
    tables, loss, residuals = chunk.tables, LOSSES[settings.loss], chunk.fitted()[1]
    assert tables.f_scale is not None
    if loss == "poisson":
        return np.ones(len(dof))
    if loss == "linear":
        rise = tables.chisq / dof if settings.estimates_noise else np.ones(len(dof))
    elif settings.estimates_noise:
        rise = _robust_rise(loss, residuals, chunk.kept, tables.f_scale[:, None], dof)
    else:
        noise = _unit_noise()
        rise = _robust_rise(loss, noise, noise == noise, tables.f_scale[:, None], noise.size)
    return np.asarray(rise)


def _robust_rise(loss: str, residuals: Array, kept: Any, f_scale: Array, dof: Any) -> Array:
    """The variance of the pulls over their mean slope (Schrader and Hettmansperger, 1980).

    The slope is taken over a window about as wide as the residuals move within an interval. At
    a point, it would see a narrow loss only through the few residuals that the fit made vanish.
    """
    points = kept.sum(axis=1, keepdims=True)
    sizes = np.sort(np.where(kept, np.abs(residuals), np.inf), axis=1)
    typical = 1.5 * np.take_along_axis(sizes, points // 2, axis=1)
    window = np.maximum(3 * typical / np.sqrt(points), 1e-3 * f_scale)
    above, below = (losses.pull(loss, residuals + side * window, f_scale) for side in (1, -1))
    slope = (np.where(kept, above - below, 0) / (2 * window * points)).sum(axis=1)
    variance = np.square(losses.pull(loss, residuals, f_scale)).sum(axis=1) / dof
    return np.where(slope <= 0, np.inf, variance / slope)


@functools.cache
def _unit_noise() -> Array:
    """One row of residuals that are spread as an absolute sigma says."""
    return np.array([[NormalDist().inv_cdf((k + 0.5) / 400) for k in range(400)]])
