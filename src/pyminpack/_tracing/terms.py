"""Nodes with operators, in which to write derivatives. Here the last bit does not matter."""

from __future__ import annotations

import math
import sys
from typing import TypeAlias

import numpy as np

from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import Graph, Parts
from pyminpack._tracing.machine import find_loop

Operand: TypeAlias = "Term | float"
ComplexOperand: TypeAlias = "ComplexTerm | Term | complex"


def _ufunc(name: str) -> np.ufunc:
    """A ufunc of NumPy or, failing that, of scipy.special."""
    ufunc = vars(np).get(name)
    if isinstance(ufunc, np.ufunc):
        return ufunc
    special: np.ufunc = getattr(sys.modules["scipy.special"]._ufuncs, name)
    return special


class Term(Formula):
    """In a product, zero wins over infinity and NaN.

    So a term that does not move, or that the result does not feel, adds nothing to a derivative
    however steep the function is there: ``exp(-(x/t)**0.5)`` has the derivative 0 at x = 0.
    """

    __slots__ = ()

    def call(self, name: str, *others: Operand) -> Term:
        return self.apply(_ufunc(name), *others)

    def __neg__(self) -> Term:
        number = self.number()
        if number is not None:
            return self.lift(-number)
        if self.node.op == "negative":
            return self.lift(self.node.args[0])
        return self.apply("negative")

    def __add__(self, other: Operand) -> Term:
        other = self.lift(other)
        if self.number() == 0:
            return other
        return self if other.number() == 0 else self.apply("add", other)

    def __sub__(self, other: Operand) -> Term:
        other = self.lift(other)
        return self + -other if 0 in (self.number(), other.number()) else super().__sub__(other)

    def __mul__(self, other: Operand) -> Term:
        other = self.lift(other)
        if 0 in (self.number(), other.number()):
            return self.lift(0.0)
        for factor, rest in (self, other), (other, self):
            number = factor.number()
            if number in (1, -1):
                return rest if number == 1 else -rest
            if number and math.isfinite(number):
                return rest.apply("multiply", factor)
        return self.apply("multiply" if self.node is other.node else "times", other)

    def __truediv__(self, other: Operand) -> Term:
        """By the reciprocal, which every quotient with this divisor shares."""
        return self * (1 / other)

    def sqrt(self) -> Term:
        return self.apply("sqrt")

    def exp(self) -> Term:
        return self.call("exp")

    def sum(self, size: int) -> Term:
        """Of ``size`` elements, which are all alike if the node has but one."""
        if self.node.size == 1:
            return self * size
        args = self.graph.constant(0.0), self.node
        return self.lift(self.graph.node("reduce", args, 1, find_loop(np.add)))


class ComplexTerm:
    """Two terms, with as much of their interface as the rules for analytic functions need."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Term, imag: Operand = 0.0) -> None:
        self.real, self.imag = real, real.lift(imag)

    @classmethod
    def of(cls, graph: Graph, parts: Parts) -> ComplexTerm:
        return cls(*(Term(graph, graph.compact(part)) for part in parts))

    def lift(self, other: ComplexOperand) -> ComplexTerm:
        if isinstance(other, ComplexTerm):
            return other
        if isinstance(other, Term):
            return ComplexTerm(other)
        return ComplexTerm(self.real.lift(other.real), other.imag)

    def number(self) -> float | None:
        return self.real.number() if self.imag.number() == 0 else None

    def call(self, name: str, *others: ComplexOperand) -> ComplexTerm:
        ufunc, graph = _ufunc(name), self.real.graph
        # The order of a Bessel function is real.
        types = next(types for types in ufunc.types if set(types) <= {*"dD->"} and "D" in types)
        args = [(z.real.node, z.imag.node) for z in map(self.lift, (self, *others))]
        return self.of(graph, graph.call_on_parts(find_loop(ufunc, types), *args))

    def __neg__(self) -> ComplexTerm:
        return ComplexTerm(-self.real, -self.imag)

    def __add__(self, other: ComplexOperand) -> ComplexTerm:
        other = self.lift(other)
        return ComplexTerm(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: ComplexOperand) -> ComplexTerm:
        other = self.lift(other)
        return ComplexTerm(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: complex) -> ComplexTerm:
        return self.lift(other) - self

    def __mul__(self, other: ComplexOperand) -> ComplexTerm:
        other = self.lift(other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return ComplexTerm(a * c - b * d, a * d + b * c)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: ComplexOperand) -> ComplexTerm:
        return self * (1 / other)

    def __rtruediv__(self, other: complex) -> ComplexTerm:
        if self.imag.number() == 0:
            return ComplexTerm(1 / self.real) * other
        # Scaled, so that the square cannot overflow.
        scale = 1 / (abs(self.real) + abs(self.imag))
        a, b = self.real * scale, self.imag * scale
        return ComplexTerm(a, -b) * (scale / (a * a + b * b)) * other

    def squared_length(self) -> Term:
        return self.real * self.real + self.imag * self.imag

    def equals(self, other: float) -> Term:
        return self.real.equals(other) & self.imag.equals(0)

    def sqrt(self) -> ComplexTerm:
        return self.call("sqrt")

    def exp(self) -> ComplexTerm:
        return self.call("exp")

    def where(self, condition: Term, otherwise: ComplexTerm) -> ComplexTerm:
        return ComplexTerm(
            condition.choose(self.real, otherwise.real), condition.choose(self.imag, otherwise.imag)
        )
