"""The user's functions, made ready for the extension by SciPy's rules."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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


def bind(function: Function, args: Any) -> Function:
    """``function`` as a function of x alone. Anything but a tuple is one argument."""
    if not isinstance(args, tuple):
        return lambda x: function(x, args)
    return (lambda x: function(x, *args)) if args else function


def resumed(function: Function, first: Any, values: NDArray[Any]) -> Function:
    """``function``, whose first call has been made: it returned ``first``, which is ``values``.

    The extension takes any real result, but is quick only with float64 vectors and sequences of
    floats. The first result shows which conversion, if any, is worth making on the way.
    """
    pending = [floats(values, "the result of func")]
    if type(first) is np.ndarray:
        ready = first.dtype is FLOAT64 and first.ndim == 1 and first.flags.c_contiguous
    else:
        ready = type(first) in (list, tuple) and all(isinstance(item, float) for item in first)
    if ready:
        return lambda x: pending.pop() if pending else function(x)
    if isinstance(first, float):
        return lambda x: pending.pop() if pending else (function(x),)
    return lambda x: pending.pop() if pending else floats(function(x), "the result of func").ravel()


def by_rows(jac: Function, name: str, m: int, n: int, col_deriv: Any) -> Function:
    """``jac`` with its shape checked, and with one row for each residual."""
    check.function(jac, name)
    shape = (n, m) if col_deriv else (m, n)
    label = f"the result of {name}"

    def jacobian(x: Array) -> Array:
        matrix = floats(jac(x), label)
        if matrix.shape != shape:
            if n > 1 or matrix.size != m:
                raise TypeError(f"{name} returned shape {matrix.shape}; expected {shape}")
            matrix = matrix.reshape(shape)
        return matrix.T if col_deriv else matrix

    return jacobian
