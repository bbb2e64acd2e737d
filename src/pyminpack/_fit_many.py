"""Fitting many curves."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._input.parameters import parameters
from pyminpack._input.rows import is_instance, is_lazy
from pyminpack._input.settings import Loss, NanPolicy
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._running.fits import Batch, Problem


def fit_many(
    model: Callable[..., Any] | NativeFunction,
    x: Any,
    y: Any,
    p0: ArrayLike | Mapping[str, Any],
    *,
    jac: Callable[..., Any] | Literal["exact"] | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: Any = None,
    fixed: Any = None,
    loss: Loss = "linear",
    f_scale: float | Literal["auto"] = 1.0,
    nan_policy: NanPolicy = "propagate",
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
    axis: int = -1,
    dim: str | None = None,
    x_per_fit: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Any:
    """Fit one model to many curves. Each gets the bits that `fit` gives it alone.

    Parameters
    ----------
    model, x, jac, absolute_sigma, fixed, loss, f_scale, retry
        As in `fit`, and so are the solver's options.
    y : array_like, xarray.DataArray or dask array
        The curves. Every dimension but ``axis`` belongs to the batch.
    p0 : array_like, shape (n,) or (..., n), or dict
        One start for all, or one for each curve. The same goes for each side of ``bounds``.
    sigma : array_like, optional
        A number, one value per point, or an array with the dimensions of y (1 where shared).
    nan_policy : {"propagate", "omit", "raise"}
        By default a curve with a NaN gets the status ``INVALID_DATA``, and the rest go on.
    axis : int
        The dimension of y that runs along a curve.
    dim : str, optional
        The same for a DataArray, by name. With ``x=None``, its coordinate is x.
    x_per_fit : bool
        Whether each curve has its own x. Each array of x then has the dimensions of y, or the
        batch's dimensions followed by any others.
    workers : int, optional
        Threads. Default: the cores that this process may use; for a dask array, one per task.
    progress : bool
        Show a progress bar.

    Returns
    -------
    FitManyResult
        For a dask array, its arrays are lazy. A DataArray gives an ``xarray.Dataset`` instead.

    Warns
    -----
    TracingWarning
        If the model cannot be traced, and so is called through Python.

    Examples
    --------
    >>> fit_many(lambda x, a: a * x, [1, 2, 3], [[2, 4, 6], [3, 6, 9]], [1.0]).params
    array([[2.],
           [3.]])
    """
    options: dict[str, Any] = {
        "jac": jac, "absolute_sigma": absolute_sigma, "loss": loss, "f_scale": f_scale,
        "nan_policy": nan_policy, "retry": retry, "refine": refine, "diag": diag,
        "constants": constants,
        "tolerances": (ftol, xtol, gtol, epsfcn, factor, maxfev), "workers": workers,
        "progress": check.flag(progress, "progress"),
    }  # fmt: skip
    x_per_fit = check.flag(x_per_fit, "x_per_fit")
    if not isinstance(model, NativeFunction):
        check.function(model, "model")

    labels = None
    if is_instance(y, "xarray", "DataArray"):
        from pyminpack._input.labels import Labels

        labels = Labels(y, dim, axis)
        x, x_per_fit = labels.x(x, x_per_fit)
        y, axis, sigma = y.data, labels.axis, labels.per_point(sigma, "sigma")
        p0, bounds = labels.per_parameter(p0, "p0"), labels.per_parameter(bounds, "bounds")
        fixed = labels.per_parameter(fixed, "fixed")
    elif dim is not None:
        raise TypeError(f"dim is for an xarray.DataArray, but y is {type(y).__name__}; use axis")

    given = parameters(model, p0, bounds, fixed, lazily=is_lazy(y))
    problem = Problem(model, x, y, given, sigma, axis, x_per_fit)
    if is_lazy(y):
        from pyminpack._running.lazy import fit_lazily

        fits: FitManyResult = fit_lazily(problem, options)
    else:
        fits = Batch(problem, **options).run()
    return fits if labels is None else labels.dataset(fits)
