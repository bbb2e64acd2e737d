"""Proves that nothing that a model can reach has changed.

A fingerprint lists the model's code and the contents of all that this code reads: numbers, text,
small arrays and containers, pure library functions, and helpers of which the same is true. Two
models with equal fingerprints compute the same, whichever objects they are made of. A module, class
or other object may only be passed through, as in ``self.width``; one that is handed on whole could
be asked for anything, and then there is no fingerprint.

Taking one runs no code of the user's, and it holds copies, never the user's objects.
"""

import abc
import functools
from types import FunctionType, MemberDescriptorType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from pyminpack._tracing.bytecode import ANY_NUMBER, ATTRIBUTES, Path, may_write, reading
from pyminpack._tracing.pure_functions import KNOWN, pure_function, special_errors

MAX_BYTES, _MAX_ITEMS = 1 << 20, 2000
_EXACT = frozenset([int, bool, str, type(None)])
_NUMBERS = frozenset(np.dtype(code).type for code in "?" + np.typecodes["AllInteger"] + "efdFD")
_VALUES = _EXACT | _NUMBERS | {float, complex, np.ndarray, tuple, list, dict, slice, range}
_PLAIN_LOOKUPS = tuple(kind.__getattribute__ for kind in (object, SimpleNamespace, tuple, dict))
_MISSING: Any = object()


class _Getter(NamedTuple):
    """A property, which is not run but read like a method."""

    function: Any
    owner: Any


# What gives a slot, and a field of a named tuple.
_FIELDS = MemberDescriptorType, type(_Getter.owner)


class _Unproved(Exception):
    pass


class Fingerprint:
    """``items`` is the fingerprint proper."""

    size = 0  # the bytes of its arrays and text
    writes = has_mutable = has_special = has_handlers = False

    def __init__(self) -> None:
        self.items: list[Any] = []
        self._seen: dict[tuple[int, int], int] = {}

    @property
    def is_pure(self) -> bool:
        """Whether the model has no way to write to what it captures."""
        return not (self.writes and self.has_mutable)

    def add(self, thing: Any, arguments: int | None = None) -> None:
        """``arguments`` is as in a `Path`."""
        kind, items, is_called = type(thing), self.items, arguments is not None
        # The model itself is spared the search of the libraries.
        if items and kind not in _VALUES and (pure := KNOWN.get(id(thing)) or pure_function(thing)):
            items.append(thing)
            if (ANY_NUMBER if arguments is None else arguments) > pure.before_target:
                self.writes = True
            if pure.is_special:
                self.has_special = True
        elif kind is FunctionType:
            self._function(thing, _MISSING, is_called)
        elif kind is float:
            # A NaN is equal only to the same object, here as in `value in (None, nan)`.
            items.append(thing.hex() if thing == thing else thing)
        elif kind in _EXACT:
            items += kind, thing
            self.size += len(thing) if kind is str else 0
        elif kind in _NUMBERS:
            items += kind, thing.tobytes()
        elif kind is np.ndarray:
            self._array(thing)
        elif kind in _VALUES:
            self._container(thing)
        elif kind is MethodType:
            self._function(thing.__func__, thing.__self__, is_called)
        elif not is_called:
            raise _Unproved
        elif kind is functools.partial:
            items.append(kind)
            self.add(thing.func, ANY_NUMBER)
            self.add(thing.args)
            self.add((*thing.keywords.items(),))
        else:
            self._function(_in_class(kind, "__call__"), thing, True)

    def _array(self, array: Any) -> None:
        self.size += array.nbytes
        if self.size > MAX_BYTES or array.dtype.type not in _NUMBERS:
            raise _Unproved
        self.has_mutable = True
        self.items += np.ndarray, array.dtype.str, array.shape, array.strides, array.tobytes()

    def _container(self, thing: Any) -> None:
        kind = type(thing)
        if kind is complex:
            thing = thing.real, thing.imag
        elif kind is slice or kind is range:
            thing = thing.start, thing.stop, thing.step
        if len(self.items) + len(thing) > _MAX_ITEMS:
            raise _Unproved
        self.has_mutable = self.has_mutable or kind is list or kind is dict
        parts = [*thing.items()] if kind is dict else [*thing]
        self.items += kind, len(parts)
        for part in parts:
            self.add(part)

    def _function(self, function: Any, owner: Any, is_called: bool) -> None:
        """``owner`` is what a method has for ``self``."""
        if type(function) is not FunctionType:
            raise _Unproved
        items, key = self.items, (id(function), id(owner))
        if not is_called and not ATTRIBUTES.isdisjoint(function.__dict__):
            raise _Unproved
        if key in self._seen:
            items += FunctionType, self._seen[key]
            return
        self._seen[key] = len(items)
        read = reading(function.__code__)
        if read is None or not (read.first_is_plain if owner is _MISSING else read.is_method):
            raise _Unproved
        self.writes = self.writes or read.writes
        if read.has_handlers:
            self.has_handlers = True
        defaults, keywords = function.__defaults__, function.__kwdefaults__
        items += read, owner is _MISSING, defaults is None, keywords is None
        if defaults is not None:
            self.add(defaults)
        if keywords is not None:
            self.add((*keywords.items(),))
        for path in read.outside:
            if path.scope == "free":
                cells: Any = function.__closure__
                thing = cells[read.code.co_freevars.index(path.name)].cell_contents
            elif type(names := function.__globals__) is not dict:
                raise _Unproved
            elif (thing := names.get(path.name, _MISSING)) is _MISSING:
                thing = _builtin(function, path.name)
            self._follow(thing, path)
        if owner is not _MISSING:
            for path in read.from_first:
                self._follow(owner, path)

    def _follow(self, thing: Any, path: Path) -> None:
        arguments = path.arguments
        for i, name in enumerate(path.attributes):
            kind = type(thing)
            if kind is ModuleType and name in thing.__dict__ and name[:2] != "__":
                thing = thing.__dict__[name]
            elif kind in _VALUES or kind is np.ufunc or kind is _Getter:
                if not ATTRIBUTES.issuperset(path.attributes[i:]):
                    raise _Unproved
                self.items.append(i)
                self.writes |= may_write(path)
                arguments = 0  # it is not the thing itself that is called
                break
            else:
                thing = _attribute(thing, name)
        if type(thing) is _Getter:
            self.items.append(property)
            self._function(thing.function, thing.owner, True)
        else:
            self.add(thing, arguments)


def _builtin(function: Any, name: str) -> Any:
    if type(function.__builtins__) is not dict or name not in function.__builtins__:
        raise _Unproved
    return function.__builtins__[name]


def _in_class(kind: type, name: str) -> Any:
    if type(kind) is not type and type(kind) is not abc.ABCMeta:
        raise _Unproved
    for base in kind.__mro__:
        if name in base.__dict__:
            return base.__dict__[name]
    return _MISSING


def _attribute(thing: Any, name: str) -> Any:
    """What ``getattr`` would give, by Python's own rules of lookup."""
    kind = type(thing)
    if issubclass(kind, type):
        if _in_class(kind, name) is not _MISSING:
            raise _Unproved
        return _bound(_in_class(thing, name), _MISSING, thing)
    if kind is ModuleType or (
        kind is not FunctionType and _in_class(kind, "__getattribute__") not in _PLAIN_LOOKUPS
    ):
        raise _Unproved
    member = _in_class(kind, name)
    sort = type(member)
    if sort is property and _in_class(kind, "__getattr__") is _MISSING:
        return _Getter(member.fget, thing)
    if sort in _FIELDS:
        return member.__get__(thing)
    if any(_in_class(sort, hook) is not _MISSING for hook in ("__set__", "__delete__")):
        raise _Unproved
    table = _in_class(kind, "__dict__")
    if table is not _MISSING:
        if type(table).__module__ != "builtins" or type(table) is property:
            raise _Unproved
        if (own := dict.get(table.__get__(thing), name, _MISSING)) is not _MISSING:
            return own
    return _bound(member, thing, kind)


def _bound(member: Any, instance: Any, kind: type) -> Any:
    """A member of a class, as it is seen from the class or from an instance."""
    sort = type(member)
    if sort is FunctionType:
        return member if instance is _MISSING else MethodType(member, instance)
    if sort is staticmethod:
        return member.__func__
    if sort is classmethod and type(member.__func__) is FunctionType:
        return MethodType(member.__func__, kind)
    if member is _MISSING or _in_class(sort, "__get__") is not _MISSING:
        raise _Unproved
    return member


def fingerprint(thing: Any, is_called: bool = False) -> Fingerprint | None:
    """Of a value, or of a model that ``is_called``. None where nothing can be proved."""
    found = Fingerprint()
    try:
        found.add(thing, ANY_NUMBER if is_called else None)
    # The others are an empty slot or cell, and a dict that another thread is changing.
    except (_Unproved, AttributeError, ValueError, RuntimeError):
        return None
    if found.has_special:
        found.items.append(special_errors())
    return found if found.size <= MAX_BYTES else None
