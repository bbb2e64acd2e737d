"""The ``x`` of a fit: one array, a tuple of arrays, or some object that only the model reads."""

import copy
from array import array as PackedArray
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.containers import array_of, is_frame, is_lazy, is_pandas, mask_of
from pyminpack._input.units import CommonUnit
from pyminpack._validate import Array

Inputs: TypeAlias = tuple[Array, ...]  # the arrays of x that differ between problems

_FLOAT64 = np.dtype(np.float64)
_EXACT = 2**53  # float64 holds every integer up to this
_DICTS = dict, OrderedDict, defaultdict
_SCALARS = frozenset([float, int, bool, np.float64])


class Predictor(NamedTuple):
    """How to make the x that the model sees."""

    leaves: Inputs = ()  # the arrays that all fits share
    is_tuple: bool = False
    whole: Any = None  # what the model gets if there are no arrays
    per_fit: bool = False
    object_of: Callable[[int], Any] | None = None  # then a fit's one input is its number
    units: Sequence[CommonUnit] = ()  # what each array was measured in

    def of(self, inputs: Inputs = ()) -> Any:
        """A copy, for the model to keep or overwrite. ``inputs`` are one fit's own arrays."""
        leaves = inputs or self.leaves
        if not leaves:
            return copied(self.whole)
        if self.object_of is not None:
            return copied(self.object_of(int(leaves[0])))
        return tuple([leaf.copy() for leaf in leaves]) if self.is_tuple else leaves[0].copy()


def copied(x: Any, depth: int = 0) -> Any:
    """A copy of an array, a table or a dict of them. Any other object is the caller's business."""
    if type(x) is tuple:
        return tuple([copied(part, depth) for part in x])
    if isinstance(x, np.ndarray) or is_pandas(x):
        return x.copy()
    if type(x) in _DICTS and depth < 3:  # it may hold itself
        own = x.copy()
        own.update({key: copied(value, depth + 1) for key, value in x.items()})
        return own
    try:
        return copy.deepcopy(x) if hasattr(type(x), "__array__") else x
    except (TypeError, copy.Error):  # such as an array in an open file
        return x


def has_parts(x: Any) -> bool:
    """Whether x is several predictors, and not one list of numbers."""
    return isinstance(x, tuple | list) and not (
        _SCALARS.issuperset(map(type, x)) or all(np.isscalar(v) or _is_hidden(v) for v in x)
    )


def _is_hidden(value: Any) -> bool:
    return check.is_masked(value) and not value.ndim


def holds_numbers(x: Any) -> bool:
    """False for an object that only the model can read."""
    kinds = tuple, list, range, PackedArray, int, float, complex, str
    return hasattr(x, "__array__") or isinstance(x, kinds)


def units_for(x: Any, known: Sequence[CommonUnit] = ()) -> Sequence[CommonUnit]:
    """A unit for each part of x. Those ``known`` from another x of the same form are kept."""
    count = len(x) if has_parts(x) else 1
    return (
        [copy.copy(u) for u in known]
        if len(known) == count
        else [CommonUnit() for _ in range(count)]
    )


def split(x: Any, units: Sequence[CommonUnit], lazily: bool = False) -> tuple[list[Any], bool]:
    """The arrays in x, of any real type, and whether they make up a tuple."""
    if not has_parts(x):
        return [array_of(x, "x", units[0], lazily)], False
    pairs = enumerate(zip(x, units, strict=True))
    leaves = [array_of(leaf, f"x[{i}]", unit, lazily) for i, (leaf, unit) in pairs]
    if isinstance(x, tuple) or len({leaf.shape for leaf in leaves}) > 1:
        return leaves, True
    return [array_of(leaves, "x", lazily=lazily)], False


def joined(leaves: list[Any], is_tuple: bool) -> Any:
    """The float64 form of an x with these arrays."""
    if not all(map(is_plain, leaves)):
        raise ValueError("x holds integers beyond 2**53, which float64 would round")
    return tuple(map(as_float64, leaves)) if is_tuple else as_float64(leaves[0])


def is_plain(x: Any) -> bool:
    """Whether x is nothing but real numbers, with or without a mask, that float64 holds."""
    kind = type(x)
    if kind is np.ndarray:
        return x.dtype is _FLOAT64 or _fits_float64(x)
    if kind in (list, tuple):
        kinds = set(map(type, x))
        if kinds <= {float, np.float64}:
            return True
        if kinds == {np.ndarray} and {item.dtype for item in x} == {_FLOAT64}:
            return True
        return all(is_plain(v) for v in x if v is not x)
    if kind is int:
        return not _EXACT < abs(x) < 2**64
    if is_lazy(x):
        return bool(x.dtype.kind in "biuf")
    if isinstance(x, np.memmap | np.generic) or kind.__module__.startswith("numpy.ma"):
        data = np.ma.getdata(x) if check.is_masked(x) else np.asarray(x)
        return type(data) is np.ndarray and is_plain(data)
    return kind in _SCALARS


def _fits_float64(array: NDArray[Any]) -> bool:
    if array.dtype.kind in "iu" and array.itemsize == 8 and array.size:
        distinct = array[tuple(slice(None if step else 1) for step in array.strides)]
        return max(-int(distinct.min()), int(distinct.max())) <= _EXACT
    return array.dtype.kind in "biuf"


def as_float64(leaf: Any) -> Array:
    """A copy in which what was masked is NaN."""
    values = np.array(leaf, np.float64, order="C")
    if (mask := mask_of(leaf)) is not None:
        values[mask] = np.nan
    return values


def as_given(x: Any) -> Any:
    """x with its plain arrays as float64, and everything else untouched but computed."""
    if is_plain(x):
        return joined(*split(x, units_for(x)))
    if type(x) is tuple and has_parts(x):
        return tuple(map(as_given, x))
    is_pending = hasattr(type(x), "__dask_graph__") and x.__dask_graph__() is not None
    return x.compute() if is_pending else x


def widened(x: Any, dtype: type = np.float64) -> Any:
    """x as given, but with every integer and narrow float in it of this type."""
    x = as_given(x)
    if type(x) is tuple:
        return tuple(widened(part, dtype) for part in x)
    if is_frame(x):
        narrow = [name for name, kind in x.dtypes.items() if _is_narrow(kind)]
        return x.astype(dict.fromkeys(narrow, dtype)) if narrow else x
    if type(x) is list and x and set(map(type, x)) == {int}:
        return np.array(x, dtype)
    return x.astype(dtype) if _is_narrow(getattr(x, "dtype", None)) and hasattr(x, "astype") else x


def _is_narrow(dtype: Any) -> bool:
    kind = getattr(dtype, "kind", "O")
    return kind in "iu" or (kind == "f" and dtype != _FLOAT64)


def has_large_integers(x: Any) -> bool:
    """Whether float64 would round some integer in x."""
    if type(x) is tuple or is_frame(x):
        return any(map(has_large_integers, x if type(x) is tuple else (c for _, c in x.items())))
    if type(x) is list:
        return any(type(item) is int and abs(item) > _EXACT for item in x)
    is_whole = getattr(getattr(x, "dtype", None), "kind", "O") in "iu"
    return is_whole and not is_plain(np.asarray(array_of(x, "x", CommonUnit())))
