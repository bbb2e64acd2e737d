"""``fsolve``, and the hybrid method as ``root`` uses it."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._options import TOLERANCE
from pyminpack._validate import Array
from pyminpack.compat._callbacks import Function, jacobian_rule
from pyminpack.compat._problem import IMPROPER_INPUT, Problem
from pyminpack.compat._scipy_types import warn

# Programs filter and compare these by their opening words, so those are SciPy's.
_MESSAGES = (
    IMPROPER_INPUT,
    "The solution converged.",
    "The number of calls to function has reached maxfev = {maxfev}.",
    "xtol={xtol:g} is too small: x cannot be improved in double precision.",
    "The iteration is not making good progress: five Jacobians in a row brought little.",
    "The iteration is not making good progress: ten steps in a row brought little.",
)


def fsolve(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    fprime: Function | None = None,
    full_output: int = 0,
    col_deriv: int = 0,
    xtol: float = TOLERANCE,
    maxfev: int = 0,
    band: tuple[int, int] | None = None,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
    *,
    constants: Constants = "argonne",
) -> Any:
    """Solve n equations in n unknowns, as ``scipy.optimize.fsolve`` does.

    Parameters
    ----------
    func, fprime : callable
        ``func(x, *args)`` returns n values and ``fprime(x, *args)`` their Jacobian, one row for
        each equation, or one column if ``col_deriv``. Without it, differences are taken.
    x0 : array_like
        The start. It is flattened.
    xtol : float
        The solve ends when the trust radius is at most ``xtol * norm(diag * x)``.
    maxfev : int
        The limit on evaluations; 0 means 200(n+1), or 100(n+1) with ``fprime``.
    band : (int, int), optional
        How many diagonals the Jacobian has below and above the main one.
    epsfcn : float, optional
        The relative error of ``func``; by default the epsilon of the type it returns.
    factor, diag
        The first trust radius is ``factor * norm(diag * x0)``.
    constants : {"argonne", "ieee"}
        The bits of SciPy up to 1.14, or of later releases.

    Returns
    -------
    x : ndarray
        The last accepted point. If it did not converge there is a ``RuntimeWarning``.
    infodict, ier, mesg
        With ``full_output``, in place of the warning: ``nfev``, ``njev``, ``fjac``, ``r``,
        ``qtf`` and ``fvec``; MINPACK's ``info``, where 1 is convergence; and that in words.

    Examples
    --------
    >>> from pyminpack.compat import fsolve
    >>> fsolve(lambda x: x**2 - 2, 1)
    array([1.41421356])
    """
    check.function(func, "func")
    problem = Problem(func, x0, args)
    x, details, info, message = hybrid(
        problem, fprime, constants, col_deriv, xtol, maxfev, band, epsfcn, factor, diag
    )
    if full_output:
        return x, details, info, message
    if info == 0:
        raise TypeError(message)
    if info != 1:
        warn(message, RuntimeWarning)
    return x


def hybrid(
    problem: Problem,
    jac: Function | None,
    constants: Constants,
    col_deriv: Any,
    xtol: Any,
    maxfev: Any,
    band: Any,
    eps: Any,
    factor: Any,
    diag: Any,
) -> tuple[Array, dict[str, Any], int, str]:
    n = problem.x.size
    if problem.first.shape != (n,):
        raise TypeError(
            f"func returned shape {problem.first.shape}; expected {(n,)}, a value for each "
            "unknown. For more equations than unknowns, use leastsq"
        )
    rule = None if jac is None else jacobian_rule(jac, "fprime", n, n, col_deriv)
    widths = (n - 1, n - 1) if band is None or jac is not None else _widths(band, n)
    driver = "hybrd" if jac is None else "hybrj"
    outputs, options = problem.solve(
        driver, rule, constants, (0.0, xtol, 0.0), maxfev, eps, factor, diag, widths
    )
    x, fvec, _, info, nfev, njev, q, r, qtf, _, _ = outputs
    details: dict[str, Any] = {"nfev": max(nfev, 1) + problem.extra_calls}
    if jac is not None:
        details["njev"] = njev
    details.update(fjac=q.T, r=r[_upper_triangle(n)], qtf=qtf, fvec=problem.shaped(fvec))
    message = _MESSAGES[info]
    return x, details, info, message if info == 1 else message.format(maxfev=options[-1], xtol=xtol)


def _widths(band: Any, n: int) -> tuple[int, int]:
    """A negative width, like one beyond the matrix, means no limit."""
    try:
        below, above = band[0], band[1]
    except (TypeError, LookupError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"band must be a pair of integers; got {band!r}") from None
    below, above = check.integer(below, "band"), check.integer(above, "band")
    return below if 0 <= below < n else n - 1, above if 0 <= above < n else n - 1


@functools.lru_cache(maxsize=4)
def _upper_triangle(n: int) -> NDArray[np.bool_]:
    return ~np.tri(n, k=-1, dtype=np.bool_)
