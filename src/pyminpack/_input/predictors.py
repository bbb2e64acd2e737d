"""The ``x`` of a fit: one array, a tuple of arrays, or some object that only the model reads."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.rows import Shape, array_of
from pyminpack._validate import Array

Mask = NDArray[np.bool_]


def split(x: Any, lazily: bool = False) -> tuple[list[NDArray[Any]], bool]:
    """The arrays in x, of any real type, and whether they make up a tuple. It may have none."""
    if type(x) is np.ndarray:
        return [check.numeric(x, "x")], False
    if isinstance(x, tuple | list) and not all(map(np.isscalar, x)):
        leaves = [array_of(leaf, f"x[{i}]", lazily) for i, leaf in enumerate(x)]
        if isinstance(x, tuple) or len({leaf.shape for leaf in leaves}) > 1:
            return leaves, True
        stack = np.ma.stack if any(map(check.is_masked, leaves)) else np.stack
        return [stack(leaves)], False
    if hasattr(x, "__array__") or isinstance(x, tuple | list | range | int | float | complex | str):
        return [array_of(x, "x", lazily)], False
    return [], False


def joined(leaves: tuple[Array, ...], is_tuple: bool) -> Any:
    """A copy of x for the model to keep or overwrite."""
    return tuple(leaf.copy() for leaf in leaves) if is_tuple else leaves[0].copy()


def at_points(flags: Mask, shape: Shape) -> Mask | None:
    """From flags on the values of a predictor, flags on the points: (count, ...) to (count, m).

    None if the predictor's shape does not say which values belong to which point.
    """
    count, own = len(flags), flags.shape[1:]
    m = int(np.prod(shape))
    if own[-len(shape) :] == shape:
        return np.asarray(flags.reshape(count, -1, m).any(axis=1))
    if own[: len(shape)] == shape:
        return np.asarray(flags.reshape(count, m, -1).any(axis=2))
    return None


def patched(values: Array, missing: Mask, shape: Shape) -> Array:
    """Rows of a predictor in which every missing point is a copy of the first that is not.

    The model always sees all m points, so that arrays it has captured still match, and never a NaN
    that would spread through something like ``x.min()``.
    """
    count, m = missing.shape
    points_last = values.shape[1:][-len(shape) :] == shape
    source = np.where(missing, np.argmin(missing, axis=1)[:, None], np.arange(m))
    if points_last:
        picked = np.take_along_axis(values.reshape(count, -1, m), source[:, None, :], axis=2)
    else:
        picked = np.take_along_axis(values.reshape(count, m, -1), source[:, :, None], axis=1)
    return picked.reshape(values.shape)


def without_gaps(
    values: Array, masked: Mask | None, omit: bool, shape: Shape
) -> tuple[Array, Mask | None]:
    """Rows of a predictor, patched, and the points to leave out. A NaN that may not go stays."""
    gaps = np.isnan(values) if omit else None
    if masked is not None:
        gaps = masked if gaps is None else gaps | masked
    if gaps is None or not gaps.any():
        return values, None
    missing = at_points(gaps, shape)
    if missing is None:
        return np.where(gaps, np.nan, values), None
    return patched(values, missing, shape), missing


def mask_of(array: NDArray[Any]) -> Mask | None:
    if type(array) is np.ndarray or not check.is_masked(array):
        return None
    mask = np.ma.getmask(array)
    return None if mask is np.ma.nomask else np.asarray(mask)


def shared(
    leaves: list[NDArray[Any]], is_tuple: bool, omit: bool, shape: Shape
) -> tuple[tuple[Array, ...], Mask | None]:
    """An x that all curves share, as float64, and the points that it lacks, of shape (1, m)."""
    arrays, missing = [], None
    for i, leaf in enumerate(leaves):
        values, masked = np.array(leaf, np.float64, order="C"), mask_of(leaf)
        if masked is not None or np.count_nonzero(np.isnan(values)):
            rows, lacks = without_gaps(
                values[None], None if masked is None else masked[None], omit, shape
            )
            values = rows[0]
            if lacks is not None:
                missing = lacks if missing is None else missing | lacks
            if (bad := np.isnan(values)).any() and (missing is None or not missing.all()):
                where = check.first_where(bad, f"x[{i}]" if is_tuple else "x")
                advice = "which point it belongs to is unclear" if omit else _ADVICE
                raise ValueError(f"{where} is NaN; {advice}")
        arrays.append(values)
    return tuple(arrays), missing


_ADVICE = "nan_policy='omit' leaves such points out"
