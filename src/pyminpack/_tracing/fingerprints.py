"""Values that tell whether what a program holds as constants may have changed."""

import functools
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from pyminpack._tracing.shadow import contents, is_library

# A name in a model's code may match a global that it never reads, so the search has limits.
_MAX_DEPTH, _MAX_ITEMS, _MAX_ELEMENTS = 3, 100, 1 << 16
_ATOMS = frozenset([int, bool, str, type, type(None), ModuleType, np.ufunc])


def fingerprint(data: Any) -> object:
    """Equal for two values only if no model could tell them apart."""
    kind = type(data)
    if kind in _ATOMS:
        return kind, data
    if issubclass(kind, np.generic) or kind is np.ndarray:
        if not data.dtype.hasobject:
            return kind, data.dtype, data.shape, data.strides, data.tobytes()
    elif kind in (tuple, list):
        return kind, list(map(fingerprint, data))
    elif kind is float:
        return kind, data.hex()
    return object()


@functools.lru_cache(maxsize=256)
def global_names(code: CodeType) -> tuple[str, ...]:
    """Every name that may be a global, in nested functions too."""
    names = code.co_names
    for item in code.co_consts:
        if type(item) is CodeType:
            names += global_names(item)
    return names


def captured(model: Any, depth: int = _MAX_DEPTH) -> list[object]:
    """The state of each thing that a callable can see, besides its arguments.

    It finds changes that one real call could miss, such as one in a branch not taken there.
    """
    kind = type(model)
    parts: list[Any] = []
    if kind is FunctionType:
        if not is_library(model):
            parts = [*map(model.__globals__.get, global_names(model.__code__))]
            parts += map(contents, model.__closure__ or ())
            parts += model.__defaults__, model.__kwdefaults__
    elif kind is MethodType:
        return captured(model.__func__, depth) + captured(model.__self__, depth)
    elif kind is functools.partial:
        parts = [model.func, model.args, model.keywords]
    elif kind in (tuple, list, dict):
        if len(model) <= _MAX_ITEMS:
            parts = list(model.values() if kind is dict else model)
    elif len(attributes := getattr(model, "__dict__", ())) in range(1, _MAX_ITEMS):
        parts = [vars(kind).get("__call__"), *dict(attributes).values()]
    return [None if part is None else _state(part, depth) for part in parts]


def _state(thing: Any, depth: int) -> object:
    kind = type(thing)
    if kind in _ATOMS or kind is float or issubclass(kind, np.number):
        return fingerprint(thing)
    if kind is np.ndarray and thing.size <= _MAX_ELEMENTS and not thing.dtype.hasobject:
        return fingerprint(thing)
    return id(thing), depth and captured(thing, depth - 1)
