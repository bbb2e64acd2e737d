"""The y and sigma of some curves become the tables that the engine reads."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.containers import Mask, mask_of
from pyminpack._input.gaps import ADVICE
from pyminpack._input.rows import Shape, plain
from pyminpack._validate import Array

# where(name, row, point) spells an element of a chunk as the caller would index it.
Where = Callable[[str, int, int], str]


class Rules(NamedTuple):
    """How a problem's data is judged."""

    nan_policy: str
    counts: bool = False  # whether y must be counts
    lacking: Mask | None = None  # the points that a shared x lacks, of shape (1, m)
    fills_gaps: bool = True  # whether the model sees a copy of another point in a gap of x
    sigma_is_shared: bool = True
    covariance: Array | None = None


class Observations(NamedTuple):
    """Tables of shape (count, m). Complex data has its real parts first."""

    y: Array
    keep: Mask | None
    weights: Array | None  # perhaps one row for all
    whitener: Array | None
    spoiled: Mask | None  # the fits whose sigma cannot be used


def observe(
    y: Any, sigma: Any, x_gaps: Mask | None, shape: Shape, rules: Rules, where: Where
) -> Observations:
    """``y`` has shape (count, *shape), and ``sigma`` broadcasts to it."""
    count, m, is_complex = len(y), math.prod(shape), y.dtype.kind == "c"
    gaps = [x_gaps, rules.lacking, _flat_mask(y, shape)]
    y = plain(y, np.complex128 if is_complex else np.float64).reshape(count, m)
    if sigma is not None:
        gaps.append(_flat_mask(sigma, shape))
        sigma = _flat(plain(sigma, np.complex128 if sigma.dtype.kind == "c" else np.float64), shape)
    keep = _points_to_keep(y, rules.nan_policy == "omit", gaps)
    if is_complex:
        y, keep = _in_parts(y), None if keep is None else np.hstack([keep, keep])
        sigma, where = None if sigma is None else _in_parts(sigma), _of_parts(where, m)
    if rules.nan_policy == "raise":  # before sigma, which may be made from y, is blamed
        require_usable(y, keep, rules.counts, where)
    if rules.covariance is not None:
        return Observations(y, keep, None, _whitener(rules.covariance, keep), None)
    if sigma is None:
        return Observations(y, keep, None, None, None)
    spoiled = None
    if sigma.size and not sigma.min() > 0:
        # A sigma that is NaN because y is, as sqrt(y) would be, is no fault of its own.
        bad = ~(sigma > 0) & ~np.isnan(y) & (True if keep is None else keep)
        if (rules.sigma_is_shared or rules.nan_policy == "raise") and (found := _first(bad, None)):
            value = sigma[found[0] % len(sigma), found[1]]
            raise ValueError(
                f"sigma must be positive, but {where('sigma', *found)} is {value}. Give that point "
                "a sigma, or leave it out by masking it in y or sigma"
            )
        spoiled = np.asarray(bad.any(axis=1))
    with np.errstate(all="ignore"):
        return Observations(y, keep, 1 / sigma, None, spoiled)


def _flat(rows: Any, shape: Shape) -> Any:
    whole = rows if rows.shape[1:] == shape else np.broadcast_to(rows, (len(rows), *shape)).copy()
    return whole.reshape(len(rows), math.prod(shape))


def _flat_mask(rows: Any, shape: Shape) -> Mask | None:
    mask = mask_of(rows)
    return None if mask is None else _flat(mask, shape)


def _in_parts(table: Any) -> Array:
    """A real sigma serves both parts."""
    return np.hstack([table.real, table.imag if table.dtype.kind == "c" else table])


def _of_parts(where: Where, m: int) -> Where:
    return lambda name, row, k: f"{where(name, row, k % m)}.{'imag' if k >= m else 'real'}"


def _points_to_keep(y: Any, omit: bool, gaps: list[Mask | None]) -> Mask | None:
    """None if that is all of them."""
    missing = np.isnan(y) if omit else None
    for more in gaps:
        if more is not None:
            missing = np.broadcast_to(more, y.shape) if missing is None else missing | more
    return None if missing is None or not missing.any() else np.logical_not(missing, order="C")


def _first(bad: Mask, keep: Mask | None) -> tuple[int, int] | None:
    if keep is not None:
        bad = bad & keep
    return divmod(int(bad.argmax()), bad.shape[1]) if np.count_nonzero(bad) else None


def require_usable(y: Array, keep: Mask | None, counts: bool, where: Where) -> None:
    if found := _first(~np.isfinite(y), keep):
        advice = f"; {ADVICE}" if np.isnan(y[found]) else ""
        raise ValueError(f"y must be finite, but {where('y', *found)} is {y[found]}{advice}")
    if counts and (found := _first(y < 0, keep)):
        raise ValueError(
            f"loss='poisson' needs counts, but {where('y', *found)} is negative: {y[found]}"
        )


def _whitener(covariance: Array, keep: Mask | None) -> Array:
    """The lower Cholesky factor for the points kept, by columns, padded to (m, m)."""
    m = len(covariance)
    kept = np.arange(m) if keep is None else np.flatnonzero(keep)
    matrix = covariance[np.ix_(kept, kept)]
    scale = np.diagonal(matrix)
    with np.errstate(all="ignore"):
        lopsided = np.abs(matrix - matrix.T) > 1e-6 * np.outer(scale**0.5, scale**0.5)
    for bad, rule in (
        (~np.isfinite(matrix), "be finite"),
        (np.diag(scale <= 0), "have a positive diagonal"),
        (lopsided, "be symmetric"),
    ):
        if found := _first(bad, None):
            raise ValueError(
                f"sigma, as a covariance matrix, must {rule}, but "
                f"sigma[{kept[found[0]]}, {kept[found[1]]}] is {matrix[found]}"
            )
    factor = np.zeros((m, m))
    try:
        factor[: kept.size, : kept.size] = np.linalg.cholesky(matrix).T
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a covariance matrix, must be positive definite") from None
    return factor
