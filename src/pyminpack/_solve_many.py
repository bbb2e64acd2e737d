"""Many small systems of equations."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._backend import Constants, backend
from pyminpack._callbacks import returned_vector
from pyminpack._input.rows import Rows, Shape, first_finite, unmasked
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, MOST_UNKNOWNS, TOLERANCE, solver_options
from pyminpack._results.outcomes import Outcomes
from pyminpack._running.engines import (
    Engine,
    EngineName,
    Inputs,
    NativeEngine,
    PythonEngine,
    choose_engine,
    run_checked,
    some_finite_rows,
    wants_jacobian,
)
from pyminpack._running.workers import run_in_chunks, thread_count
from pyminpack._tracing import Traced, compile
from pyminpack._validate import Array


class SolveManyResult(Outcomes):
    """The solutions of a batch of systems, with the batch's dimensions in front.

    Attributes
    ----------
    x, fvec, fnorm
        Each system's last accepted point, its residuals and their Euclidean norm.
    status, success, info, nfev, njev
        As in `Result`.
    engine
        ``"native"`` if no Python ran in the loop, else ``"python"``.
    """

    def __init__(
        self, x: Array, fvec: Array, fnorm: Array, counts: NDArray[np.intc], engine: EngineName
    ) -> None:
        super().__init__(counts, engine)
        self.x, self.fvec, self.fnorm = x, fvec, fnorm

    def __str__(self) -> str:
        return self._report("system", tuple(f"x[{j}]" for j in range(self.x.shape[-1])), self.x)


def solve_many(
    fun: Callable[..., Any] | NativeFunction,
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    *,
    jac: Callable[..., Any] | Literal["exact"] | None = None,
    xtol: float = TOLERANCE,
    maxfev: int | None = None,
    epsfcn: float = 0.0,
    diag: ArrayLike | None = None,
    factor: float = FACTOR,
    constants: Constants = "argonne",
    workers: int | None = None,
    progress: bool = False,
) -> SolveManyResult:
    """Solve many small systems of equations, each with the bits that `hybrd` gives it alone.

    Parameters
    ----------
    fun : callable or NativeFunction
        ``fun(x, *args)`` returns the n residuals of one system. It is traced as in `fit_many`.
    x0 : array_like, shape (..., n)
        The start of each system.
    args : tuple
        An array or list has the batch's dimensions in front (of length 1, to share it), and each
        system gets its own part. Anything else is passed to every system as it is. If ``x0`` is a
        single start, each array holds one number per system, and together they shape the batch.
    jac : None, "exact" or callable
        Forward differences, derivatives of the traced function, or ``jac(x, *args)``.
    xtol, maxfev, epsfcn, diag, factor, constants
        As in `hybrd`.
    workers, progress
        As in `fit_many`.

    Examples
    --------
    >>> solve_many(lambda x, c: x**2 - c, [1.0], args=([4.0, 9.0],)).x
    array([[2.],
           [3.]])
    """
    exact = wants_jacobian(jac, fun, "fun")
    x0 = np.atleast_1d(unmasked(check.numeric(x0, "x0")))
    n = x0.shape[-1]
    if not 0 < n <= MOST_UNKNOWNS:
        raise ValueError(f"x0 must have from 1 to {MOST_UNKNOWNS} unknowns; got shape {x0.shape}")
    batch, rows = _per_system(x0.shape[:-1], check.extra_arguments(args))
    starts = Rows(x0, batch, (n,), "x0")
    settings = (
        solver_options(n, not exact, 0.0, xtol, 0.0, epsfcn, factor, maxfev),
        None if diag is None else check.scales(diag, "diag", n),
        backend(None, constants)[1],
        exact,
    )
    threads, progress = thread_count(workers), check.flag(progress, "progress")
    count = math.prod(batch)
    try:
        x, fvec, fnorm = np.empty((count, n)), np.empty((count, n)), np.empty(count)
        counts = np.empty((count, 4), np.intc)
    except ValueError:
        raise MemoryError(f"x0 and args make too many systems for their results: {count}") from None
    calls = _SystemCalls(fun, jac, args, starts, rows, count)

    def run(engine: Engine) -> Iterator[tuple[Array, Inputs]]:
        def work(start: int, stop: int, cancelled: list[BaseException]) -> None:
            inputs = tuple(table.take(start, stop) for table in rows.values())
            results = tuple(array[start:stop] for array in (x, fvec, fnorm, counts))
            given = (stop - start, n), settings, starts.take_or_share(start, stop), results
            engine.run(_core.root_batch, inputs, stop - start, *given, cancelled)

        length = n * n + sum(math.prod(table.row_shape) for table in rows.values())
        run_in_chunks(work, count, length, threads, progress, engine.name == "python")
        return ((x[row], calls.inputs_of(row)) for row in some_finite_rows(x))

    if isinstance(fun, NativeFunction):
        engine: Engine = _native_engine(fun, n, len(args), len(rows))
    else:
        engine = choose_engine(calls, jac, True) if calls.sample >= 0 else PythonEngine(calls)
    name = run_checked(run, engine, calls, jac) if count else "native"
    shaped = (array.reshape(batch + array.shape[1:]) for array in (x, fvec, fnorm))
    return SolveManyResult(
        next(shaped), next(shaped), next(shaped), counts.reshape(*batch, 4), name
    )


def _per_system(leading: Shape, args: tuple[Any, ...]) -> tuple[Shape, dict[int, Rows]]:
    """The batch's shape, and by position the arguments that differ between systems."""
    arrays = {
        i: unmasked(check.numeric(arg, f"args[{i}]"))
        for i, arg in enumerate(args)
        if isinstance(arg, list | range) or (hasattr(arg, "__array__") and np.ndim(arg))
    }
    depth = len(leading) or max((array.ndim for array in arrays.values()), default=0)
    batch = leading
    for i, array in arrays.items():
        try:
            batch = np.broadcast_shapes(batch, array.shape[:depth])
        except ValueError:
            raise ValueError(
                f"args[{i}] has shape {array.shape}, which does not begin with the batch's "
                f"{batch}. To give every system the whole array, capture it in fun"
            ) from None
    return batch, {i: Rows(a, batch, a.shape[depth:], f"args[{i}]") for i, a in arrays.items()}


def _native_engine(fun: NativeFunction, n: int, args: int, arrays: int) -> Engine:
    if fun.m != n:
        raise ValueError(f"fun has {fun.m} residuals for the {n} unknowns of x0")
    if args != arrays or (args and fun._raw[1]):
        raise TypeError("args for a NativeFunction must all be arrays, and stand in for its data")
    return NativeEngine(fun, None)


class _SystemCalls:
    def __init__(
        self,
        fun: Any,
        jac: Any,
        args: tuple[Any, ...],
        starts: Rows,
        rows: dict[int, Rows],
        count: int,
    ) -> None:
        self._fun, self._jac, self._args, self._starts, self._rows = fun, jac, args, starts, rows
        self.sample = first_finite(count, [starts], list(rows.values()))

    def inputs_of(self, system: int) -> Inputs:
        return tuple(table.take(system, system + 1)[0] for table in self._rows.values())

    def _arguments(self, inputs: Inputs) -> tuple[Any, ...]:
        own = dict(zip(self._rows, inputs, strict=True))
        return tuple(own[i].copy() if i in own else arg for i, arg in enumerate(self._args))

    def trace(self, exact: bool) -> Traced:
        start = self._starts.take(self.sample, self.sample + 1)[0].copy()
        per_system = tuple(i in self._rows for i in range(len(self._args)))
        arguments = self._arguments(self.inputs_of(self.sample))
        return compile(self._fun)._system(start, arguments, per_system, exact=exact)

    def agrees(self, traced: Traced, p: Array, inputs: Inputs) -> bool:
        return traced.agrees(self._arguments(inputs), p.copy())

    def values(self, p: Array, inputs: Inputs) -> Array:
        n = p.size  # p is the function's own, to change
        return returned_vector(self._fun(p, *self._arguments(inputs)), n, "fun")

    def jacobian(self, p: Array, inputs: Inputs) -> Any:
        return self._jac(p, *self._arguments(inputs))
