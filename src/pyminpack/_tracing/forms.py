"""The two ways in which a model is called: as a curve, and as a system of equations.

``data`` is a curve's x, or a system's arguments. Its inputs are the arrays in it that differ
between problems; a program holds the rest as constants.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pyminpack._callbacks import returned_curve, returned_vector
from pyminpack._tracing.graph import Node, Untraceable
from pyminpack._tracing.machine import Array
from pyminpack._tracing.mixed import current
from pyminpack._tracing.recorder import Recorder

Change: TypeAlias = Callable[[Any], Any]


def is_input(leaf: Any) -> bool:
    return type(leaf) in (np.ndarray, np.float64) and leaf.dtype == np.float64 and leaf.size > 0


def leaves(data: Any) -> Any:
    return data if type(data) in (tuple, list) else (data,)


class Curve(NamedTuple):
    """``model(x, *p)``, broadcast to ``shape``."""

    shape: tuple[int, ...]
    per_fit: bool

    def inputs(self, x: Any) -> Any:
        return leaves(x) if self.per_fit else ()

    def rebuild(self, x: Any, change_input: Change, change_constant: Change) -> Any:
        change = change_input if self.per_fit else change_constant
        return type(x)(map(change, x)) if type(x) in (tuple, list) else change(x)

    def evaluate(self, model: Any, x: Any, p: Array) -> bytes:
        return returned_curve(model(x, *p), self.shape).tobytes()

    def record(self, recorder: Recorder, model: Any, x: Any, p: Array) -> Node:
        returned = recorder.lift(model(x, *map(recorder.wrap, p, recorder.graph.parameters)))
        if not (m := math.prod(self.shape)):
            raise Untraceable("a curve with no points")
        recorder.node(returned)  # it must be real
        returned_curve(current(returned), self.shape)
        return recorder.graph.spread(recorder.broadcast(returned, self.shape)[0], m)


class System(NamedTuple):
    """``fun(x, *args)``, with as many values as unknowns."""

    per_system: tuple[bool, ...]

    def inputs(self, args: Any) -> Any:
        return [arg for arg, varies in zip(args, self.per_system, strict=True) if varies]

    def rebuild(self, args: Any, change_input: Change, change_constant: Change) -> Any:
        return tuple(
            change_input(arg) if varies else change_constant(arg)
            for arg, varies in zip(args, self.per_system, strict=True)
        )

    def evaluate(self, fun: Any, args: Any, x: Array) -> bytes:
        return returned_vector(fun(x.copy(), *args), x.size, "fun").tobytes()

    def record(self, recorder: Recorder, fun: Any, args: Any, x: Array) -> Node:
        unknowns = recorder.wrap(x.copy(), recorder.graph.join(recorder.graph.parameters))
        returned = recorder.lift(fun(unknowns, *args))
        values = recorder.node(returned)
        returned_vector(current(returned), x.size, "fun")
        return values


Form: TypeAlias = Curve | System
