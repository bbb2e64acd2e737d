"""Sums and matrix products. NumPy's own loops run them, as the order of their additions matters."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.graph import Node, Parts
from pyminpack._tracing.machine import find_loop

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_ORDER = frozenset([np.maximum, np.minimum])
# By the kind of dtype.
_REDUCIBLE = {
    "f": _ORDER | {np.add, np.multiply},
    "b": _ORDER | {np.add},
    "i": _ORDER,
    "c": {np.add},
}


def reduction(recorder: Recorder, ufunc: np.ufunc, array: Any, axis: int | None) -> Parts:
    """``ufunc.reduce(array, axis)``, over everything or over one axis."""
    graph, value = recorder.graph, np.atleast_1d(recorder.values(array))
    parts, kind = recorder.parts(array), value.dtype.kind
    is_in_order = value.flags.c_contiguous or (value.ndim == 1 and value.strides[0] > 0)
    if not (is_in_order or kind == "b"):
        recorder.refuse(
            "a sum or other reduction of an array that is not contiguous", "copy it first"
        )
    if ufunc not in _REDUCIBLE[kind]:
        recorder.refuse(f"numpy.{ufunc.__name__}.reduce of {value.dtype}", "use float64")
    length = value.size if axis is None else value.shape[axis]
    after = 1 if axis is None else int(np.prod(value.shape[axis % value.ndim + 1 :]))
    if after == 1 and length > np.getbufsize() and ufunc is np.add and kind != "b":
        recorder.refuse("a sum so long that NumPy may take it in pieces", "sum shorter pieces")
    start = None if ufunc.identity is None else graph.constant(ufunc.identity)

    def along(row: Any) -> Parts:
        if kind == "c":
            pairs, loop = graph.pair(recorder.take([parts], row)), find_loop(np.add, "DD->D")
            return graph.unpair(graph.routine("sum", 2, pairs, graph.constant(length), loop=loop))
        first = start or graph.take(parts, row[:1])
        rest = row if start else row[1:]
        if not rest.size:
            return (first,)
        return (graph.node("reduce", (first, graph.take(parts, rest)), 1, find_loop(ufunc)),)

    def across(part: Node) -> Node:
        # Along any axis but the last, NumPy combines whole layers one after another.
        layers = positions.reshape(-1, length, after).swapaxes(0, 1)
        nodes = [graph.take((part,), layer.ravel()) for layer in layers]
        if start is None:
            return functools.reduce(functools.partial(graph.call, ufunc), nodes)
        return functools.reduce(functools.partial(graph.apply, ufunc.__name__), nodes, start)

    positions = np.arange(value.size)
    # A short row is summed in order too, and many such rows are best taken all at once.
    is_short = kind == "f" and start is not None and 1 < length < min(8, value.size // length)
    if after > 1 or is_short:
        return tuple(map(across, parts))
    if kind == "b" and ufunc is np.maximum and length == value.size:
        return (graph.anywhere(parts[0]),)
    return tuple(map(graph.join, zip(*map(along, positions.reshape(-1, length)), strict=True)))


def matrix_product(recorder: Recorder, left: Any, right: Any) -> Node:
    """``left @ right``."""
    a, b = recorder.values((left, right))
    factors, by_columns = [], []
    for operand, value in (left, a), (right, b):
        node = recorder.node(operand)
        if value.dtype != np.float64 or value.ndim > 2 or not value.flags.forc:
            recorder.refuse(
                "a matrix product of other than contiguous float64 matrices or vectors",
                "copy them with numpy.ascontiguousarray, or sum products",
            )
        by_columns.append(not value.flags.c_contiguous)
        if by_columns[-1]:
            node = recorder.graph.take(
                (node,), np.arange(node.size).reshape(value.shape).ravel("F")
            )
        factors.append(node)
    inner = len(b)
    rows, columns = a.size // inner, b.size // inner
    # BLAS has another routine for a matrix times its own transpose.
    if rows > 1 and columns > 1 and factors[0] is factors[1]:
        recorder.refuse("a product of a matrix with itself")
    detail = rows, inner, columns, *by_columns
    return recorder.graph.node("matmul", tuple(factors), rows * columns, detail)
