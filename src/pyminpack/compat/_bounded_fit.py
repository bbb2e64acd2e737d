"""``curve_fit`` with bounds: `pyminpack.fit`, behind the options and results of SciPy's ``trf``."""

import re
from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._input.parameters import read_parameters
from pyminpack._input.problem import Block, Problem
from pyminpack._input.reader import Arguments, read_fit
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._results.fit_result import FitResult
from pyminpack._results.messages import PLATEAU
from pyminpack._running.fits import run_fit
from pyminpack._status import Status
from pyminpack._validate import Array
from pyminpack.compat._bounded_covariance import CURVATURES, covariance_in_box
from pyminpack.compat._bounds import sides
from pyminpack.compat._callbacks import Function, count_parameters, floats
from pyminpack.compat._curve_data import Curve, checks_finite
from pyminpack.compat._differences import SCHEMES
from pyminpack.compat._least_squares import OUTCOMES, diagonal
from pyminpack.compat._leastsq import Fitted

# These choose how SciPy does its linear algebra and what it prints, not what it solves.
_IDLE_OPTIONS = {"tr_solver", "tr_options", "jac_sparsity", "verbose", "workers"}


def fit_in_box(
    f: Function, xdata: Any, ydata: Any, p0: Any, sigma: Any, absolute_sigma: Any,
    check_finite: Any, bounds: Any, jac: Any, nan_policy: Any, constants: Constants, /,
    ftol: Any = TOLERANCE, xtol: Any = TOLERANCE, gtol: Any = 0.0, x_scale: Any = None,
    loss: Any = "linear", f_scale: Any = 1.0, diff_step: Any = None, max_nfev: Any = None,
    maxfev: Any = None, **others: Any,
) -> Fitted:  # fmt: skip
    """The full output of ``curve_fit``, or its RuntimeError."""
    if unknown := others.keys() - _IDLE_OPTIONS:
        raise TypeError(f"curve_fit() with bounds takes no keyword argument {min(unknown)!r}")
    check.choice(loss, "loss", tuple(CURVATURES))
    if not (jac is None or callable(jac)):
        check.choice(jac, "jac", tuple(SCHEMES))
        jac = None
    start, box = _start_and_box(f, p0, bounds)
    n = start.size
    limit = maxfev if max_nfev is None else max_nfev
    limit = 100 * n if limit is None else check.integer(limit, "max_nfev", 1)
    options = (
        bool(absolute_sigma), loss, False, True, diagonal(x_scale, n), constants, ftol or 0.0,
        xtol or 0.0, gtol or 0.0, _epsfcn(diff_step), FACTOR,
        # SciPy's limit leaves out the evaluations for differences.
        limit * (n + 1) if jac is None else limit,
    )  # fmt: skip
    omits = not checks_finite(check_finite, nan_policy) and nan_policy == "omit"
    given = Arguments(
        f, xdata, ydata, start, jac, sigma, box, None, "omit" if omits else "raise", False, f_scale,
        options,
    )  # fmt: skip
    problem, block, m = _read(given, check_finite, nan_policy)

    slopes = np.empty((n, block.y.size))
    run = run_fit(problem, block, slopes)
    found = FitResult(run)
    if found.status == Status.NO_PROGRESS:
        # The start may be to blame, and the caller has no option with which to ask for others.
        run = run_fit(problem._replace(searches=True), block, slopes)
        found = FitResult(run)
    if found.status == Status.NOT_FINITE and not np.isfinite(found.chisq):
        raise ValueError("Residuals are not finite at p0")
    # On a plateau that no start avoids, the data leave some parameters open. As in SciPy, that is a
    # matter for the covariance and its warning, and does not end a loop over many curves.
    is_open = found.status == Status.NO_PROGRESS and PLATEAU in run.tables.marks
    if not (found.success or is_open):
        advice = " Those are options of pyminpack.fit." if "=True" in found.message else ""
        reason = found.message if max_nfev is None else found.message.replace("maxfev", "max_nfev")
        raise RuntimeError(f"Optimal parameters not found: {reason}{advice}")

    assert run.residuals is not None
    fvec = (run.residuals if block.keep is None else run.residuals[block.keep[0]])[:m]
    cov = covariance_in_box(run, found, slopes[:, :m].T, fvec, loss)
    # Residuals that vanish are a success even if the evaluations ran out on the way to zero.
    status, message = OUTCOMES[found.info if found.info != 5 else 1]
    return np.array(found.params), cov, {"nfev": found.nfev, "fvec": fvec}, message, status


def _start_and_box(f: Function, p0: Any, bounds: Any) -> tuple[Array, tuple[Array, Array]]:
    pair = sides(bounds)
    start = np.ones(count_parameters(f)) if p0 is None else p0
    # Only labels need the names in the signature of f, which SciPy does not hold p0 against.
    by_position = _is_bare((start, pair))
    start = floats(start, "p0").ravel() if _is_bare(start) else start
    given = read_parameters(None if by_position else f, start, pair, None, None)
    if any(given.missing) or given.positional < len(given.names):
        raise ValueError("p0 must have a value for each positional parameter of f")
    start = check.finite_vector(given.start, "p0")
    lower, upper = (check.vector(side, "bounds", start.size) for side in given[2:4])
    if not (lower < upper).all():
        raise ValueError("each lower limit in bounds must be below its upper limit")
    if p0 is None:
        start = _inside(lower, upper)
    if ((start < lower) | (start > upper)).any():
        raise ValueError(f"Initial guess is outside of provided bounds: p0 is {start}")
    return start, (lower, upper)


def _inside(lower: Array, upper: Array) -> Array:
    """The middle of each interval, or 1 from its only end, or 1."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    lower, upper = np.where(low, lower, 0), np.where(high, upper, 0)
    return np.select([low & high, low, high], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0)


def _epsfcn(diff_step: Any) -> float:
    """MINPACK has one relative step for all parameters, the root of this."""
    if diff_step is None:
        return 0.0
    steps = check.finite_vector(diff_step, "diff_step")
    return min(float(np.abs(steps).max()), 1.0) ** 2


def _is_bare(value: Any) -> bool:
    """Whether it has no mask, label or unit."""
    if type(value) in (list, tuple):
        return all(map(_is_bare, value))
    return type(value) is np.ndarray or value is None or np.isscalar(value)


def _read(given: Arguments, check_finite: Any, nan_policy: Any) -> tuple[Problem, Block, int]:
    """The problem as `fit` reads it, and the number of its residuals.

    SciPy takes some things that `fit` does not, such as one number for ydata, or fewer points than
    parameters. Those are read as they are without bounds, unless that would lose a mask, a label
    or a unit.
    """
    x, n = given.x, len(given.p0)

    def loses_nothing() -> bool:
        is_passed_on = not isinstance(x, list | tuple | np.ndarray)
        return (is_passed_on or _is_bare(x)) and _is_bare((given.y, given.sigma))

    # A tuple reaches the model as one array, as a list does. Only the square of sigma matters.
    sigma = given.sigma
    if getattr(sigma, "ndim", 0) == 1 and sigma.dtype.kind in "if":
        sigma = abs(sigma)
    try:
        problem, block = read_fit(given._replace(x=list(x) if type(x) is tuple else x, sigma=sigma))
    except (TypeError, ValueError) as error:
        if not loses_nothing():
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(re.sub(r"\b[xy]\b", r"\g<0>data", str(error))) from error.__cause__
    else:
        m = block.y.size if block.keep is None else np.count_nonzero(block.keep)
        if m >= max(n, 2) or (m == n and not loses_nothing()):
            return problem, block, int(m)
        if not loses_nothing():
            raise ValueError(f"ydata has {m} points left, too few for the {n} parameters of p0")
    return _as_residuals(given, Curve(x, given.y, given.sigma, check_finite, nan_policy))


def _as_residuals(given: Arguments, curve: Curve) -> tuple[Problem, Block, int]:
    """The weighted residuals as a model of zeros, with more zeros if they are too few."""
    if curve.unrounded is not None:
        curve.x = curve.unrounded.for_model(given.model, curve.x, given.p0, given.bounds)
    residuals = curve.residuals(given.model)
    first = floats(residuals(given.p0), "the result of f")
    if first.ndim > 1:
        raise ValueError(f"f less ydata has shape {first.shape}; expected one dimension")
    padding = np.zeros((max(len(given.p0) - first.size, 0), len(given.p0)))

    def model(_: None, *p: Any) -> Any:
        return np.append(residuals(p), padding[:, 0])

    def jac(_: None, *p: Any) -> Any:
        return np.vstack([curve.jacobian(given.jac, False)(p), padding])

    zeros = np.zeros(first.size + len(padding))
    slopes = None if given.jac is None else jac
    return *read_fit(
        given._replace(model=model, x=None, y=zeros, sigma=None, jac=slopes)
    ), first.size
