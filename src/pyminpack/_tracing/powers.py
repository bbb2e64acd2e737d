"""NumPy's several ways to raise to a power, which differ in the last bit.

Between scalars, ``**`` is the C library's pow. With an array it is ``np.power``, unless a scalar
exponent has a shortcut, such as a product for 2. Which exponents have one depends on their type
and on the version of NumPy, so that is found by experiment.
"""

from __future__ import annotations

import functools
import operator
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.graph import Node

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

BROADCAST_EXPONENT = (
    "a power whose exponent is an array that is broadcast",
    "give the exponent the shape of the result, in an array of its own",
)
_SHORTCUTS: dict[float, Any] = {
    -1: np.reciprocal,
    0: np.ones_like,
    0.5: np.sqrt,
    1: np.positive,
    2: np.square,
}


def shortcut(
    recorder: Recorder, real: Any, values: list[Any], nodes: list[Node], result: Any
) -> Node | None:
    """The node for ``real(*values)``, or None if that is the loop of np.power."""
    graph = recorder.graph
    base, exponent = values
    if type(base) is not np.ndarray and type(exponent) is not np.ndarray:
        if real is np.power:
            return None
        kinds = {type(base), type(exponent)}
        if not kinds <= {np.float64, np.int64, float, int}:
            recorder.refuse(f"a {type(base).__name__} to the power of a {type(exponent).__name__}")
        if np.float64 not in kinds and (
            np.int64 in kinds or (float not in kinds and nodes[1].mask)
        ):
            recorder.refuse("a power of an integer that varies", "convert it to numpy.float64")
        node = graph.apply("pow", *nodes)
        if type(result) is float:
            # Python raises on overflow, and takes a root of a negative number as complex.
            recorder.guard(~recorder.formula(node).is_finite())
        return node

    is_constant = nodes[1].op == "constant"
    if np.ndim(exponent):
        # The loop has shortcuts too, for an exponent that does not move. Whether a repeated
        # exponent moves is up to NumPy's iterator.
        recorder.array_powers += 1
        is_plain = exponent.shape == result.shape and 0 not in exponent.squeeze().strides
        is_clear = result.size > 1 and (is_plain or exponent.size == 1)
        if not is_clear and (not is_constant or np.isin(exponent, list(_SHORTCUTS)).any()):
            recorder.refuse(*BROADCAST_EXPONENT)
        return None
    if type(base) is not np.ndarray:
        return None

    experiment: tuple[Any, ...] = real, base.dtype, type(exponent), np.asarray(exponent).dtype
    if is_constant:
        number = float(exponent)
        if number not in _SHORTCUTS:
            return None
        is_shortcut, is_loop = _try(*experiment, number)
        if is_shortcut:
            return _shortcut_node(recorder, nodes[0], number)
        if not is_loop:
            recorder.refuse(f"a power of an array of {base.dtype} with this version of NumPy")
        return None
    outcomes = {number: _try(*experiment, number) for number in _SHORTCUTS}
    odd = [number for number, (_, is_loop) in outcomes.items() if not is_loop]
    if odd and all(is_shortcut for is_shortcut, _ in outcomes.values()):
        return graph.call(np.power, *nodes, op="power")
    # For an array of integers, NumPy 1 has only some of the shortcuts.
    for number in odd:
        recorder.guard(recorder.formula(nodes[1]).equals(number))
    return None


def _shortcut_node(recorder: Recorder, base: Node, exponent: float) -> Node:
    graph = recorder.graph
    if exponent == -1:
        return graph.apply("divide", graph.constant(1.0), base)
    if exponent in (0, 1):
        return base if exponent else graph.constant(1.0)
    return graph.apply("square" if exponent == 2 else "sqrt", base)


@functools.cache
def _try(
    real: Any, base: np.dtype[Any], kind: type, dtype: Any, number: float
) -> tuple[bool, bool]:
    """Whether this kind of exponent gives the bits of its shortcut, and those of the loop."""
    exponent = np.array(number, dtype) if kind is np.ndarray else kind(number)
    # A good pow misses the rounded square only about 8 times in 10,000.
    x = np.append(np.sqrt(np.arange(2.0, 20_000.0)), [-0.0, -np.inf])
    with np.errstate(all="ignore"):
        x = x if base.kind == "f" else x[:-2] * 1e7
        x = x.astype(base)
        got = np.asarray(real(x, exponent), np.float64).tobytes()
        wide, number = x.astype(np.float64), float(exponent)
        return (
            got == _SHORTCUTS[number](wide).tobytes(),
            got == np.power(wide, number).tobytes() or real is not operator.pow,
        )
