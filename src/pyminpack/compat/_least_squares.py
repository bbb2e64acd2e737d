"""``least_squares``, with the method ``lm``."""

import contextlib
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._validate import Array
from pyminpack.compat import _differences
from pyminpack.compat._bounds import NO_BOUNDS, is_unbounded
from pyminpack.compat._callbacks import Function, as_array, floats, is_narrow
from pyminpack.compat._methods import LEAST_SQUARES_METHODS, refusal
from pyminpack.compat._problem import IMPROPER_INPUT, Problem
from pyminpack.compat._scipy_types import OptimizeResult, new_result, warn

# SciPy's status and a message, by MINPACK's info. Tolerances above epsilon rule out 6 to 8, but
# for the sliver between the true epsilon and Argonne's.
OUTCOMES = (
    (-1, IMPROPER_INPUT),
    (2, "The cost has settled to within `ftol`."),
    (3, "The solution has settled to within `xtol`."),
    (4, "The cost and the solution have settled to within `ftol` and `xtol`."),
    (1, "The residuals are orthogonal to the Jacobian's columns to within `gtol`."),
    (0, "The number of evaluations has reached `max_nfev`."),
    (2, "The cost has settled to within rounding."),
    (3, "The solution has settled to within rounding."),
    (1, "The residuals are orthogonal to the Jacobian's columns to within rounding."),
)


def least_squares(
    fun: Function,
    x0: ArrayLike,
    jac: Function | str = "2-point",
    bounds: Any = NO_BOUNDS,
    method: str = "trf",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | None = None,
    loss: Function | str = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: Any = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: _differences.Map | int | None = None,
    *,
    constants: Constants = "argonne",
) -> OptimizeResult:
    """Minimise a sum of squares, as ``scipy.optimize.least_squares(method="lm")`` does.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args, **kwargs)`` returns m residuals, at least one for each of the n unknowns.
    jac : callable or {"2-point", "3-point", "cs"}
        The dense (m, n) Jacobian, or forward, central or complex-step differences.
    method : "lm"
        It must be given: SciPy's default, ``"trf"``, is a ``ValueError`` here.
    ftol, xtol, gtol : float
        As for `leastsq`, and no smaller than epsilon.
    x_scale : array_like or "jac", optional
        The typical size of each unknown; by default the Jacobian's columns decide.
    diff_step : array_like, optional
        The relative step of the differences.
    max_nfev : int, optional
        The limit on evaluations, not counting those for differences; by default 100 n.
    verbose : {0, 1, 2}
        Above 0, the outcome is printed.
    workers : int or map-like callable, optional
        Processes (-1 for one on each processor) or a ``map`` to take the differences with.
    bounds, loss, jac_sparsity
        As in SciPy, ``"lm"`` refuses all but the defaults; see `pyminpack.fit`.
    f_scale, tr_solver, tr_options, callback
        As in SciPy, ``"lm"`` has no use for them.
    constants : {"argonne", "ieee"}
        ``"ieee"`` gives the bits of SciPy from 1.16.

    Returns
    -------
    OptimizeResult
        ``x``, ``cost``, ``fun``, ``jac``, ``grad``, ``optimality``, ``active_mask``, ``nfev``,
        ``njev``, ``status``, ``message`` and ``success``.

    Examples
    --------
    >>> from pyminpack.compat import least_squares
    >>> least_squares(lambda x: x - [1, 2, 6], 0, method="lm").x.round(6)
    array([3.])
    """
    if method != "lm":
        raise refusal(method, LEAST_SQUARES_METHODS, "pass method='lm'")
    check.function(fun, "fun")
    if not callable(jac):
        check.choice(jac, "jac", tuple(_differences.SCHEMES))
    x = _start(x0)
    _refuse_other_options(bounds, loss, tr_solver, jac_sparsity, verbose)
    tolerances = (_tolerance(ftol, "ftol"), _tolerance(xtol, "xtol"), _tolerance(gtol, "gtol"))
    limit = 100 * x.size if max_nfev is None else check.integer(max_nfev, "max_nfev", 1)
    diag = diagonal(x_scale, x.size)
    args = check.extra_arguments(tuple(args) if np.iterable(args) else args)
    if callback is not None:
        message = "Callback function specified, but not supported with `lm` method."
        warn(message, UserWarning)

    with contextlib.ExitStack() as resources:
        residuals = _Residuals(
            _Bound(fun, args, kwargs) if args or kwargs else fun,
            _Bound(jac, args, kwargs) if callable(jac) else jac,
            None if diff_step is None else floats(diff_step, "diff_step"),
            map if callable(jac) else _map_for(workers, resources),
        )
        problem = Problem(residuals.values, x)
        first = _checked_first(problem.first, x.size)
        outputs, _ = problem.solve(
            "lmder", residuals.jacobian, constants, tolerances, limit, 0.0, 100.0, diag
        )
        x, fvec, _, info, nfev, njev = outputs[:6]
        jacobian = np.array(residuals.jacobian(x.copy(), fvec))

    gradient = jacobian.T @ fvec
    status, message = OUTCOMES[info]
    result = new_result(
        {
            "x": x,
            "cost": 0.5 * np.dot(fvec, fvec),
            "fun": fvec,
            "jac": jacobian,
            "grad": gradient,
            "optimality": np.abs(gradient).max(),
            "active_mask": np.zeros(x.size, dtype=int),
            "nfev": nfev,
            "njev": njev if callable(jac) else None,
            "status": status,
            "message": message,
            "success": status > 0,
        }
    )
    if verbose:
        print(
            f"{message}\nIn {nfev} evaluations the cost went from {0.5 * np.dot(first, first):.4e} "
            f"to {result.cost:.4e}; the largest slope left is {result.optimality:.2e}."
        )
    return result


def diagonal(x_scale: Any, n: int) -> Array | None:
    """MINPACK's ``diag`` for SciPy's ``x_scale``."""
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    try:
        sizes = floats(x_scale, "x_scale")
    except TypeError:
        raise ValueError(f"x_scale must be 'jac' or positive numbers; got {x_scale!r}") from None
    return 1 / check.scales(sizes if sizes.ndim else np.full(n, sizes), "x_scale", n)


def _start(x0: Any) -> Array:
    if as_array(x0, "x0").dtype.kind == "c":
        raise ValueError("x0 must be real")
    return check.finite_vector(x0, "x0")


def _tolerance(value: Any, name: str) -> float:
    number = 0.0 if value is None else check.real(value, name)
    if not number >= sys.float_info.epsilon:
        raise ValueError(
            f"{name} must be at least the machine epsilon for method='lm'; got {value}"
        )
    return number


def _refuse_other_options(
    bounds: Any, loss: Any, tr_solver: Any, jac_sparsity: Any, verbose: Any
) -> None:
    if not is_unbounded(bounds):
        raise ValueError("method='lm' takes no bounds; curve_fit and pyminpack.fit do")
    if loss != "linear":
        raise ValueError(f"method='lm' takes only loss='linear', not {loss!r}; see pyminpack.fit")
    if jac_sparsity is not None:
        raise ValueError("method='lm' takes no jac_sparsity")
    if tr_solver is not None:
        check.choice(tr_solver, "tr_solver", ("exact", "lsmr"))
    if verbose not in (0, 1, 2):
        raise ValueError(f"verbose must be 0, 1 or 2; got {verbose!r}")


def _checked_first(first: Array, n: int) -> Array:
    if first.ndim > 1:
        raise ValueError(f"fun returned shape {first.shape}; expected a one-dimensional array")
    if not np.isfinite(first).all():
        raise ValueError("Residuals are not finite at x0")
    if first.size < n:
        raise ValueError(f"fun returned {first.size} residuals; method='lm' needs at least {n}")
    return first


def _map_for(workers: Any, resources: contextlib.ExitStack) -> Any:
    if callable(workers):
        return workers
    if workers is None or workers == 1:
        return map
    import multiprocessing

    count = None if workers == -1 else check.integer(workers, "workers", 1)
    return resources.enter_context(multiprocessing.Pool(count)).map


class _Bound:
    """A function with its extra arguments. Unlike a closure, it can be sent to another process."""

    def __init__(self, function: Function, args: Any, kwargs: Mapping[str, Any] | None) -> None:
        self._function, self._args, self._kwargs = function, args, kwargs or {}

    def __call__(self, x: Array) -> Any:
        return self._function(x, *self._args, **self._kwargs)


class _Residuals:
    """The function and its Jacobian, each remembering its last point so as not to repeat it."""

    def __init__(
        self, fun: Function, jac: Function | str, diff_step: Array | None, apply: _differences.Map
    ) -> None:
        self._fun, self._jac, self._diff_step, self._apply = fun, jac, diff_step, apply
        self._values = self._matrix = np.empty(0)
        self._matrix_point = b""

    def values(self, x: Array) -> NDArray[Any]:
        self._values = np.array(as_array(self._fun(x), "the result of fun"), ndmin=1)
        return self._values

    def jacobian(self, x: Array, values: Array | None = None) -> Array:
        """At the last point evaluated, which is where MINPACK asks, or where ``values`` hold."""
        if (point := x.tobytes()) != self._matrix_point:
            self._matrix_point = point
            if isinstance(self._jac, str):
                kind = self._values.dtype
                known = self._values if values is None else values
                known = known.astype(kind) if is_narrow(kind) else known
                steps = _differences.step_sizes(x, self._jac, kind, self._diff_step)
                matrix = _differences.jacobian(self._fun, x, known, self._jac, steps, self._apply)
            else:
                matrix = self._jac(x)
                if hasattr(matrix, "toarray") or hasattr(matrix, "matvec"):
                    raise ValueError("method='lm' needs jac to return a dense array")
            self._matrix = np.atleast_2d(floats(matrix, "the result of jac"))
        return self._matrix
