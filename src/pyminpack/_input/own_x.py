"""An x that differs between fits."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyminpack._input import lists, predictors
from pyminpack._input.columns import MIXED, Gaps
from pyminpack._input.containers import (
    array_of,
    curves_in,
    is_data_array,
    is_frame,
    is_lazy,
    is_pandas,
    mask_of,
)
from pyminpack._input.layout import Layout
from pyminpack._input.models import ModelReader
from pyminpack._input.predictors import Predictor
from pyminpack._input.rows import Rows, Shape, first_finite, position, subscript
from pyminpack._input.units import CommonUnit
from pyminpack._warn import warn

_TELLING = 4  # steps between distinct values of x that are enough to try a model on


class OwnX:
    """The arrays of x with the fits in front, and the `Predictor` that makes one fit's x of them.

    ``sample`` is the x of one fit, to try the model on.
    """

    def __init__(
        self, reader: ModelReader, batch: Shape, is_tuple: bool, units: list[CommonUnit],
        convert: Callable[[], list[Any]], object_of: Callable[[int], Any] | None, omit: bool,
        shapes: Shape | list[Any], first: int = 0,
    ) -> None:  # fmt: skip
        """``convert`` gives the arrays. ``object_of`` gives a fit's x, unless that is plain.
        ``shapes`` is that of every curve, or the list of curves, of which ``first`` will serve."""
        self._batch, self._convert, self._first = batch, functools.cache(convert), first
        self._reader, self._shapes = reader, shapes
        self.predictor = Predictor(is_tuple=is_tuple, per_fit=True, units=units)
        if object_of is not None and 0 not in batch:
            with contextlib.suppress(TypeError, ValueError):
                self._pick_a_telling_fit()
            converted = functools.partial(self._converted, self._first)
            if form := reader.form_of_each(object_of(self._first), converted, units):
                self._number_the_fits(lambda fit: form(object_of(fit)), omit)
                return
        self.arrays = self._convert()
        if 0 not in batch and any(_may_have_gaps(array, omit) for array in self.arrays):
            self._pick_a_telling_fit()
            reader.allow_for_gaps(self._converted(self._first))

    def _shape(self, fit: int) -> Shape:
        return self._shapes if isinstance(self._shapes, tuple) else tuple(self._shapes[fit].shape)

    def _pick_a_telling_fit(self) -> None:
        """An x with next to no distinct values would hide what the model does with the others."""
        count, most = math.prod(self._batch), -1
        is_listed = type(self._convert()[0]) is list
        tables: list[Any] = self._convert() if is_listed else self._rows()
        size = 16 if is_listed else 1 + 4096 // (1 + math.prod(self._shape(0)))
        for start in range(0, count, size):
            which = slice(start, min(start + size, count))
            if is_listed:
                distinct = np.array([[_distinct(v[None])[0] for v in t[which]] for t in tables])
            else:
                distinct = np.array([_distinct(rows.take(which)) for rows in tables])
            if (totals := distinct.sum(axis=0)).max() > most:
                self._first, most = start + int(totals.argmax()), totals.max()
            if distinct.max() >= _TELLING:
                break
        self._reader.try_on(self._shape(self._first))

    def _number_the_fits(self, object_of: Callable[[int], Any], omit: bool) -> None:
        """The other inputs only say which points are missing, or show that x has been changed."""
        count = math.prod(self._batch)
        numbers = np.arange(float(count)).reshape(self._batch)
        self.predictor = Predictor(per_fit=True, object_of=object_of)
        try:
            self.arrays = [numbers, *self._convert()]
        except (TypeError, ValueError):
            self.arrays = [numbers]
        if any(map(is_lazy, self.arrays)):
            return
        found = [self._reader.gaps_read(object_of(fit), self._shape(fit)) for fit in range(count)]
        if any(has_gaps for has_gaps, _ in found):
            self.arrays = [numbers, *self._marks([gaps for _, gaps in found], omit)]

    def _marks(self, found: list[Gaps | None], omit: bool) -> list[Any]:
        """Zeros with the gaps that the model reads, and a NaN for each fit that they spoil."""
        marks, spoiled = [], np.zeros(len(found))
        for fit, gaps in enumerate(found):
            mark = np.zeros(self._shape(fit))
            if gaps is not None:
                mark[gaps.empty.reshape(mark.shape)] = np.nan
                mark = np.ma.MaskedArray(mark, gaps.masked)
                if gaps.are_mixed and (omit or not gaps.empty.any()):
                    spoiled[fit] = np.nan
            marks.append(mark)
        if np.isnan(spoiled).any():
            first = subscript("fit", position(int(spoiled.argmax()), self._batch))
            warn(f"{MIXED}. Such fits get the status INVALID_DATA; the first is {first}.")
        if not isinstance(self._shapes, tuple):
            return [marks, spoiled]
        table = np.ma.stack(marks).reshape(self._batch + self._shapes)
        return [table, spoiled.reshape(self._batch)]

    def _rows(self) -> list[Rows]:
        depth = len(self._batch)
        arrays = [_stand_in(a, depth) if is_lazy(a) else a for a in self._convert()]
        return [Rows(array, self._batch, array.shape[depth:], "x") for array in arrays]

    def _converted(self, fit: int) -> Any:
        if type(self._convert()[0]) is list:
            leaves = [items[fit] for items in self._convert()]
        else:
            leaves = [rows.take(slice(fit, fit + 1))[0] for rows in self._rows()]
        return predictors.joined([np.asanyarray(v) for v in leaves], self.predictor.is_tuple)

    def sample(self) -> Any:
        if self.predictor.object_of is not None:
            return self.predictor.of((np.array(float(self._first)),))
        if type(self._convert()[0]) is list:
            return self._converted(self._first)
        return self._converted(max(first_finite(math.prod(self._batch), self._rows(), []), 0))


def _distinct(rows: Any) -> Any:
    """How many different values each row has, less one. NaN is none."""
    ordered = np.sort(predictors.as_float64(rows).reshape(len(rows), rows[0].size), axis=1)
    return (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1)


def _stand_in(array: Any, depth: int) -> Any:
    """Distinct numbers in place of a lazy array."""
    own = array.shape[depth:]
    return np.linspace(1, 2, math.prod(own)).reshape((1,) * depth + own) ** 2


def _may_have_gaps(array: Any, omit: bool) -> bool:
    if type(array) is list:
        if set(map(type, array)) != {np.ndarray}:
            return any(_may_have_gaps(item, omit) for item in array)
        return omit and any(item.size and math.isnan(item.min()) for item in array)
    if is_lazy(array):
        return omit or type(array._meta) is not np.ndarray
    if (mask := mask_of(array)) is not None and mask.any():
        return True
    return omit and array.dtype.kind == "f" and array.size > 0 and bool(np.isnan(array.min()))


def of_stack(reader: ModelReader, x: Any, layout: Layout, omit: bool, lazily: bool) -> OwnX:
    if not predictors.holds_numbers(x):
        raise TypeError(f"with x_per_fit, x must be an array or a tuple, not {type(x).__name__}")
    if len(layout.batch) == 1:
        x = lists.as_list_of_curves(x, layout.batch[0])
        is_zipped = type(x) is list and len(x) == layout.batch[0] and {*map(type, x)} == {tuple}
        if is_zipped and predictors.has_parts(x[0]) and lists.is_ragged(x[0]):
            x = tuple(lists.columns_of(x, len(x))[0])
    is_tuple = isinstance(x, tuple) and predictors.has_parts(x)
    is_tuple |= type(x) is list and predictors.has_parts(x) and lists.is_ragged(x)
    parts = list(x) if is_tuple else [x]
    names = [f"x[{k}]" for k in range(len(parts))] if is_tuple else ["x"]
    units = [CommonUnit() for _ in parts]

    def convert() -> list[Any]:
        arrays = [array_of(*each, lazily) for each in zip(parts, names, units, strict=True)]
        _refuse_two_readings(arrays, names, layout)
        return [layout.per_fit(*each) for each in zip(arrays, names, strict=True)]

    object_of = None
    if not all(map(predictors.is_plain, parts)):
        object_of = functools.partial(_object_in_stack, parts, is_tuple, layout)
    return OwnX(reader, layout.batch, is_tuple, units, convert, object_of, omit, layout.shape)


def _refuse_two_readings(arrays: list[Any], names: list[str], layout: Layout) -> None:
    """With as many fits as points, an array of that length may be meant for either.

    Beside an array that runs along the points, version 0.1 rightly read a value for each fit.
    """
    if math.prod(layout.shape) == 1:
        return
    depth = len(layout.batch)
    has_points = any(math.prod(layout.per_fit(a, "x").shape[depth:]) > 1 for a in arrays)
    for array, name in zip(arrays, names, strict=True):
        if array.shape != layout.shape:
            continue
        advice = (
            f"with x_per_fit, {name} of shape {array.shape} could be one value for each fit, "
            f"or the points that all fits share. Write {name}[:, None] for the first, or "
            f"{name}[None, :] for the second"
        )
        if not has_points:
            raise ValueError(advice)
        if array.shape == layout.batch:
            warn(f"{advice}. It is read as the first.")


def _object_in_stack(parts: list[Any], is_tuple: bool, layout: Layout, fit: int) -> Any:
    own = [_item(part, layout, position(fit, layout.batch)) for part in parts]
    return tuple(own) if is_tuple else own[0]


def _item(part: Any, layout: Layout, index: Shape) -> Any:
    """One fit's share of an array, in the array's own type."""
    if is_frame(part) and len(layout.y_shape) == 2:
        by_fit = part if layout.fits == (0,) else part.T
        return by_fit.iloc[index[0] if len(by_fit) > 1 else 0]
    if (items := curves_in(part)) is not None and layout.fits == tuple(range(len(index))):
        for i in index:
            part = items[i if len(items) > 1 else 0]
            if (items := curves_in(part)) is None:
                break
        return part
    if is_pandas(part) or is_data_array(part):
        part = part.data if is_data_array(part) else part.to_numpy()
    laid = layout.per_fit(part if hasattr(part, "ndim") else np.asarray(part), "x")
    return laid[tuple(i if n > 1 else 0 for i, n in zip(index, laid.shape, strict=False))]


def of_lists(reader: ModelReader, x: Any, ys: list[Any], first: int, omit: bool) -> OwnX:
    columns, is_tuple = lists.columns_of(x, len(ys))
    units = [CommonUnit() for _ in columns]

    def convert() -> list[Any]:
        return [lists.arrays_of(c, "x", unit) for c, unit in zip(columns, units, strict=True)]

    object_of = None
    if not all(map(predictors.is_plain, columns)):
        object_of = functools.partial(_object_in_lists, columns, is_tuple)
    own = OwnX(reader, (len(ys),), is_tuple, units, convert, object_of, omit, ys, first)
    own.arrays = [a if type(a) is list else list(map(np.asarray, a)) for a in own.arrays]
    return own


def _object_in_lists(columns: list[list[Any]], is_tuple: bool, fit: int) -> Any:
    own = [column[fit] for column in columns]
    return tuple(own) if is_tuple else own[0]
