"""Python's ``max`` and ``min`` of scalars, as a choice in the graph and not a branch.

They return one of their arguments, so the type of ``max(1e-15, sigma)`` varies with ``sigma``, and
the type matters: a Python float raises where one of NumPy gives infinity.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.graph import COMPARISONS, Node
from pyminpack._tracing.standins import Mixed, StandIn, leaves_of, map_leaves, value_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_FLOATS = frozenset([float, np.float64])
_NUMBERS = _FLOATS | {int, np.int64}


def current(operand: Any) -> Any:
    """The value, without asking for its type."""
    return operand._current if type(operand) is Mixed else value_of(operand)


def is_number(operand: Any) -> bool:
    """Whether it is a real scalar that a double holds exactly."""
    if type(operand) in (Mixed, StandIn):
        return type(current(operand)) in _NUMBERS
    return type(operand) in _FLOATS or (type(operand) in _NUMBERS and abs(operand) <= 2**53)


def extreme(recorder: Recorder, comparison: str, items: list[Any]) -> Any:
    """The first of the numbers that is "greater" or "less" than all before it."""
    graph, best = recorder.graph, items[0]
    for item in items[1:]:
        wins = bool(getattr(np, comparison)(current(item), current(best)))
        if recorder.varies([item, best]):
            condition = graph.apply(comparison, recorder.node(item), recorder.node(best))
            sides = [(condition, item), (graph.negate(condition), best)]
            best = _merge(recorder, sides, current(item if wins else best))
        elif wins:
            best = item
    return best


def _merge(recorder: Recorder, sides: list[tuple[Node, Any]], value: Any) -> Any:
    """One stand-in for several, of which just one has a true condition."""
    graph = recorder.graph
    parts = recorder.parts(sides[-1][1])
    for condition, side in sides[-2::-1]:
        parts = tuple(
            old if new is old else graph.where(condition, new, old)
            for new, old in zip(recorder.parts(side), parts, strict=True)
        )
    cases: dict[type, Node] = {}
    for condition, side in sides:
        is_mixed = type(side) is Mixed and recorder.varies(side)
        for kind, inner in (side._cases if is_mixed else {type(value_of(side)): None}).items():
            cases[kind] = graph.either(cases.get(kind), graph.both(inner, condition))
    if len(cases) == 1:
        return recorder.result(value, *parts)
    return Mixed(recorder, value, parts[0], cases)


def operate(recorder: Recorder, real: Any, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    """Follow the operation for each type. Nearly always they all give the same node."""
    number = next(it for it in operands if type(it) is Mixed and recorder.varies(it))

    def follow(value: Any) -> Any:
        typed = recorder.wrap(value, *number._parts)
        return recorder.operate(
            real, ufunc, tuple(typed if it is number else it for it in operands)
        )

    is_numpy = real is ufunc or any(
        type(it) is not Mixed and isinstance(value_of(it), np.ndarray | np.generic)
        for it in operands
    )
    if is_numpy or ufunc.__name__ not in COMPARISONS:
        sides, value = [], 0.0
        for kind, condition in number._cases.items():
            with recorder.assuming(condition):
                sides.append((condition, follow(number._as(kind))))
            if kind is type(number._current):
                value = current(sides[-1][1])
        results = [current(side) for _, side in sides]
        kinds = {(type(it), getattr(it, "dtype", None)) for it in results}
        if np.size(value) and (len(kinds) == 1 or _NUMBERS.issuperset(map(type, results))):
            return _merge(recorder, sides, value)
    return follow(number._value)


def as_float(recorder: Recorder, operand: Any) -> Any:
    """For NumPy's functions, to which Python's floats and its own are alike."""
    if type(operand) is Mixed and recorder.varies(operand) and _FLOATS.issuperset(operand._cases):
        return recorder.wrap(np.float64(operand._current), *operand._parts)
    return operand


def as_elements(recorder: Recorder, tree: Any) -> Any:
    """For nested lists that become one array, which is of floats unless all are integers."""
    tree = map_leaves(lambda leaf: as_float(recorder, leaf), tree)
    leaves = leaves_of(tree)
    numbers = [leaf for leaf in leaves if type(leaf) is Mixed and recorder.varies(leaf)]
    if not numbers:
        return tree
    others = [np.asarray(value_of(leaf)).dtype for leaf in leaves if type(leaf) is not Mixed]
    if np.dtype(np.float64) not in others:
        if len(numbers) == 1 or any(dtype.kind != "i" for dtype in others):
            return tree
        graph, any_float = recorder.graph, recorder.graph.constant(0.0)
        for number in numbers:
            for kind in filter(_FLOATS.__contains__, number._cases):
                any_float = graph.either(any_float, number._cases[kind])
        recorder.guard(~recorder.formula(any_float))

    def widen(leaf: Any) -> Any:
        is_number = type(leaf) is Mixed and recorder.varies(leaf)
        return recorder.wrap(np.float64(leaf._current), *leaf._parts) if is_number else leaf

    return map_leaves(widen, tree)
