"""Fitting a problem whose arrays are at hand."""

import threading
from typing import NamedTuple

import numpy as np

from pyminpack._input.labels import BatchLabels
from pyminpack._input.problem import Block, Problem
from pyminpack._input.rows import Which
from pyminpack._input.settings import Settings
from pyminpack._input.signatures import Names
from pyminpack._running.answers import DIFFERS
from pyminpack._running.engines import Engine, EngineName, PythonEngine, TracedEngine, fall_back
from pyminpack._running.fitter import Fitter, Lock
from pyminpack._running.runner import Runner, model_for
from pyminpack._running.source import Source, checksums
from pyminpack._running.tables import Tables, new_tables
from pyminpack._validate import Array


class Run(NamedTuple):
    """All that a result is made from."""

    names: Names
    tables: Tables
    settings: Settings
    engine: EngineName
    fallback: str | None  # why the model could not be traced
    source: Source | None
    labels: BatchLabels | None = None
    residuals: Array | None = None  # of a single fit, laid out like a row of its block's y
    curve_cov: Array | None = None  # of a single fit: the covariance for its band


def _searched(fitter: Fitter, block: Block, tables: Tables) -> Block:
    """The block with the starts that a search finds, which are also put in the tables."""
    from pyminpack._running.search import find_starts

    assert tables.p0 is not None and tables.hits is not None
    starts, hits = find_starts(fitter, block)
    tables.p0[...], tables.hits[...] = (
        starts.reshape(tables.p0.shape),
        hits.reshape(tables.hits.shape),
    )
    return block._replace(start=starts)


def run_fit(problem: Problem, block: Block, jacobian: Array | None = None) -> Run:
    """One curve. It has no use for threads, and a fallback to Python gives no warning.

    ``jacobian``, of shape (n, m), receives that of the residuals at the points kept.
    """
    model, settings, n = problem.model, problem.settings, block.start.shape[1]
    calls = model_for(problem, block, 0)
    tables = new_tables((), n, not settings.f_scale, block.start[0].copy())
    if problem.searches:
        tables = tables._replace(hits=np.zeros((), np.intc))
    extras = np.empty(block.y.size), np.empty((n, n)), jacobian
    engine: Engine = calls.engine(model.jac, False)
    while True:
        fitter = Fitter(problem, calls, engine, threading.RLock(), [])
        fitter.fit(
            _searched(fitter, block, tables) if problem.searches else block,
            settings,
            tables,
            extras,
        )
        if not tables.counts.item(2):  # not attempted
            extras[0].fill(np.nan)
            break
        in_python = fitter.redone or isinstance(engine, PythonEngine)
        # The model's last call is at the answer, in case it keeps what it is given.
        if in_python and tables.counts.item(1) >= 0:  # not told to stop
            calls.end_at(tables.params)
        if in_python or not isinstance(engine, TracedEngine):
            break
        if calls.agrees(engine.traced, tables.params, ()):
            break
        engine = fall_back(calls, model.jac, False, DIFFERS)
    names, source = problem.parameters.names, Source(problem)
    return Run(names, tables, settings, engine.name, engine.reason, source, None, *extras[:2])


def run_fits(
    problem: Problem, threads: int, progress: bool, warn: bool = True, lock: Lock | None = None
) -> Run:
    curves, settings, n = problem.curves, problem.settings, len(problem.parameters.names)
    count, start = curves.count, problem.parameters.start
    shares_start = start.ndim == 1 and not problem.searches
    try:
        tables = new_tables(
            (count,), n, not settings.f_scale, None if shares_start else np.empty((count, n))
        )
    except ValueError:
        raise MemoryError(f"y has too many curves for their results: {count}") from None
    if problem.searches:
        tables = tables._replace(hits=np.empty(count, np.intc))
    x_sums = np.zeros(count, np.uint64) if problem.x.per_fit else None

    def work(fitter: Fitter, block: Block, places: Which) -> None:
        if x_sums is not None:
            x_sums[places] = checksums(block.x)
        if isinstance(places, slice):
            own = tables.map(lambda table: table[places])
        else:
            own = tables.map(lambda table: np.empty((len(places), *table.shape[1:]), table.dtype))
        if problem.searches:
            block = _searched(fitter, block, own)
        elif own.p0 is not None:
            own.p0[...] = block.start
        fitter.fit(block, settings, own)
        fitter.note_answer(block, own.params)
        if not isinstance(places, slice):
            tables.put(places, own)

    runner = Runner(problem, warn, lock)
    runner.map(work, threads, progress=progress)
    shaped = tables.map(lambda table: table.reshape(curves.batch + table.shape[1:]))
    if shares_start:
        shaped = shaped._replace(
            p0=np.broadcast_to(np.array(start, np.float64), shaped.params.shape)
        )
    source = Source(problem, None, threads, x_sums)
    return Run(
        problem.parameters.names, shaped, settings, runner.engine, runner.fallback, source,
        problem.labels,
    )  # fmt: skip
