"""Fitted curves, and their confidence bands."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyminpack._input.rows import Which
from pyminpack._results import misfits, scores
from pyminpack._results.messages import ON_BOUND, UNDETERMINED
from pyminpack._results.misfits import Chunk, source_of
from pyminpack._results.propagation import propagated_error
from pyminpack._results.quantiles import confidence_level, quantiles
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._running.tables import Tables
from pyminpack._validate import Array


def predictions(run: Run, x: Any) -> Any:
    source, params = source_of(run), scores.in_rows(run.tables).params
    if x is None and source.reads_callers_x:
        return misfits.curves(run, lambda chunk: [chunk.fitted()[0]])[0]
    if x is None and run.tables.chisq.ndim:
        return misfits.curves(run, lambda chunk: [chunk.values(chunk.tables.params)])[0]
    return _stacked(run, [_curve(source, fit, p, x) for fit, p in enumerate(params)])


def _curve(source: Source, fit: int, p: Array, x: Any) -> Any:
    with np.errstate(all="ignore"):
        if np.isfinite(p).all():
            return source.predict(fit, p, x)
        return source.predict(fit, source.block(fit).start[0], x) * np.nan


def _stacked(run: Run, curves: list[Any]) -> Any:
    batch = run.tables.chisq.shape
    if not batch:
        return curves[0]
    return np.array(curves).reshape(batch + (curves[0].shape if curves else (0,)))


def band(run: Run, x: Any, level: Any) -> tuple[Any, Any]:
    level, source = confidence_level(level), source_of(run)
    scaled = run.settings.estimates_noise

    def of_chunk(chunk: Chunk) -> list[Array]:
        tables = chunk.tables
        curve = chunk.fitted()[0] if source.reads_callers_x else chunk.values(tables.params)
        cov = curve_covariance(chunk)
        return _edges(chunk.values, tables, cov, curve, chunk.block, level, scaled)

    if x is None and (run.tables.chisq.ndim or source.reads_callers_x):
        lower, upper = misfits.curves(run, of_chunk, 2)
        return lower, upper

    rows, cov = scores.in_rows(run.tables), _curve_covariances(run)
    edges = [
        _band_of_one(source, fit, rows.map(lambda t, i=fit: t[i : i + 1]), own, x, level, scaled)
        for fit, own in enumerate(cov)
    ]
    return _stacked(run, [low for low, _ in edges]), _stacked(run, [high for _, high in edges])


def _band_of_one(
    source: Source, fit: int, tables: Tables, cov: Array, x: Any, level: float, scaled: bool
) -> list[Any]:
    """Through Python. Complex values are taken as pairs of real ones."""
    curve = np.asarray(_curve(source, fit, tables.params[0], x))

    def values(params: Array) -> Array:
        return source.predict(fit, params[0], x).reshape(1, -1).view(np.float64)

    with np.errstate(all="ignore"):
        row = curve.reshape(1, -1).view(np.float64)
        edges = _edges(values, tables, cov[None], row, source.given(fit), level, scaled)
    return [edge.view(curve.dtype).reshape(curve.shape)[()] for edge in edges]


def _edges(
    values: Callable[[Array], Array], tables: Tables, cov: Array, curves: Array, box: Any,
    level: float, scaled: bool,
) -> list[Array]:  # fmt: skip
    """``box`` has the ``lower`` and ``upper`` bounds."""
    success = scores.success(tables)
    cov = np.where(success[:, None, None], cov, np.nan)
    error = propagated_error(values, tables.params, cov, curves, box.lower, box.upper)
    t = np.where(success, quantiles(level, scores.count(tables, "dof"), scaled), np.nan)
    return [curves - t[:, None] * error, curves + t[:, None] * error]


def _lacks_errors(tables: Tables) -> Any:
    marked = (tables.marks == ON_BOUND) | (tables.marks == UNDETERMINED)
    return marked.any(axis=1) & scores.success(tables)


def curve_covariance(chunk: Chunk) -> Array:
    """The covariance in which a parameter on a bound is free, and no entry is infinite.

    It differs from ``cov`` for few fits, so a batch does not keep it: those are fitted again.
    """
    tables, cov = chunk.tables, chunk.tables.cov.copy()
    if (rows := np.flatnonzero(_lacks_errors(tables))).size:
        assert tables.p0 is not None
        chunk.fitted()
        block = chunk.block.pick(rows)._replace(start=tables.p0[rows])
        found = np.empty((rows.size, *cov.shape[1:]))
        chunk.fitter.fit(block, extras=(None, found))
        cov[rows] = found
    return cov


def _curve_covariances(run: Run) -> Array:
    if run.curve_cov is not None:
        return run.curve_cov[None]
    rows = scores.in_rows(run.tables)
    cov, some = rows.cov.copy(), np.flatnonzero(_lacks_errors(rows))

    def work(chunk: Chunk, places: Which) -> None:
        cov[some[places]] = curve_covariance(chunk)

    if some.size:
        tables, source = rows.map(lambda table: table[some]), source_of(run).select(some)
        misfits.revisit(run._replace(tables=tables, source=source), work)
    return cov
