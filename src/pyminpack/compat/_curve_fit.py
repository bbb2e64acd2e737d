"""``curve_fit``."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._validate import Array
from pyminpack.compat._bounds import NO_BOUNDS, box
from pyminpack.compat._callbacks import Function, as_array
from pyminpack.compat._curve_data import Curve
from pyminpack.compat._leastsq import CONVERGED, marquardt
from pyminpack.compat._methods import LEAST_SQUARES_METHODS, refusal
from pyminpack.compat._problem import Problem
from pyminpack.compat._scipy_types import warn

_LEASTSQ_OPTIONS = {"col_deriv", "ftol", "xtol", "gtol", "maxfev", "epsfcn", "factor", "diag"}


def curve_fit(
    f: Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = NO_BOUNDS,
    method: str | None = None,
    jac: Function | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constants: Constants = "argonne",
    **kwargs: Any,
) -> Any:
    """Fit ``f(xdata, *params)`` to ``ydata``, as ``scipy.optimize.curve_fit`` does.

    Parameters
    ----------
    p0 : array_like, optional
        The start. By default 1 for each parameter in the signature of ``f``, or a point inside
        the bounds.
    sigma : array_like, optional
        The standard deviation of all points or of each, or their (m, m) covariance.
    absolute_sigma : bool
        If false, ``pcov`` is scaled by the reduced chi-square.
    check_finite : bool, optional
        Refuse data with NaN or infinity. The default is true unless ``nan_policy`` is given.
    bounds : (lower, upper) or scipy.optimize.Bounds
        Finite bounds select the bounded method of `pyminpack.fit`, where SciPy has ``"trf"``.
    method : {None, "lm"}
        As in SciPy, ``"lm"`` refuses bounds. ``"trf"`` and ``"dogbox"`` are a ``ValueError``.
    jac : callable, optional
        ``jac(xdata, *params)`` returns the (m, n) Jacobian of ``f``.
    nan_policy : {None, "raise", "omit"}
        What to do about points with a NaN.
    constants : {"argonne", "ieee"}
        The bits of SciPy up to 1.14, or of later releases.
    **kwargs
        Options of `leastsq`; with bounds, those of `least_squares`.

    Returns
    -------
    popt, pcov : ndarray
        The parameters and their covariance. Where there is no estimate of that, it is all
        infinite and there is an ``OptimizeWarning``.
    infodict, mesg, ier
        With ``full_output``; as for `leastsq`.

    Raises
    ------
    RuntimeError
        If the fit does not converge.

    Examples
    --------
    >>> from pyminpack.compat import curve_fit
    >>> curve_fit(lambda x, a, b: a * x + b, [0, 1, 2], [1, 3.3, 5])[0].round(6)
    array([2. , 1.1])
    """
    check.function(f, "f")
    if method not in (None, "lm"):
        raise refusal(method, LEAST_SQUARES_METHODS, "leave method out, with or without bounds")
    if "args" in kwargs:
        raise ValueError("curve_fit takes no args: bind them to f, as with functools.partial")
    start = np.ones(_count_parameters(f)) if p0 is None else as_array(p0, "p0")
    n = check.numeric(start, "p0").size
    if not n:
        raise ValueError("p0 is empty")
    limits = box(bounds, n)
    if limits is not None and method == "lm":
        raise ValueError("method='lm' takes no bounds; leave method out")
    curve = Curve(xdata, ydata, sigma, check_finite, nan_policy)

    if limits is None:
        found = _fit_freely(curve, f, jac, start, constants, kwargs)
        params, cov, details, message, info = found
        converged, chisq = info in CONVERGED, np.square(details["fvec"]).sum()
    else:
        # Imported here because it brings in the tracer and the fitting machinery.
        from pyminpack.compat._bounded_fit import fit_in_box

        inside = None if p0 is None else start
        params, cov, details, message, info, chisq = fit_in_box(
            curve, f, jac, inside, limits, constants, **kwargs
        )
        converged = info > 0
    if not converged:
        raise RuntimeError(f"Optimal parameters not found: {message}")

    freedom = details["fvec"].size - n
    if cov is None or np.isnan(cov).any() or not (absolute_sigma or freedom > 0):
        cov = np.full((n, n), np.inf)
        warn("Covariance of the parameters could not be estimated")
    elif not absolute_sigma:
        cov *= chisq / freedom
    return (params, cov, details, message, info) if full_output else (params, cov)


def _fit_freely(
    curve: Curve,
    f: Function,
    jac: Any,
    start: Array,
    constants: Constants,
    options: dict[str, Any],
) -> tuple[Array, Array | None, dict[str, Any], str, int]:
    if 1 < curve.y.size < start.size:
        raise TypeError(
            f"The number of func parameters={start.size} is more than the {curve.y.size} points "
            "of ydata"
        )
    jacobian = options.pop("Dfun", None)
    if unknown := options.keys() - _LEASTSQ_OPTIONS:
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    if jac is not None:
        check.function(jac, "jac")
        jacobian = curve.jacobian(jac, options.pop("col_deriv", False))
    problem = Problem(curve.residuals(f), start, keep_probe=True)
    return marquardt(problem, jacobian, constants, True, **options)


def _count_parameters(f: Function) -> int:
    kinds = [parameter.kind for parameter in inspect.signature(f).parameters.values()]
    count = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    if count < 1:
        raise ValueError("the signature of f names no parameters to fit; give p0")
    return count
