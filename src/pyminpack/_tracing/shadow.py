"""Copies of a model's functions in which ``np.zeros``, ``math.exp`` or ``max`` can be traced.

NumPy lets no other type take part in making an array, nor Python in making a float. A copy has the
same code as the function but looks its globals up here, so nothing is patched and other threads see
no change. Helpers are copied in turn as they are looked up.
"""

from __future__ import annotations

import builtins
import functools
import sys
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.classes as classes
import pyminpack._tracing.composites as composites
import pyminpack._tracing.distributions as distributions
import pyminpack._tracing.functions as functions
import pyminpack._tracing.interpolants as interpolants
import pyminpack._tracing.polynomials as polynomials
import pyminpack._tracing.scalars as scalars
import pyminpack._tracing.scipy_functions as scipy_functions
import pyminpack._tracing.vectorized as vectorized
from pyminpack._tracing.standins import KINDS, Framed, value_of
from pyminpack._tracing.substitutes import Substitute
from pyminpack._tracing.surroundings import contents, is_installed, is_library, module_of
from pyminpack._tracing.uses import Use, use_at, use_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_ATOMS = frozenset([float, int, str, bool, type(None), np.float64, np.ufunc])
_SCALAR = frozenset(map(id, scalars.HANDLERS))
_BUILTINS = {id(getattr(builtins, name)): handler for name, handler in scalars.BUILTINS.items()}
_ROUTINES = (FunctionType, MethodType, functools.partial)


class Shadow:
    """The replacements made for one run."""

    def __init__(self, recorder: Recorder) -> None:
        self._recorder = recorder
        self._foreign = functions.foreign()
        self._functions: dict[FunctionType, FunctionType] = {}
        self._namespaces: dict[int, _Globals] = {}
        self._subclasses: dict[type, Any] = {}
        self._kept: dict[int, Any] = {}
        self._cells: list[tuple[CellType, Any, CellType]] = []  # a copy, what it held, the original
        self._tables: dict[object, tuple[Any, list[Any], object]] = {}  # a copy, and what it held
        self.stored: list[tuple[Any, str]] = []  # the attributes that were set through a proxy

    def model(self, model: Any) -> Any:
        return self.replace(model, "called")

    def has_copied(self, function: FunctionType) -> bool:
        return function in self._functions

    def leave_values(self) -> None:
        """When the run has ended, put plain values where it set attributes to stand-ins."""
        for owner, name in self.stored:
            kept: Any = getattr(owner, "__dict__", {}).get(name)
            if type(kept) in KINDS:
                setattr(owner, name, kept._value)

    def writes(self) -> dict[object, Any]:
        """What was stored in copies of variables, where other code would not find it."""
        found: dict[object, Any] = {
            (key, name): dict.__getitem__(names, name)
            for key, names in self._namespaces.items()
            for name in dict.keys(names)
            if not name.startswith("__")
        }
        for key, (table, held, _) in self._tables.items():
            if list(map(id, _items(table))) != list(map(id, held)):
                found[key] = _items(table)
        return found | {
            id(real): contents(cell)
            for cell, held, real in self._cells
            if contents(cell) is not held
        }

    def replace(self, thing: Any, use: Use = "other") -> Any:
        """What a copy is to see in place of the thing."""
        kind, key, recorder = type(thing), id(thing), self._recorder
        if recorder.ended:
            return thing
        if kind is np.ufunc and use == "dotted":
            return _Proxy(self, thing)
        if use == "called" and (
            kind is np.ufunc or (kind is BuiltinMethodType and type(thing.__self__) is np.ufunc)
        ):
            return functools.partial(vectorized.call_on_lists, recorder, thing)
        if kind in _ATOMS:
            return thing
        # A type such as float must stay itself, except where it is called.
        is_scalar = key in _SCALAR and (use == "called" or kind is not type)
        if key in functions.INTERCEPTED or is_scalar or key in self._foreign:
            return functools.partial(recorder.function, thing)
        if key in _BUILTINS and use == "called":
            return functools.partial(_BUILTINS[key], recorder)
        if kind is ModuleType or kind is np.ndarray:
            # One replacement for each, so that `is` still tells them apart.
            if key not in self._kept:
                is_module = kind is ModuleType
                self._kept[key] = (
                    _Proxy(self, thing) if is_module else recorder.wrap(thing, aliased=True)
                )
            return self._kept[key]
        if kind is MethodType:
            return self._method(thing)
        if kind is functools.partial:
            if thing.func == recorder.function:  # it is a replacement already
                return thing
            keywords = {name: self.replace(value) for name, value in thing.keywords.items()}
            args = map(self.replace, thing.args)
            return functools.partial(self.replace(thing.func, "called"), *args, **keywords)
        if kind is FunctionType:
            if _may_be_copied(thing):
                return self.rebind(thing)
            return distributions.replace_helper(recorder, thing)
        if kind in (tuple, list, dict):
            return self._table(thing)
        return self._object(thing, use)

    def _method(self, method: Any) -> Any:
        function, owner = method.__func__, method.__self__
        if distributions.is_distribution(owner) and not method.__name__.startswith("_"):
            return getattr(self.replace(owner, "dotted"), method.__name__)
        copy = self.replace(function)
        if copy is function:
            return method
        if type(copy) is FunctionType and (code := copy.__code__).co_argcount:
            owner = owner if use_of(code, code.co_varnames[0]) == "other" else _Proxy(self, owner)
        return MethodType(copy, owner)

    def _table(self, table: Any) -> Any:
        """One of functions, splines or distributions is copied too, as is a tuple of arrays."""
        items = _items(table) if len(table) < 100 else []
        kinds = (*_ROUTINES, np.ndarray) if type(table) is tuple else _ROUTINES
        if not items or not all(type(it) in kinds or _has_substitute(it) for it in items):
            return table
        key = id(table), *map(id, items)
        if key not in self._tables:
            copies = list(map(self.replace, items))
            copy = type(table)(zip(table, copies, strict=True) if type(table) is dict else copies)
            self._tables[key] = copy, copies, (table, items)  # which keeps the ids in use
        return self._tables[key][0]

    def _substitute(self, thing: Any, use: Use) -> Any:
        recorder = self._recorder
        if use == "other" and recorder.keeps_identity:  # `is` would tell it from the real one
            return thing
        if distributions.is_distribution(thing):
            return distributions.substitute(recorder, thing)
        return interpolants.Interpolant(recorder, thing)

    def _object(self, thing: Any, use: Use) -> Any:
        if _has_substitute(thing):
            return self._substitute(thing, use)
        if thing is np.r_ or thing is np.c_:
            return composites.Joiner(self._recorder, thing)
        kind = type(thing)
        if use == "other" or kind in KINDS:
            return thing
        if use == "called" and polynomials.is_class(thing):
            return functools.partial(polynomials.make, self._recorder, thing)
        if use == "called" and interpolants.is_class(thing):
            return functools.partial(interpolants.make, self._recorder, thing)
        if use == "called" and thing is np.vectorize:
            return functools.partial(vectorized.make, self._recorder)
        if use == "called" and vectorized.is_simple(thing):
            return functools.partial(vectorized.call, self._recorder, thing)
        if use == "called" and classes.can_be_derived(thing):
            return functools.partial(self._make, thing)
        if kind.__name__ == "CompiledModel" and use == "called":
            return self.replace(thing.__wrapped__, use)
        if use == "called" and type(kind.__call__) is FunctionType:
            return self._method(MethodType(kind.__call__, thing))
        module = str((thing if issubclass(kind, type) else kind).__module__)
        is_own = kind is SimpleNamespace or not is_installed(module)
        return _Proxy(self, thing) if use == "dotted" and is_own else thing

    def _make(self, kind: type, /, *args: Any, **options: Any) -> Any:
        if kind not in self._subclasses:
            self._subclasses[kind] = classes.derive(kind, self.replace)
        return self._subclasses[kind](*args, **options)

    def parent(self, *args: Any) -> Any:
        """``super``, which leads to copies too."""
        if not args:
            frame = sys._getframe(1)
            args = frame.f_locals["__class__"], frame.f_locals[frame.f_code.co_varnames[0]]
        real = [
            object.__getattribute__(it, "_held")[1] if type(it) is _Proxy else it for it in args
        ]
        return _Proxy(self, super(*real))

    def ask_for_type(self, thing: Any, /, *rest: Any) -> Any:
        """``type``, answering as it would in a real call."""
        kind = type(thing)
        is_disguised = kind in (*KINDS, *self._subclasses.values()) or issubclass(kind, Substitute)
        return thing.__class__ if is_disguised else type(thing, *rest)

    def rebind(self, function: Any) -> FunctionType:
        if function in self._functions:
            return self._functions[function]
        code, names = function.__code__, function.__globals__
        if id(names) not in self._namespaces:
            self._namespaces[id(names)] = _Globals(self, names)
        cells = function.__closure__ or ()
        # A function may be in its own closure, so the copy must be known before that is filled.
        closure = tuple(cell if _is_inert(contents(cell)) else CellType() for cell in cells)
        copy = FunctionType(code, self._namespaces[id(names)], None, None, closure)
        self._functions[function], copy.__dict__ = copy, function.__dict__
        for name, new, old in zip(code.co_freevars, closure, cells, strict=True):
            if new is not old:
                new.cell_contents = self.replace(old.cell_contents, use_of(code, name))
                self._cells.append((new, new.cell_contents, old))
        if defaults := function.__defaults__:
            optional = code.co_varnames[code.co_argcount - len(defaults) :]
            copy.__defaults__ = tuple(
                map(functools.partial(self._default, code), optional, defaults)
            )
        if keywords := function.__kwdefaults__:
            copy.__kwdefaults__ = {k: self._default(code, k, v) for k, v in keywords.items()}
        return copy

    def _default(self, code: CodeType, name: str, thing: Any) -> Any:
        use = use_of(code, name)
        # It might be a sentinel, which is compared by identity.
        return (
            thing if use == "other" and type(thing) is not np.ndarray else self.replace(thing, use)
        )


def _items(table: Any) -> list[Any]:
    return list(table.values() if type(table) is dict else table)


def _has_substitute(thing: Any) -> bool:
    return distributions.is_distribution(thing) or interpolants.is_class(type(thing))


def _is_inert(thing: Any) -> bool:
    """Whether the copy can share a cell that holds it with the real function."""
    return type(thing) in _ATOMS or type(thing) in KINDS


def _may_be_copied(function: FunctionType) -> bool:
    module = module_of(function)
    # This package wraps a model in closures, as for complex data.
    is_wrapper = (
        module.startswith("pyminpack.") and "_tracing" not in module and function.__closure__
    )
    is_followed = "polynomial" in module or (module, function.__name__) in scipy_functions.HELPERS
    is_followed = is_followed or distributions.is_formula(function)
    return not is_library(module) or is_followed or bool(is_wrapper)


def _ask_for_attribute(thing: Any, name: str, /) -> bool:
    """``hasattr``, answering as it would in a real call."""
    return hasattr(thing._actual() if isinstance(thing, Framed) else value_of(thing), name)


class _Globals(dict[str, Any]):
    def __init__(self, shadow: Shadow, real: dict[str, Any]) -> None:
        # The interpreter reads these without asking __missing__.
        direct = "__name__", "__package__", "__spec__"
        super().__init__({name: real[name] for name in direct if name in real})
        self._shadow, self._real = shadow, real
        given = real.get("__builtins__", builtins)
        self._builtins = given if isinstance(given, dict) else vars(given)
        self["__builtins__"] = self._builtins | {"__import__": self._import}

    def _import(self, *args: Any) -> Any:
        return self._shadow.replace(self._builtins["__import__"](*args))

    def __missing__(self, name: str) -> Any:
        thing = self._real[name] if name in self._real else self._builtins[name]
        if thing is type or thing is hasattr:
            return self._shadow.ask_for_type if thing is type else _ask_for_attribute
        if thing is super:
            return self._shadow.parent
        return self._shadow.replace(thing, use_at(sys._getframe(1)))

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._real

    def get(self, name: str, default: Any = None) -> Any:
        if name not in self:
            return default
        return self[name]


class _Proxy:
    """Takes the place of a module, or of an object that is only asked for attributes or called."""

    __slots__ = ("_held",)

    def __init__(self, shadow: Shadow, real: Any) -> None:
        object.__setattr__(self, "_held", (shadow, real))

    def __getattribute__(self, name: str) -> Any:
        shadow, real = object.__getattribute__(self, "_held")
        return shadow.replace(getattr(real, name), use_at(sys._getframe(1)))

    def __setattr__(self, name: str, value: Any) -> None:
        shadow, real = object.__getattribute__(self, "_held")
        shadow.stored.append((real, name))
        setattr(real, name, value)

    def __call__(self, /, *args: Any, **options: Any) -> Any:
        shadow, real = object.__getattribute__(self, "_held")
        return shadow.replace(real, "called")(*args, **options)
