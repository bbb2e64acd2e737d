"""Fitting the curves of a dask array, one task for each chunk."""

import copy
import functools
import threading
import uuid
from typing import Any, NamedTuple

import dask.array
import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import is_lazy
from pyminpack._input.curves import Arrays, Curves, Stack
from pyminpack._input.layout import Layout
from pyminpack._input.problem import Problem
from pyminpack._running.fits import Run, run_fits
from pyminpack._running.runner import Runner
from pyminpack._running.source import Source
from pyminpack._running.tables import Tables, new_tables

_da: Any = dask.array

# Tasks may run on threads, but the user's model is only ever called by one at a time.
_MODEL_CALLS = threading.RLock()


class LazyRun(NamedTuple):
    """``run`` has lazy tables, and no engine if that depends on lazy input."""

    run: Run
    records: Any  # a dask array with all the results of one fit in each element

    def computed(self, records: NDArray[Any]) -> Run:
        """The run that these records, or some of them, make up."""
        tables = tables_of(records).map(lambda table: np.array(table, order="C"))
        engine: Any = "python" if records["in_python"].any() else "native"
        return self.run._replace(tables=tables, engine=engine)


def tables_of(records: Any) -> Tables:
    return Tables._make(records[f] if f in records.dtype.names else None for f in Tables._fields)


def _record_type(problem: Problem) -> np.dtype[Any]:
    n = len(problem.parameters.names)
    tables = new_tables((), n, not problem.settings.f_scale, np.empty(n))
    tables = tables._replace(hits=np.empty((), np.intc) if problem.searches else None)
    fields = [(f, t.dtype, t.shape) for f, t in tables._asdict().items() if t is not None]
    return np.dtype([*fields, ("in_python", np.bool_)])


def run_lazily(problem: Problem, threads: int) -> LazyRun:
    curves = problem.curves
    assert isinstance(curves, Stack)
    # The caller may change its arrays before the tasks run.
    y, *shareable, x = curves.arrays
    depth = len(curves.batch)
    y = y.rechunk(dict.fromkeys(range(depth, y.ndim), -1))
    sigma, start, lower, upper, *own_x = (_copied(array) for array in (*shareable, *x))
    arrays = Arrays(y, sigma, start, lower, upper, tuple(own_x))
    problem = problem._replace(
        curves=curves.holding(arrays),
        x=problem.x._replace(whole=_copied_object(problem.x.whole)),
        parameters=problem.parameters._replace(start=start, lower=lower, upper=upper),
    )

    engine: Any = None
    fallback = None
    if not any(map(is_lazy, (start, lower, upper, *own_x))):
        # The model is traced now, and everything but the data checked, on stand-ins.
        trial = _with(problem, arrays._replace(y=_ones(y), sigma=_ones(sigma)), depth)
        runner = Runner(trial, True, _MODEL_CALLS)
        runner.prepare(trial.curves.groups(None))
        engine, fallback = runner.engine, runner.fallback

    bare = problem._replace(
        curves=Curves(), labels=None,
        parameters=problem.parameters._replace(start=None, lower=None, upper=None),
    )  # fmt: skip
    task = functools.partial(_fit_chunk, bare, depth, threads, engine is None)
    per_parameter = [a if a is None else a[(None,) * (depth + 1 - a.ndim)] for a in arrays[2:5]]
    every = [y, sigma, *per_parameter, *own_x]
    pairs = [part for i, array in enumerate(every) for part in _like_y(array, i, y, depth)]
    records = _da.blockwise(
        task, tuple(map(str, range(depth))), *pairs, name=f"fit_many-{uuid.uuid4().hex}",
        concatenate=True, align_arrays=False, meta=np.empty((0,) * depth, _record_type(problem)),
    )  # fmt: skip
    names, source = problem.parameters.names, Source(problem, None, threads)
    run = Run(names, tables_of(records), problem.settings, engine, fallback, source, problem.labels)
    return LazyRun(run, records)


def _copied(array: Any) -> Any:
    return array if array is None or is_lazy(array) else array.copy()


def _copied_object(x: Any) -> Any:
    try:
        return copy.deepcopy(x)
    except (TypeError, copy.Error):  # such as a handle of a file
        return x


def _ones(array: Any) -> Any:
    return np.broadcast_to(np.ones((), array.dtype), array.shape) if is_lazy(array) else array


def _with(problem: Problem, arrays: Arrays, depth: int) -> Problem:
    """The problem with other arrays, which have ``depth`` dimensions of a batch in front."""
    shape, sigma = arrays.y.shape, arrays.sigma
    layout = Layout(shape, tuple(range(depth, len(shape))))
    parameters = problem.parameters._replace(
        start=arrays.start, lower=arrays.lower, upper=arrays.upper
    )
    curves = Stack(arrays, layout, () if sigma is None else sigma.shape)
    return problem._replace(curves=curves, parameters=parameters)


def _like_y(array: Any, place: int, y: Any, depth: int) -> tuple[Any, Any]:
    """An argument of blockwise: the array, cut as the batch is, and the names of its dimensions."""
    if array is None:
        return None, None
    cuts = [y.chunks[d] if d < depth and size != 1 else -1 for d, size in enumerate(array.shape)]
    if is_lazy(array):
        array = array.rechunk(tuple(cuts))
    else:
        array = _da.from_array(array, chunks=tuple(cuts), name=False, asarray=False)
    return array, (*map(str, range(depth)), *(f"{place}.{d}" for d in range(depth, array.ndim)))


def _fit_chunk(bare: Problem, depth: int, threads: int, warn: bool, *given: Any) -> NDArray[Any]:
    y, sigma, start, lower, upper, *x = given
    problem = _with(bare, Arrays(y, sigma, start, lower, upper, tuple(x)), depth)
    try:
        run = run_fits(problem, threads, False, warn, _MODEL_CALLS)
    except ValueError as error:
        error.add_note("Positions count within one chunk of the dask array, with the points last.")
        raise
    records = np.empty(y.shape[:depth], _record_type(problem))
    for field, table in run.tables._asdict().items():
        if table is not None:
            records[field] = table
    records["in_python"] = run.engine == "python"
    return records
