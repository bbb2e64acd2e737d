"""The data of ``curve_fit``, and the residuals that it minimises."""

import functools
import importlib
from typing import Any

import numpy as np

from pyminpack._validate import Array, first_where
from pyminpack.compat._callbacks import FLOAT64, Function, as_array, floats, is_narrow
from pyminpack.compat._unrounded_x import Unrounded, unrounded

_CONVERTED = list, tuple, np.ndarray


def checks_finite(check_finite: Any, nan_policy: Any) -> bool:
    """Whether NaN and infinity are refused, whatever ``nan_policy`` says."""
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{None, 'raise', 'omit'}}; got {nan_policy!r}")
    return nan_policy is None if check_finite is None else bool(check_finite)


class Curve:
    """Checked data. ``x`` is converted only if it is a list, tuple or array: a model may take
    anything else, such as a data frame or None, as it is."""

    def __init__(
        self, xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: Any
    ) -> None:
        check_finite = checks_finite(check_finite, nan_policy)
        self.y = _numbers(ydata, "ydata", check_finite)
        self.x = xdata
        self.unrounded: Unrounded | None = None
        if isinstance(xdata, _CONVERTED):
            if type(xdata) is not np.ndarray or xdata.dtype is not FLOAT64:
                self.unrounded = unrounded(xdata)
            counts = xdata if self.unrounded is None else self.unrounded.counts()
            self.x = _numbers(counts, "xdata", check_finite)
        if sigma is not None:
            # The reciprocal of a float32 sigma is rounded to float32, as in SciPy.
            sigma = as_array(sigma, "sigma")
            sigma = sigma if is_narrow(sigma.dtype) else floats(sigma, "sigma")
        if nan_policy is not None and not check_finite:
            sigma = self._apply_nan_policy(nan_policy, sigma)
        if not self.y.size:
            raise ValueError("ydata is empty")

        self.weights: Array | None = None
        self.whiten: Function | None = None
        m = self.y.size
        if sigma is None:
            pass
        elif sigma.shape == (m, m):
            self.whiten = _whitener(sigma)
        elif sigma.size == 1 or sigma.shape == (m,):
            self.weights = 1.0 / sigma.reshape(-1)
        else:
            raise ValueError(
                f"sigma has shape {sigma.shape}; expected a scalar, {(m,)} or {(m, m)}"
            )

    def _apply_nan_policy(self, nan_policy: str, sigma: Any) -> Any:
        """Raise, or drop the points that have a NaN. Returns what is left of ``sigma``."""
        x = np.asarray(self.x)
        missing = np.isnan(self.y)
        if x.dtype.kind == "f" and (in_x := np.isnan(x)).any():
            missing = missing | in_x.any(axis=tuple(range(x.ndim - 1)))
        if not missing.any():
            return sigma
        if nan_policy == "raise":
            raise ValueError("The input contains nan values in xdata or ydata")
        if missing.ndim != 1 or x.shape[-1:] != missing.shape or self.y.shape != missing.shape:
            raise ValueError(
                "nan_policy='omit' needs the points along the last axis of xdata and the only axis "
                f"of ydata; got shapes {x.shape} and {self.y.shape}"
            )
        keep = ~missing
        self.x, self.y = x[..., keep], self.y[keep]
        if self.unrounded is not None:
            self.unrounded = self.unrounded.at(keep)
        if sigma is None or sigma.shape not in (keep.shape, keep.shape * 2):
            return sigma
        return sigma[np.ix_(*[keep] * sigma.ndim)]

    def residuals(self, f: Function) -> Function:
        """The weighted misfit of the model, as a function of the parameters."""
        x, y, weights, whiten = self.x, self.y, self.weights, self.whiten

        def misfit(p: Array) -> Any:
            values = f(x, *p)
            try:
                difference = values - y
            except (TypeError, ValueError, OverflowError) as error:
                kind = TypeError if isinstance(error, TypeError) else ValueError
                raise kind(f"ydata cannot be subtracted from the result of f: {error}") from None
            if weights is not None:
                return weights * difference
            return difference if whiten is None else whiten(floats(difference, "the result of f"))

        return misfit

    def jacobian(self, jac: Function, col_deriv: Any) -> Function:
        """The Jacobian of those residuals, one row for each."""

        def weighted(p: Array) -> Any:
            matrix = floats(jac(self.x, *p), "the result of jac")
            if matrix.ndim < 2:
                matrix = matrix.reshape(-1, 1)
            elif col_deriv:
                matrix = matrix.T
            if self.weights is not None:
                return self.weights[:, np.newaxis] * matrix
            return matrix if self.whiten is None else self.whiten(matrix)

        return weighted


def _numbers(value: Any, name: str, check_finite: bool) -> Array:
    array = value if type(value) is np.ndarray else as_array(value, name)
    if array.dtype.kind in "OUS":
        # As in SciPy, None counts as NaN and text is parsed.
        try:
            array = array.astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{name} must hold real numbers: {error}") from None
    if array.dtype is not FLOAT64:
        array = floats(array, name)
    # Searching the bytes costs a short curve a third of what a reduction does.
    if check_finite and 0 in np.isfinite(array).tobytes():
        where = first_where(~np.isfinite(array), name)
        raise ValueError(f"{name} must not contain infs or NaNs, but {where} is one")
    return array


@functools.cache
def _scipy_linalg() -> Any:
    try:
        return importlib.import_module("scipy.linalg")
    except ImportError:
        return None


def _whitener(covariance: Array) -> Function:
    """Division by the covariance's Cholesky factor, which makes residuals independent.

    NumPy has no triangular solver. SciPy's is used where it is installed, because only the same
    LAPACK rounds in the same way.
    """
    if not np.isfinite(covariance).all():
        raise ValueError("sigma must not contain infs or NaNs")
    linalg = _scipy_linalg()
    try:
        if linalg is None:
            inverse = np.linalg.inv(np.linalg.cholesky(covariance.astype(float)))
            return lambda values: inverse @ values
        factor = linalg.cholesky(covariance, lower=True, check_finite=False).astype(float)
    except np.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite") from None

    def whiten(values: Array) -> Any:
        if len(values) != len(factor):
            raise ValueError(f"sigma is for {len(factor)} points; the model gave {len(values)}")
        if factor.flags.f_contiguous:
            return linalg.lapack.dtrtrs(factor, values, lower=True)[0]
        # From SciPy 1.18 the factor is stored by rows, and solving in that order rounds otherwise.
        return linalg.lapack.dtrtrs(factor.T, values, lower=False, trans=1)[0]

    return whiten
