"""``root``, with the methods ``hybr`` and ``lm``."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._options import TOLERANCE
from pyminpack._validate import Array
from pyminpack.compat._callbacks import Function
from pyminpack.compat._fsolve import hybrid
from pyminpack.compat._leastsq import CONVERGED, marquardt
from pyminpack.compat._methods import ROOT_METHODS, refusal
from pyminpack.compat._problem import Problem
from pyminpack.compat._scipy_types import OptimizeResult, new_result, warn

# Each method's options and their defaults, in the order that its solver takes them.
_OPTIONS: dict[str, dict[str, Any]] = {
    "hybr": {
        "col_deriv": False,
        "xtol": TOLERANCE,
        "maxfev": 0,
        "band": None,
        "eps": None,
        "factor": 100,
        "diag": None,
    },
    "lm": {
        "col_deriv": False,
        "ftol": TOLERANCE,
        "xtol": TOLERANCE,
        "gtol": 0.0,
        "maxiter": 0,
        "eps": 0.0,
        "factor": 100,
        "diag": None,
    },
}


def root(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str = "hybr",
    jac: Function | bool | None = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    constants: Constants = "argonne",
) -> OptimizeResult:
    """Find a root of a vector function, as ``scipy.optimize.root`` does.

    Parameters
    ----------
    fun, x0, args, constants
        As for `fsolve`.
    method : {"hybr", "lm"}
        The solver of `fsolve` or that of `leastsq`. SciPy's others are a ``ValueError``.
    jac : callable or bool, optional
        The Jacobian function, or True if ``fun`` returns the values and the Jacobian as a pair.
    tol : float, optional
        The default of the option ``xtol``.
    callback
        Neither method takes one; giving it causes a ``RuntimeWarning``.
    options : dict, optional
        ``col_deriv``, ``xtol``, ``eps`` (``epsfcn``), ``factor`` and ``diag``; for ``"hybr"``
        also ``maxfev`` and ``band``; for ``"lm"`` also ``ftol``, ``gtol`` and ``maxiter``, which
        is ``maxfev``.

    Returns
    -------
    OptimizeResult
        ``x``, ``fun``, ``success``, ``status``, ``message``, ``method``, the solver's ``infodict``,
        and for ``"lm"`` ``cov_x``.

    Examples
    --------
    >>> from pyminpack.compat import root
    >>> root(lambda x: x**3 - 8, 1).x
    array([2.])
    """
    name = method.lower() if isinstance(method, str) else None
    if name not in _OPTIONS:
        raise refusal(name or method, ROOT_METHODS, "use 'hybr' or 'lm'")
    if callback is not None:
        warn(f"Method {method} does not accept callback.", RuntimeWarning)
    settings = _OPTIONS[name]
    if tol is not None:
        settings = settings | {"xtol": check.real(tol, "tol")}
    if options:
        if not isinstance(options, Mapping):
            raise TypeError(f"options must be a dict, not {type(options).__name__}")
        if unknown := [str(key) for key in options if key not in settings]:
            warn(f"Unknown solver options: {', '.join(unknown)}")
        settings = {key: options.get(key, default) for key, default in settings.items()}

    check.function(fun, "fun")
    jacobian = jac if callable(jac) else None
    if jacobian is None and jac:
        pair = _Pair(fun)
        fun, jacobian = pair.values, pair.jacobian

    problem = Problem(fun, x0, args)
    if name == "hybr":
        x, details, info, message = hybrid(problem, jacobian, constants, *settings.values())
        details["success"] = info == 1
    else:
        x, cov, details, message, info = marquardt(
            problem, jacobian, constants, True, *settings.values()
        )
        nfev = max(details["nfev"], 1) + problem.extra_calls
        details.update(success=info in CONVERGED, cov_x=cov, nfev=nfev)
    details.update(x=x, fun=details.pop("fvec"), status=info, message=message, method=name)
    return new_result(details)


class _Pair:
    """A function that returns its values and its Jacobian together, as two functions."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._point = b""
        self._jacobian = None

    def values(self, x: Array, *args: Any) -> Any:
        self._point = x.tobytes()
        both = self._function(x, *args)
        self._jacobian = both[1]
        return both[0]

    def jacobian(self, x: Array, *args: Any) -> Any:
        if x.tobytes() != self._point:
            self.values(x, *args)
        return self._jacobian
