"""Copies of a model's functions in which ``np.array``, ``np.zeros`` and the like give stand-ins.

NumPy lets no other type take part in making an array. A copy has the same code as the function
but looks its globals up here, so nothing is patched and other threads see no change.
"""

from __future__ import annotations

import builtins
import functools
from types import CellType, FunctionType, MethodType, ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.functions import INTERCEPTED
from pyminpack._tracing.standins import StandIn
from pyminpack._tracing.surroundings import contents, is_library, module_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_REPLACED = (ModuleType, FunctionType, MethodType, functools.partial, np.ndarray)


class Shadow:
    """The replacements made for one trace."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._functions: dict[FunctionType, FunctionType] = {}
        self._namespaces: dict[int, _Globals] = {}
        self._cells: list[CellType] = []

    def model(self, model: Any) -> Any:
        call = type(model).__call__
        return self.replace(MethodType(call, model) if type(call) is FunctionType else model)

    def has_copied(self, function: FunctionType) -> bool:
        return function in self._functions

    def hides_a_parameter(self) -> bool:
        """Whether one was stored in a copy of a variable, where other code would not find it."""
        stored = [list(names.values()) for names in self._namespaces.values()]
        return self._recorder.varies([stored, list(map(contents, self._cells))])

    def replace(self, thing: Any) -> Any:
        if id(thing) in INTERCEPTED:
            return functools.partial(self._recorder.function, thing)
        kind = type(thing)
        if kind is ModuleType:
            return _Module(self, thing)
        if kind is np.ndarray:
            return self._recorder.wrap(thing, aliased=True)
        if kind is MethodType:
            return MethodType(self.replace(thing.__func__), thing.__self__)
        if kind is functools.partial:
            return functools.partial(self.replace(thing.func), *thing.args, **thing.keywords)
        if kind is FunctionType and (
            not is_library(module_of(thing)) or "polynomial" in str(thing.__module__)
        ):
            return self.rebind(thing)
        return thing

    def rebind(self, function: Any) -> FunctionType:
        if function in self._functions:
            return self._functions[function]
        names, cells = function.__globals__, function.__closure__ or ()
        if id(names) not in self._namespaces:
            self._namespaces[id(names)] = _Globals(self, names)
        closure = tuple(
            CellType() if type(held) in _REPLACED or id(held) in INTERCEPTED else cell
            for cell, held in zip(cells, map(contents, cells), strict=True)
        )
        copy = self._functions[function] = FunctionType(
            function.__code__, self._namespaces[id(names)], None, function.__defaults__, closure
        )
        copy.__kwdefaults__, copy.__dict__ = function.__kwdefaults__, function.__dict__
        # Filled last, since a function may be in its own closure.
        for new, old in zip(closure, cells, strict=True):
            if new is not old:
                new.cell_contents = self.replace(old.cell_contents)
                self._cells.append(new)
        return copy


def _ask_the_value(builtin: Any, thing: Any, /, *rest: Any) -> Any:
    """``type`` or ``hasattr``, answering as it would in a real call."""
    return builtin(thing._value if issubclass(type(thing), StandIn) else thing, *rest)


class _Globals(dict[str, Any]):
    def __init__(self, shadow: Shadow, real: dict[str, Any]) -> None:
        # The interpreter reads these without asking __missing__.
        direct = "__builtins__", "__name__", "__package__", "__spec__"
        super().__init__({name: real[name] for name in direct if name in real})
        self._shadow, self._real = shadow, real

    def __missing__(self, name: str) -> Any:
        if name in ("type", "hasattr") and name not in self._real:
            return functools.partial(_ask_the_value, getattr(builtins, name))
        return self._shadow.replace(self._real[name])

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._real

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        return self[name]


class _Module:
    def __init__(self, shadow: Shadow, real: ModuleType) -> None:
        vars(self).update(_Module__shadow=shadow, _Module__real=real)

    def __getattr__(self, name: str) -> Any:
        return self.__shadow.replace(getattr(self.__real, name))

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.__real, name, value)
