"""The nodes for one call of a ufunc."""

from __future__ import annotations

import functools
import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.algebra as algebra
import pyminpack._tracing.powers as powers
from pyminpack._tracing.graph import Node
from pyminpack._tracing.machine import Loop, find_loop, native

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_NUMPY_2 = int(np.__version__.partition(".")[0]) >= 2
CLIP: np.ufunc = sys.modules["numpy._core.umath" if _NUMPY_2 else "numpy.core.umath"].clip

# IEEE 754 fixes the results of these, so the machine's own arithmetic gives NumPy's bits.
_EXACT: dict[np.ufunc, str] = {
    getattr(np, op): op
    for op in ["add", "subtract", "multiply", "divide", "negative", "absolute", "square", "sqrt"]
} | {np.fabs: "absolute"}
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
# On truth values, which are 1.0 and 0.0.
_LOGIC = {
    **dict.fromkeys(["logical_and", "bitwise_and", "multiply", "minimum"], "multiply"),
    **dict.fromkeys(["logical_or", "bitwise_or", "add", "maximum"], "merge"),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], "not_equal"),
}


def record(
    recorder: Recorder,
    real: Any,
    ufunc: np.ufunc,
    operands: tuple[Any, ...],
    values: list[Any],
    result: Any,
) -> Node:
    """``real(*values)`` gave ``result``."""
    if ufunc is np.matmul:
        return algebra.matrix_product(recorder, *operands)
    graph, shape = recorder.graph, getattr(result, "shape", ())
    nodes = [recorder.broadcast(operand, shape) for operand in operands]
    kind = result.dtype.char
    if kind == "?":
        return _truth(recorder, ufunc, nodes, values)
    if result.dtype.kind == "i":
        return _integer(recorder, ufunc, nodes, values)
    if kind != "d":
        recorder.refuse(f"arithmetic in {result.dtype}")
    if ufunc in _EXACT:
        return graph.apply(_EXACT[ufunc], *nodes)
    if ufunc is np.positive or ufunc is np.conjugate:
        return nodes[0]
    if ufunc is np.reciprocal:
        return graph.apply("divide", graph.constant(1.0), nodes[0])
    if ufunc is np.power and (node := powers.shortcut(recorder, real, operands, nodes, result)):
        return node
    return _call(recorder, ufunc, nodes, values)


def _call(recorder: Recorder, ufunc: np.ufunc, nodes: list[Node], values: list[Any]) -> Node:
    name = ufunc.__name__
    if ufunc is not CLIP and vars(np).get(name) is not ufunc:
        special = sys.modules.get("scipy.special")
        if special is None or getattr(special._ufuncs, name, None) is not ufunc:
            recorder.refuse(f"the ufunc {name}, which is neither NumPy's nor scipy.special's")
        # To report an error, a loop would call into Python.
        if any(action != "ignore" for kind, action in special.geterr().items() if kind != "memory"):
            recorder.refuse("scipy.special set to report errors")
    for value in values:
        if type(value) is np.ndarray and min(value.strides, default=0) < 0:
            recorder.refuse(f"{name} of a reversed view, which NumPy may round differently")
    loop = _resolve(ufunc, *map(_type_for_promotion, values))
    if loop is None:
        recorder.refuse(f"{name} with these types of argument")
    for i, kind in enumerate(ufunc.types[loop[1]][: ufunc.nin]):
        if kind != "d":
            if nodes[i].op != "constant":
                recorder.refuse(f"{name} of an integer that varies")
            nodes[i] = recorder.graph.constant(nodes[i].values(), np.int64)
    return recorder.graph.call(loop, *nodes)


def _type_for_promotion(value: Any) -> Any:
    return int if _NUMPY_2 and type(value) is int else np.asarray(value).dtype


@functools.cache
def _resolve(ufunc: np.ufunc, *types: Any) -> Loop | None:
    if ufunc.signature or ufunc.nargs > native.MAX_OPERANDS:
        return None
    resolved = ufunc.resolve_dtypes((*types, None))
    signature = "".join(dtype.char for dtype in resolved[:-1]) + "->" + resolved[-1].char
    is_held = all(dtype in (np.float64, np.int64) for dtype in resolved)
    return find_loop(ufunc, signature) if is_held and signature in ufunc.types else None


def _truth(recorder: Recorder, ufunc: np.ufunc, nodes: list[Node], values: list[Any]) -> Node:
    graph, name = recorder.graph, ufunc.__name__
    dtypes = [np.asarray(value).dtype for value in values]
    if any(dtype.kind == "f" and dtype.itemsize < 8 for dtype in dtypes):
        recorder.refuse("a comparison in less than double precision")
    if name in _COMPARISONS:
        return graph.apply(name, *nodes)
    zero = graph.constant(0.0)
    if name in _LOGIC:
        truths = [
            node if dtype.kind == "b" else graph.apply("not_equal", node, zero)
            for node, dtype in zip(nodes, dtypes, strict=True)
        ]
        return graph.apply(_LOGIC[name], *truths)
    if name in ("logical_not", "invert"):
        return graph.apply("equal", nodes[0], zero)
    if name == "isnan":
        return graph.apply("not_equal", nodes[0], nodes[0])
    if name in ("isfinite", "isinf"):
        op = "less" if name == "isfinite" else "equal"
        return graph.apply(op, graph.apply("absolute", nodes[0]), graph.constant(math.inf))
    recorder.refuse(f"numpy.{name} giving truth values")


def magnitude(recorder: Recorder, node: Node, value: Any) -> float:
    """A bound on a node of integers or truth values."""
    if np.asarray(value).dtype.kind == "b":
        return 1.0
    if node.op == "constant":
        return float(np.abs(node.values()).max())
    return recorder.bounds.get(node, math.inf)


def _integer(recorder: Recorder, ufunc: np.ufunc, nodes: list[Node], values: list[Any]) -> Node:
    """Such as ``1 - (x > a)``. Doubles do the same as long as the integers stay small."""
    graph = recorder.graph
    bounds = [magnitude(recorder, *pair) for pair in zip(nodes, values, strict=True)]
    bound = math.prod(bounds) if ufunc is np.multiply else sum(bounds)
    if ufunc not in (np.add, np.subtract, np.multiply, np.negative) or not bound < 2.0**53:
        recorder.refuse(f"numpy.{ufunc.__name__} of integers that vary")
    # Integers have no -0.0.
    node = graph.apply("add", graph.apply(ufunc.__name__, *nodes), graph.constant(0.0))
    recorder.bounds[node] = bound
    return node
