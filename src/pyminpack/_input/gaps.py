"""Points whose x is missing.

Such a point does not exist, so a fit must give the answer of the shorter curve. Where it makes no
difference to the other points, the model sees a copy of one of them in the gap instead. All fits
then keep one length, and arrays that the model has captured still match.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.containers import Mask, is_data_array, is_frame, is_pandas, mask_of
from pyminpack._input.predictors import Inputs, as_float64
from pyminpack._input.rows import Shape
from pyminpack._validate import Array

ADVICE = "nan_policy='omit' leaves such points out"


def _by_point(rows: NDArray[Any], shape: Shape) -> NDArray[Any] | None:
    """Rows of a predictor as (count, values before, points, values after).

    None if its shape does not say which values belong to which point.
    """
    count, own, m = len(rows), rows.shape[1:], math.prod(shape)
    if own[-len(shape) :] == shape:
        return rows.reshape(count, -1, m, 1)
    return rows.reshape(count, 1, m, -1) if own[: len(shape)] == shape else None


def at_points(flags: Mask, shape: Shape) -> Mask | None:
    """From flags on the values of a predictor, flags on the points: (count, ...) to (count, m)."""
    laid = _by_point(flags, shape)
    return None if laid is None else np.asarray(laid.any(axis=(1, 3)))


def patched(rows: Array, missing: Mask, shape: Shape, last: bool = False) -> Array:
    """Rows of a predictor in which each missing point copies the first, or last, that is there."""
    if (laid := _by_point(rows, shape)) is None:
        return rows
    m = missing.shape[1]
    there = m - 1 - np.argmin(missing[:, ::-1], axis=1) if last else np.argmin(missing, axis=1)
    source = np.where(missing, there[:, None], np.arange(m))
    return np.take_along_axis(laid, source[:, None, :, None], axis=2).reshape(rows.shape)


def shortened(leaf: Array, present: Mask, shape: Shape) -> Array:
    """One fit's predictor at the points that are there."""
    if leaf.shape[-len(shape) :] == shape:
        return leaf[..., present.reshape(shape)]
    return leaf[present.reshape(shape)] if leaf.shape[: len(shape)] == shape else leaf


def find_gaps(
    leaves: list[Any], omit: bool, shape: Shape
) -> tuple[Inputs, Mask | None, Mask | None]:
    """Rows of predictors as float64, the points that they lack, and the fits that have a NaN
    which may not be left out. What was masked is NaN."""
    arrays, missing, spoiled = [], None, None
    for leaf in leaves:
        masked = mask_of(leaf)
        plain = masked is None and leaf.dtype == np.float64 and leaf.flags.c_contiguous
        values = np.asarray(leaf) if plain and leaf.flags.aligned else as_float64(leaf)
        arrays.append(values)
        if not np.count_nonzero(bad := np.isnan(values)):
            continue
        flags = bad if omit else masked
        lacks = None if flags is None else at_points(flags, shape)
        if lacks is not None:
            missing = lacks if missing is None else missing | lacks
            bad = np.isnan(patched(values, lacks, shape)) & ~_all_of(lacks, values.ndim)
        fits = np.asarray(bad.reshape(len(bad), -1).any(axis=1))
        spoiled = fits if spoiled is None else spoiled | fits
    return tuple(arrays), missing, spoiled if spoiled is not None and spoiled.any() else None


def _all_of(lacks: Mask, ndim: int) -> Mask:
    return np.asarray(lacks.all(axis=1)).reshape((-1,) + (1,) * (ndim - 1))


def fill_gaps(rows: Array, shape: Shape, last: bool = False) -> Array:
    missing = at_points(np.isnan(rows), shape)
    return rows if missing is None else patched(rows, missing, shape, last)


def shared_gaps(
    leaves: list[Any], is_tuple: bool, omit: bool, shape: Shape
) -> tuple[Inputs, Mask | None]:
    """Copies of an x that all curves share, and the points that it lacks, of shape (1, m)."""
    rows, missing, spoiled = find_gaps([leaf[None] for leaf in leaves], omit, shape)
    if spoiled is not None:
        for i, leaf in enumerate(leaves):
            if find_gaps([leaf[None]], omit, shape)[2] is not None:
                bad = np.isnan(np.asarray(leaf, np.float64))
                bad = bad if bad.any() else np.isnan(rows[i][0])
                where = check.first_where(bad, f"x[{i}]" if is_tuple else "x")
                advice = "which point it belongs to is unclear" if omit else ADVICE
                raise ValueError(f"{where} is NaN; {advice}")
    return tuple(np.array(leaf[0]) for leaf in rows), missing


def _columns_of(x: Any, points: int) -> list[Any]:
    if isinstance(x, tuple | list) and len(x) < points:
        return list(x)
    if isinstance(x, Mapping):
        return list(x.values())
    fields = getattr(getattr(x, "dtype", None), "names", None)
    return [x[field] for field in fields] if fields else [x]


def has_gaps_in_values(x: Any) -> bool:
    """Whether this is a dict with an array in which something is NaN or masked."""
    arrays = x.values() if type(x) is dict else ()
    return any(
        isinstance(a, np.ndarray) and a.dtype.kind == "f" and np.isnan(as_float64(a)).any()
        for a in arrays
    )


def gaps_in_object(x: Any, values: NDArray[Any], omit: bool) -> Mask | None:
    """For an x that reaches the model whole: the points to leave out, of shape (1, m).

    They are those that are masked, and those at which x lacks a value that the model needs, as
    its ``values`` show. So an empty cell in a column that it does not use is harmless.
    """
    shape, lacking = values.shape or (1,), np.zeros((1, values.size), bool)
    for leaf in _columns_of(x, values.size):
        if is_pandas(leaf) or is_data_array(leaf):
            absent = np.asarray(leaf.isnull().any(axis=1) if is_frame(leaf) else leaf.isnull())
        elif isinstance(leaf, np.ndarray) and leaf.dtype.kind in "fcmM":
            absent = np.isnan(np.asarray(leaf))
        else:
            continue
        masked = np.broadcast_to(leaf.mask if check.is_masked(leaf) else False, absent.shape)
        hidden, empty = at_points(masked[None], shape), at_points(absent[None], shape)
        if hidden is None or empty is None:
            continue
        is_needed = np.isnan(values).reshape(1, -1)
        if not (leaf is x or isinstance(x, tuple | list)):  # a column, which may be unused
            hidden = hidden & is_needed
        empty &= is_needed & ~hidden
        if empty.any() and not omit:
            where = check.first_where(empty.reshape(shape), "x")
            raise ValueError(f"{where} is missing; {ADVICE}")
        lacking |= hidden | empty
    return lacking if lacking.any() else None


def rows_of(x: Any, present: Mask) -> Any:
    """An x that reaches the model whole, at the points that are there."""
    if type(x) is dict:
        return {key: rows_of(value, present) for key, value in x.items()}
    if type(x) is tuple:
        return tuple(rows_of(part, present) for part in x)
    return x[present] if getattr(x, "shape", ())[:1] == present.shape else x
