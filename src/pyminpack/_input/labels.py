"""The labels of y, from pandas or xarray, and matching the other arguments to them.

Labels that agree are used. The same labels in another order are put in y's order, or reported
where the order may be meant. Along a dimension where y has no labels, the first argument that
has some stands in for it. Other labels cannot be matched, and a warning says so.
"""

import itertools
import sys
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.containers import is_data_array, is_instance, is_pandas, is_series_of_curves
from pyminpack._warn import warn

Axes = tuple[int, ...]


class BatchLabels(NamedTuple):
    """What a batch's results keep of y's labels. ``coords`` is None unless y is a DataArray."""

    dims: tuple[Hashable, ...]
    indexes: tuple[Any, ...]  # a pandas Index, or None, for each of the batch's dimensions
    coords: dict[Hashable, Any] | None


def is_labelled(value: object) -> bool:
    return type(value) is not np.ndarray and (is_pandas(value) or is_data_array(value))


def labelled_parts(value: Any) -> list[Any]:
    """The value if it has labels, or else those values of a dict or a Dataset that have."""
    is_dict = isinstance(value, dict) or is_instance(value, "xarray", "Dataset")
    return list(filter(is_labelled, value.values() if is_dict else [value]))


def indexes_of(value: Any) -> list[Any]:
    if is_data_array(value):
        return [value.indexes.get(dim) for dim in value.dims]
    return list(value.axes)


def only_counts(index: Any) -> bool:
    """Whether these are the labels that pandas gives when it is given none."""
    return index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index)))


def _order_of(index: Any, wanted: Any) -> Any:
    """Where each wanted label is in ``index``, if both hold the same labels once each."""
    if index is None or wanted is None or len(index) != len(wanted):
        return None
    if 1 < index.nlevels == len({*index.names}) and {*index.names} == {*wanted.names}:
        index = index.reorder_levels(wanted.names)
    if index.equals(wanted):
        return slice(None)
    if not (index.is_unique and wanted.is_unique) or index.nlevels != wanted.nlevels:
        return None
    order = index.get_indexer(wanted)
    return order if (order >= 0).all() else None


def have_same_labels(index: Any, other: Any) -> bool:
    """In any order."""
    return _order_of(index, other) is not None


def is_shuffled(index: Any, other: Any) -> bool:
    """Whether they hold the same labels in different orders."""
    return index is not other and isinstance(_order_of(index, other), np.ndarray)


def as_predictor(index: Any) -> Any:
    """Labels as an x, or None unless they are numbers or dates."""
    if index is None or index.nlevels > 1:
        return None
    if index.dtype.kind == "O":  # categories, or numbers that once stood beside text
        index = index.astype(object).infer_objects()
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    return index.to_numpy() if index.dtype.kind in "iufmM" else None


class Labels:
    """The labels along each dimension of an array, which is called ``owner`` in messages."""

    def __init__(self, value: Any, ndim: int, owner: str = "y") -> None:
        """``value`` need not have any."""
        self.is_own = is_labelled(value) and value.ndim == ndim
        self.array = value if self.is_own and is_data_array(value) else None
        self.indexes: list[Any] = indexes_of(value) if self.is_own else [None] * ndim
        if ndim > 1 and is_series_of_curves(value):
            self.is_own, self.indexes[0] = True, value.index
        self.dims = [getattr(index, "name", None) for index in self.indexes]
        if self.array is not None:
            self.dims = list(value.dims)
        self._name, self._owners = owner, [owner] * ndim
        self._own_indexes = tuple(self.indexes)

    def of_batch(self, batch: Axes) -> BatchLabels | None:
        if not self.is_own:
            return None
        dims, coords = tuple(self.dims[axis] for axis in batch), None
        if self.array is not None:
            coords = {k: v.variable for k, v in self.array.coords.items() if {*v.dims} <= {*dims}}
        return BatchLabels(dims, tuple(self._own_indexes[axis] for axis in batch), coords)

    def lay_out(
        self, value: Any, axes: Axes, name: str, usual: Sequence[int | None], reorder: bool = True
    ) -> tuple[Any, bool]:
        """A labelled argument in the owner's order, and whether its labels placed its dimensions.

        If they did, it is an array with the owner's ``axes`` (of length 1 where it lacks one),
        followed by any dimensions of its own. If not, it keeps its shape. ``usual`` is the axis
        that each of its dimensions would stand for without labels, or None for one of its own.
        """
        if self.array is not None and is_data_array(value):
            return self._by_dimension(value, axes, name, sum(a is None for a in usual)), True
        places, indexes = list(usual), indexes_of(value)
        names = value.dims if is_data_array(value) else [None] * len(indexes)
        for k, (index, dim) in enumerate(zip(indexes[: len(usual)], names, strict=False)):
            alike = [a for a in axes if dim is not None and dim == self.dims[a]]
            if not alike and index is not None and not only_counts(index):
                alike = [a for a in axes if _order_of(index, self.indexes[a]) is not None]
            places[k] = alike[0] if len(alike) == 1 else places[k]
        if len({*places} - {None}) + places.count(None) < len(places):
            # The one dimension without known labels takes the axis that is left.
            left = [a for a in usual if a is not None and a not in places]
            places = [
                left.pop() if left and a == b and places.count(a) > 1 else a
                for a, b in zip(places, usual, strict=True)
            ]
        for k, axis in enumerate(places[: len(indexes)]):
            if axis is None or value.shape[k] == 1:
                continue
            if self.dims[axis] is None:
                self.dims[axis] = names[k]
            if self.indexes[axis] is None:
                self.indexes[axis], self._owners[axis] = indexes[k], name
            elif indexes[k] is not None:
                value = self._in_order(value, k, indexes[k], axis, name, reorder)
        if places == list(usual) or len({*places} - {None}) + places.count(None) < len(places):
            return value, False
        own = [k for k, axis in enumerate(places) if axis is None]
        order = [places.index(axis) for axis in axes if axis in places] + own
        moved = value.T if order != sorted(order) else value
        spread = tuple(slice(None) if axis in places else None for axis in axes)
        return (moved.to_numpy() if is_pandas(moved) else moved.data)[spread], True

    def _in_order(self, value: Any, k: int, index: Any, axis: int, name: str, reorder: bool) -> Any:
        wanted, owner = self.indexes[axis], self._owners[axis]
        if len(index) != len(wanted):
            return value
        order = _order_of(index, wanted)
        if isinstance(order, slice):
            return value
        unnamed = only_counts(index) or only_counts(wanted)
        if order is None:
            if not unnamed:
                warn(
                    f"{name} and {owner} have different labels, and are paired by position. "
                    f"Give them the same labels, or pass {name}.to_numpy() if that is meant."
                )
            return value
        if not reorder or only_counts(index):
            _report_two_orders(name, owner, unnamed)
            return value
        return value.take(order, axis=k) if is_pandas(value) else value.isel({value.dims[k]: order})

    def _by_dimension(self, value: Any, axes: Axes, name: str, most_own: int) -> Any:
        dims = tuple(self.dims[axis] for axis in axes)
        own = tuple(dim for dim in value.dims if dim not in dims)
        if len(own) > most_own:
            raise ValueError(f"{name} has the dimension {own[0]!r}; it may have only {dims}")
        self.require_aligned(value, name)
        spread = tuple(slice(None) if dim in value.dims else None for dim in dims)
        return value.transpose(*dims, *own, missing_dims="ignore").data[spread]

    def require_aligned(self, value: Any, name: str) -> None:
        """For two DataArrays, whose dimensions have names."""
        try:
            sys.modules["xarray"].align(self.array, value, join="exact", copy=False)
        except ValueError as error:
            raise ValueError(
                f"{name} is not aligned with {self._name}; use {name}.reindex_like"
                f"({self._name}): {error}"
            ) from None
        assert self.array is not None
        ours, theirs = self.array.attrs.get("units"), value.attrs.get("units")
        if name == "sigma" and ours and theirs and str(ours) != str(theirs):
            warn(
                f"sigma has the units {theirs!r} and y has {ours!r}, but a unit in attrs cannot be "
                "converted, and the bare numbers are used. Give sigma in the unit of y."
            )

    def coordinate(self, name: Hashable) -> Any:
        assert self.array is not None
        if name not in self.array.coords and name not in self.dims:
            raise ValueError(
                f"x names {name!r}, but y has the coordinates {tuple(self.array.coords)}"
            )
        return self.array[name]


def require_same_order(value: Any, other: Any, name: str, other_name: str) -> None:
    """For the items of lists, whose labels need not be related, but must not be shuffled."""
    for one, two in itertools.product(labelled_parts(value), labelled_parts(other)):
        for index, wanted in itertools.product(indexes_of(one), indexes_of(two)):
            if is_shuffled(index, wanted):
                _report_two_orders(name, other_name, only_counts(index) or only_counts(wanted))


def _report_two_orders(name: str, owner: str, unnamed: bool) -> None:
    """Default labels beside those of a sorted table are often an accident, and so no error."""
    advice = (
        f"{name} has the labels of {owner} in another order. To pair them by label, reindex "
        f"{name} like {owner}; to pair them by position, pass {name}.to_numpy()"
    )
    if not unnamed:
        raise ValueError(advice)
    warn(f"{advice}. They are paired by position.")
