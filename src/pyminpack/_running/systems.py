"""Solving a batch of systems."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _core
from pyminpack._callbacks import returned_vector
from pyminpack._input.curves import Group
from pyminpack._input.predictors import Inputs
from pyminpack._input.rows import Which, first_finite, numbers_of, plain
from pyminpack._input.systems import Systems
from pyminpack._native import NativeFunction
from pyminpack._running.answers import DIFFERS, Answers
from pyminpack._running.engines import (
    UNSEEN,
    Engine,
    EngineName,
    NativeEngine,
    PythonEngine,
    TracedEngine,
    choose_engine,
    fall_back,
)
from pyminpack._running.workers import run_in_chunks
from pyminpack._tracing import Traced, trace_system, under_callers_errors
from pyminpack._validate import Array


class Roots(NamedTuple):
    """As the extension fills them in."""

    x: Array
    fvec: Array
    fnorm: Array
    counts: NDArray[np.intc]  # status, info, nfev, njev


def run_systems(systems: Systems, threads: int, progress: bool) -> tuple[Roots, EngineName]:
    count, (n,) = math.prod(systems.batch), systems.starts.row_shape
    try:
        roots = Roots(
            np.empty((count, n)),
            np.empty((count, n)),
            np.empty(count),
            np.empty((count, 4), np.intc),
        )
    except ValueError:
        raise MemoryError(f"x0 and args make too many systems for their results: {count}") from None
    calls, cancelled, lock = _SystemCalls(systems, count), list[BaseException](), threading.Lock()

    def solve(engine: Engine, which: Which, into: Any, exact: bool) -> None:
        inputs, size = calls.inputs_of(which), len(into[0])
        settings, starts = (*systems.settings[:3], exact), systems.starts.take_or_share(which)
        engine.run(
            _core.root_batch, inputs, size, (size, n), settings, plain(starts), into, cancelled
        )
        answers.note(engine, inputs, into[0])

    def work(which: Which) -> None:
        own = tuple(table[which] for table in roots)
        solve(engine, which, own, systems.settings[3])
        if isinstance(engine, TracedEngine) and UNSEEN in own[3][:, 1]:
            unseen = numbers_of(which)[own[3][:, 1] == UNSEEN]
            redone = tuple(table[unseen] for table in roots)
            with lock:
                solve(PythonEngine(calls), unseen, redone, False)
            roots.x[unseen], roots.fvec[unseen], roots.fnorm[unseen], roots.counts[unseen] = redone

    engine, answers = calls.engine(), Answers(cancelled)
    length = n * n + sum(math.prod(rows.row_shape) for rows in systems.rows.values())
    while count:
        groups = [Group(slice(0, count), length)]
        run_in_chunks(work, groups, threads, progress, engine.name == "python", cancelled)
        if answers.confirm(engine, calls):
            break
        engine = fall_back(calls, systems.jac, True, DIFFERS)
    shaped = Roots._make(table.reshape(systems.batch + table.shape[1:]) for table in roots)
    return shaped, engine.name if count else "native"


class _SystemCalls:
    def __init__(self, systems: Systems, count: int) -> None:
        self._systems, self._errors = systems, np.geterr()
        self._sample = first_finite(count, [systems.starts], list(systems.rows.values()))

    def engine(self) -> Engine:
        if isinstance(self._systems.fun, NativeFunction):
            return NativeEngine(self._systems.fun, None)
        # With no start to trace from, no system will call the function either.
        return (
            choose_engine(self, self._systems.jac, True)
            if self._sample >= 0
            else PythonEngine(self)
        )

    def inputs_of(self, which: Which) -> Inputs:
        return tuple(plain(rows.take(which)) for rows in self._systems.rows.values())

    def _own(self, system: int) -> Inputs:
        return tuple(rows[0] for rows in self.inputs_of(slice(system, system + 1)))

    def _arguments(self, inputs: Inputs) -> tuple[Any, ...]:
        own = dict(zip(self._systems.rows, inputs, strict=True))
        return tuple(own[i].copy() if i in own else a for i, a in enumerate(self._systems.args))

    def trace(self, exact: bool) -> Traced:
        systems, sample = self._systems, self._sample
        start = np.array(systems.starts.take(slice(sample, sample + 1))[0], np.float64)
        varies = tuple(i in systems.rows for i in range(len(systems.args)))
        return trace_system(
            systems.fun, start, self._arguments(self._own(sample)), varies, exact=exact
        )

    def agrees(self, traced: Traced, p: Array, inputs: Inputs) -> bool:
        return traced.agrees(self._arguments(inputs), p.copy())

    @functools.cached_property
    def _fun(self) -> Callable[..., Any]:
        return under_callers_errors(self._systems.fun, self._errors)

    @functools.cached_property
    def _jac(self) -> Callable[..., Any]:
        return under_callers_errors(self._systems.jac, self._errors)

    def values(self, p: Array, inputs: Inputs) -> Array:
        n = p.size  # p is the function's own, to change
        return returned_vector(self._fun(p, *self._arguments(inputs)), n, "fun")

    def jacobian(self, p: Array, inputs: Inputs) -> Any:
        return self._jac(p, *self._arguments(inputs))
