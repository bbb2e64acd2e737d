"""Running a batch of fits whose arrays are at hand."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._input.curves import Curves
from pyminpack._input.parameters import Parameters, require_inside
from pyminpack._input.rows import Rows, first_finite
from pyminpack._input.settings import NAN_POLICIES, require_size, settings
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.fit_result import Source, Tables, new_tables
from pyminpack._running.curve_model import CurveCalls
from pyminpack._running.engines import (
    Engine,
    EngineName,
    Inputs,
    PythonEngine,
    run_checked,
    some_finite_rows,
    wants_jacobian,
)
from pyminpack._running.workers import run_in_chunks, thread_count
from pyminpack._validate import Array


class Problem(NamedTuple):
    """The arguments of `fit_many` that may have the batch's dimensions, and how to read them."""

    model: Any
    x: Any
    y: Any
    parameters: Parameters
    sigma: Any
    axis: int
    x_per_fit: bool


class Batch:
    """A batch of fits, checked and ready to run."""

    def __init__(
        self, problem: Problem, *, jac: Any, absolute_sigma: Any, loss: Any, f_scale: Any,
        nan_policy: Any, retry: Any, refine: Any, tolerances: Any, diag: Any, constants: Any,
        workers: Any, progress: bool,
    ) -> None:  # fmt: skip
        model, x, y, given, sigma, axis, x_per_fit = problem
        exact = wants_jacobian(jac, model, "model")
        check.choice(nan_policy, "nan_policy", NAN_POLICIES)
        self.names, n = given.names, len(given.names)
        self.settings = settings(
            given.is_fixed, exact, sigma is not None, absolute_sigma, loss, f_scale, retry,
            refine, diag, constants, *tolerances,
        )  # fmt: skip
        self._threads, self._progress = thread_count(workers), progress
        self._model, self._jac, self._x, self._per_fit = model, jac, x, x_per_fit
        self._curves = Curves(x, y, sigma, axis, x_per_fit, nan_policy, self.settings.counts_events)
        require_size(self._curves.m, n, given.is_fixed.count(False))
        batch = self._curves.batch
        self._start = Rows(given.start, batch, (n,), "p0")
        self._box = [Rows(side, batch, (n,), "bounds") for side in given.bounds or ()]
        if given.start.ndim == 1:
            check.finite_vector(given.start, "p0")

    def _require_inside(self) -> None:
        rows, count = [self._start, *self._box], self._curves.count
        step = 1 + (1 << 17) // len(self.names)
        for first in range(0, 1 if all(table.is_shared for table in rows) else count, step):
            start, lower, upper = (t.take_or_share(first, min(first + step, count)) for t in rows)
            require_inside(self.names, start, lower, upper, first, self._curves.batch)

    def _calls(self, curve: int) -> CurveCalls:
        start, *box = (rows.take(curve, curve + 1)[0].copy() for rows in (self._start, *self._box))
        curves = self._curves
        return CurveCalls(
            self._model, self._jac, self._x, curves.x_of(curve), curves.is_tuple, self._per_fit,
            (curves.m,), start, (box[0], box[1]) if box else None,
        )  # fmt: skip

    def source(self, curve: int) -> Source:
        """What one curve was fitted with."""
        chunk = self._curves.take(curve, curve + 1)
        return Source(self._calls(curve), chunk.y, chunk.keep, self._curves.sigma_of(curve))

    def _engine(self, warn: bool) -> tuple[Engine, CurveCalls]:
        if self._box:
            self._require_inside()
        sample = first_finite(self._curves.count, [self._start], self._curves.x_rows)
        calls = self._calls(max(sample, 0))
        # With no start to trace from, no fit will call the model either.
        return calls.engine(warn) if sample >= 0 else PythonEngine(calls), calls

    def engine_name(self) -> EngineName:
        """How the model would run. This warns as `run` does."""
        return self._engine(True)[0].name if self._curves.count else "native"

    def run(self, warn: bool = True) -> FitManyResult:
        curves, n = self._curves, len(self.names)
        try:
            tables = new_tables((curves.count,), n)
        except ValueError:
            raise MemoryError(f"y has too many curves for their results: {curves.count}") from None

        def run(engine: Engine) -> Iterator[tuple[Array, Inputs]]:
            def work(start: int, stop: int, cancelled: list[BaseException]) -> None:
                x, y, keep, weights = curves.take(start, stop)
                box = [side.take_or_share(start, stop) for side in self._box]
                first = self._start.take_or_share(start, stop)
                data = (y, keep, weights, None, first, *(box or (None, None)))
                results = (*(table[start:stop] for table in tables), None, None, None)
                given = (stop - start, curves.m, n), self.settings, data, results, cancelled
                engine.run(_core.fit_batch, x, stop - start, *given)

            in_python = engine.name == "python"
            run_in_chunks(
                work, curves.count, curves.row_length, self._threads, self._progress, in_python
            )
            return (
                (tables.params[curve], curves.x_of(curve) if self._per_fit else ())
                for curve in some_finite_rows(tables.params)
            )

        name: EngineName = "native"
        if curves.count:
            name = run_checked(run, *self._engine(warn), self._jac)
        shaped = Tables._make(table.reshape(curves.batch + table.shape[1:]) for table in tables)
        return FitManyResult(self.names, shaped, name, self.settings, self.source)
