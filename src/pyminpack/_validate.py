"""Checks and conversions of arguments. Each error names the argument."""

import math
import operator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

INT_MAX = 2**31 - 1
_FLOAT64 = np.dtype(np.float64)


def is_masked(value: object) -> bool:
    """Whether this is a masked array, asked without importing ``numpy.ma``."""
    return isinstance(value, np.ndarray) and hasattr(value, "filled")


def not_rectangular(name: str, error: ValueError) -> ValueError:
    return ValueError(f"{name} is not a rectangular array: {error}")


def numeric(value: Any, name: str) -> NDArray[Any]:
    """``value`` as an array of some real type, without a copy where it is one already."""
    try:
        array: NDArray[Any] = np.asanyarray(value)
    except ValueError as error:
        raise not_rectangular(name, error) from None
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind != "O":
        kind = {"c": "complex values", "U": "text", "S": "text"}.get(array.dtype.kind, array.dtype)
        raise TypeError(f"{name} must hold real numbers, not {kind}")
    if array.size > INT_MAX:
        raise ValueError(f"{name} has {array.size} Python objects; the limit is {INT_MAX}")
    for item in array.flat:
        if not _is_real(item):
            raise TypeError(f"{name} must hold real numbers, not {type(item).__name__}")
    try:
        return array.astype(np.float64)
    except TypeError as error:
        raise TypeError(f"{name} must hold real numbers: {error}") from None
    except (OverflowError, ValueError) as error:
        raise ValueError(f"{name} cannot be held in float64: {error}") from None


def _is_real(item: object) -> bool:
    if isinstance(item, np.generic | np.ndarray):
        return item.dtype.kind in "biuf" and item.ndim == 0
    return hasattr(item, "__float__")


def real_array(value: Any, name: str) -> Array:
    """``value`` as a plain, aligned float64 array that may share its memory. Masked means NaN."""
    if type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.aligned:
        return value
    array: Any = numeric(value, name)
    if is_masked(array):
        array = array.astype(np.float64).filled(np.nan)
    plain = np.asarray(array, dtype=np.float64)
    return plain if plain.flags.aligned else plain.copy()


def vector(value: Any, name: str, length: int | None = None) -> Array:
    """A float64 copy of a non-empty vector. A scalar counts as one of length one."""
    # Sizes come first: converting a view that repeats one number could fill the memory.
    is_plain = type(value) is np.ndarray and value.dtype is _FLOAT64
    array = value if is_plain else numeric(value, name)
    if array.ndim > 1:
        raise ValueError(f"{name} must be one-dimensional; got shape {array.shape}")
    if length is not None and array.size != length:
        raise ValueError(f"{name} has {array.size} values; expected {length}")
    if not 0 < array.size <= INT_MAX:
        raise ValueError(f"{name} must have from 1 to {INT_MAX} values; got {array.size}")
    if type(array) is not np.ndarray or array.dtype is not _FLOAT64:
        array = real_array(array, name)
    copy: Array = array.flatten()
    return copy


def first_where(bad: NDArray[np.bool_], name: str) -> str:
    """The first offending element, as ``name[i, j]``."""
    index = np.unravel_index(int(np.argmax(bad)), bad.shape)
    return f"{name}[{', '.join(str(int(i)) for i in index)}]" if index else name


def finite_vector(value: Any, name: str, length: int | None = None) -> Array:
    array = vector(value, name, length)
    # For a few values this is several times quicker than a NumPy reduction.
    if (array.size > 32 or not math.isfinite(sum(array.tolist()))) and not np.isfinite(array).all():
        bad = ~np.isfinite(array)
        raise ValueError(f"{name} must be finite, but {first_where(bad, name)} is {array[bad][0]}")
    return array


def scales(value: Any, name: str, length: int) -> Array:
    array = finite_vector(value, name, length)
    if (bad := array <= 0).any():
        raise ValueError(f"{name} must be positive; {first_where(bad, name)} is {array[bad][0]}")
    return array


def real(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    array = numeric(value, name)
    if array.ndim:
        raise TypeError(f"{name} must be a single number; got shape {array.shape}")
    return float(real_array(array, name))


def non_negative(value: Any, name: str) -> float:
    number = real(value, name)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative; got {number}")
    return number


def positive(value: Any, name: str) -> float:
    number = real(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and positive; got {number}")
    return number


def integer(value: Any, name: str, least: int | None = None) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if least is not None and number < least:
        raise ValueError(f"{name} must be at least {least}; got {number}")
    return number


def flag(value: Any, name: str) -> bool:
    if not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise TypeError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def choice(value: Any, name: str, allowed: tuple[str, ...]) -> int:
    """The position of ``value`` among the allowed strings."""
    if not (isinstance(value, str) and value in allowed):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")
    return allowed.index(value)


def function(value: Any, name: str) -> None:
    if not callable(value):
        raise TypeError(f"{name} must be callable, not {type(value).__name__}")


def extra_arguments(args: Any) -> tuple[Any, ...]:
    if not isinstance(args, tuple):
        raise TypeError(f"args must be a tuple, not {type(args).__name__}; try args=(value,)")
    return args
