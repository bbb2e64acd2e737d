"""Getting the numbers out of a container, with their mask. No optional package is imported."""

import sys
from collections import deque
from collections.abc import Iterator, Mapping, ValuesView
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.units import Units, unit_of

Mask = NDArray[np.bool_]

_BARE = frozenset([float, int, bool, complex, np.float64, np.int64, type(None)])
_DEEPEST = 64  # NumPy's limit on dimensions
_NO_UNITS = Units()
_LIKE_LISTS = list, tuple, deque, ValuesView


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance``, for a class of a package that need not be installed."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(value: object) -> bool:
    return is_instance(value, "dask.array", "Array")


def is_data_array(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray")


def is_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_pandas(value: object) -> bool:
    return is_instance(value, "pandas", "Series") or is_frame(value)


def array_of(
    value: Any,
    name: str,
    units: Units = _NO_UNITS,
    lazily: bool = False,
    complex_too: bool = False,
) -> Any:
    """A plain or masked array of numbers, not copied if it can be helped.

    A dask array is left ``lazily`` as it is, or else computed.
    """
    if type(value) is not np.ndarray or value.dtype.hasobject:
        _refuse_collection(value, name)
        value = _bare(value, name, units, lazily, 0)
        if lazily and is_lazy(value):
            array_of(np.zeros(0, value.dtype), name, complex_too=complex_too)
            return value
        value = _as_array(value, name)
        if complex_too and value.dtype == object and value.size < check.INT_MAX:
            value = _complex_if_any_is(value)
    return value if complex_too and value.dtype.kind == "c" else check.numeric(value, name)


def _complex_if_any_is(objects: NDArray[Any]) -> NDArray[Any]:
    kinds = set(map(type, np.asarray(objects).flat))
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    are_numbers = all(issubclass(kind, Number) for kind in kinds)
    return objects.astype(np.complex128) if is_complex and are_numbers else objects


def _refuse_collection(value: Any, name: str) -> None:
    if is_instance(value, "xarray", "Dataset"):
        remedy = "pass one of its variables"
    elif isinstance(value, Mapping):
        remedy = f"pass list({name}.values()), or pandas.Series({name}) to keep its keys as labels"
    elif isinstance(value, Iterator):
        remedy = f"pass list({name})"
    elif hasattr(type(value), "ngroups"):
        remedy = f"pass {name}.agg(list), which has an item for each group"
    else:
        return
    raise TypeError(f"{name} must hold real numbers, not {type(value).__name__}; {remedy}")


def _as_array(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise check.not_rectangular(name, error) from None
    if array.dtype == object and "pandas" in sys.modules and array.size < check.INT_MAX:
        absent = sys.modules["pandas"].NA
        if type(array) is np.ndarray and any(item is absent for item in array.flat):
            return np.where(sys.modules["pandas"].isna(array), np.nan, array)
    return array if check.is_masked(array) else np.asarray(array)


def _bare(value: Any, name: str, units: Units, lazily: bool, depth: int) -> Any:
    """The value without labels or units, at any depth of lists."""
    if type(value) in _BARE or depth > _DEEPEST:
        return value
    if isinstance(value, _LIKE_LISTS):
        value = value if isinstance(value, list | tuple) else list(value)
        if _BARE.issuperset(map(type, value)):
            return value
        parts = []
        for part in value:
            parts.append(_bare(part, name, units, lazily, depth + 1))
            if parts[-1] is part and depth == _DEEPEST:  # it holds itself
                return value
        return _stacked(parts, name)
    if type(value) is np.ndarray:
        return _bare(list(value), name, units, lazily, depth) if holds_arrays(value) else value
    if is_data_array(value):
        return _bare(value.data, name, units, lazily, depth)
    if is_pandas(value):
        return _bare(_of_pandas(value), name, units, lazily, depth)
    if is_lazy(value):
        return value if lazily else _bare(value.compute(), name, units, lazily, depth)
    if check.is_masked(value):
        # astropy has masked arrays of its own, and columns that are NumPy's with a unit.
        data = value.unmasked if hasattr(value, "unmasked") else np.ma.getdata(value)
        numbers = _bare(data, name, units, lazily, depth)
        return np.ma.MaskedArray(np.asarray(numbers), value.mask)
    if unit_of(value) is not None:
        return _bare(units.numbers(value, name), name, units, lazily, depth)
    if is_instance(value, "astropy.nddata", "NDData"):
        data = value.data if value.unit is None else value.data << value.unit
        numbers = _bare(data, name, units, lazily, depth)
        return numbers if value.mask is None else np.ma.MaskedArray(numbers, value.mask)
    if hasattr(type(value), "__array__") and not isinstance(value, np.generic | Mapping):
        return _as_array(value, name)  # in a list, NumPy would drop the mask that this may give
    return value


def holds_arrays(array: NDArray[Any]) -> bool:
    """Whether this is an array of objects that stands for a list of arrays."""
    if not (array.dtype.hasobject and array.ndim == 1 and array.size and array.strides[0]):
        return False
    return isinstance(array[0], list | tuple) or (
        hasattr(array[0], "__array__") and not isinstance(array[0], np.generic)
    )


def _of_pandas(value: Any) -> Any:
    kinds = value.dtypes if is_frame(value) else [value.dtype]
    if all(kind.kind in "biuf" for kind in kinds) and not all(
        isinstance(kind, np.dtype) for kind in kinds
    ):
        return value.to_numpy(np.float64, na_value=np.nan)
    return value.to_numpy()


def _stacked(parts: list[Any], name: str) -> Any:
    """NumPy would join a list of masked or lazy arrays as plain ones."""
    if any(map(is_lazy, parts)):
        try:
            return sys.modules["dask.array"].stack(parts)
        except ValueError as error:
            raise check.not_rectangular(name, error) from None
    if not any(map(check.is_masked, parts)):
        return parts
    values = _as_array([np.ma.getdata(part) for part in parts], name)
    return np.ma.MaskedArray(values, [np.ma.getmaskarray(part) for part in parts])


def mask_of(array: Any) -> Mask | None:
    if type(array) is np.ndarray or not check.is_masked(array):
        return None
    mask = np.ma.getmask(array)
    return None if mask is np.ma.nomask else np.asarray(mask)


def unmasked(array: Any) -> Any:
    """A plain array in which what was masked is NaN. Without a mask, nothing is copied."""
    if type(array) is np.ndarray:
        return array
    if is_lazy(array):
        return array.map_blocks(unmasked, meta=np.empty((0,) * array.ndim))
    return check.real_array(array, "")


def is_series_of_curves(value: object) -> bool:
    """Whether each item of this Series is an array, as after ``groupby(...).agg(list)``."""
    return is_pandas(value) and curves_in(value) is not None


def curves_in(value: Any) -> list[Any] | None:
    """The items of a list, or of anything that stands for a list of arrays."""
    if isinstance(value, _LIKE_LISTS):
        return value if type(value) is list else list(value)
    if is_instance(value, "pandas", "Series") and value.dtype == object:
        value = value.to_numpy()
    return list(value) if type(value) is np.ndarray and holds_arrays(value) else None
