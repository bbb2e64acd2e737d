"""Models that can catch NumPy's floating-point errors, and so depend on how those are reported.

A program reports none, and other models are called with them silenced. That would make such a model
another function, so it is not traced, and is called under its caller's own error state.
"""

import dis
import functools
import itertools
import warnings
from collections.abc import Callable, Mapping
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import numpy as np

import pyminpack._tracing.reasons as reasons
from pyminpack._tracing.surroundings import Names, global_names, own_among, reached_functions
from pyminpack._tracing.uses import all_code, line_of

_FILTERS = frozenset(["catch_warnings", "filterwarnings", "simplefilter"])
_ANYTHING = ("BaseException",)
_ADVICE = "test the arguments first, or the result with numpy.isfinite"


class Handler(NamedTuple):
    line: int | None
    caught: Names  # the dotted name of a class


@functools.lru_cache(maxsize=1024)
def handlers(code: CodeType) -> tuple[Handler, ...]:
    """One for each class that an ``except`` names. What cannot be read may catch anything."""
    found = []
    for inner in all_code(code):
        steps = list(dis.get_instructions(inner)) if inner.co_exceptiontable else []
        classes: list[Names] = []
        clauses = set()  # the offsets at which one may start
        is_tested = False  # whether the exception has just been compared with a class
        for before, step in itertools.pairwise(steps):
            op, line = step.opname, step.positions and step.positions.lineno
            if before.opname == "PUSH_EXC_INFO":
                clauses.add(step.offset)
            elif is_tested and "JUMP" in op:
                clauses.add(step.argval)  # where it goes if there is no match
            is_tested = op == "CHECK_EXC_MATCH" or (is_tested and op == "EXTENDED_ARG")
            if step.is_jump_target or step.offset in clauses:
                classes = []
            if op == "CHECK_EXC_MATCH":
                found += [Handler(line, caught) for caught in classes or [_ANYTHING]]
            elif op == "CHECK_EG_MATCH" or (op == "POP_TOP" and step.offset in clauses):
                found.append(Handler(line, _ANYTHING))
            elif op == "LOAD_GLOBAL":
                classes.append((step.argval,))
            elif op == "LOAD_ATTR" and classes:
                classes[-1] += (step.argval,)
            elif op not in ("BUILD_TUPLE", "EXTENDED_ARG"):
                classes = [_ANYTHING]
    if "suppress" in global_names(code):
        found.append(Handler(line_of(code, "suppress"), _ANYTHING))
    return tuple(found)


def _catches(function: Any, caught: Names, error: type) -> bool:
    thing = function.__globals__.get(caught[0], function.__builtins__.get(caught[0]))
    for name in caught[1:]:
        thing = vars(thing).get(name) if type(thing) is ModuleType else None
    classes = thing if type(thing) is tuple else (thing,)
    return any(not isinstance(it, type) or issubclass(error, it) for it in classes)


@functools.lru_cache(maxsize=1024)
def _words(code: CodeType) -> frozenset[str]:
    """Its strings, with the keywords of its calls."""
    constants = [it for inner in all_code(code) for it in inner.co_consts]
    constants += [it for group in constants if type(group) is tuple for it in group]
    return frozenset(it for it in constants if type(it) is str)


def _modes_set_by(code: CodeType) -> frozenset[str]:
    names = global_names(code)
    sets_modes = "errstate" in names or "seterr" in names
    return _words(code) & {"raise", "warn"} if sets_modes else frozenset()


def _sets_filters(code: CodeType) -> bool:
    return not _FILTERS.isdisjoint(global_names(code))


def _makes_warnings_raise(code: CodeType) -> bool:
    """An action that is not written out may be "error"."""
    return _sets_filters(code) and ("error" in _words(code) or "ignore" not in _words(code))


def _warnings_raise() -> bool:
    for action, message, category, module, line in warnings.filters:
        if issubclass(RuntimeWarning, category):
            if action == "error":
                return True
            if not (message or module or line):
                break
    return False


def catcher(model: Any, errors: Mapping[str, Any] | None = None) -> str | None:
    """Where the model could notice a floating-point error, as a reason not to trace it.

    ``errors`` is the error state of its caller, by default the present one.
    """
    functions = reached_functions(model)
    if not any(handlers(f.__code__) or _sets_filters(f.__code__) for f in functions):
        return None
    own = own_among(functions)
    modes = set((errors or np.geterr()).values())
    modes.update(*[_modes_set_by(function.__code__) for function in own])
    raising = _warnings_raise() or any(_makes_warnings_raise(f.__code__) for f in own)
    for function in functions:
        code = function.__code__
        if _sets_filters(code) and "record" in _words(code):
            cause, line = "code that records floating-point errors", line_of(code, "warnings")
            return reasons.placed(code.co_filename, line, cause, _ADVICE)
        for line, caught in handlers(code):
            here = modes | _modes_set_by(code)
            # Packages are full of `except Exception`, and a test suite makes all warnings raise.
            is_meant = function in own or not _catches(function, caught, Exception)
            warns = "warn" in here and ((raising and is_meant) or _makes_warnings_raise(code))
            if (
                (warns and _catches(function, caught, RuntimeWarning))
                or ("raise" in here and _catches(function, caught, FloatingPointError))
                or here & {"call", "log"}  # what is given to numpy.seterrcall may raise anything
            ):
                cause = "code that can catch NumPy's floating-point errors"
                return reasons.placed(code.co_filename, line, cause, _ADVICE)
    return None


def under_callers_errors(function: Any, errors: Mapping[str, Any]) -> Callable[..., Any]:
    """The function, for calls in which errors are silenced. If it could tell, they are not."""

    def restored(*args: Any) -> Any:
        with np.errstate(**errors):
            return function(*args)

    return restored if catcher(function, errors) else function
