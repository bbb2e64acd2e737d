"""Nodes with operators, in which to write derivatives. Here the last bit does not matter."""

from __future__ import annotations

import math
import sys
from typing import TypeAlias

import numpy as np

from pyminpack._tracing.graph import Graph, Node
from pyminpack._tracing.machine import find_loop

Operand: TypeAlias = "Term | float"


class Term:
    """In a product, zero wins over infinity and NaN.

    So a term that does not move, or that the result does not feel, adds nothing to a derivative
    however steep the function is there: ``exp(-(x/t)**0.5)`` has the derivative 0 at x = 0.
    """

    __slots__ = ("graph", "node")

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph, self.node = graph, node

    def lift(self, other: Operand) -> Term:
        return other if isinstance(other, Term) else Term(self.graph, self.graph.constant(other))

    def number(self) -> float | None:
        """Its value, if it is one constant."""
        node = self.node
        return float(node.values()[0]) if node.op == "constant" and node.size == 1 else None

    def apply(self, op: str, *others: Operand) -> Term:
        nodes = [self.lift(other).node for other in others]
        return Term(self.graph, self.graph.apply(op, self.node, *nodes))

    def call(self, name: str, *others: Operand) -> Term:
        """A ufunc of NumPy or, failing that, of scipy.special."""
        ufunc = vars(np).get(name)
        if not isinstance(ufunc, np.ufunc):
            ufunc = getattr(sys.modules["scipy.special"]._ufuncs, name)
        nodes = [self.lift(other).node for other in others]
        return Term(self.graph, self.graph.call(ufunc, self.node, *nodes))

    def __neg__(self) -> Term:
        number = self.number()
        if number is not None:
            return self.lift(-number)
        if self.node.op == "negative":
            return Term(self.graph, self.node.args[0])
        return self.apply("negative")

    def __add__(self, other: Operand) -> Term:
        return self.apply("add", other)

    def __sub__(self, other: Operand) -> Term:
        return self.apply("subtract", other)

    def __rsub__(self, other: float) -> Term:
        return self.lift(other) - self

    def __mul__(self, other: Operand) -> Term:
        other = self.lift(other)
        for factor, rest in (self, other), (other, self):
            number = factor.number()
            if number in (1, -1):
                return rest if number == 1 else -rest
            if number and math.isfinite(number):
                return rest.apply("multiply", factor)
        return self.apply("multiply" if self.node is other.node else "times", other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Operand) -> Term:
        """By the reciprocal, which every quotient with this divisor shares."""
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Term:
        return self.lift(other).apply("divide", self)

    def __lt__(self, other: Operand) -> Term:
        return self.apply("less", other)

    def __gt__(self, other: Operand) -> Term:
        return self.apply("greater", other)

    def equals(self, other: Operand) -> Term:
        return self.apply("equal", other)

    def sqrt(self) -> Term:
        return self.apply("sqrt")

    def exp(self) -> Term:
        return self.call("exp")

    def choose(self, chosen: Operand, otherwise: Operand) -> Term:
        nodes = self.lift(chosen).node, self.lift(otherwise).node
        return Term(self.graph, self.graph.where(self.node, *nodes))

    def sum(self, size: int) -> Term:
        """Of ``size`` elements, which are all alike if the node has but one."""
        if self.node.size == 1:
            return self * size
        args = self.graph.constant(0.0), self.node
        return Term(self.graph, self.graph.node("reduce", args, 1, find_loop(np.add)))
