"""A function of the parameters, with its standard error."""

import contextlib
import inspect
import math
import threading
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._input.curves import Group
from pyminpack._input.problem import Block
from pyminpack._input.rows import Shape, Which, numbers_of
from pyminpack._input.signatures import Names
from pyminpack._input.units import unit_of
from pyminpack._results import scores
from pyminpack._results.propagation import propagated_error
from pyminpack._results.valleys import valleys_of
from pyminpack._running.curve_model import CurveModel
from pyminpack._running.engines import Engine, PythonEngine, TracedEngine
from pyminpack._running.fits import Run
from pyminpack._running.fitter import Fitter
from pyminpack._running.source import read_again
from pyminpack._running.workers import run_in_chunks, thread_count
from pyminpack._tracing import Untraceable
from pyminpack._validate import Array

_OUTSIDE_DOMAIN = ArithmeticError, ValueError  # as math.log raises where np.log gives NaN


def derived(run: Run, function: Callable[..., Any]) -> tuple[Array, Array]:
    names, positional = _arguments(function, run.names)
    columns, rows = [run.names.index(name) for name in names], scores.in_rows(run.tables)
    keywords, batch, count = names[positional:], run.tables.chisq.shape, rows.chisq.size

    def model(_: Any, *p: Any) -> Any:
        return function(*p[:positional], **dict(zip(keywords, p[positional:], strict=True)))

    finite = np.isfinite(rows.params).all(axis=1)
    if not finite.any():
        return np.full(batch, np.nan), np.full(batch, np.nan)
    success = scores.success(rows)
    order = np.concatenate([np.flatnonzero(finite & success), np.flatnonzero(finite & ~success)])
    first, shape = _first_in_domain(model, (rows.params[fit, columns] for fit in order))
    m = math.prod(shape)
    values, errors = np.empty((count, m)), np.empty((count, m))
    fitter, block = _evaluator(model, first, shape, count > 1)
    valleys = valleys_of(run)
    valleys = valleys._replace(axes=valleys.axes[:, columns])

    def evaluate(params: Array) -> Array:
        found = np.full((len(params), m), np.nan)
        usable = np.flatnonzero(np.isfinite(params).all(axis=1))
        found[usable] = fitter.values((), params[usable, None], m)[:, 0]
        return found

    def work(places: Which) -> None:
        params, stderr = rows.params[places][:, columns], rows.stderr[places][:, columns]
        cov = rows.cov[places][:, columns][:, :, columns]
        with np.errstate(all="ignore"):
            values[places] = own = evaluate(params)
            error = propagated_error(evaluate, params, cov, own)
            error = valleys.mend(error, numbers_of(places), evaluate, params)
        lacks_error = np.isnan(stderr).any(axis=1, keepdims=True) | np.isnan(own)
        errors[places] = np.where(lacks_error, np.nan, error)
        fitter.note_answer(block, params)

    threads = thread_count(None) if run.source is None else run.source.threads
    groups = [Group(slice(0, count), m * len(names))]
    while True:
        run_in_chunks(work, groups, threads, False, fitter.engine.name == "python", [])
        with contextlib.suppress(TypeError, ValueError):  # Python's turn will word those
            if fitter.trace_holds():
                return values.reshape(batch + shape), errors.reshape(batch + shape)
        fitter = fitter.using(PythonEngine(fitter.calls))


def _first_in_domain(model: Any, points: Iterable[Array]) -> tuple[Array, Shape]:
    """With the shape of its result. A function that fails at every point is itself at fault."""
    failure = None
    for point in points:
        try:
            with np.errstate(all="ignore"):
                result = model(None, *point)
        except _OUTSIDE_DOMAIN as error:
            failure = failure or error
        else:
            return point, _checked(result).shape
    assert failure is not None
    raise failure


def _evaluator(model: Any, first: Array, shape: Shape, traces: bool) -> tuple[Fitter, Block]:
    """The function is run as the model of a fit is, and so natively if it can be traced."""

    def checked(_: Any, *p: Any) -> Array:
        try:
            result = model(None, *p)
        except _OUTSIDE_DOMAIN:
            return np.full(shape, np.nan)
        return _checked(result, shape)

    given = {"model": checked, "x": None, "y": np.zeros(shape), "p0": first}
    problem = read_again(given | {"fixed": [True] * first.size}).problem
    block = problem.block(slice(0, 1))
    calls = CurveModel(problem.model, problem.x, block, 0)
    engine: Engine = PythonEngine(calls)
    if traces:
        bare = CurveModel(problem.model._replace(values=model), problem.x, block, 0)
        with contextlib.suppress(
            Untraceable, TypeError, ValueError
        ):  # `checked` words those better
            engine = TracedEngine(bare.trace(False))
    return Fitter(problem, calls, engine, threading.RLock(), []), block


def _checked(result: Any, shape: Shape | None = None) -> Array:
    _require_no_unit(result)
    values = check.real_array(result, "the result of function")
    if not values.size:
        raise ValueError("function returned no values")
    if shape is not None and values.shape != shape:
        raise ValueError(f"function returned shape {values.shape}, and at first {shape}")
    return values


def _require_no_unit(result: Any) -> None:
    if isinstance(result, list | tuple):
        for item in result:
            _require_no_unit(item)
    elif (unit := unit_of(result)) is not None and str(unit) not in ("", "dimensionless"):
        raise ValueError(
            f"function returned a quantity in {unit}, but must return plain numbers; end it with "
            ".to_value(unit) for astropy or .m_as(unit) for pint, where a pure number's unit is ''"
        )


def _arguments(function: Any, known: Names) -> tuple[Names, int]:
    """The parameters that the function takes, and how many of them it takes only by position."""
    check.function(function, "function")
    advice = f"its arguments must be named like the parameters, which are {', '.join(known)}"
    try:
        declared = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise TypeError(f"function has no signature to read; {advice}") from None
    if [p.kind for p in declared] == [inspect.Parameter.VAR_POSITIONAL]:
        return known, len(known)
    named = [p for p in declared if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    for p in named:
        if p.name not in known and (p.default is p.empty or p.kind is p.POSITIONAL_ONLY):
            raise ValueError(f"function takes {p.name!r}, but {advice}")
    names = tuple(p.name for p in named if p.name in known)
    if any(p.kind is p.VAR_KEYWORD for p in declared):
        names += tuple(name for name in known if name not in names)
    if not names:
        raise ValueError(f"function takes no parameter; {advice}")
    return names, sum(p.kind is p.POSITIONAL_ONLY for p in named)
