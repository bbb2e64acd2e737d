"""Many small systems of equations."""

from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._input.systems import read_systems
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.solve_many_result import SolveManyResult
from pyminpack._running.systems import run_systems
from pyminpack._running.workers import thread_count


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
    systems = read_systems(fun, x0, args, jac, diag, constants, xtol, epsfcn, factor, maxfev)
    threads, progress = thread_count(workers), check.flag(progress, "progress")
    with systems.explaining_errors():
        roots, engine = run_systems(systems, threads, progress)
    return SolveManyResult(*roots, engine)
