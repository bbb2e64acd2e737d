"""The user's functions, made ready for the extension by SciPy's rules."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._validate import Array

Function: TypeAlias = Callable[..., Any]
# A Jacobian function, whether its result is transposed, and what makes (m, n) of an unusual one.
JacobianRule: TypeAlias = tuple[Function, bool, Callable[[Any], Array]]

FLOAT64 = np.dtype(np.float64)


def as_array(value: Any, name: str) -> NDArray[Any]:
    """``value`` as a plain array of whatever type it has."""
    try:
        return np.asarray(value)
    except ValueError as error:
        raise check.not_rectangular(name, error) from None


def floats(value: Any, name: str) -> Array:
    """``value`` as float64, perhaps sharing its memory. As in SciPy, a mask is ignored."""
    array = value if type(value) is np.ndarray else as_array(value, name)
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
    """``function``, with a conversion if its ``first`` result is not one of the plain kinds.

    The extension would take the others too, but slowly, and would make NaN of what is masked.
    """
    if type(first) is np.ndarray:
        plain = first.ndim == 1
    elif type(first) in (list, tuple):
        plain = {float, np.float64, int}.issuperset(map(type, first))
    else:
        plain = isinstance(first, float)
    return (
        function if plain else lambda *args: floats(function(*args), "the result of func").ravel()
    )


def jacobian_rule(jac: Function, name: str, m: int, n: int, col_deriv: Any) -> JacobianRule:
    check.function(jac, name)
    shape = (n, m) if col_deriv else (m, n)

    def convert(result: Any) -> Array:
        matrix = floats(result, f"the result of {name}")
        if matrix.shape != shape and (n > 1 or matrix.size != m):
            raise TypeError(f"{name} returned shape {matrix.shape}; expected {shape}")
        matrix = matrix.reshape(shape)
        return check.real_array(matrix.T if col_deriv else matrix, name)

    return jac, bool(col_deriv), convert


def count_parameters(f: Function) -> int:
    kinds = [parameter.kind for parameter in inspect.signature(f).parameters.values()]
    count = sum(kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD for kind in kinds) - 1
    if count < 1:
        raise ValueError("the signature of f names no parameters to fit; give p0")
    return count
