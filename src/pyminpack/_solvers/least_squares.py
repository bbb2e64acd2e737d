"""Nonlinear least squares, by the Levenberg-Marquardt method."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from pyminpack._backend import Constants, Library
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._solvers.result import Result
from pyminpack._solvers.solve import solve, solve_simply
from pyminpack._validate import Array


def lmdif(
    fun: Callable[..., Any] | NativeFunction,
    x0: ArrayLike,
    *,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
    maxfev: int | None = None,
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
    """Minimise the sum of m squares in n <= m unknowns, with the Jacobian from differences.

    Parameters
    ----------
    fun : callable or NativeFunction
        ``fun(x, *args)`` returns m residuals. It may raise `Stop`.
    x0 : array_like, shape (n,)
        The start.
    ftol : float
        Stop when the actual and the predicted relative reduction of the sum of squares are both at
        most ``ftol``.
    gtol : float
        Stop when the cosine between the residual and every column of the Jacobian is at most
        ``gtol`` in magnitude.
    xtol, maxfev, epsfcn, diag, factor, monitor, nprint, args, constants, library, trace
        As in `hybrd`.

    Returns
    -------
    Result
        ``info`` is 1, 2 or 3 when ``ftol``, ``xtol`` or both are met, 4 when ``gtol`` is, 5 at
        ``maxfev``, and 6, 7 or 8 when ``ftol``, ``xtol`` or ``gtol`` is too small to be met.

    Examples
    --------
    >>> lmdif(lambda x: [x[0] - 1, x[0] - 2], [0.0]).x
    array([1.5])
    """
    return solve(
        "lmdif", fun, None, x0, args, constants, library, trace,
        ftol=ftol, xtol=xtol, gtol=gtol, maxfev=maxfev, epsfcn=epsfcn, diag=diag, factor=factor,
        monitor=monitor, nprint=nprint,
    )  # fmt: skip


def lmder(
    fun: Callable[..., Any] | NativeFunction,
    jac: Callable[..., Any] | None,
    x0: ArrayLike,
    *,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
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
    """Minimise a sum of squares, with a Jacobian of your own.

    ``jac(x, *args)`` returns shape (m, n) in any memory order; pass None with a `NativeFunction`.
    ``maxfev`` defaults to ``100 * (n + 1)``. All else is as in `lmdif`.
    """
    return solve(
        "lmder", fun, jac, x0, args, constants, library, trace,
        ftol=ftol, xtol=xtol, gtol=gtol, maxfev=maxfev, diag=diag, factor=factor, monitor=monitor,
        nprint=nprint,
    )  # fmt: skip


def lmstr(
    fun: Callable[..., Any] | NativeFunction,
    jac_row: Callable[..., Any] | None,
    x0: ArrayLike,
    *,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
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
    """Minimise a sum of squares in O(m + n**2) memory, taking the Jacobian a row at a time.

    ``jac_row(x, i, *args)`` returns the n derivatives of residual i, counted from 0. All else is
    as in `lmder`.
    """
    return solve(
        "lmstr", fun, jac_row, x0, args, constants, library, trace,
        ftol=ftol, xtol=xtol, gtol=gtol, maxfev=maxfev, diag=diag, factor=factor, monitor=monitor,
        nprint=nprint,
    )  # fmt: skip


def lmdif1(
    fun: Callable[..., Any] | NativeFunction,
    x0: ArrayLike,
    *,
    tol: float = TOLERANCE,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """`lmdif` with ``ftol=xtol=tol``. ``info`` 8 is reported as 4."""
    return solve_simply("lmdif1", fun, None, x0, tol, args, constants, library, trace)


def lmder1(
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
    """`lmder` with ``ftol=xtol=tol``. ``info`` 8 is reported as 4."""
    return solve_simply("lmder1", fun, jac, x0, tol, args, constants, library, trace)


def lmstr1(
    fun: Callable[..., Any] | NativeFunction,
    jac_row: Callable[..., Any] | None,
    x0: ArrayLike,
    *,
    tol: float = TOLERANCE,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
    trace: bool = False,
) -> Result:
    """`lmstr` with ``ftol=xtol=tol``. ``info`` 8 is reported as 4."""
    return solve_simply("lmstr1", fun, jac_row, x0, tol, args, constants, library, trace)
