"""The gaps in an x that reaches the model whole, such as a table or a dict of arrays.

A point is missing if the model reads a value that it lacks. That is found by filling the gaps of
one column at a time, and seeing which points change. So an empty cell that is unused is harmless.
"""

import copy
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.containers import Mask, is_data_array, is_frame, is_instance, is_pandas
from pyminpack._input.gaps import at_points, by_point
from pyminpack._input.predictors import has_parts
from pyminpack._input.rows import Shape
from pyminpack._input.trials import Answer
from pyminpack._warn import warn

MIXED = (
    "x has gaps, and they change the model's values at the other points. Drop those rows from x "
    "and y first, as with dropna()"
)
_DEEPEST = 3  # of containers in containers
_MOST_PAIRS = 4  # of values with which the gaps of a column are filled


class Column(NamedTuple):
    values: Any
    put: Callable[[Any], Any]  # gives x with other values in this column
    is_named: bool  # if not, it is plainly a predictor, and its mask always holds


class Gaps(NamedTuple):
    """Flags on the points of one curve."""

    masked: Mask
    empty: Mask  # NaN, NaT or the like
    are_mixed: bool = False  # whether they change the model's values at the other points


def _fields(x: Any) -> Any:
    return getattr(getattr(x, "dtype", None), "names", None)


def _parts_of(x: Any) -> list[tuple[Any, Any]] | None:
    """None unless x is made of columns."""
    if is_frame(x):
        return [(place, column) for place, (_, column) in enumerate(x.items())]
    if is_instance(x, "xarray", "Dataset"):
        return [(name, x[name]) for name in x.variables]
    if isinstance(x, dict):
        return list(x.items())
    if fields := _fields(x):
        return [(field, x[field]) for field in fields]
    return list(enumerate(x)) if has_parts(x) else None


def _with_part(x: Any, key: Any, part: Any) -> Any:
    if isinstance(x, tuple):
        return getattr(x, "_make", tuple)((*x[:key], part, *x[key + 1 :]))
    x = copy.copy(x) if isinstance(x, Mapping | list) else x.copy()
    if is_frame(x):
        x.isetitem(key, part.array)
    else:
        x[key] = part.variable if is_data_array(part) and not isinstance(x, dict | list) else part
    return x


def _columns_of(column: Column, depth: int = 0) -> Iterator[Column]:
    x = column.values
    if depth == _DEEPEST or (parts := _parts_of(x)) is None:
        yield column
        return
    is_named = column.is_named or not isinstance(x, tuple | list)
    for key, part in parts:

        def put(values: Any, key: Any = key) -> Any:
            return column.put(_with_part(x, key, values))

        yield from _columns_of(Column(part, put, is_named), depth + 1)


def _gaps_in(values: Any, shape: Shape) -> Gaps | None:
    """None if it has none, or has no value for each point."""
    if not (type(values) is list or is_pandas(values) or is_data_array(values)):
        values = getattr(values, "magnitude", values)
        if not isinstance(values, np.ndarray):
            return None
    if by_point(np.broadcast_to(0, (1, *getattr(values, "shape", shape))), shape) is None:
        return None  # before a lazy one is computed
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind in "fcmM":
        absent = np.isnan(array)
    elif array.dtype == object and "pandas" in sys.modules:
        absent = np.asarray(sys.modules["pandas"].isna(array))
    else:
        absent = np.zeros(array.shape, bool)
    hidden = np.broadcast_to(values.mask, array.shape) if check.is_masked(values) else None
    if not (absent.any() or (hidden is not None and hidden.any())):
        return None
    if (empty := at_points(absent[None], shape)) is None:
        return None
    masked = None if hidden is None else at_points(hidden[None], shape)
    return Gaps(np.zeros_like(empty[0]) if masked is None else masked[0], empty[0])


def gapped_columns(x: Any, shape: Shape) -> list[tuple[Column, Gaps]]:
    columns = _columns_of(Column(x, lambda values: values, False)) if math.prod(shape) else ()
    return [(c, gaps) for c in columns if (gaps := _gaps_in(c.values, shape)) is not None]


def _taken(values: Any, source: NDArray[np.intp], shape: Shape) -> Any:
    """A column in which each point has the values of its ``source``, and its own labels."""
    if is_pandas(values):
        return values.iloc[source].set_axis(values.index)
    if is_data_array(values):
        return sys.modules["xarray"].DataArray(
            _taken(values.data, source, shape), values.coords, values.dims, attrs=values.attrs
        )
    if type(values) is list:
        return _taken(np.asarray(values), source, shape).tolist()
    places = by_point(np.arange(values.size).reshape(1, *values.shape), shape)
    assert places is not None
    return values.reshape(-1)[places[0][:, source].reshape(values.shape)]


def _curve(answer: Answer, shape: Shape) -> NDArray[Any] | None:
    values = answer.values
    if values is not None and values.size != math.prod(shape):
        values = np.broadcast_to(values, shape)
    return None if values is None else values.reshape(-1)


def _read_at(
    call: Callable[[Any, Shape], Answer], column: Column, absent: Mask, curve: Any, shape: Shape
) -> Mask:
    """The gaps of this column at which the model's value depends on it. ``curve`` is that value."""
    read, there = absent & np.isnan(curve), np.flatnonzero(~absent)

    def changed_by(source: NDArray[np.intp]) -> Mask:
        other = _curve(call(column.put(_taken(column.values, source, shape)), shape), shape)
        if other is None:
            return np.zeros_like(absent)
        return np.asarray((other != curve) & ~(np.isnan(other) & np.isnan(curve)))

    if not there.size or read[absent].all():
        return np.asarray(read)
    # Where a neighbour's value makes a difference, the model tells the two values apart. So if it
    # reads a gap, it cannot take that for both.
    points = np.arange(absent.size)
    neighbours = there[np.searchsorted(there, points) - 1]
    changed = changed_by(neighbours)
    read, heeded = read | (absent & changed), np.flatnonzero(changed & ~absent)
    heeded = heeded[:: max(math.ceil(heeded.size / _MOST_PAIRS), 1)]
    for filler in *heeded, *neighbours[heeded]:
        if not read[absent].all():
            read |= absent & changed_by(np.where(absent, filler, points))
    return np.asarray(read)


def gaps_read(
    call: Callable[[Any, Shape], Answer], x: Any, columns: list[tuple[Column, Gaps]], shape: Shape,
    may_fill: bool = False,
) -> Gaps | None:  # fmt: skip
    """The points to leave out, if any. ``columns`` are the `gapped_columns` of x.

    With ``may_fill``, a NaN of which the model makes a number gets only a warning.
    """
    if not columns or (curve := _curve(call(x, shape), shape)) is None:
        return None
    masked, empty = np.zeros((2, curve.size), bool)
    for column, gaps in columns:
        read = _read_at(call, column, gaps.masked | gaps.empty, curve, shape)
        masked |= gaps.masked & read if column.is_named else gaps.masked
        empty |= gaps.empty & read
    if may_fill and (filled := empty & ~masked & np.isfinite(curve)).any():
        warn(
            f"{check.first_where(filled.reshape(shape), 'x')} is missing, but the model gives a "
            "number there, so the point is fitted. If that is meant, fill the gaps in x first. "
            "If not, pass nan_policy='omit'."
        )
        empty &= ~filled
    present = ~(masked | empty)
    if present.all():
        return None
    are_mixed = False
    if len(shape) == 1 and (count := int(present.sum())):
        short = call(_rows_of(x, present), (count,))
        are_mixed = short.finite == count and not Answer(curve[present]).is_near(short)
    return Gaps(masked, empty & ~masked, are_mixed)


def _rows_of(x: Any, present: Mask, depth: int = 0) -> Any:
    """x at the points that are there."""
    if is_instance(x, "xarray", "Dataset"):
        along = [dim for dim, length in x.sizes.items() if length == present.size]
        return x.isel(dict.fromkeys(along[:1], present))
    if (isinstance(x, dict) or has_parts(x)) and depth < _DEEPEST:
        for key, part in _parts_of(x) or ():
            x = _with_part(x, key, _rows_of(part, present, depth + 1))
        return x
    if type(x) is list and len(x) == present.size:
        return [item for item, is_there in zip(x, present, strict=True) if is_there]
    is_column = getattr(x, "shape", ())[:1] == present.shape or (_fields(x) and np.ndim(x) == 1)
    return x[present] if is_column and len(x) == present.size else x
