"""Fitted curves, and their confidence bands."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pyminpack._input.curves import Arrays
from pyminpack._input.problem import Block
from pyminpack._results import misfits, scores
from pyminpack._results.messages import ON_BOUND, UNDETERMINED
from pyminpack._results.misfits import Chunk, sure_source_of
from pyminpack._results.propagation import propagated_error
from pyminpack._results.quantiles import confidence_level, quantiles
from pyminpack._results.valleys import valleys_of
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._running.tables import Tables
from pyminpack._validate import Array


def predictions(run: Run, x: Any) -> Any:
    source, params = sure_source_of(run), scores.in_rows(run.tables).params
    if x is None and (run.tables.chisq.ndim or source.reads_callers_x):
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
    level, source, valleys = confidence_level(level), sure_source_of(run), valleys_of(run)

    def edges(
        values: Callable[[Array], Array], curves: Array, fits: Any, tables: Tables, cov: Array,
        box: Block | Arrays,
    ) -> list[Array]:  # fmt: skip
        success, dof = scores.success(tables), scores.count(tables, "dof")
        cov = np.where(success[:, None, None], cov, np.nan)
        error = propagated_error(values, tables.params, cov, curves, box.lower, box.upper)
        error = valleys.mend(error, fits, values, tables.params)
        t = np.where(success, quantiles(level, dof, run.settings.estimates_noise), np.nan)
        return [curves - t[:, None] * error, curves + t[:, None] * error]

    def of_chunk(chunk: Chunk) -> list[Array]:
        tables, cov = chunk.tables, curve_covariance(chunk)
        curves = chunk.values(tables.params)
        return edges(chunk.values, curves, chunk.fits, tables, cov, chunk.block)

    def of_one(fit: int, cov: Array) -> list[Any]:
        """Through Python. Complex values are taken as pairs of real ones."""
        tables = rows.map(lambda table: table[fit : fit + 1])
        curve = np.asarray(_curve(source, fit, tables.params[0], x))

        def values(params: Array) -> Array:
            return source.predict(fit, params[0], x).reshape(1, -1).view(np.float64)

        with np.errstate(all="ignore"):
            row = curve.reshape(1, -1).view(np.float64)
            found = edges(values, row, np.array([fit]), tables, cov[None], source.given(fit))
        return [edge.view(curve.dtype).reshape(curve.shape)[()] for edge in found]

    if x is None and (run.tables.chisq.ndim or source.reads_callers_x):
        lower, upper = misfits.curves(run, of_chunk, 2)
        return lower, upper
    rows = scores.in_rows(run.tables)
    pairs = [of_one(fit, cov) for fit, cov in enumerate(_curve_covariances(run))]
    return _stacked(run, [low for low, _ in pairs]), _stacked(run, [high for _, high in pairs])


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
    cov[some] = misfits.matrices(run, some, curve_covariance)
    return cov
