"""Running the engine on a block of curves."""

import copy
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from pyminpack import _core
from pyminpack._input.predictors import Inputs
from pyminpack._input.problem import Block, Problem
from pyminpack._input.settings import Settings
from pyminpack._running.answers import Answers
from pyminpack._running.curve_model import CurveModel
from pyminpack._running.engines import UNSEEN, Engine, PythonEngine, TracedEngine
from pyminpack._running.tables import Tables, new_tables
from pyminpack._validate import Array

Lock = AbstractContextManager[Any]


class Fitter:
    """A model, ready to fit or evaluate any block of one shape. Threads may share it.

    Whatever a trace has not seen is redone by the real model, which is only ever called under
    ``lock``. The extension gives up soon after ``cancelled`` gains an item.
    """

    def __init__(
        self, problem: Problem, calls: CurveModel, engine: Engine, lock: Lock,
        cancelled: list[BaseException],
    ) -> None:  # fmt: skip
        self.problem, self.calls, self.engine = problem, calls, engine
        self.lock, self.cancelled = lock, cancelled
        self.notes: dict[Any, Any] = {}  # what others work out once for all blocks
        self._answers = Answers(cancelled)
        self.redone = 0  # how many fits went to the real model

    def using(self, engine: Engine) -> "Fitter":
        """The same, with another way to evaluate the model."""
        other = copy.copy(self)
        other.engine = engine
        return other

    def fit(
        self,
        block: Block,
        settings: Settings | None = None,
        tables: Tables | None = None,
        extras: tuple[Array | None, ...] = (None, None),
    ) -> Tables:
        """Fit from the block's starts, by default with the problem's settings into new tables.

        ``extras`` receive the residuals, (count, m), the covariance for bands, (count, n, n),
        and if there is a third, the Jacobian, (count, n, m).
        """
        settings = settings or self.problem.settings
        (count, m), n = block.y.shape, block.start.shape[1]
        if tables is None:
            tables = new_tables((count,), n, not settings.f_scale)
        given = (count, m, n), settings, block[:7], tables[:7] + extras[:2], self.cancelled
        self.run(_core.fit_batch, block.x, count, given + extras[2:])
        counts = tables.counts
        if counts.item(1) == UNSEEN if count == 1 else UNSEEN in counts[:, 1]:
            self._redo(block, settings, tables, extras)
        return tables

    def _redo(self, block: Block, settings: Settings, tables: Tables, extras: Any) -> None:
        if not isinstance(self.engine, TracedEngine):
            return
        if tables.chisq.ndim == 0:
            tables = tables.map(lambda table: table[None])
        rows = np.flatnonzero(tables.counts[:, 1] == UNSEEN)
        wholes = [e if e is None else e.reshape(len(block.y), -1) for e in extras]
        parts = tuple(e if e is None else e[rows] for e in wholes)
        python = self.using(PythonEngine(self.calls))
        tables.put(rows, python.fit(block.pick(rows), settings, None, parts))
        for whole, part in zip(wholes, parts, strict=True):
            if whole is not None:
                whole[rows] = part
        self.redone += rows.size

    def values(self, x: Inputs, params: Array, m: int) -> Array:
        """The model for each row of ``x`` at some points: (count, each, n) gives (count, each, m).

        With a shared x, which is empty here, any count will do. A `Stop` gives NaN.
        """
        params = np.ascontiguousarray(params, np.float64)
        count, each, n = params.shape
        values, codes = np.empty((count, each, m)), np.zeros((count, each), np.intc)
        if values.size:
            given = (count, each, m, n), params, (values, codes), self.cancelled
            self.run(_core.values_batch, x, count, given)
        if isinstance(self.engine, TracedEngine) and UNSEEN in codes:
            rows, places = np.nonzero(codes == UNSEEN)
            python, own = self.using(PythonEngine(self.calls)), tuple(leaf[rows] for leaf in x)
            values[rows, places] = python.values(own, params[rows, places, None], m)[:, 0]
        return values

    def run(self, routine: Any, x: Inputs, count: int, given: tuple[Any, ...]) -> None:
        if self.engine.name == "python":
            with self.lock:
                self.engine.run(routine, x, count, *given)
        else:
            self.engine.run(routine, x, count, *given)

    def note_answer(self, block: Block, params: Array) -> None:
        self._answers.note(self.engine, block.x, params)

    def trace_holds(self) -> bool:
        """Whether real calls at the noted answers give what the trace gives."""
        with self.lock:
            return self._answers.confirm(self.engine, self.calls)
