"""Throwaway fits, in which a model that raises costs only that candidate."""

import contextlib
import copy
import math
from typing import NamedTuple, cast

import numpy as np

from pyminpack._callbacks import Stop
from pyminpack._input.containers import Mask
from pyminpack._input.predictors import Inputs
from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.curve_model import CurveModel
from pyminpack._running.engines import Engine, PythonEngine, TracedEngine
from pyminpack._running.fitter import Fitter
from pyminpack._running.tables import Tables, new_tables
from pyminpack._status import Status
from pyminpack._tracing import Traced, Untraceable
from pyminpack._validate import Array

_MOST_ELEMENTS = 1 << 18  # of the copies of y that are fitted in one call


class _Forgiving(CurveModel):
    """Where the model raises, its values are NaN, or with ``stops`` the fit ends."""

    def __init__(self, calls: CurveModel, m: int, stops: bool) -> None:
        self._calls, self._m, self._stops = calls, m, stops

    def values(self, p: Array, inputs: Inputs) -> Array:
        try:
            return self._calls.values(p, inputs)
        except Exception:
            if self._stops:
                raise Stop from None
            return np.full(self._m, np.nan)

    def jacobian(self, p: Array, inputs: Inputs) -> Array:
        try:
            return self._calls.jacobian(p, inputs)
        except Exception:
            raise Stop from None


def forgiving(fitter: Fitter, block: Block, engine: Engine, stops: bool = False) -> Fitter:
    other = copy.copy(fitter)
    other.calls = _Forgiving(fitter.calls, math.prod(block.shape), stops)
    other.engine = PythonEngine(other.calls) if isinstance(engine, PythonEngine) else engine
    return other


def trace_of(fitter: Fitter) -> Traced | None:
    """A model that comes with a Jacobian of its own is traced for the search alone."""
    if isinstance(fitter.engine, TracedEngine):
        return fitter.engine.traced
    if not callable(fitter.problem.model.jac):
        return None
    with fitter.lock:
        if "trace" not in fitter.notes:
            try:
                fitter.notes["trace"] = fitter.calls.trace(False)
            except Exception:
                fitter.notes["trace"] = None
        traced: Traced | None = fitter.notes["trace"]
    return traced


class Ends(NamedTuple):
    """Of some fits of each of some curves."""

    costs: Array  # (curves, each); infinite for a fit that came to nothing
    params: Array  # (curves, each, n)
    is_unfinished: Mask  # whether it stopped short of a minimum


def ends_of(fits: Tables) -> Ends:
    """Of one ordinary fit of each curve."""
    status = fits.counts[:, :1]
    costs = fits.chisq[:, None]
    costs = np.where((costs < np.inf) & (status != Status.STOPPED), costs, np.inf)
    return Ends(costs, fits.params[:, None], status > Status.RANK_DEFICIENT)


class Trials:
    """Fits that go just far enough to tell one minimum from another."""

    def __init__(self, fitter: Fitter, block: Block, traced: Traced | None) -> None:
        engine, self._exact = fitter.engine, fitter.problem.settings.exact
        if traced is not None:
            with fitter.lock, contextlib.suppress(Untraceable):  # if the derivatives are too many
                engine, self._exact = TracedEngine(traced.with_jacobian()), True
        self.fitter, self.traced = forgiving(fitter, block, engine), traced
        self.steps = 30 + 5 * fitter.problem.parameters.is_fixed.count(False)  # enough for most

    def run(self, block: Block, settings: Settings, starts: Array, steps: int) -> Ends:
        """From starts of shape (curves, each, n)."""
        (count, each, n), m = starts.shape, block.y.shape[1]
        maxfev = steps if self._exact else steps * (1 + n - int(settings.is_fixed.sum()))
        # A cautious first step keeps a fit near its start. The step test is off, since one large
        # parameter would satisfy it for all.
        options = 1e-7, 0.0, 0.0, settings.options[3], 1.0, maxfev
        settings = settings._replace(
            options=options, diag=None, exact=self._exact, retry=False, refine=not self._exact
        )
        rows, starts = np.repeat(np.arange(count), each), starts.reshape(-1, n)
        costs, ends, is_unfinished = (
            np.empty(rows.size),
            np.empty_like(starts),
            np.empty(rows.size, bool),
        )
        together = max(_MOST_ELEMENTS // (m + n * n), 1)
        for first in range(0, rows.size, together):
            some = slice(first, first + together)
            part = block.pick(rows[some])._replace(start=np.ascontiguousarray(starts[some]))
            tables = new_tables((len(part.y),), n)
            # Without a covariance to fill, the engine does not check the end. Only differences,
            # which fail on a far origin, need that check and the refinement that follows it.
            self.fitter.fit(
                part,
                settings,
                tables._replace(cov=cast(Array, None) if self._exact else tables.cov),
            )
            costs[some], ends[some] = tables.chisq, tables.params
            is_unfinished[some] = tables.counts[:, 0] > Status.RANK_DEFICIENT
        costs[~(np.isfinite(ends).all(axis=1) & (costs < np.inf))] = np.inf
        return Ends(
            costs.reshape(count, -1), ends.reshape(count, -1, n), is_unfinished.reshape(count, -1)
        )
