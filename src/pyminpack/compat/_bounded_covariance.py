"""The ``pcov`` of a fit with bounds, by the conventions of SciPy's ``trf``."""

import sys

import numpy as np

from pyminpack._results.fit_result import FitResult
from pyminpack._results.messages import PLATEAU, remarks
from pyminpack._running.fits import Run
from pyminpack._validate import Array
from pyminpack.compat._callbacks import Function
from pyminpack.compat._scipy_types import NO_ESTIMATE, warn

_EPSILON = sys.float_info.epsilon
# A parameter with a larger part than this in a direction that the data do not see is undetermined.
_INVOLVED = 1e-4

# The weight of a residual in the cost's Gauss-Newton Hessian, by z = (residual / f_scale)².
CURVATURES: dict[str, Function] = {
    "linear": np.ones_like,
    "soft_l1": lambda z: (1 + z) ** -1.5,
    "huber": lambda z: np.where(z <= 1, 1.0, 0.0),
    "cauchy": lambda z: (1 - z) / (1 + z) ** 2,
}


def covariance_in_box(run: Run, found: FitResult, slopes: Array, fvec: Array, loss: str) -> Array:
    """From the (m, n) Jacobian of ``fvec``. As in SciPy, it takes no account of the bounds."""
    (m, n), settings = slopes.shape, run.settings
    for remark in remarks(run.tables.marks):
        warn(remark)
    if not (np.isfinite(slopes).all() and (settings.absolute_sigma or m > n)):
        warn(NO_ESTIMATE)
        return np.full((n, n), np.inf)
    with np.errstate(all="ignore"):
        f_scale = settings.f_scale if run.tables.f_scale is None else run.tables.f_scale
        weights = np.fmax(CURVATURES[loss]((fvec / f_scale) ** 2), _EPSILON)
        matrix = np.sqrt(weights)[:, np.newaxis] * np.where(
            run.tables.marks == PLATEAU, 0.0, slopes
        )
        # With columns of one size, the rank does not depend on the units of the parameters.
        sizes = np.abs(matrix).max(axis=0)
        sizes[sizes == 0] = 1
        _, values, directions = np.linalg.svd(matrix / sizes, full_matrices=m < n)
        visible = np.count_nonzero(values > _EPSILON * max(m, n) * values[0])
        rank = min(visible, found.rank + np.count_nonzero(found.at_bound) if found.success else n)
        noise = 1.0 if settings.absolute_sigma else np.sqrt(found.chisq / (m - n))
        half = directions[:rank] / values[:rank, np.newaxis] * (noise / sizes)
        cov: Array = half.T @ half
    unknown = found.undetermined | (np.abs(directions[rank:]) > _INVOLVED).any(axis=0)
    if unknown.any():
        cov[unknown] = cov[:, unknown] = np.inf
        warn(f"{NO_ESTIMATE} for those at positions {np.flatnonzero(unknown).tolist()} of p0")
    return cov
