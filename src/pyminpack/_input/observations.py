"""The ``y`` and ``sigma`` of a chunk of curves, each as a (count, m) table."""

from collections.abc import Callable

import numpy as np

from pyminpack._input.predictors import Mask
from pyminpack._validate import Array

# where(name, row, point) spells an element of a chunk as the caller would index it.
Where = Callable[[str, int, int], str]


def points_to_keep(y: Array, omit: bool, *gaps: Mask | None) -> Mask | None:
    """None if that is all of them."""
    missing = np.isnan(y) if omit else None
    for more in gaps:
        if more is not None:
            missing = np.broadcast_to(more, y.shape) if missing is None else missing | more
    return None if missing is None or not missing.any() else np.logical_not(missing, order="C")


def _first(bad: Mask, keep: Mask | None) -> tuple[int, int] | None:
    if keep is not None:
        bad = bad & keep
    return divmod(int(bad.argmax()), bad.shape[1]) if bad.any() else None


def require_usable(y: Array, keep: Mask | None, counts: bool, where: Where) -> None:
    if found := _first(~np.isfinite(y), keep):
        advice = "; nan_policy='omit' leaves such points out" if np.isnan(y[found]) else ""
        raise ValueError(f"y must be finite, but {where('y', *found)} is {y[found]}{advice}")
    if counts and (found := _first(y < 0, keep)):
        raise ValueError(
            f"loss='poisson' needs counts, but {where('y', *found)} is negative: {y[found]}"
        )


def weights(sigma: Array, keep: Mask | None, where: Where) -> Array:
    """1/sigma, for a table that may have one row. Points that are left out may have any sigma."""
    if not sigma.min() > 0 and (found := _first(~(sigma > 0), keep)):
        value = sigma[found[0] % len(sigma), found[1]]
        raise ValueError(f"sigma must be positive, but {where('sigma', *found)} is {value}")
    with np.errstate(all="ignore"):
        return 1 / sigma


def whitener(covariance: Array, keep: Mask | None) -> Array:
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


def index_in(shape: tuple[int, ...], index: tuple[int, ...]) -> tuple[int, ...]:
    """The element of an array of this shape that broadcasting puts at ``index``."""
    own = index[len(index) - len(shape) :]
    return tuple(i if length > 1 else 0 for i, length in zip(own, shape, strict=True))
