"""A traced graph as the formula for one point."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyminpack._running.search.expressions import (
    Expression,
    call,
    is_subtracted,
    negative,
    number,
    power,
    product,
    quotient,
    terms_of,
    total,
)
from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.graph import COMPARISONS, ELEMENTWISE, INPUT, Graph, Node, Positions
from pyminpack._tracing.machine import VALUES
from pyminpack._tracing.roles import operation
from pyminpack._validate import Array

_DEEPEST = 80
_BASES = {"exp2": 2.0, "exp10": 10.0, "log2": 2.0, "log10": 10.0}
_POWERS = {"square": 2.0, "sqrt": 0.5, "reciprocal": -1.0}


class Row(NamedTuple):
    """A key to data: one of the equal parts of an input, whatever its length."""

    input: int
    parts: int
    part: int

    def table(self, inputs: tuple[Array, ...]) -> Array:
        """(curves, points), from inputs that have a row for each curve."""
        rows = inputs[self.input]
        return rows.reshape(len(rows), self.parts, -1)[:, self.part]


class Computed:
    """A key to data: elements of a node that needs no parameter."""

    def __init__(self, graph: Graph, node: Node, positions: Positions | None) -> None:
        self._program = None if node.op == "constant" else assemble(graph, node)
        self._node, self._positions, self._p = node, positions, np.ones(len(graph.parameters))

    def table(self, inputs: tuple[Array, ...]) -> Array:
        if (program := self._program) is None:
            rows = self._node.values()[None]
        else:
            curves = zip(*inputs, strict=True) if inputs else [()]
            answers = (program.run(tuple(own), ((VALUES, self._p),))[0] for own in curves)
            rows = np.array([np.frombuffer(answer or b"") for answer in answers])
        return rows if self._positions is None else rows[:, self._positions]


def translate(graph: Graph, values: Node, is_complex: bool) -> Expression:
    """The values of a complex model are its real parts, and then its imaginary parts."""
    reader = _Reader(graph)
    if not is_complex:
        return reader.read(values, None, 0)
    halves = np.arange(values.size).reshape(2, -1)
    return _joined(*[reader.read(values, half, 0) for half in halves])


class _Reader:
    """Carries positions down through the takes, so that only data is left to be indexed."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._known: dict[Any, Expression] = {}

    def read(self, node: Node, at: Positions | None, depth: int) -> Expression:
        """The node's elements at these positions; None stands for all, in order."""
        at = _unless_all(at, node.size)
        key = node, None if at is None else at.tobytes()
        if key not in self._known:
            self._known[key] = self._translated(node, at, depth + 1)
        return self._known[key]

    def _translated(self, node: Node, at: Positions | None, depth: int) -> Expression:
        if node.op == "parameter":
            return Expression("parameter", (), node.detail)
        if not node.args or depth > _DEEPEST:
            return self._leaf(node, at, depth)
        if node.op in ("take", "slice"):
            return self._moved(
                node, node.positions() if at is None else node.positions()[at], depth
            )
        if node.op == "call" and "D" in _types(node):
            return self._complex_call(node, at, depth)
        if node.op not in ELEMENTWISE:
            return self._leaf(node, at, depth)
        name, args = operation(node), node.args
        if name == "merge" and (args[0].op, args[1].op) == ("when", "unless"):
            name, args = "where", (args[0].args[1], args[0].args[0], args[1].args[0])
        function = node.detail[0][0] if node.op == "call" else None
        return _applied(name, function, [self.read(arg, at, depth) for arg in args])

    def _leaf(self, node: Node, at: Positions | None, depth: int) -> Expression:
        size = node.size if at is None else at.size
        if node.mask > INPUT or depth > _DEEPEST:
            args = [self.read(arg, None, depth) for arg in node.args] if depth <= _DEEPEST else []
            return Expression("opaque", args, None, size > 1)
        key: Row | Computed | None = None
        if node.op == "constant":
            values = node.values() if at is None else node.values()[at]
            if (values == values[0]).all():
                return number(float(values[0]))
        elif node.op == "input":
            first = 0 if at is None else int(at[0])
            is_run = at is None or np.array_equal(at, np.arange(first, first + size))
            if is_run and node.size % size == first % size == 0:
                key = Row(node.detail, node.size // size, first // size)
        return Expression("data", (), key or Computed(self._graph, node, at), size > 1)

    def _moved(self, node: Node, at: Positions, depth: int) -> Expression:
        parts, first = [], 0
        for source in node.args:
            own = at[(first <= at) & (at < first + source.size)] - first
            if own.size:
                parts.append(self.read(source, own[:1] if own.min() == own.max() else own, depth))
            first += source.size
        return parts[0] if len(parts) == 1 else Expression("opaque", parts, None, True)

    def _complex_call(self, node: Node, at: Positions | None, depth: int) -> Expression:
        """Complex numbers lie in pairs of doubles."""
        types, count = _types(node), node.detail[1]
        at = np.arange(node.size) if at is None else at
        elements = at // 2 if types[-1] == "D" else at
        key = node, "whole", elements.tobytes()
        if key not in self._known:
            args = []
            for arg, kind in zip(node.args, types, strict=False):
                if kind == "D":
                    own = 2 * elements if arg.size == 2 * count else np.zeros(1, np.intp)
                    args.append(_joined(self.read(arg, own, depth), self.read(arg, own + 1, depth)))
                else:
                    args.append(self.read(arg, elements, depth))
            self._known[key] = _applied(operation(node), node.detail[0][0], args)
        whole = self._known[key]
        if types[-1] != "D":
            return whole
        if (at % 2 != at[0] % 2).any():
            return Expression("opaque", (whole,))
        return call(np.imag if at[0] % 2 else np.real, whole)


def _unless_all(at: Positions | None, size: int) -> Positions | None:
    is_all = at is None or size == 1 or (at.size == size and np.array_equal(at, np.arange(size)))
    return None if is_all else at


def _types(node: Node) -> str:
    ufunc, index = node.detail[0]
    return str(ufunc.types[index])


def _joined(real: Expression, imaginary: Expression) -> Expression:
    """The complex number. Where both parts of one are terms, it is put together again."""

    def part_of(term: Expression, name: str) -> tuple[Expression, bool] | None:
        is_negated = is_subtracted(term) and len(term.args) == 2 and term.args[0].value == -1
        part = term.args[1] if is_negated else term
        return (part.args[0], is_negated) if part.name == name else None

    terms, left = [], list(terms_of(imaginary))
    for term in terms_of(real):
        whole = part_of(term, "real")
        twin = next((t for t in left if whole and part_of(t, "imag") == whole), None)
        if whole and twin:
            left.remove(twin)
            term = negative(whole[0]) if whole[1] else whole[0]
        terms.append(term)
    return total([*terms, *[product(number(1j), term) for term in left]])


def _applied(name: str, function: Any, args: list[Expression]) -> Expression:
    a, b = args[0], args[-1]
    if name in ("add", "subtract", "merge"):
        return total([a, negative(b) if name == "subtract" else b])
    if name in ("multiply", "times"):
        return product(a, b)
    if name == "divide":
        return quotient(a, b)
    if name == "negative":
        return negative(a)
    if name in _POWERS:
        return power(a, _POWERS[name])
    if name in ("power", "pow", "float_power"):
        is_exponential = b.varies or (a.op == "number" and b.needs)
        return call(np.exp, product(b, call(np.log, a))) if is_exponential else power(a, b)
    if name in _BASES:
        scale = math.log(_BASES[name])
        if name.startswith("exp"):
            return call(np.exp, product(number(scale), a))
        return product(number(1 / scale), call(np.log, a))
    if name in ("when", "unless"):
        name, args = "where", [b, a, number(0.0)] if name == "when" else [b, number(0.0), a]
    if name in ("where", "maximum", "minimum", "fmax", "fmin"):
        # A choice between a parameter and a plain number is there to keep it from some limit.
        choices = [arg for arg in args[-2:] if arg.op != "number"]
        if len(choices) == 1 and not any(arg.varies for arg in args):
            return choices[0]
    if name == "where" or name in COMPARISONS or function is None:
        return call(getattr(np, name), *args)
    return call(function, *args)
