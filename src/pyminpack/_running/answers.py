"""Checking a trace against real calls, at some of the answers of a batch."""

import threading

import numpy as np
from numpy.typing import NDArray

from pyminpack import _core
from pyminpack._input.predictors import Inputs
from pyminpack._running.engines import UNSEEN, Calls, Engine, TracedEngine
from pyminpack._validate import Array

DIFFERS = "it differs from its trace at a solution"


class Answers:
    """The first, a middle and the latest finite answer, and one on each path through the model's
    branches. Threads may share it."""

    def __init__(self, cancelled: list[BaseException]) -> None:
        self._cancelled, self._lock = cancelled, threading.Lock()
        self._in_order: list[tuple[Array, Inputs]] = []
        self._by_path: dict[float, tuple[Array, Inputs]] = {}

    def note(self, engine: Engine, inputs: Inputs, params: Array) -> None:
        """``inputs`` and ``params`` have a row for each problem of one chunk."""
        if not isinstance(engine, TracedEngine):
            return
        is_finite = np.isfinite(params)
        # Reducing each short row is slow beside solving a small system.
        finite = np.arange(len(params)) if is_finite.all() else np.flatnonzero(is_finite.all(1))
        if not finite.size:
            return

        def answer(row: int) -> tuple[Array, Inputs]:
            return params[row].copy(), tuple(rows[row].copy() for rows in inputs)

        paths = self._first_on_each_path(engine, inputs, params, finite)
        with self._lock:
            rows = {finite[-1]} if self._in_order else {*finite[[0, len(finite) // 2, -1]]}
            self._in_order += map(answer, sorted(rows))
            del self._in_order[2:-1]
            self._by_path |= {k: answer(row) for k, row in paths.items() if k not in self._by_path}

    def _first_on_each_path(
        self, engine: TracedEngine, inputs: Inputs, params: Array, wanted: NDArray[np.intp]
    ) -> dict[float, int]:
        """By the number of each path that the trace has seen, a wanted row that lies on it."""
        if (routes := engine.traced.routes()) is None:
            return {}
        params, (count, n) = np.ascontiguousarray(params, np.float64), params.shape
        paths, codes = np.empty((count, 1, 1)), np.zeros((count, 1), np.intc)
        given = (count, 1, 1, n), params[:, None], (paths, codes), self._cancelled
        TracedEngine(routes).run(_core.values_batch, inputs, count, *given)
        rows = wanted[codes[wanted, 0] != UNSEEN]
        numbers, firsts = np.unique(paths.ravel()[rows], return_index=True)
        return dict(zip(numbers.tolist(), rows[firsts].tolist(), strict=True))

    def confirm(self, engine: Engine, calls: Calls) -> bool:
        """Whether real calls at these answers give what the engine gives."""
        if not isinstance(engine, TracedEngine):
            return True
        with self._lock:
            answers = *self._in_order, *self._by_path.values()
        return all(calls.agrees(engine.traced, p, inputs) for p, inputs in answers)
