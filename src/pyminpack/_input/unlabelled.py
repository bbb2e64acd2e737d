"""An x with labels, seen as arrays.

Arithmetic and indexing mean what they mean on arrays: ``x[0]`` is the first point, and
``x + x[::-1]`` is not realigned. The model needs the labelled object only for what it asks for by
name. Mostly an array then fails, but some statistics have one name and two meanings.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from pyminpack._input.containers import array_of, is_data_array, is_pandas
from pyminpack._input.predictors import has_parts
from pyminpack._input.trials import Answer
from pyminpack._input.units import CommonUnit
from pyminpack._warn import warn

# pandas and xarray skip NaN in these. pandas also works by column, and divides by n - 1.
_STATISTICS = "argmax argmin cumprod cumsum max mean min prod std sum var"


def as_arrays(x: Any) -> Any:
    """x with an array, of its own type, for each part that is only numbers or dates and labels."""
    if has_parts(x):
        parts = [as_arrays(part) for part in x if part is not x]
        if type(x) in (list, tuple) and all(a is b for a, b in zip(parts, x, strict=False)):
            return x
        return parts if isinstance(x, list) else tuple(parts)
    if type(x) is np.ndarray or np.isscalar(x):
        return x
    if isinstance(dtype := getattr(x, "dtype", None), np.dtype) and dtype.kind in "mM":
        return np.asarray(x) if is_pandas(x) or is_data_array(x) else x
    try:
        array = array_of(x, "x", unit := CommonUnit(), complex_too=True)
    except (TypeError, ValueError):
        return x
    return array if unit.one is None else x


def needs_labels(
    call: Callable[[Any], Answer], x: Any, given: Answer, arrays: Any, bare: Answer
) -> bool:
    """Whether the model is to see x, to which it answered ``given``, and not its ``arrays``."""
    if bare.values is None or given.values is None:
        return bare.values is None
    if given.equals(bare):
        return False
    if given.values.size > bare.values.size and given.finite > bare.finite:
        return True  # dimensions were broadcast by their names
    named = call(_with_statistics_of(x, arrays))
    if given.is_near(named) and not named.equals(bare):
        return True
    full = _without_nan(arrays)
    if (named := call(_with_statistics_of(x, full))).finite > 0 and not named.is_near(call(full)):
        warn(
            "the model can be read in two ways. It uses x as an array, as in x[0] for the first "
            "point, but also a method such as std() that differs in pandas. It is given an array. "
            "Pass x.to_numpy() if that is meant, or write x.iloc[0] to get pandas's methods."
        )
    return False


def _without_nan(arrays: Any) -> Any:
    if type(arrays) in (list, tuple):
        return type(arrays)(map(_without_nan, arrays))
    if type(arrays) is not np.ndarray or arrays.dtype.kind not in "fcmM":
        return arrays
    absent = np.isnan(arrays)
    return arrays if absent.all() else np.where(absent, arrays[~absent][0], arrays)


def _with_statistics_of(x: Any, arrays: Any) -> Any:
    """Arrays in all but their statistics, which are those of x's package."""
    if has_parts(x) and len(x) == len(arrays):
        parts = map(_with_statistics_of, x, arrays)
        return list(parts) if isinstance(x, list) else tuple(parts)
    if type(arrays) is np.ndarray and (is_pandas(x) or is_data_array(x)):
        return arrays.view(_array_type(is_pandas(x)))
    return arrays


@functools.cache
def _array_type(of_pandas: bool) -> type:
    def statistic(name: str) -> Callable[..., Any]:
        def method(self: Any, *args: Any, **options: Any) -> Any:
            array, kind = np.asarray(self), "Series" if self.ndim < 2 else "DataFrame"
            package, kind = ("pandas", kind) if of_pandas else ("xarray", "DataArray")
            value = getattr(getattr(sys.modules[package], kind)(array), name)(*args, **options)
            value = value.to_numpy() if hasattr(value, "to_numpy") else value
            return value.view(type(self))[()] if type(value) is np.ndarray else value

        return method

    return type("Array", (np.ndarray,), {name: statistic(name) for name in _STATISTICS.split()})
