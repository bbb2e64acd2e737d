"""Fitting one curve."""

from collections.abc import Callable
from typing import Any, Literal

from numpy.typing import ArrayLike

from pyminpack._backend import Constants
from pyminpack._input.reader import Arguments, read_fit
from pyminpack._input.settings import Loss, NanPolicy
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.fit_result import FitResult
from pyminpack._running.fits import run_fit
from pyminpack._running.repeats import repeat_fit


def fit(
    model: Callable[..., Any] | NativeFunction,
    x: Any,
    y: Any,
    p0: Any = None,
    *,
    jac: Callable[..., Any] | Literal["exact"] | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Any = None,
    loss: Loss = "linear",
    f_scale: float | Literal["auto"] = 1.0,
    nan_policy: NanPolicy = "raise",
    search: bool = False,
    retry: bool = False,
    refine: bool = True,
    ftol: float = TOLERANCE,
    xtol: float = TOLERANCE,
    gtol: float = 0.0,
    maxfev: int | None = None,
    epsfcn: float = 0.0,
    diag: ArrayLike | None = None,
    factor: float = FACTOR,
    constants: Constants = "argonne",
) -> FitResult:
    """Fit a model to one curve.

    The residual is ``(model(x, *p) - y) * (1 / sigma)``. MINPACK runs first, and the point where
    it stops is checked. If that is a minimum it is returned, with the bits that `lmdif` (with
    ``jac``, `lmder`) gives for a plain fit. If not, the fit goes on, and ``refined`` says so.

    Parameters
    ----------
    model : callable or NativeFunction
        ``model(x, a, b, ...)``, written with NumPy. It is traced and run natively if it can be.
    x : array_like, tuple of array_like, or any object
        Lists and arrays reach the model as float64. A table, dates or a quantity reach it as they
        are, if that is what it needs.
    y : array_like
        The data, real or complex, in the shape that the model returns. Masked points are left out.
    p0 : array_like, shape (n,), or dict, optional
        The start, in order or by name. What is left out, or None, is searched for.
    jac : None, "exact" or callable
        Forward differences, derivatives of the traced model, or ``jac(x, *p)`` of shape (m, n).
    sigma : array_like, optional
        The standard deviation of y, for all points or for each; or their (m, m) covariance.
    absolute_sigma : bool
        Take ``sigma`` at its word. By default the covariance is scaled by ``chisq / dof``.
    bounds : (lower, upper) or dict, optional
        Each side a number or one per parameter; or ``{"tau": (0, None)}``. The model is never
        called outside them.
    fixed : list or dict, optional
        Parameters to keep at their start: names, positions or flags; or ``{"c": 0.5}``.
    loss : {"linear", "soft_l1", "huber", "cauchy", "poisson"}
        Least squares, one of three robust costs, or maximum likelihood for counts.
    f_scale : float or "auto"
        The size of residual at which a robust loss departs from the square. With ``"auto"`` it
        comes from the scatter of the residuals.
    nan_policy : {"raise", "omit", "propagate"}
        For a NaN in x or y: an error, leaving the point out, or the status ``INVALID_DATA``.
    search : bool
        Look for other starts besides ``p0``, and keep the best minimum. It is on by itself if any
        start is missing.
    retry : bool
        If the fit fails or is rank-deficient, start again up to three times, each with a tenth of
        the last ``factor``, and keep the lowest cost.
    refine : bool
        Go on from a point that is not a minimum. If false, such a fit is reported as a failure.
    ftol, xtol, gtol, maxfev, epsfcn, diag, factor, constants
        As in `lmdif`.

    Examples
    --------
    >>> fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], [1, 1]).params.round(3)
    array([1.03, 1.98])
    """
    tolerances = ftol, xtol, gtol, epsfcn, factor, maxfev
    options = absolute_sigma, loss, retry, refine, diag, constants, *tolerances
    choices = sigma is None, jac, bounds, fixed, nan_policy, search, f_scale
    if (run := repeat_fit(model, x, y, p0, sigma, choices + options)) is not None:
        return FitResult(run)
    given = Arguments(
        model, x, y, p0, jac, sigma, bounds, fixed, nan_policy, search, f_scale, options
    )
    return FitResult(run_fit(*read_fit(given)))
