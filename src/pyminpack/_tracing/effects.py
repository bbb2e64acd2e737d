"""Keeps a path that the real model may never take from leaving any mark on the world."""

from __future__ import annotations

import sys
from types import CellType, FrameType, FunctionType, MemberDescriptorType, MethodType
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.surroundings import MAX_DEPTH, Names, contents, is_library, parts
from pyminpack._tracing.uses import stored_globals

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

# Modules, and functions written in C, through which a model acts on the world outside.
_MODULES = frozenset(["logging", "importlib", "subprocess", "pdb", "matplotlib"])
_C_MODULES = frozenset(["posix", "io", "_io", "_socket", "_signal"])
_C_FUNCTIONS = frozenset(["print", "input", "breakpoint", "warn", "warn_explicit", "sleep"])
_ROUTINE_EXCEPTIONS = StopIteration, GeneratorExit
_ABSENT = object()
_MAX_ITEMS = 1 << 16


class Watch:
    """Spoils a run that, once it has left the start's path, does what no check could see.

    It is ended before it prints, warns, logs or touches a file. If it catches an exception, the
    stand-ins may have been the cause, so what it goes on to compute cannot be trusted.
    """

    def __init__(self) -> None:
        self._recorder: Recorder | None = None

    def __enter__(self) -> Watch:
        # A profiler that is running could not be put back.
        self._tracer, self._profiles = sys.gettrace(), sys.getprofile() is None
        sys.settrace(self._enter_frame)
        return self

    def start(self, recorder: Recorder) -> None:
        self._recorder = recorder
        if self._profiles:
            sys.setprofile(self._notice_call)

    def __exit__(self, *_: object) -> None:
        if self._profiles:
            sys.setprofile(None)
        sys.settrace(self._tracer)

    def _enter_frame(self, frame: FrameType, event: str, _: Any) -> Any:
        if is_library(str(frame.f_globals.get("__name__"))):
            return None
        frame.f_trace_lines = False
        return self._notice_exception

    def _notice_exception(self, frame: FrameType, event: str, error: Any) -> Any:
        if event == "exception" and self._recorder and error[0] not in _ROUTINE_EXCEPTIONS:
            self._recorder.failure = "an exception"
        return self._notice_exception

    def _notice_call(self, frame: FrameType, event: str, function: Any) -> None:
        if event == "call":
            is_outward = str(frame.f_globals.get("__name__")).partition(".")[0] in _MODULES
        elif event == "c_call":
            module = function.__module__ or type(function.__self__).__module__
            is_outward = module in _C_MODULES or function.__name__ in _C_FUNCTIONS
        else:
            return
        if is_outward and self._recorder and not self._recorder.ended:
            self._recorder.failure = "a side effect"
            raise _Interrupted


class _Interrupted(BaseException):
    """Not an Exception, which the model might catch and go on from unwatched."""


class Snapshot:
    """What the containers, objects and variables within a model's reach hold."""

    def __init__(self, model: Any) -> None:
        self._holders: dict[int, Any] = {}
        self._globals: dict[int, frozenset[str]] = {}  # of these holders, only so much is watched
        self._gather(model, MAX_DEPTH + 1, (), set())
        self._saved = {key: self._read(holder) for key, holder in self._holders.items()}

    def _gather(self, thing: Any, depth: int, names: Names, seen: set[object]) -> None:
        kind = type(thing)
        if kind in (type(None), float, int, str) or (id(thing), depth, names) in seen:
            return
        seen.add((id(thing), depth, names))
        if kind is MethodType:
            names = parts(thing, names)[1]
            for part in thing.__func__, thing.__self__:
                self._gather(part, depth, names, seen)
            return
        if kind is FunctionType:
            self._holders |= {id(it): it for it in (*(thing.__closure__ or ()), thing.__dict__)}
            if stored := stored_globals(thing.__code__):
                key = id(thing.__globals__)
                self._holders[key] = thing.__globals__
                self._globals[key] = stored.union(self._globals.get(key, ()))
        elif isinstance(thing, dict | list | set) or kind is np.ndarray:
            if (thing.size if kind is np.ndarray else len(thing)) <= _MAX_ITEMS:
                self._holders[id(thing)] = thing
        else:
            module = str((thing if isinstance(thing, type) else kind).__module__)
            if module == "types" or not is_library(module):
                self._holders[id(thing)] = thing
        if depth:
            found, names = parts(thing, names)
            for part in found:
                self._gather(part, depth - 1, names, seen)

    def _read(self, holder: Any) -> dict[Any, Any]:
        if type(holder) is CellType:
            return {None: contents(holder)}
        if type(holder) is np.ndarray:
            return {None: holder.copy()}
        if isinstance(holder, list | set):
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


def _is_copy(holder: Any, old: Any, new: Any) -> bool:
    if type(holder) is np.ndarray:
        return bool(old.tobytes() == new.tobytes())
    return isinstance(holder, list | set) and list(map(id, old)) == list(map(id, new))


def _write(holder: Any, name: Any, value: Any) -> None:
    if type(holder) is CellType:
        holder.cell_contents = value
    elif type(holder) is np.ndarray:
        holder[...] = value
    elif isinstance(holder, list):
        holder[:] = value
    elif isinstance(holder, set):
        holder.clear()
        holder.update(value)
    elif isinstance(holder, dict):
        holder.pop(name) if value is _ABSENT else holder.update({name: value})
    elif value is _ABSENT:
        delattr(holder, name)
    else:
        (type if isinstance(holder, type) else object).__setattr__(holder, name, value)
