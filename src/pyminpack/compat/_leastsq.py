"""``leastsq``, and Levenberg-Marquardt as ``root`` and ``curve_fit`` use it."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._options import TOLERANCE, Options
from pyminpack._validate import Array
from pyminpack.compat._callbacks import Function, as_array, extra_arguments, floats, jacobian_rule
from pyminpack.compat._problem import IMPROPER_INPUT, Problem
from pyminpack.compat._scipy_types import warn

# The full output: x, cov_x, infodict, mesg, ier.
Fitted: TypeAlias = tuple[Array, Array | None, dict[str, Any], str, int]

CONVERGED = (1, 2, 3, 4)

# Programs filter the warnings by their opening words, so those are SciPy's.
_MESSAGES = (
    IMPROPER_INPUT,
    "The sum of squares has settled to within ftol.",
    "The solution has settled to within xtol.",
    "The sum of squares and the solution have settled to within ftol and xtol.",
    "The residuals are orthogonal to the Jacobian's columns to within gtol.",
    "Number of calls to function has reached maxfev = {maxfev}.",
    "ftol={ftol:g} is too small: the sum of squares cannot be lowered in double precision.",
    "xtol={xtol:g} is too small: x cannot be improved in double precision.",
    "gtol={gtol:g} is too small: the residuals are as orthogonal to the Jacobian as they can be.",
)
_EMPTY_START = "Improper input parameters: x0 is empty."


class _EmptyStartError(TypeError, ValueError):
    """A ``TypeError`` as in SciPy's ``leastsq``, and a ``ValueError`` as in our other solvers."""


def leastsq(
    func: Function,
    x0: ArrayLike,
    args: Any = (),
    Dfun: Function | None = None,
    full_output: bool = False,
    col_deriv: bool = False,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
    maxfev: int = 0,
    epsfcn: float | None = None,
    factor: float = 100,
    diag: ArrayLike | None = None,
    *,
    constants: Constants = "argonne",
) -> Any:
    """Minimise a sum of m squares in n <= m unknowns, as ``scipy.optimize.leastsq`` does.

    Parameters
    ----------
    func, Dfun : callable
        ``func(x, *args)`` returns m residuals and ``Dfun(x, *args)`` their Jacobian, of shape
        (m, n), or (n, m) if ``col_deriv``. Without it, differences are taken.
    ftol : float
        The solve ends when the sum of squares falls, and is predicted to, by at most this fraction.
    gtol : float
        It also ends when no column of the Jacobian has a greater cosine with the residuals.
    x0, xtol, maxfev, epsfcn, factor, diag, constants
        As for `fsolve`.

    Returns
    -------
    x, ier
        The last accepted point and MINPACK's ``info``. Outside 1 to 4 there is a
        ``RuntimeWarning``.
    x, cov_x, infodict, mesg, ier
        With ``full_output``, in place of the warning. ``cov_x`` is the inverse of JᵀJ, or None if
        that is singular or the solve failed. ``infodict`` has ``fvec``, ``nfev``, ``njev``,
        ``fjac`` (n, m), ``ipvt`` (from 0) and ``qtf``. An empty ``x0`` gives ``ier`` 0.

    Examples
    --------
    >>> from pyminpack.compat import leastsq
    >>> leastsq(lambda x: x - [1, 2, 6], 0)[0].round(6)
    array([3.])
    """
    check.function(func, "func")
    if Dfun is not None:
        check.function(Dfun, "Dfun")
    start = as_array(x0, "x0")
    if not start.size:
        if not full_output:
            raise _EmptyStartError(_EMPTY_START)
        return _unsolved(func(np.empty(0), *extra_arguments(args)), Dfun is not None)
    problem = Problem(func, start, args)
    result = marquardt(
        problem, Dfun, constants, full_output, col_deriv, ftol, xtol, gtol, maxfev, epsfcn, factor,
        diag,
    )  # fmt: skip
    if full_output:
        return result
    x, _, _, message, info = result
    if info == 0:
        raise TypeError(message)
    if info not in CONVERGED:
        warn(message, RuntimeWarning)
    return x, info


def _unsolved(result: Any, has_jacobian: bool) -> Fitted:
    """The full output without unknowns. lmfit asks for it when every parameter is fixed."""
    fvec = floats(result, "the result of func").flatten()
    details: dict[str, Any] = {"fvec": fvec, "nfev": 0} | ({"njev": 0} if has_jacobian else {})
    details.update(fjac=np.empty((0, fvec.size)), ipvt=np.empty(0, np.intc), qtf=np.empty(0))
    return np.empty(0), None, details, _EMPTY_START, 0


def marquardt(
    problem: Problem,
    jac: Function | None,
    constants: Constants,
    with_covariance: bool,
    /,
    col_deriv: Any = False,
    ftol: Any = TOLERANCE,
    xtol: Any = TOLERANCE,
    gtol: Any = 0.0,
    maxfev: Any = 0,
    epsfcn: Any = None,
    factor: Any = 100,
    diag: Any = None,
) -> Fitted:
    m, n = problem.first.size, problem.x.size
    if m < n:
        raise TypeError(
            f"Improper input: func input vector length N={n} is more than the M={m} residuals "
            "that it returns"
        )
    rule = None if jac is None else jacobian_rule(jac, "the Jacobian function", m, n, col_deriv)
    driver = "lmdif" if jac is None else "lmder"
    tolerances = (ftol, xtol, gtol)
    outputs, options = problem.solve(
        driver, rule, constants, tolerances, maxfev, epsfcn, factor, diag
    )
    x, fvec, _, info, nfev, njev, fjac, r, qtf, _, ipvt = outputs
    details: dict[str, Any] = {"fvec": problem.shaped(fvec), "nfev": nfev}
    if jac is not None:
        details["njev"] = njev
    details.update(fjac=fjac.T, ipvt=ipvt, qtf=qtf)
    cov = _covariance(r, ipvt) if with_covariance and info in CONVERGED else None
    return x, cov, details, message_for(info, options), info


def message_for(info: int, options: Options) -> str:
    if info in CONVERGED:
        return _MESSAGES[info]
    ftol, xtol, gtol, _, _, maxfev = options
    return _MESSAGES[info].format(maxfev=maxfev, ftol=ftol, xtol=xtol, gtol=gtol)


def _covariance(r: Array, ipvt: NDArray[np.intc] | None) -> Array | None:
    """The inverse of JᵀJ from that of R, which cannot give a negative variance.

    ``_shim/curve_fit.c`` takes the same steps.
    """
    half = np.empty(r.shape)
    try:
        half[ipvt] = np.linalg.inv(r)
    except np.linalg.LinAlgError:
        return None
    return half @ half.T
