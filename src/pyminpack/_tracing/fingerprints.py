"""Values that tell whether what a program holds as constants may have changed."""

from types import ModuleType
from typing import Any

import numpy as np

from pyminpack._tracing.surroundings import MAX_DEPTH, Names, is_library, parts

_MAX_ELEMENTS = 1 << 16
_ATOMS = frozenset([int, bool, str, type(None), np.ufunc])


def fingerprint(data: Any) -> object:
    """Equal for two values only if no model could tell them apart."""
    kind = type(data)
    if kind in _ATOMS or kind is type or kind is ModuleType:
        return kind, data
    if issubclass(kind, np.generic) or kind is np.ndarray:
        if not data.dtype.hasobject:
            return kind, data.dtype, data.shape, data.strides, data.tobytes()
    elif kind in (tuple, list):
        return kind, list(map(fingerprint, data))
    elif kind is float:
        return kind, data.hex()
    return object()


def captured(model: Any, depth: int = MAX_DEPTH, names: Names = ()) -> list[object]:
    """The state of each thing that a callable can see, besides its arguments.

    It finds changes that one real call could miss, such as one in a branch not taken there.
    """
    found, names = parts(model, names)
    return [None if part is None else _state(part, depth - 1, names) for part in found]


def _state(thing: Any, depth: int, names: Names) -> object:
    kind = type(thing)
    if kind is ModuleType and is_library(thing.__name__):
        return thing
    if kind in _ATOMS or kind is float or issubclass(kind, np.number):
        return fingerprint(thing)
    if kind is np.ndarray and thing.size <= _MAX_ELEMENTS and not thing.dtype.hasobject:
        return fingerprint(thing)
    # Holding the thing keeps its id from going to another. Tuples are compared from the left and
    # by identity first, so its own == is never asked.
    return id(thing), thing, depth and captured(thing, depth, names)
