"""The user's functions, made ready for the extension by SciPy's rules."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from pyminpack import _validate as check
from pyminpack._validate import Array

Function: TypeAlias = Callable[..., Any]

FLOAT64 = np.dtype(np.float64)


def floats(value: Any, name: str) -> Array:
    """``value`` as float64, perhaps sharing its memory. As in SciPy, a mask is ignored."""
    array = np.asarray(value)
    if array.dtype is FLOAT64:
        return array
    if array.dtype.kind in "biuf":
        return array.astype(FLOAT64)
    return check.real_array(array, name)


def is_narrow(dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "f" and dtype.itemsize < 8


def extra_arguments(args: Any) -> tuple[Any, ...]:
    """Anything but a tuple is one argument."""
    return args if isinstance(args, tuple) else (args,)


def converting(function: Function, first: Any) -> Function:
    """``function``, with the conversion that its ``first`` result shows to be worth making.

    The extension takes any real result, but is quick only with float64 vectors and sequences of
    floats.
    """
    if type(first) is np.ndarray:
        if first.dtype is FLOAT64 and first.ndim == 1 and first.flags.c_contiguous:
            return function
    elif type(first) in (list, tuple) and all(isinstance(item, float) for item in first):
        return function
    elif isinstance(first, float):
        return lambda *args: (function(*args),)
    return lambda *args: floats(function(*args), "the result of func").ravel()


def by_rows(jac: Function, name: str, m: int, n: int, col_deriv: Any) -> Function:
    """``jac`` with its shape checked, and with one row for each residual."""
    check.function(jac, name)
    shape = (n, m) if col_deriv else (m, n)
    label = f"the result of {name}"

    def jacobian(*args: Any) -> Any:
        matrix = jac(*args)
        if type(matrix) is not np.ndarray or matrix.dtype is not FLOAT64:
            matrix = floats(matrix, label)
        if matrix.shape != shape:
            if n > 1 or matrix.size != m:
                raise TypeError(f"{name} returned shape {matrix.shape}; expected {shape}")
            matrix = matrix.reshape(shape)
        return matrix.T if col_deriv else matrix

    return jacobian
