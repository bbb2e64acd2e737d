"""Fitting the curves of a dask array, one task for each chunk."""

import functools
import uuid
from typing import Any

import dask.array
import numpy as np
from numpy.typing import NDArray

from pyminpack._input import predictors
from pyminpack._input.curves import batch_first, point_axis, sigma_like_y
from pyminpack._input.parameters import Parameters
from pyminpack._input.rows import array_of, is_lazy
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.fit_result import FitResult, Tables, new_tables
from pyminpack._running.fits import Batch, Problem

_da: Any = dask.array


class LazyFits(FitManyResult):
    """A `FitManyResult` of dask arrays. ``engine`` is None if it depends on lazy input."""

    def __init__(self, records: Any, batch: Batch, engine: Any) -> None:
        super().__init__(batch.names, _tables(records), engine, batch.settings, None)
        self._records = records

    def compute(self, **options: Any) -> FitManyResult:
        return self._of_records(self._records.compute(**options))

    def _of_records(self, records: NDArray[Any]) -> FitManyResult:
        tables = Tables._make(np.array(table, order="C") for table in _tables(records))
        engine: Any = "python" if records["in_python"].any() else "native"
        return FitManyResult(self.names, tables, engine, self._settings, None)

    def _fit(self, index: tuple[int, ...]) -> FitResult:
        return self._of_records(np.asarray(self._records[index].compute()))._fit(())

    def __repr__(self) -> str:
        return f"<FitManyResult of shape {self.shape}, lazy: call compute()>"

    __str__ = __repr__


def _tables(records: Any) -> Tables:
    return Tables(*(records[field] for field in Tables._fields))


def _record_type(n: int) -> np.dtype[Any]:
    fields: Any = zip(Tables._fields, new_tables((), n), strict=True)
    return np.dtype([*((name, t.dtype, t.shape) for name, t in fields), ("in_python", np.bool_)])


def fit_lazily(problem: Problem, options: dict[str, Any]) -> LazyFits:
    if options["progress"]:
        raise ValueError("progress cannot be shown for a dask array; use dask's own diagnostics")
    # The scheduler already runs a task on each core.
    options = {**options, "workers": 1 if options["workers"] is None else options["workers"]}
    y, given = problem.y, problem.parameters
    if np.isnan(y.shape).any():
        raise ValueError("y has chunks of unknown size; call y.compute_chunk_sizes() first")
    axis = point_axis(problem.axis, y.ndim)
    sigma = problem.sigma
    if sigma is not None:
        sigma = np.moveaxis(sigma_like_y(array_of(sigma, "sigma"), y.shape, axis), axis, -1)
    y = np.moveaxis(y, axis, -1).rechunk({-1: -1})
    batch = y.shape[:-1]
    leaves, is_tuple = (
        predictors.split(problem.x, lazily=True) if problem.x_per_fit else ([], False)
    )
    leaves = [batch_first(leaf, batch, axis, "x") for leaf in leaves]
    x = problem.x if problem.x_per_fit else _computed(problem.x)

    # Everything that can differ between chunks, with the batch's dimensions in front.
    arrays = [y, sigma, given.start, *(given.bounds or (None, None)), *leaves]
    rest = problem._replace(
        x=None if leaves else x,
        y=None,
        sigma=None,
        axis=-1,
        parameters=given._replace(start=y._meta, bounds=None),
    )
    # Every argument is checked now, on stand-ins that take no memory.
    stand_ins = [
        np.broadcast_to(np.ones((), a.dtype), a.shape) if is_lazy(a) else a for a in arrays
    ]
    checked = Batch(_filled(rest, is_tuple, stand_ins), **options)
    engine = None if any(map(is_lazy, arrays[2:])) else checked.engine_name()

    task = functools.partial(_fit_chunk, rest, is_tuple, options, engine is None)
    index = tuple(map(str, range(len(batch))))
    pairs = [part for i, array in enumerate(arrays) for part in _like_y(array, i, y, i >= 5)]
    records = _da.blockwise(
        task, index, *pairs, name=f"fit_many-{uuid.uuid4().hex}", concatenate=True,
        align_arrays=False, meta=np.empty((0,) * len(batch), _record_type(len(given.names))),
    )  # fmt: skip
    return LazyFits(records, checked, engine)


def _computed(x: Any) -> Any:
    if isinstance(x, tuple | list):
        return tuple(map(_computed, x)) if any(map(is_lazy, x)) else x
    return x.compute() if is_lazy(x) else x


def _like_y(array: Any, place: int, y: Any, is_predictor: bool) -> tuple[Any, Any]:
    """An argument of blockwise: the array, cut as the batch is, and the names of its dimensions."""
    depth = y.ndim - 1
    if array is None:
        return None, None
    if not is_predictor:
        array = array[(None,) * (y.ndim - array.ndim)]
    cuts = [y.chunks[d] if d < depth and size > 1 else -1 for d, size in enumerate(array.shape)]
    if is_lazy(array):
        array = array.rechunk(tuple(cuts))
    else:
        # A copy, since the caller may change it before the tasks run.
        array = _da.from_array(array.copy(), chunks=tuple(cuts), name=False, asarray=False)
    return array, (*map(str, range(depth)), *(f"{place}.{d}" for d in range(depth, array.ndim)))


def _filled(rest: Problem, is_tuple: bool, arrays: Any) -> Problem:
    y, sigma, start, lower, upper, *leaves = arrays
    names, _, _, is_fixed = rest.parameters
    given = Parameters(names, start, None if lower is None else (lower, upper), is_fixed)
    x = rest.x if not leaves else tuple(leaves) if is_tuple else leaves[0]
    return rest._replace(x=x, y=y, sigma=sigma, parameters=given)


def _fit_chunk(
    rest: Problem, is_tuple: bool, options: dict[str, Any], warn: bool, *arrays: Any
) -> NDArray[Any]:
    try:
        fits = Batch(_filled(rest, is_tuple, arrays), **options).run(warn)
    except ValueError as error:
        error.add_note("Positions count within one chunk of the dask array, with the points last.")
        raise
    records = np.empty(fits.shape, _record_type(len(fits.names)))
    for field, table in zip(Tables._fields, fits._tables, strict=True):
        records[field] = table
    records["in_python"] = fits.engine == "python"
    return records
