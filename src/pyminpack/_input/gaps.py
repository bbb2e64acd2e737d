"""Points whose x is missing.

Such a point does not exist, so a fit must give the answer of the shorter curve. Where it makes no
difference to the other points, the model sees a copy of one of them in the gap instead. All fits
then keep one length, and arrays that the model has captured still match.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.containers import Mask, mask_of
from pyminpack._input.predictors import Inputs, as_float64
from pyminpack._input.rows import Shape
from pyminpack._validate import Array

ADVICE = "nan_policy='omit' leaves such points out"


def by_point(rows: NDArray[Any], shape: Shape) -> NDArray[Any] | None:
    """Rows of a predictor as (count, values before, points, values after).

    None if its shape does not say which values belong to which point.
    """
    count, own, m = len(rows), rows.shape[1:], math.prod(shape)
    if own[-len(shape) :] == shape:
        return rows.reshape(count, -1, m, 1)
    return rows.reshape(count, 1, m, -1) if own[: len(shape)] == shape else None


def at_points(flags: Mask, shape: Shape) -> Mask | None:
    """From flags on the values of a predictor, flags on the points: (count, ...) to (count, m)."""
    laid = by_point(flags, shape)
    return None if laid is None else np.asarray(laid.any(axis=(1, 3)))


def patched(rows: Array, missing: Mask, shape: Shape, last: bool = False) -> Array:
    """Rows of a predictor in which each missing point copies the first, or last, that is there."""
    if (laid := by_point(rows, shape)) is None:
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
