"""Integers that vary. Doubles do the same as long as the integers stay small, which is guarded."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import Node

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

LIMIT = 2.0**53

_STEPS = frozenset(["add", "subtract", "multiply", "negative", "absolute", "square"])
_DIVISIONS = frozenset(["floor_divide", "remainder", "fmod"])
_CALLS = _DIVISIONS | {"maximum", "minimum", "clip", "sign", "positive"}


def magnitude(recorder: Recorder, node: Node, value: Any) -> float:
    """A bound on a node of integers or truth values."""
    if np.asarray(value).dtype.kind == "b":
        return 1.0
    if node.op == "constant":
        return float(np.abs(node.values()).max())
    return recorder.bounds.get(node, math.inf)


def _small(recorder: Recorder, number: Formula, bound: float) -> Node:
    if not bound < LIMIT:
        recorder.guard(~(abs(number) < LIMIT))
    recorder.bounds[number.node] = min(bound, LIMIT - 1)
    return number.node


def rounded(recorder: Recorder, number: Formula, rounding: np.ufunc) -> Node:
    # Integers have no -0.0.
    return _small(recorder, number.apply(rounding) + 0.0, math.inf)


def record(recorder: Recorder, ufunc: np.ufunc, nodes: list[Node], values: list[Any]) -> Node:
    """A ufunc that gives integers, as in ``1 - (x > a)``."""
    name, args = ufunc.__name__, list(map(recorder.formula, nodes))
    bounds = [magnitude(recorder, *pair) for pair in zip(nodes, values, strict=True)]
    if name == "power" and args[1].number() == 2:
        name, args, bounds = "square", args[:1], bounds[:1]
    if name not in _STEPS and name not in _CALLS:
        recorder.refuse(f"numpy.{name} of integers that vary", "convert them to floats")
    for arg, bound in zip(args, bounds, strict=True):
        if not bound < LIMIT:
            recorder.guard(~(abs(arg) < LIMIT))
    if name in _DIVISIONS and not args[1].number():
        recorder.guard(args[1].equals(0))
    result = args[0].apply(name if name in _STEPS else ufunc, *args[1:])
    bound = bounds[0] * bounds[-1] if name in ("multiply", "square") else sum(bounds)
    return _small(recorder, result + 0.0, bound)
