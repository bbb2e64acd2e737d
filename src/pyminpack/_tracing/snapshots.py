"""Saves the state within a model's reach, so that what a forced run changes can be put back."""

import inspect
from collections import deque
from types import CellType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any

import numpy as np

from pyminpack._tracing.surroundings import (
    MAX_DEPTH,
    Names,
    contents,
    global_names,
    is_library,
    module_of,
    parts,
    reached_functions,
)
from pyminpack._tracing.uses import stored_globals

_ABSENT = object()
_MAX_ITEMS = 1 << 16
_SEQUENCES = list, set, deque, bytearray
# The objects of these packages change only in their caches, or by calls that a `Watch` stops.
_INERT = frozenset(
    """
    _io abc builtins dataclasses datetime decimal enum fractions functools logging numpy operator
    pathlib pyminpack re scipy types typing
    """.split()  # noqa: SIM905
)
# A model may still set an attribute of one of these.
_WITH_SETTINGS = "scipy.", "numpy.polynomial."
# These lead to a library's own generator of random numbers.
_DRAWS = frozenset(["random", "rvs"])
_IS_COMPILED = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE


def _hides_state(thing: Any) -> bool:
    """Whether an object that is no container may change in more than its attributes."""
    kind = type(thing)
    if isinstance(thing, type) or inspect.isroutine(thing):
        return False
    for base in kind.__mro__[:-1]:
        module = str(base.__module__)
        if module.startswith("numpy.random") or "__next__" in vars(base):
            return True
        is_opaque = is_library(module) or base.__flags__ & _IS_COMPILED
        if is_opaque and module.partition(".")[0] not in _INERT:
            return True
    return kind is memoryview


class Snapshot:
    """What the containers, objects and variables within reach of a model and its data hold.

    It ``is_complete`` unless the model names something whose state cannot be saved: an iterator, a
    queue, a generator of random numbers, or arrays of more than ``most_bytes``.
    """

    def __init__(self, model: Any, data: Any = None, most_bytes: int = 64 << 20) -> None:
        self._holders: dict[int, Any] = {}
        self._globals: dict[int, frozenset[str]] = {}  # of these holders, only so much is watched
        self._room, self._seen = most_bytes, set[object]()
        self._named = {name for f in reached_functions(model) for name in global_names(f.__code__)}
        self.is_complete = _DRAWS.isdisjoint(self._named)
        self._gather(model, MAX_DEPTH + 1, (), True)
        for leaf in data if type(data) in (tuple, list) else (data,):
            if type(leaf) is not np.ndarray:  # a write to those ends the trace
                self._gather(leaf, MAX_DEPTH, (), True)
        self._saved = {key: self._read(holder) for key, holder in self._holders.items()}

    def _gather(self, thing: Any, depth: int, names: Names, is_named: bool) -> None:
        kind, visit = type(thing), (id(thing), depth, names, is_named)
        if kind in (type(None), float, int, str) or visit in self._seen:
            return
        self._seen.add(visit)
        if kind is MethodType:
            names = parts(thing, names)[1]
            for part in thing.__func__, thing.__self__:
                self._gather(part, depth, names, is_named)
            return
        if inspect.isbuiltin(thing):  # such as log.append
            if type(thing.__self__) is not ModuleType:
                self._gather(thing.__self__, depth, names, is_named)
            return
        if not self._hold(thing, is_named) and is_named:
            self.is_complete = False
        if depth:
            found, names = parts(thing, names)
            unnamed = self._unnamed(thing)
            for part in found:
                # A weak table in a library's closure is a cache, as singledispatch has one.
                if not (_is_wrapper(thing) and type(part).__module__ == "weakref"):
                    self._gather(part, depth - 1, names, is_named and id(part) not in unnamed)

    def _unnamed(self, thing: Any) -> set[int]:
        """The attributes that no code of the model mentions, by id."""
        if isinstance(thing, type | ModuleType) or self._named & {"getattr", "vars", "__dict__"}:
            return set()
        attributes = dict(getattr(thing, "__dict__", {}))
        named = {id(attributes[name]) for name in self._named.intersection(attributes)}
        return set(map(id, attributes.values())) - named - {id(attributes.get("__wrapped__"))}

    def _hold(self, thing: Any, is_named: bool) -> bool:
        """Have the thing's own state saved, and say whether that is all of it."""
        kind = type(thing)
        if kind is FunctionType:
            cells = () if _is_wrapper(thing) else thing.__closure__ or ()
            self._holders |= {id(it): it for it in (*cells, thing.__dict__)}
            if stored := stored_globals(thing.__code__):
                key = id(thing.__globals__)
                self._holders[key] = thing.__globals__
                self._globals[key] = stored.union(self._globals.get(key, ()))
            return True
        if issubclass(kind, np.ndarray):
            if not thing.flags.writeable:
                return True
            if thing.size > _MAX_ITEMS and id(thing) not in self._holders:
                if not is_named or thing.nbytes > self._room:
                    return False
                self._room -= thing.nbytes
        elif issubclass(kind, (dict, *_SEQUENCES)):
            if len(thing) > _MAX_ITEMS:
                return False
        else:
            module = str((thing if isinstance(thing, type) else kind).__module__)
            has_settings = module.startswith(_WITH_SETTINGS) and not isinstance(thing, type)
            if module == "types" or has_settings or not is_library(module):
                self._holders[id(thing)] = thing
            return not _hides_state(thing)
        self._holders[id(thing)] = thing
        return True

    def _read(self, holder: Any) -> dict[Any, Any]:
        if type(holder) is CellType:
            return {None: contents(holder)}
        if isinstance(holder, np.ndarray):
            return {None: np.array(holder)}
        if isinstance(holder, _SEQUENCES):
            return {None: list(holder)}
        if id(holder) in self._globals:
            return {name: holder.get(name, _ABSENT) for name in self._globals[id(holder)]}
        if isinstance(holder, dict):
            return dict(holder)
        slots = [
            name
            for base in type(holder).__mro__[:-1]
            if "__slots__" in vars(base)
            for name, member in vars(base).items()
            if type(member) is MemberDescriptorType
        ]
        found = {name: getattr(holder, name, _ABSENT) for name in slots}
        return found | dict(getattr(holder, "__dict__", {}))

    def appended(self) -> list[Any]:
        """The items by which the lists have grown."""
        lists = [(it, self._saved[key]) for key, it in self._holders.items() if type(it) is list]
        return [item for holder, saved in lists for item in holder[len(saved[None]) :]]

    def restore(self) -> set[object]:
        """Put back whatever has changed, and say which places those were."""
        changed: set[object] = set()
        for key, saved in self._saved.items():
            holder = self._holders[key]
            now = self._read(holder)
            for name in saved.keys() | now.keys():
                old, new = saved.get(name, _ABSENT), now.get(name, _ABSENT)
                if old is not new and not _is_copy(holder, old, new):
                    changed.add((key, name))
                    _write(holder, name, old)
        return changed


def _is_wrapper(thing: Any) -> bool:
    """Whether it is a library's function, whose variables are the library's own business."""
    return type(thing) is FunctionType and is_library(module_of(thing))


def _is_copy(holder: Any, old: Any, new: Any) -> bool:
    if isinstance(holder, np.ndarray):
        return bool(old.tobytes() == new.tobytes())
    return isinstance(holder, _SEQUENCES) and list(map(id, old)) == list(map(id, new))


def _write(holder: Any, name: Any, value: Any) -> None:
    if type(holder) is CellType:
        holder.cell_contents = value
    elif isinstance(holder, np.ndarray):
        np.asarray(holder)[...] = value
    elif isinstance(holder, list | bytearray):
        holder[:] = value
    elif isinstance(holder, deque):
        holder.clear()
        holder.extend(value)
    elif isinstance(holder, set):
        holder.clear()
        holder.update(value)
    elif isinstance(holder, dict):
        holder.pop(name) if value is _ABSENT else holder.update({name: value})
    elif value is _ABSENT:
        delattr(holder, name)
    else:
        (type if isinstance(holder, type) else object).__setattr__(holder, name, value)
