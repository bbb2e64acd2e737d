"""``curve_fit`` with bounds: `pyminpack.fit`, behind the options and results of SciPy's ``trf``."""

import sys
from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._fit import fit
from pyminpack._options import TOLERANCE
from pyminpack._status import Status
from pyminpack._validate import Array
from pyminpack.compat import _differences
from pyminpack.compat._callbacks import Function, floats, is_narrow
from pyminpack.compat._curve_data import Curve
from pyminpack.compat._least_squares import OUTCOMES, diagonal

_EPSILON = sys.float_info.epsilon

# The weight of a residual in the cost's Gauss-Newton Hessian, by z = (residual / f_scale)².
_CURVATURES: dict[str, Function] = {
    "linear": np.ones_like,
    "soft_l1": lambda z: (1 + z) ** -1.5,
    "huber": lambda z: np.where(z <= 1, 1.0, 0.0),
    "cauchy": lambda z: (1 - z) / (1 + z) ** 2,
}
# These choose how SciPy does its linear algebra and what it prints, not what it solves.
_IDLE_OPTIONS = {"tr_solver", "tr_options", "jac_sparsity", "verbose", "workers"}


def fit_in_box(
    curve: Curve,
    f: Function,
    jac: Any,
    p0: Any,
    box: tuple[Array, Array],
    constants: Constants,
    /,
    ftol: Any = TOLERANCE,
    xtol: Any = TOLERANCE,
    gtol: Any = 0.0,
    x_scale: Any = None,
    loss: Any = "linear",
    f_scale: Any = 1.0,
    diff_step: Any = None,
    max_nfev: Any = None,
    maxfev: Any = None,
    **others: Any,
) -> tuple[Array, Array | None, dict[str, Any], str, int, float]:
    """The parameters, their unscaled covariance, ``infodict``, ``mesg``, ``ier`` and the cost."""
    if unknown := others.keys() - _IDLE_OPTIONS:
        raise TypeError(f"curve_fit() with bounds takes no keyword argument {min(unknown)!r}")
    check.choice(loss, "loss", tuple(_CURVATURES))
    start = _inside(*box) if p0 is None else check.finite_vector(np.ravel(p0), "p0")
    if ((start < box[0]) | (start > box[1])).any():
        raise ValueError(f"Initial guess is outside of provided bounds: p0 is {start}")
    problem = _Misfit(curve, f, jac, diff_step, start, box)
    n = start.size
    limit = maxfev if max_nfev is None else max_nfev
    limit = 100 * n if limit is None else check.integer(limit, "max_nfev", 1)

    def attempt(slopes: Function | None) -> Any:
        return fit(
            problem.model,
            None,
            np.zeros(max(problem.m, n)),
            start,
            jac=slopes,
            bounds=box,
            loss=loss,
            f_scale=f_scale,
            ftol=ftol or 0.0,
            xtol=xtol or 0.0,
            gtol=gtol or 0.0,
            # SciPy's limit leaves out the evaluations for differences.
            maxfev=limit if slopes else limit * (n + 1),
            diag=diagonal(x_scale, n),
            constants=constants,
        )

    # MINPACK's differences can run natively, but their step vanishes for a tiny parameter, which
    # SciPy's steps survive.
    found = attempt(None) if jac is None and diff_step is None else None
    if found is None or found.status == Status.STEP_LOST:
        found = attempt(problem.slopes)
    params = np.array(found.params)
    fvec = np.array(found.residuals[: problem.m])
    details = {"nfev": found.nfev, "fvec": fvec}
    if not found.success:
        return params, None, details, found.message, 0, np.nan

    weights = np.maximum(_CURVATURES[loss]((fvec / f_scale) ** 2), _EPSILON)
    matrix = np.sqrt(weights)[:, np.newaxis] * problem.slopes(None, *params)[: problem.m]
    status, message = OUTCOMES[found.info]
    return params, _pseudo_covariance(matrix), details, message, status, found.chisq


def _inside(lower: Array, upper: Array) -> Array:
    """The middle of each interval, or 1 from its only end, or 1."""
    low, high = np.isfinite(lower), np.isfinite(upper)
    lower, upper = np.where(low, lower, 0), np.where(high, upper, 0)
    return np.select([low & high, low, high], [lower / 2 + upper / 2, lower + 1, upper - 1], 1.0)


def _pseudo_covariance(jacobian: Array) -> Array | None:
    """The pseudo-inverse of JᵀJ. As in SciPy, it takes no account of the bounds."""
    if not np.isfinite(jacobian).all():
        return None
    half = np.linalg.pinv(jacobian, _EPSILON * max(jacobian.shape))
    covariance: Array = half @ half.T
    return covariance


class _Misfit:
    """The weighted residuals as a model of zeros. Where there are fewer of them than parameters,
    which ``trf`` allows and MINPACK does not, zeros make up the number."""

    def __init__(
        self,
        curve: Curve,
        f: Function,
        jac: Any,
        diff_step: Any,
        start: Array,
        box: tuple[Array, Array],
    ) -> None:
        self._jacobian = curve.jacobian(jac, False) if callable(jac) else None
        self._scheme = "2-point" if jac is None or callable(jac) else jac
        check.choice(self._scheme, "jac", tuple(_differences.SCHEMES))
        self._diff_step = None if diff_step is None else floats(diff_step, "diff_step")
        self._box = box
        self._residuals = residuals = curve.residuals(f)
        first = floats(residuals(start), "the result of f")
        if first.ndim > 1:
            raise ValueError(f"f less ydata has shape {first.shape}; expected one dimension")
        if not np.isfinite(first).all():
            raise ValueError("Residuals are not finite at p0")
        self.m = first.size
        self._missing = missing = max(start.size - self.m, 0)
        self.model: Function = lambda _, *p: residuals(p)
        if missing:
            self.model = lambda _, *p: np.append(residuals(p), np.zeros(missing))

    def slopes(self, _: None, *p: float) -> Array:
        x = np.array(p, dtype=np.float64)
        matrix = self._differences(x) if self._jacobian is None else self._jacobian(x)
        return np.pad(matrix, ((0, self._missing), (0, 0))) if self._missing else matrix

    def _differences(self, x: Array) -> Array:
        """By SciPy's steps, turned round or shortened to stay in the box."""
        lower, upper = self._box
        values = np.array(self._residuals(x), ndmin=1)
        scheme = self._scheme
        steps = _differences.step_sizes(x, scheme, values.dtype, self._diff_step)
        if scheme == "3-point" and (np.abs(steps) >= np.minimum(x - lower, upper - x)).any():
            scheme = "2-point"
            steps = _differences.step_sizes(x, scheme, values.dtype, self._diff_step)
        if scheme == "2-point":
            # Half the room, so that rounding cannot carry the point over the far bound.
            room = np.where(upper - x > x - lower, upper - x, lower - x) / 2
            turned = np.copysign(np.minimum(np.abs(steps), np.abs(room)), room)
            steps = np.where((x + steps < lower) | (x + steps > upper), turned, steps)
        matrix = _differences.jacobian(self._residuals, x, values, scheme, steps)
        return matrix if is_narrow(matrix.dtype) else floats(matrix, "the result of f")
