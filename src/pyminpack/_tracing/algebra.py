"""Sums and matrix products. NumPy's own loops run them, as the order of their additions matters."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.graph import Node
from pyminpack._tracing.machine import find_loop

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def reduction(recorder: Recorder, ufunc: np.ufunc, array: Any, axis: int | None) -> Node:
    """``ufunc.reduce(array, axis)``, over everything, or over the first or last axis."""
    graph, value, node = recorder.graph, np.atleast_1d(recorder.values(array)), recorder.node(array)
    is_in_order = value.flags.c_contiguous or (value.ndim == 1 and value.strides[0] > 0)
    if value.dtype != np.float64 or not is_in_order:
        recorder.refuse("a sum or other reduction of an array that is not contiguous float64")
    length = value.size if axis is None else value.shape[axis]
    after = 1 if axis is None else int(np.prod(value.shape[axis % value.ndim + 1 :]))
    if after == 1 and length > np.getbufsize() and ufunc is np.add:
        recorder.refuse("a sum so long that NumPy may take it in pieces")
    start = None if ufunc.identity is None else graph.constant(ufunc.identity)

    def along(row: Any) -> Node:
        first = start or graph.take((node,), row[:1])
        rest = row if start else row[1:]
        if not rest.size:
            return first
        return graph.node("reduce", (first, graph.take((node,), rest)), 1, find_loop(ufunc))

    positions = np.arange(value.size)
    if after == 1:
        return graph.join([along(row) for row in positions.reshape(-1, length)])
    # Along any other axis, NumPy combines whole layers one after another.
    layers = positions.reshape(-1, length, after).swapaxes(0, 1)
    nodes = [graph.take((node,), layer.ravel()) for layer in layers]
    if start is None:
        return functools.reduce(functools.partial(graph.call, ufunc), nodes)
    return functools.reduce(functools.partial(graph.apply, ufunc.__name__), nodes, start)


def matrix_product(recorder: Recorder, left: Any, right: Any) -> Node:
    """``left @ right``."""
    a, b = recorder.values((left, right))
    factors, by_columns = [], []
    for operand, value in (left, a), (right, b):
        node = recorder.node(operand)
        if value.dtype != np.float64 or value.ndim > 2 or not value.flags.forc:
            recorder.refuse("a matrix product of other than contiguous float64 matrices or vectors")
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
