"""``curve_fit``."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack.compat._bounds import NO_BOUNDS, is_unbounded
from pyminpack.compat._callbacks import FLOAT64, Function, as_array, count_parameters
from pyminpack.compat._curve_data import Curve
from pyminpack.compat._leastsq import CONVERGED, Fitted, marquardt
from pyminpack.compat._methods import LEAST_SQUARES_METHODS, refusal
from pyminpack.compat._problem import Problem
from pyminpack.compat._scipy_types import NO_ESTIMATE, warn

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

    A model that is proved to have no side effects runs natively, with the same results.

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
        With finite bounds the fit is that of `pyminpack.fit`, where SciPy has ``"trf"``, and masks,
        labels and units are read as they are there.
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
    if is_unbounded(bounds):
        curve = Curve(xdata, ydata, sigma, check_finite, nan_policy)
        found = _fit_freely(curve, f, jac, p0, absolute_sigma, constants, kwargs)
    elif method == "lm":
        raise ValueError("method='lm' takes no bounds; leave method out")
    else:
        # Imported here because it brings in all the fitting machinery.
        from pyminpack.compat._bounded_fit import fit_in_box

        found = fit_in_box(
            f, xdata, ydata, p0, sigma, absolute_sigma, check_finite, bounds, jac, nan_policy,
            constants, **kwargs,
        )  # fmt: skip
    return found if full_output else found[:2]


def _fit_freely(
    curve: Curve, f: Function, jac: Any, p0: Any, absolute_sigma: Any, constants: Constants,
    options: dict[str, Any],
) -> Fitted:  # fmt: skip
    start = np.ones(count_parameters(f)) if p0 is None else as_array(p0, "p0")
    n = (start if start.dtype is FLOAT64 else check.numeric(start, "p0")).size
    if not n:
        raise ValueError("p0 is empty")
    if 1 < curve.y.size < n:
        raise TypeError(
            f"The number of func parameters={n} is more than the {curve.y.size} points of ydata"
        )
    if curve.unrounded is not None:
        curve.x = curve.unrounded.for_model(f, curve.x, start)
    jacobian = options.pop("Dfun", None)
    if options and (unknown := options.keys() - _LEASTSQ_OPTIONS):
        raise TypeError(f"curve_fit() got an unexpected keyword argument {min(unknown)!r}")
    if jac is not None:
        check.function(jac, "jac")
        jacobian = curve.jacobian(jac, options.pop("col_deriv", False))

    found = None
    if jacobian is None:
        found = _native_attempt()(curve, f, start, absolute_sigma, constants, options)
    if found is None:
        problem = Problem(curve.residuals(f), start, keep_probe=True)
        found = _scaled(marquardt(problem, jacobian, constants, True, **options), absolute_sigma)
    if found[4] not in CONVERGED:
        raise RuntimeError(f"Optimal parameters not found: {found[3]}")
    return found


@functools.cache
def _native_attempt() -> Callable[..., Fitted | None]:
    # Imported here because it brings in the tracer, and cached because an import statement is slow.
    from pyminpack.compat._traced_fit import fit_traced

    return fit_traced


def _scaled(found: Fitted, absolute_sigma: Any) -> Fitted:
    """With ``pcov`` in the place of ``cov_x``."""
    params, cov, details, message, info = found
    n, chisq = params.size, np.square(details["fvec"]).sum()
    freedom = details["fvec"].size - n
    if info not in CONVERGED:
        return found
    if cov is None or np.isnan(cov).any() or not (absolute_sigma or freedom > 0):
        cov = np.full((n, n), np.inf)
        warn(NO_ESTIMATE)
    elif not absolute_sigma:
        cov *= chisq / freedom
    return params, cov, details, message, info
