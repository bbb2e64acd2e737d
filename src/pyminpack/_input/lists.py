"""Curves that come as lists, with an item for each fit."""

import sys
from typing import Any

import numpy as np

from pyminpack._input.containers import array_of, curves_in, is_data_array
from pyminpack._input.labels import (
    as_predictor,
    indexes_of,
    is_labelled,
    labelled_parts,
    only_counts,
    require_same_order,
)
from pyminpack._input.predictors import has_parts
from pyminpack._input.units import Units
from pyminpack._warn import warn

_PLAIN = frozenset([np.ndarray, float, int, np.float64])


def items_of(value: Any) -> list[Any] | None:
    """None unless this is a list of arrays, or stands for one."""
    items = curves_in(value)
    return items if items is not None and has_parts(items) else None


def with_dimensions_in_one_order(y: Any, *others: Any) -> tuple[Any, ...]:
    """DataArrays, also in lists, transposed like the first that has the same dimensions."""
    if "xarray" not in sys.modules or is_data_array(y):  # its own dimensions are matched later
        return y, *others
    orders: dict[frozenset[Any], Any] = {}

    def ordered(value: Any, depth: int) -> Any:
        if is_data_array(value) and value.ndim > 1:
            return value.transpose(*orders.setdefault(frozenset(value.dims), value.dims))
        if depth == 3 or type(value) not in (list, tuple) or _PLAIN.issuperset(map(type, value)):
            return value
        return type(value)([ordered(item, depth + 1) for item in value])

    return tuple(ordered(value, 0) for value in (y, *others))


def arrays_of(items: Any, name: str, units: Units, complex_too: bool = False) -> list[Any]:
    if set(map(type, items)) == {np.ndarray}:
        kinds = {dtype.kind for dtype in {item.dtype for item in items}}
        if kinds <= {*"biuf"}:
            return list(items)
    return [array_of(v, f"{name}[{i}]", units, False, complex_too) for i, v in enumerate(items)]


def _shape(item: Any) -> Any:
    return (len(item), *_shape(item[0])) if type(item) in (list, tuple) and item else np.shape(item)


def is_ragged(items: list[Any]) -> bool:
    try:
        first = _shape(items[0])
        return any(_shape(item) != first for item in items)
    except (RecursionError, TypeError, ValueError):
        return False


def x_from_labels(items: list[Any], x: Any) -> list[Any] | None:
    """Each curve's own x, if ``x`` is None or names a coordinate, and every curve has that."""
    if isinstance(x, str) and all(is_data_array(item) and x in item.coords for item in items):
        return [item[x].values for item in items]
    if x is not None or not all(is_labelled(item) and item.ndim == 1 for item in items):
        return None
    indexes = [indexes_of(item)[0] for item in items]
    if all(index is None or only_counts(index) for index in indexes):
        return None
    xs = list(map(as_predictor, indexes))
    return None if any(one is None for one in xs) else xs


def sigma_at_every_point(sigma: Any, items: list[Any]) -> Any:
    """For curves that happen to have one length: a sigma that has a number for each curve."""
    if type(sigma) not in (list, tuple, np.ndarray) or _length(sigma) != len(items):
        return sigma
    is_number = [_length(item) is None for item in sigma]
    if len(items) == 1 or not any(is_number):
        return sigma
    shape = _shape(items[0])
    if all(is_number) and shape == (len(items),):
        warn(
            "sigma is read as one value for each point, but there are as many curves. Give it the "
            "shape (1, m) if that is meant, or (m, 1) for one value for each curve."
        )
        return sigma
    return [v * np.ones(shape) if flag else v for v, flag in zip(sigma, is_number, strict=True)]


def require_paired(y: Any, x: Any, sigma: Any, per_fit: bool) -> None:
    """Labelled items of a list must have their points in the order of the other arguments'."""
    x = as_list_of_curves(x, _length(y) or 0) if per_fit else x
    parts = {f"x[{k}]": part for k, part in enumerate(x)} if type(x) is tuple else {}
    given = {"y": y, **(parts or {"x": x}), "sigma": sigma}
    each = {
        name: items
        for name, value in given.items()
        if (per_fit or name in ("y", "sigma")) and (items := curves_in(value))
        if labelled_parts(items[0]) or labelled_parts(items[-1])
    }
    whole = {name: v for name, v in given.items() if name not in each and labelled_parts(v)}
    for i, row in enumerate(zip(*each.values(), strict=False)):
        own = dict(zip((f"{name}[{i}]" for name in each), row, strict=True))
        (first_name, first), *others = (own | whole).items()
        for name, other in others:
            require_same_order(other, first, name, first_name)
        if not per_fit and "y" in each:
            require_same_order(first, each["y"][0], first_name, "y[0]")


def _length(value: Any) -> int | None:
    try:
        return len(value)
    except TypeError:
        return None


def as_list_of_curves(x: Any, count: int) -> Any:
    """A tuple is several predictors. But one from ``zip(*pairs)`` has an item for each fit."""
    if type(x) is not tuple or len(x) != count:
        return x
    return list(x) if any(_length(part) not in (None, 1, count) for part in x) else x


def columns_of(x: Any, count: int) -> tuple[list[list[Any]], bool]:
    """Each predictor as a list with an item for each fit, and whether they make up a tuple."""
    x = as_list_of_curves(x, count)
    if type(x) is tuple and x:
        return [each_fit(part, count, f"x[{k}]") for k, part in enumerate(x)], True
    items = each_fit(x, count, "x")
    if not all(type(item) is tuple and has_parts(item) for item in items):
        return [items], False
    if len(set(map(len, items))) > 1:
        raise ValueError("every item of x must be a tuple of as many predictors")
    return [list(column) for column in zip(*items, strict=True)], True


def each_fit(value: Any, count: int, name: str) -> list[Any]:
    """A number stands for every fit."""
    length = _length(value)
    if length is None:
        return [value] * count
    if length != count or isinstance(value, str | dict | set):
        raise ValueError(
            f"the curves of y have different lengths, so {name} must be a list with an item for "
            f"each of the {count}; got {type(value).__name__} of length {length}"
        )
    if is_labelled(value) and value.ndim > 1:
        value = value.to_numpy()
    return list(value)


def sigma_of_each(sigma: Any, ys: list[Any], units: Units, is_complex: bool) -> Any:
    """One number, or a list with a number or an array for each curve."""
    if _length(sigma) is None:
        return array_of(sigma, "sigma", units, False, is_complex)
    sigmas = arrays_of(each_fit(sigma, len(ys), "sigma"), "sigma", units, is_complex)
    for i, (one, y) in enumerate(zip(sigmas, ys, strict=True)):
        if one.shape != y.shape and one.shape not in ((), (1,)):
            raise ValueError(
                f"sigma[{i}] has shape {one.shape}; expected a number or the {y.shape} of y[{i}]"
            )
    return sigmas
