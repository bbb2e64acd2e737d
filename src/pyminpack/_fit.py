"""Fitting one curve."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._input import observations, predictors
from pyminpack._input.parameters import Parameters, parameters, require_inside
from pyminpack._input.predictors import Mask
from pyminpack._input.rows import Shape, plain, position, subscript
from pyminpack._input.settings import NAN_POLICIES, Loss, NanPolicy, require_size, settings
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.fit_result import FitResult, Source, new_tables
from pyminpack._running.curve_model import Box, CurveCalls
from pyminpack._running.engines import wants_jacobian
from pyminpack._validate import Array


def fit(
    model: Callable[..., Any] | NativeFunction,
    x: Any,
    y: ArrayLike,
    p0: ArrayLike | Mapping[str, Any],
    *,
    jac: Callable[..., Any] | Literal["exact"] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Any = None,
    loss: Loss = "linear",
    f_scale: float | Literal["auto"] = 1.0,
    nan_policy: NanPolicy = "raise",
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

    The residual is ``(model(x, *p) - y) * (1 / sigma)``. Without ``bounds``, ``fixed``, ``loss``
    or ``retry``, the parameters have the bits that `lmdif` (with ``jac``, `lmder`) gives on it.

    Parameters
    ----------
    model : callable or NativeFunction
        ``model(x, a, b, ...)``, written with NumPy. It is traced and run natively if it can be;
        pass it through `compile` to trace it only once.
    x : array_like, tuple of array_like, or any object
        Arrays reach the model as float64.
    y : array_like
        The data, in the shape that the model returns. Masked points are left out.
    p0 : array_like, shape (n,), or dict
        The start, in order or by name.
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
    f_scale : float
        The size of residual at which a robust loss departs from the square.
    nan_policy : {"raise", "omit", "propagate"}
        For a NaN in x or y: an error, leaving the point out, or the status ``INVALID_DATA``.
    retry : bool
        If the fit fails or is rank-deficient, start again up to three times, each with a tenth of
        the last ``factor``, and keep the lowest cost.
    ftol, xtol, gtol, maxfev, epsfcn, diag, factor, constants
        As in `lmdif`.

    Examples
    --------
    >>> fit(lambda x, a, b: a + b * x, [0, 1, 2, 3], [1.0, 3.1, 4.9, 7.0], [1, 1]).params.round(3)
    array([1.03, 1.98])
    """
    exact = wants_jacobian(jac, model, "model")
    omit = NAN_POLICIES[check.choice(nan_policy, "nan_policy", NAN_POLICIES)] == "omit"
    given = parameters(model, p0, bounds, fixed)
    start, box = _start_and_box(given)
    chosen = settings(
        given.is_fixed, exact, sigma is not None, absolute_sigma, loss, f_scale, retry, refine,
        diag, constants, ftol, xtol, gtol, epsfcn, factor, maxfev,
    )  # fmt: skip

    y = check.numeric(y, "y")
    shape, m, n = y.shape or (1,), y.size, start.size
    require_size(m, n, given.is_fixed.count(False))
    values = np.array(y, np.float64, order="C").reshape(1, m)
    leaves, is_tuple = predictors.split(x)
    arrays, lacking = predictors.shared(leaves, is_tuple, omit, shape)
    keep = weights = whitener = errors = None
    if omit or lacking is not None or sigma is not None or type(y) is not np.ndarray:
        sigma = None if sigma is None else check.numeric(sigma, "sigma")
        gaps = lacking, _masked(y, shape), _masked(sigma, shape)
        keep = observations.points_to_keep(values, omit, *gaps)
    if sigma is not None:
        if nan_policy != "propagate":  # before sigma, which may be made from y, is blamed
            observations.require_usable(values, keep, False, _locator(shape, shape))
        weights, whitener, errors = _weighting(sigma, shape, keep)

    calls = CurveCalls(model, jac, x, arrays, is_tuple, False, shape, start, box)
    if len(shape) > 1 and not isinstance(model, NativeFunction):
        _require_one_curve(calls, start)
    engine = calls.engine(False)
    tables, residuals, curve_cov = new_tables((), n), np.empty(shape), np.empty((n, n))
    data = (values, keep, weights, whitener, start, *(box or (None, None)))
    engine.run(
        _core.fit_batch, (), 1, (1, m, n), chosen, data, (*tables, None, residuals, curve_cov), []
    )
    source = Source(calls, values, keep, errors)
    result = FitResult(given.names, tables, engine.name, chosen, source, residuals, curve_cov)
    if not result.nfev:
        residuals.fill(np.nan)
        if nan_policy != "propagate":
            observations.require_usable(values, keep, chosen.counts_events, _locator(shape, shape))
    return result


def _locator(own: Shape, shape: Shape) -> observations.Where:
    """For an array of shape ``own`` that is broadcast to the curve's."""
    return lambda name, _, point: subscript(
        name, observations.index_in(own, position(point, shape))
    )


def _start_and_box(given: Parameters) -> tuple[Array, Box]:
    if given.start.ndim > 1:
        raise ValueError(f"p0 has shape {given.start.shape}; for a start per curve, use fit_many")
    start = check.finite_vector(given.start, "p0")
    if given.bounds is None:
        return start, None
    lower, upper = (check.vector(side, "bounds") for side in given.bounds)
    require_inside(given.names, start, lower, upper)
    return start, (lower, upper)


def _masked(array: NDArray[Any] | None, shape: Shape) -> Mask | None:
    mask = None if array is None else predictors.mask_of(array)
    return mask.reshape(1, -1) if mask is not None and mask.shape == shape else None


def _weighting(
    sigma: Any, shape: Shape, keep: Mask | None
) -> tuple[Array | None, Array | None, Array | None]:
    """The weights or the whitener, and each point's standard deviation."""
    m = math.prod(shape)
    values = check.real_array(sigma, "sigma")
    if values.shape == (m, m) != shape:
        factor = observations.whitener(values, keep)
        return None, factor, np.sqrt(np.abs(np.diagonal(values)))
    try:
        errors = plain(np.broadcast_to(values, shape)).reshape(1, m).copy()
    except ValueError:
        raise ValueError(
            f"sigma has shape {values.shape}; expected a number, the {shape} of y, or a "
            f"covariance matrix of {(m, m)}"
        ) from None
    return observations.weights(errors, keep, _locator(values.shape, shape)), None, errors[0]


def _require_one_curve(calls: CurveCalls, start: Array) -> None:
    """Broadcasting the model over a stack of curves would silently fit their mean."""
    with np.errstate(all="ignore"):
        returned = np.shape(calls.model(calls.x(), *start))
    if returned not in ((), calls.shape):
        raise ValueError(
            f"model returned shape {returned}, but y has shape {calls.shape}; for many curves, "
            "use fit_many"
        )
