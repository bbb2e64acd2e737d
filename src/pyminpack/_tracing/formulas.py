"""Nodes with operators, each of which is exactly the operation that it names."""

from __future__ import annotations

import math
from typing import Self

import numpy as np

from pyminpack._tracing.graph import Graph, Node


class Formula:
    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    def lift(self, other: Self | Node | float) -> Self:
        if isinstance(other, Node):
            return type(self)(self.graph, other)
        return self.lift(self.graph.constant(other)) if isinstance(other, float | int) else other

    def number(self) -> float | None:
        """Its value, if it is one constant."""
        node = self.node
        return float(node.values()[0]) if node.op == "constant" and node.size == 1 else None

    def apply(self, op: str | np.ufunc, *others: Self | float) -> Self:
        nodes = [self.node, *(self.lift(other).node for other in others)]
        graph = self.graph
        return self.lift(graph.apply(op, *nodes) if isinstance(op, str) else graph.call(op, *nodes))

    def __neg__(self) -> Self:
        return self.apply("negative")

    def __abs__(self) -> Self:
        return self.apply("absolute")

    def __add__(self, other: Self | float) -> Self:
        return self.apply("add", other)

    def __sub__(self, other: Self | float) -> Self:
        return self.apply("subtract", other)

    def __mul__(self, other: Self | float) -> Self:
        return self.apply("multiply", other)

    def __truediv__(self, other: Self | float) -> Self:
        return self.apply("divide", other)

    def __radd__(self, other: float) -> Self:
        return self + other

    def __rsub__(self, other: float) -> Self:
        return self.lift(other) - self

    def __rmul__(self, other: float) -> Self:
        return self * other

    def __rtruediv__(self, other: float) -> Self:
        return self.lift(other).apply("divide", self)

    def __lt__(self, other: Self | float) -> Self:
        return self.apply("less", other)

    def __le__(self, other: Self | float) -> Self:
        return self.apply("less_equal", other)

    def __gt__(self, other: Self | float) -> Self:
        return self.apply("greater", other)

    def __ge__(self, other: Self | float) -> Self:
        return self.apply("greater_equal", other)

    def equals(self, other: Self | float) -> Self:
        return self.apply("equal", other)

    def is_nan(self) -> Self:
        return self.apply("not_equal", self)

    def is_negative_zero(self) -> Self:
        return self.equals(0) & self.lift(1.0).apply(np.copysign, self).equals(-1)

    def is_finite(self) -> Self:
        return self.apply("absolute") < math.inf

    # The rest are for truth values.

    def __and__(self, other: Self) -> Self:
        return self.lift(self.graph.both(self.node, other.node))

    def __or__(self, other: Self) -> Self:
        return self.lift(self.graph.either(self.node, other.node))

    def __invert__(self) -> Self:
        return self.lift(self.graph.negate(self.node))

    def choose(self, chosen: Self | float, otherwise: Self | float) -> Self:
        nodes = self.lift(chosen).node, self.lift(otherwise).node
        return self.lift(self.graph.where(self.node, *nodes))
