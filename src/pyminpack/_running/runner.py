"""Handing the blocks of a problem to threads, each with a fitter for its shape."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.curves import Group
from pyminpack._input.problem import Block, Problem
from pyminpack._input.rows import Which, numbers_of
from pyminpack._running.answers import DIFFERS
from pyminpack._running.curve_model import CurveModel
from pyminpack._running.engines import EngineName, PythonEngine, fall_back
from pyminpack._running.fitter import Fitter, Lock
from pyminpack._running.workers import run_in_chunks

# work(fitter, block, places), where the places count among the fits that were asked for.
BlockWork = Callable[[Fitter, Block, Which], None]


def model_for(problem: Problem, block: Block, row: int) -> CurveModel:
    """The model, to be traced on this row."""
    if not problem.searches:
        return CurveModel(problem.model, problem.x, block, row)
    from pyminpack._running.search import working_model

    return working_model(problem, block, row)


class Runner:
    """For one call. With ``warn``, a model that cannot be traced gives one warning."""

    def __init__(self, problem: Problem, warn: bool, lock: Lock | None = None) -> None:
        self._problem, self._warn, self._lock = problem, warn, lock or threading.RLock()
        self._free = problem.parameters.is_fixed.count(False)
        self._errors = np.geterr()  # the caller's, which other threads do not inherit
        self._fitters: dict[Any, Fitter] = {}
        self._cancelled: list[BaseException] = []
        self._python: PythonEngine | None = None  # once one shape needs Python, all run that way

    @property
    def engine(self) -> EngineName:
        return "native" if self._python is None else "python"

    @property
    def fallback(self) -> str | None:
        return None if self._python is None else self._python.reason

    def fitter(self, block: Block) -> Fitter:
        key = block.shape, *(rows.shape[1:] for rows in block.x)
        if (fitter := self._fitters.get(key)) is not None:
            return fitter
        problem, usable = self._problem, block.usable(self._free)
        with self._lock, np.errstate(**self._errors):
            calls = model_for(problem, block, int(usable.argmax()))
            if not usable.any():  # the model will not be called
                return Fitter(problem, calls, PythonEngine(calls), self._lock, self._cancelled)
            if key not in self._fitters:
                if self._python is None:
                    engine = calls.engine(problem.model.jac, self._warn)
                else:
                    engine = PythonEngine(calls, self._python.reason)
                if isinstance(engine, PythonEngine):
                    self._python = engine
                self._fitters[key] = Fitter(problem, calls, engine, self._lock, self._cancelled)
        return self._fitters[key]

    def prepare(self, groups: list[Group], fits: NDArray[np.intp] | None = None) -> None:
        """Choose the engine by the first curve that can be fitted, in the caller's thread."""
        for places, row_length in groups:
            total = places.stop if isinstance(places, slice) else len(places)
            start, size = 0, 1
            while start < total and not self._fitters:
                stop = min(start + size, total)
                some = slice(start, stop) if isinstance(places, slice) else places[start:stop]
                self.fitter(self._block(fits, some))
                start, size = stop, min(8 * size, 1 + (1 << 17) // max(row_length, 1))
            if self._fitters:
                return

    def _block(self, fits: NDArray[np.intp] | None, places: Which) -> Block:
        return self._problem.block(places if fits is None else fits[numbers_of(places)])

    def map(
        self, work: BlockWork, threads: int, fits: NDArray[np.intp] | None = None,
        progress: bool = False,
    ) -> None:  # fmt: skip
        """Do the work on these fits, or on all. If a trace then proves wrong at an answer that
        the work has noted, it is all done again through Python."""

        def on_chunk(places: Which) -> None:
            block = self._block(fits, places)
            work(self.fitter(block), block, places)

        groups = self._problem.curves.groups(fits)
        self.prepare(groups, fits)
        while True:
            in_python = self._python is not None
            run_in_chunks(on_chunk, groups, threads, progress, in_python, self._cancelled)
            wrong = next((f for f in self._fitters.values() if not f.trace_holds()), None)
            if wrong is None:
                return
            self._python = fall_back(wrong.calls, self._problem.model.jac, True, DIFFERS)
            self._fitters.clear()
