"""``p0``, ``bounds`` and ``fixed``, by position or by name."""

import inspect
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input.rows import Shape, array_of, position, subscript, unmasked
from pyminpack._native import NativeFunction
from pyminpack._tracing import CompiledModel, parameter_names
from pyminpack._validate import Array

Names = tuple[str, ...]


class Parameters(NamedTuple):
    """``start`` and the bounds have shape (n,), or batch dimensions in front of that."""

    names: Names
    start: NDArray[Any]
    bounds: tuple[NDArray[Any], NDArray[Any]] | None
    is_fixed: tuple[bool, ...]


def parameters(model: Any, p0: Any, bounds: Any, fixed: Any, lazily: bool = False) -> Parameters:
    function = model.__wrapped__ if isinstance(model, CompiledModel) else model
    declared = None if isinstance(model, NativeFunction) else parameter_names(function)
    values = dict(fixed) if fixed is not None and isinstance(fixed, Mapping) else {}

    if type(p0) not in (np.ndarray, list, tuple) and isinstance(p0, Mapping):
        values = {**p0, **values}
        names = _names_given(model, declared, values)
        start = _side_by_side([values[name] for name in names], names, "p0", lazily)
    else:
        start = unmasked(array_of(p0, "p0", lazily))
        if start.ndim == 0:
            start = start.reshape(1)
        n = start.shape[-1]
        names = declared if declared and len(declared) == n else _names_counted(model, declared, n)
        if values:
            _require_known(values, names, "fixed")
            columns = [values.get(name, start[..., j]) for j, name in enumerate(names)]
            start = _side_by_side(columns, names, "fixed", lazily)
    box = None if bounds is None else _bounds(bounds, names, lazily)
    is_fixed = (False,) * len(names) if fixed is None else _fixed(fixed, names)
    return Parameters(names, start, box, is_fixed)


def _accepts(model: Any, n: int) -> bool:
    """Whether the model can be called with n parameters, as far as its signature tells."""
    try:
        signature = inspect.signature(model)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(None, *range(n))
    except TypeError:
        return False
    return True


def _names_counted(model: Any, declared: Names | None, n: int) -> Names:
    if n == 0:
        raise ValueError("p0 must hold at least one parameter")
    if declared is None:
        return tuple(f"p{j}" for j in range(n))
    if n > len(declared) or (n < len(declared) and not _accepts(model, n)):
        raise ValueError(
            f"p0 has {n} values, but the model has {len(declared)} parameters after x: "
            + ", ".join(declared)
        )
    return declared[:n]


def _names_given(model: Any, declared: Names | None, values: Mapping[Any, Any]) -> Names:
    if not values:
        raise ValueError("p0 must hold at least one parameter")
    if declared is None:
        if not all(isinstance(name, str) for name in values):
            raise TypeError("the keys of p0 must be names")
        return tuple(values)
    _require_known(values, declared, "p0")
    names = declared[: len(values)]
    # Trailing parameters with defaults may be left out.
    if values.keys() != set(names) or (names != declared and not _accepts(model, len(names))):
        missing = ", ".join(name for name in declared if name not in values)
        raise ValueError(f"p0 has no value for {missing}")
    return names


def _require_known(given: Iterable[Any], names: Names, argument: str) -> None:
    for name in given:
        if name not in names:
            raise ValueError(
                f"{argument} names {name!r}, but the parameters are {', '.join(names)}"
            )


def _side_by_side(columns: list[Any], names: Names, argument: str, lazily: bool) -> Array:
    arrays = [
        unmasked(array_of(column, f"{argument}[{name!r}]", lazily))
        for column, name in zip(columns, names, strict=True)
    ]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        shapes = ", ".join(f"{n} {a.shape}" for n, a in zip(names, arrays, strict=True))
        raise ValueError(f"the values of {argument} have shapes that differ: {shapes}") from None
    return np.stack([np.broadcast_to(array.astype(np.float64), shape) for array in arrays], axis=-1)


def _pair(value: Any, argument: str) -> tuple[Any, Any]:
    """(lower, upper), where None is no bound."""
    if hasattr(value, "lb") and hasattr(value, "ub"):  # SciPy's Bounds
        return value.lb, value.ub
    try:
        lower, upper = value
    except (TypeError, ValueError) as error:
        raise type(error)(f"{argument} must be a pair, (lower, upper)") from None
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _bounds(bounds: Any, names: Names, lazily: bool) -> tuple[NDArray[Any], NDArray[Any]] | None:
    if isinstance(bounds, Mapping):
        _require_known(bounds, names, "bounds")
        pairs = [_pair(bounds.get(name, (None, None)), f"bounds[{name!r}]") for name in names]
        lower, upper = (
            _side_by_side(list(side), names, "bounds", lazily) for side in zip(*pairs, strict=True)
        )
    else:
        lower, upper = (_side(side, len(names), lazily) for side in _pair(bounds, "bounds"))
    if lower.ndim == upper.ndim == 1 and (lower == -math.inf).all() and (upper == math.inf).all():
        return None
    return lower, upper


def _side(value: Any, n: int, lazily: bool) -> NDArray[Any]:
    side = unmasked(array_of(value, "bounds", lazily))
    if side.shape[-1:] not in ((), (1,), (n,)):
        raise ValueError(
            f"bounds has {side.shape[-1]} values on one side, for {n} parameters; "
            "the form is (lower, upper)"
        )
    return np.broadcast_to(side, (*side.shape[:-1], n))


def _fixed(fixed: Any, names: Names) -> tuple[bool, ...]:
    is_fixed = [False] * len(names)
    try:
        items = [fixed] if isinstance(fixed, str) else list(fixed)
    except TypeError:
        raise TypeError(f"fixed must be a list of names, not {type(fixed).__name__}") from None
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise ValueError(f"fixed has {len(items)} flags for {len(names)} parameters")
        return tuple(map(bool, items))
    _require_known((item for item in items if isinstance(item, str)), names, "fixed")
    for item in items:
        j = names.index(item) if isinstance(item, str) else check.integer(item, "an item of fixed")
        if not -len(names) <= j < len(names):
            raise ValueError(f"fixed holds the position {j}, but there are {len(names)} parameters")
        is_fixed[j] = True
    return tuple(is_fixed)


def require_inside(
    names: Names, start: Array, lower: Array, upper: Array, first: int = 0, batch: Shape = ()
) -> None:
    """Check the rows of a chunk that begins at problem ``first``. A NaN start is let through."""
    bad = ~(lower <= upper) | (start < lower) | (start > upper)
    if not bad.any():
        return
    row, j = divmod(int(bad.argmax()), len(names))
    value, low, high = (
        np.broadcast_to(a, bad.shape).reshape(-1, len(names))[row, j] for a in (start, lower, upper)
    )
    which = f" in {subscript('fit', position(first + row, batch))}" if bad.size > len(names) else ""
    if not low <= high:
        raise ValueError(
            f"bounds of {names[j]} must have lower <= upper; got ({low}, {high}){which}"
        )
    raise ValueError(f"p0 is outside bounds{which}: {names[j]} = {value} is not in [{low}, {high}]")
