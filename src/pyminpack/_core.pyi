"""The compiled extension. Every array is checked for type, order and size before it is used."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
# What load_library returned or None, and whether the constants are IEEE's.
_Backend: TypeAlias = tuple[object, bool]
# A Python callable, or the address, data pointer and m of a native function.
_Function: TypeAlias = Callable[..., Any] | tuple[int, int, int]
# A callable, whether it returns the transpose, and what makes an (m, n) array of an odd result.
_ForeignJacobian: TypeAlias = tuple[Callable[..., Any], bool, Callable[[Any], _Array]]
# ftol, xtol, gtol, epsfcn, factor, maxfev
_Options: TypeAlias = tuple[float, float, float, float, float, int]
_FitSettings: TypeAlias = tuple[
    _Options, _Array | None, bool, NDArray[np.bool_], int, float, bool, bool, bool, bool
]
# x, fvec, fnorm, info, nfev, njev, fjac, r, qtf, diag, ipvt
_Outputs: TypeAlias = tuple[
    _Array, _Array, float, int, int, int, _Array, _Array, _Array, _Array, NDArray[np.intc] | None
]

version: str
isa: str
batch_isa: str

def solve(
    driver: str,
    backend: _Backend,
    fun: _Function,
    jac: Callable[..., Any] | _ForeignJacobian | None,
    args: tuple[Any, ...],
    x0: _Array,
    n: int,
    options: _Options,
    diag: _Array | None,
    ml: int,
    mu: int,
    monitor: Callable[..., Any] | None,
    nprint: int,
    log: list[tuple[int, _Array, _Array | None, int]] | None,
    first: object = None,
    /,
) -> tuple[_Outputs, int, int]:
    """Run a driver. Returns its outputs, the status, and the parameter whose step was lost or -1.

    ``log`` receives (iflag, x, what was returned, stop code or 0) for each callback. ``first`` is
    what a Python ``fun`` returned at ``x0``, if the caller has asked it already.
    """

def fit_batch(
    model: object,
    sizes: tuple[int, int, int],
    settings: _FitSettings,
    data: tuple[NDArray[Any] | None, ...],
    results: tuple[NDArray[Any] | None, ...],
    cancelled: list[Any],
    jacobian: _Array | None = None,
    /,
) -> None:
    """Fit ``count`` curves, where ``sizes`` is (count, m, n). pm_batch.h describes the arrays.

    ``model`` is four capsules (model.h) or (fun, jac, rows): Python functions of (p, problem), or
    a native function whose data is the problem's row of ``rows``. ``settings`` is (options, diag,
    ieee, is_fixed, loss, f_scale, exact, absolute_sigma, retry, refine), ``data`` is (y, keep,
    weights, whitener, start, lower, upper), and ``results`` is (params, cov, stderr, chisq, counts,
    marks, f_scales, residuals, curve_cov). The call gives up soon once ``cancelled`` gains an item.
    ``jacobian``, of shape (count, n, m), receives that of each fit's residuals.
    """

def values_batch(
    model: object,
    sizes: tuple[int, int, int, int],
    params: _Array,
    results: tuple[_Array, NDArray[np.intc]],
    cancelled: list[Any],
    /,
) -> None:
    """The model of each of ``count`` problems at ``each`` points: ``sizes`` is (count, each, m, n).

    ``params`` is (count, each, n). ``results`` is the values, (count, each, m), and the model's
    codes, (count, each). Where a code is negative, the values are NaN.
    """

def screen_batch(
    model: object,
    sizes: tuple[int, int, int, int, int, int],
    options: tuple[int, float, bool],
    data: tuple[_Array, _Array, _Array],
    linear: tuple[NDArray[np.int64], _Array, _Array, _Array],
    results: tuple[_Array, _Array],
    cancelled: list[Any],
    /,
) -> None:
    """The best of each group of candidate starts. pm_screen.h describes the arrays.

    ``sizes`` is (count, m, n, k, groups, group_size), ``options`` is (loss, f_scale, whether x is
    shared), ``data`` is (candidates, y, weights), ``linear`` is (linear, probes, lower, upper), and
    ``results`` is (costs, params).
    """

def root_batch(
    model: object,
    sizes: tuple[int, int],
    settings: tuple[_Options, _Array | None, bool, bool],
    start: _Array,
    results: tuple[NDArray[Any], ...],
    cancelled: list[Any],
    /,
) -> None:
    """The same for systems: (count, n), (options, diag, ieee, exact), (x, fvec, fnorm, counts)."""

def kernel(
    name: str, backend: _Backend, m: int, n: int, choice: int, arrays: tuple[NDArray[Any], ...], /
) -> float:
    """Run a kernel in place on column-major arrays. Returns its value, or r1updt's ``sing``."""

def differences(
    backend: _Backend,
    fun: _Function,
    args: tuple[Any, ...],
    x: _Array,
    fvec: _Array,
    m: int,
    n: int,
    ml: int,
    mu: int,
    epsfcn: float,
    /,
) -> tuple[int, _Array]:
    """fdjac1, or fdjac2 if ``ml`` is negative. Returns a native stop code or 0, and fjac."""

def evaluate(
    fun: _Function,
    jac: Callable[..., Any] | None,
    args: tuple[Any, ...],
    x: _Array,
    n: int,
    with_jacobian: bool,
    /,
) -> tuple[int, _Array, Any]:
    """Returns a native stop code or 0, the values at x, and the Jacobian or None."""

def load_library(path: str, /) -> object: ...
def capsule_address(capsule: object, /) -> int: ...

# The machine that runs traced models; pyminpack._tracing.machine gives its types.
machine: Any

def curve_fit(
    model: object,
    f: Callable[..., Any],
    x: _Array,
    y: _Array,
    weights: _Array | None,
    p0: _Array,
    options: _Options,
    diag: _Array | None,
    ieee: bool,
    absolute_sigma: bool,
    inv_and_matmul: tuple[object, object],
    /,
) -> tuple[_Array, _Array, _Array, int, _Array, NDArray[np.intc], _Array, int] | None:
    """lmdif on the trace of ``f``: (params, cov, fvec, nfev, fjac transposed, ipvt, qtf, info).

    ``f`` is called once, at the answer. None if only a solve through Python can say what happens.
    """

def is_as_before(
    watch: tuple[Any, ...], model: object, before: tuple[Any, ...], now: tuple[Any, ...], /
) -> bool:
    """Whether the watch holds (see ``_tracing/watches.py``), and the options are the same."""

def fit_vectors(
    program: object,
    settings: object,
    x: object,
    y: object,
    p0: object,
    sigma: object,
    bounds: object,
    /,
) -> tuple[Any, ...] | None:
    """`fit_batch` for one curve, with a program whose one input is x.

    It gives the fields of `Tables`, the residuals, the covariance for bands, copies of x, y, sigma,
    p0 and the two sides of the bounds, and the bytes of the program's values at the answer. None if
    an argument is not plain numbers of the right count and range, or if the fit was not attempted
    or met an unseen path.
    """
