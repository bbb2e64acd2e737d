"""Systems of nonlinear equations, by Powell's hybrid method."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from pyminpack._backend import Constants, Library
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._solvers.result import Result
from pyminpack._solvers.solve import solve, solve_simply
from pyminpack._validate import Array


def hybrd(
    fun: Callable[..., Any] | NativeFunction,
    x0: ArrayLike,
    *,
    xtol: float = TOLERANCE,
    maxfev: int | None = None,
    ml: int | None = None,
    mu: int | None = None,
    epsfcn: float = 0.0,
    diag: ArrayLike | None = None,
    factor: float = FACTOR,
    monitor: Callable[[Array, Array], object] | None = None,
    nprint: int = 1,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """Solve n equations in n unknowns, with the Jacobian from forward differences.

    Parameters
    ----------
    fun : callable or NativeFunction
        ``fun(x, *args)`` returns n residuals. It may raise `Stop`.
    x0 : array_like, shape (n,)
        The start.
    xtol : float
        Stop when the trust radius is at most ``xtol * norm(diag * x)``.
    maxfev : int, optional
        Stop once ``fun`` has been called this often. Default ``200 * (n + 1)``.
    ml, mu : int, optional
        The Jacobian's bands below and above the diagonal. A Jacobian then costs ``ml + mu + 1``
        evaluations. Default: dense.
    epsfcn : float
        The relative error of ``fun``. The step for ``x[j]`` is
        ``sqrt(max(epsfcn, epsilon)) * abs(x[j])``.
    diag : array_like, shape (n,), optional
        Positive scales for the variables. By default they follow the Jacobian's column norms.
    factor : float
        The first trust radius is ``factor * norm(diag * x0)``, or ``factor`` if that is zero.
    monitor : callable, optional
        ``monitor(x, fvec)`` is called on every ``nprint``-th iteration, and once at the end.
    nprint : int
    args : tuple
        Further arguments for ``fun``.
    constants : {"argonne", "ieee"}
        The machine constants: the original's, or those of SciPy from 1.15.
    library : "reference" or path, optional
        Run Argonne's own code, or a shared library with MINPACK's Fortran symbols.
    trace : bool
        Record every callback in the result's ``trace``.

    Returns
    -------
    Result
        ``info`` is 1 when ``xtol`` is met, 2 at ``maxfev``, 3 when ``xtol`` is too small, and 4 or
        5 after five Jacobians or ten steps with little gain.

    Examples
    --------
    >>> hybrd(lambda x: x**2 - 2, [1.0]).x
    array([1.41421356])
    """
    return solve(
        "hybrd", fun, None, x0, args, constants, library, trace,
        xtol=xtol, maxfev=maxfev, ml=ml, mu=mu, epsfcn=epsfcn, diag=diag, factor=factor,
        monitor=monitor, nprint=nprint,
    )  # fmt: skip


def hybrj(
    fun: Callable[..., Any] | NativeFunction,
    jac: Callable[..., Any] | None,
    x0: ArrayLike,
    *,
    xtol: float = TOLERANCE,
    maxfev: int | None = None,
    diag: ArrayLike | None = None,
    factor: float = FACTOR,
    monitor: Callable[[Array, Array], object] | None = None,
    nprint: int = 1,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """Solve n equations in n unknowns, with a Jacobian of your own.

    ``jac(x, *args)`` returns shape (n, n), one row per equation; pass None with a
    `NativeFunction`. ``maxfev`` defaults to ``100 * (n + 1)``. All else is as in `hybrd`.
    """
    return solve(
        "hybrj", fun, jac, x0, args, constants, library, trace,
        xtol=xtol, maxfev=maxfev, diag=diag, factor=factor, monitor=monitor, nprint=nprint,
    )  # fmt: skip


def hybrd1(
    fun: Callable[..., Any] | NativeFunction,
    x0: ArrayLike,
    *,
    tol: float = TOLERANCE,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """`hybrd` with ``xtol=tol`` and all scales 1. ``info`` 5 is reported as 4."""
    return solve_simply("hybrd1", fun, None, x0, tol, args, constants, library, trace)


def hybrj1(
    fun: Callable[..., Any] | NativeFunction,
    jac: Callable[..., Any] | None,
    x0: ArrayLike,
    *,
    tol: float = TOLERANCE,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """`hybrj` with ``xtol=tol`` and all scales 1. ``info`` 5 is reported as 4."""
    return solve_simply("hybrj1", fun, jac, x0, tol, args, constants, library, trace)
