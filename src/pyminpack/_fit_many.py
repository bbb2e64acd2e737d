"""Fitting many curves."""

from collections.abc import Callable, Hashable
from typing import Any, Literal

from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._input.reader import Arguments, read_fits
from pyminpack._input.settings import Loss, NanPolicy
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.dataset import as_dataset, require_room
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._running.fits import run_fits
from pyminpack._running.workers import thread_count


def fit_many(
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
    nan_policy: NanPolicy = "propagate",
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
    axis: int | str | tuple[int, ...] | None = None,
    dim: Hashable | tuple[Hashable, ...] | None = None,
    x_per_fit: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Any:
    """Fit one model to many curves. Each gets the bits that `fit` gives it alone.

    Parameters
    ----------
    model, x, jac, absolute_sigma, fixed, loss, f_scale, search, retry, refine
        As in `fit`, and so are the solver's options.
    y : array_like, list of arrays, DataFrame, DataArray or dask array
        The curves. Every dimension but ``axis`` belongs to the batch. Those in a list may have
        different lengths.
    p0 : array_like, shape (n,) or (..., n), or dict, optional
        One start for all, or one for each curve. The same goes for each side of ``bounds``.
    sigma : array_like, optional
        A number, one value per point, or an array with the dimensions of y (1 where shared).
    nan_policy : {"propagate", "omit", "raise"}
        By default a curve with a NaN gets the status ``INVALID_DATA``, and the rest go on. So does
        one whose own start or ``sigma`` cannot be used, unless this is ``"raise"``.
    axis : int or tuple of int, optional
        The dimension of y that runs along a curve, or those of an image. Default: the last.
        For a DataFrame it may also be "index" or "columns".
    dim : str or tuple of str, optional
        The same for a DataArray, by name. Default: the dimension that x has, or else the last.
        With ``x=None``, its coordinate is x.
    x_per_fit : bool
        Whether each curve has its own x. That is then a list with an item for each curve, or
        arrays with the dimensions of y, or with the batch's dimensions followed by any others.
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
    tolerances = ftol, xtol, gtol, epsfcn, factor, maxfev
    options = absolute_sigma, loss, retry, refine, diag, constants, *tolerances
    given = Arguments(
        model, x, y, p0, jac, sigma, bounds, fixed, nan_policy, search, f_scale, options
    )
    problem = read_fits(given, axis, dim, x_per_fit)
    labels = problem.labels if problem.labels and problem.labels.coords is not None else None
    if labels is not None:
        require_room(labels)
    if not problem.curves.is_lazy:
        fits = FitManyResult(
            run_fits(problem, thread_count(workers), check.flag(progress, "progress"))
        )
    elif check.flag(progress, "progress"):
        raise ValueError("progress cannot be shown for a dask array; use dask's own diagnostics")
    else:
        from pyminpack._results.lazy_fits import LazyFits
        from pyminpack._running.lazy import run_lazily

        # The scheduler already runs a task on each core.
        fits = LazyFits(run_lazily(problem, 1 if workers is None else thread_count(workers)))
    return fits if labels is None else as_dataset(fits, labels)
