"""A fingerprint of the simplest kind of model, in a form that the extension checks at once.

A watch is a list of steps. Each leads from the model, or from what an earlier step found, to one
more thing, and fails if that is not as it was. If no step fails, the fingerprint is the same.
Like a fingerprint, a watch holds nothing of the user's but code and constants.
"""

import enum
from types import FunctionType, ModuleType
from typing import Any, TypeAlias

import numpy as np

from pyminpack._tracing.bytecode import reading
from pyminpack._tracing.pure_functions import pure_function

# Three items for each step: its kind, the number of the step that it starts from, and its operand.
Watch: TypeAlias = tuple[Any, ...]

_MAX_STEPS = 256
_CONSTANTS = frozenset([float, np.float64, int, bool, str, type(None)])


class Step(enum.IntEnum):
    FUNCTION = 0  # it has this code, and no attributes or keyword defaults; leads to its defaults
    GLOBAL = 1  # leads to a function's global or builtin of this name
    CELL = 2  # leads to what this cell of a function's closure holds
    MEMBER = 3  # leads to a module's attribute of this name
    TUPLE = 4  # it is a tuple of this length
    ITEM = 5  # leads to this item of a tuple
    SAME = 6  # it is this library function, or a constant of this type and value


class _Unwatchable(Exception):
    pass


def watch_of(model: Any) -> Watch | None:
    """For a model that has a fingerprint. None unless that is made of such things alone."""
    steps: list[Any] = []

    def step(kind: Step, start: int, operand: Any) -> int:
        if len(steps) == 3 * _MAX_STEPS:
            raise _Unwatchable
        steps.extend((int(kind), start, operand))
        return len(steps) // 3

    def add(thing: Any, at: int) -> None:
        if type(thing) in _CONSTANTS or ((pure := pure_function(thing)) and not pure.is_special):
            step(Step.SAME, at, thing)
        elif type(thing) is tuple:
            step(Step.TUPLE, at, len(thing))
            for i, item in enumerate(thing):
                add(item, step(Step.ITEM, at, i))
        elif type(thing) is FunctionType:
            add_function(thing, at)
        else:
            raise _Unwatchable

    def add_function(function: Any, at: int) -> None:
        read = reading(function.__code__)
        if read is None or function.__kwdefaults__ is not None or function.__dict__:
            raise _Unwatchable
        if read.has_handlers:  # what they catch depends on the caller's error state
            raise _Unwatchable
        add(function.__defaults__, step(Step.FUNCTION, at, read.code))
        for scope, name, attributes, _ in read.outside:
            if scope == "free":
                cell = read.code.co_freevars.index(name)
                thing, place = function.__closure__[cell].cell_contents, step(Step.CELL, at, cell)
            else:
                names = function.__globals__ if name in function.__globals__ else None
                thing, place = (names or function.__builtins__)[name], step(Step.GLOBAL, at, name)
            for attribute in attributes:
                if type(thing) is not ModuleType:
                    raise _Unwatchable
                thing, place = vars(thing)[attribute], step(Step.MEMBER, place, attribute)
            add(thing, place)

    try:
        add(model, 0)
    # All but the first come from a change by another thread.
    except (_Unwatchable, KeyError, ValueError, RecursionError):
        return None
    return tuple(steps)
