"""The Jacobian of a graph, by carrying one tangent forward for each parameter."""

import math

import numpy as np

import pyminpack._tracing.rules as rules
from pyminpack._tracing.graph import COMPARISONS, INPUT, Graph, Node
from pyminpack._tracing.terms import ComplexTerm, Term

# The equality under which each op lets its first argument pass.
_PASSES_IF_EQUAL = {"when": "equal", "unless": "not_equal"}


def differentiate(graph: Graph, values: Node) -> list[Node]:
    """The columns of the Jacobian. They hold NaN where the graph cannot tell."""
    needed = {values}
    for node in reversed(graph.nodes.values()):
        if node in needed and node.op not in COMPARISONS:
            needed.update(node.args[:1] if node.op in _PASSES_IF_EQUAL else node.args)
            needed.update(_held_equal(node))
    nodes = [node for node in graph.nodes.values() if node in needed and node.mask > INPUT]
    forward, columns, unknown = _Forward(graph), [], graph.constant(math.nan)
    for parameter in graph.parameters:
        tangents = {parameter: Term(graph, graph.constant(1.0))}
        for node in nodes:
            if node.mask & parameter.mask and node.op not in COMPARISONS:
                given = [tangents.get(arg) for arg in node.args]
                tangent = forward.tangent(node, given) if any(given) else None
                if any(map(tangents.get, _held_equal(node))):
                    tangent = Term(graph, graph.apply(node.op, unknown, node.args[1]))
                if tangent and tangent.number() != 0:
                    tangents[node] = tangent
        column = tangents[values].node if values in tangents else graph.constant(0.0)
        columns.append(graph.spread(column, values.size))
    return columns


def _held_equal(node: Node) -> tuple[Node, ...]:
    """Two scalars, if the node is the side of a choice on which they are equal.

    What a model does at ``tau == 0`` says nothing of its slope there.
    """
    if node.op in _PASSES_IF_EQUAL:
        condition = node.args[1]
        if condition.op == _PASSES_IF_EQUAL[node.op] and condition.size == 1:
            return condition.args if condition.args[0] is not condition.args[1] else ()
    return ()


class _Forward:
    """A tangent is None where it is zero, and has size 1 where all its elements are alike."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._partials: dict[tuple[Node, int], Term | None] = {}
        self._complex_partials: dict[tuple[Node, int], ComplexTerm] = {}

    def tangent(self, node: Node, given: list[Term | None]) -> Term | None:
        graph, op = self._graph, node.op
        if op in ("take", "slice"):
            parts = [self._whole(*pair) for pair in zip(given, node.args, strict=True)]
            moved = graph.take(parts, node.positions())
            return (
                None if moved.op == "constant" and not moved.values().any() else Term(graph, moved)
            )
        if op in ("when", "unless"):
            return given[0] and Term(graph, graph.apply(op, given[0].node, node.args[1]))
        if op == "subtract" and given[0] and given[1]:
            return given[0] - given[1]
        if op == "call" and "D" in (types := node.detail[0][0].types[node.detail[0][1]]):
            return self._through_complex(node, types, given)
        total = None
        for i, tangent in enumerate(given):
            if tangent and (term := self._through(node, i, tangent)):
                total = total + term if total else term
        return total

    def _whole(self, tangent: Term | None, node: Node) -> Node:
        if tangent is None:
            return self._graph.constant(np.zeros(node.size))
        return self._graph.spread(tangent.node, node.size)

    def _through(self, node: Node, i: int, tangent: Term) -> Term | None:
        """What the tangent of argument i adds to that of the node."""
        graph = self._graph
        # A routine is linear in its first argument, or a step. Only a correlation has two factors.
        routine = node.op == "routine" and node.detail[0]
        if routine == "search" or (routine and i and routine != "correlate"):
            return None
        if node.op in ("matmul", "routine"):
            factors = list(node.args)
            factors[i] = self._whole(tangent, factors[i])
            return Term(graph, graph.node(node.op, tuple(factors), node.size, node.detail))
        if node.op == "reduce":
            return self._through_reduction(node, i, tangent)
        if (node, i) not in self._partials:
            self._partials[node, i] = rules.partial(graph, node, i)
        partial = self._partials[node, i]
        return partial and tangent * partial

    def _through_complex(self, node: Node, types: str, given: list[Term | None]) -> Term:
        graph = self._graph

        def number(node: Node, kind: str) -> ComplexTerm:
            return ComplexTerm.of(graph, graph.unpair(node) if kind == "D" else (node,))

        total = ComplexTerm(Term(graph, graph.constant(0.0)))
        for i, tangent in enumerate(given):
            if tangent:
                if (node, i) not in self._complex_partials:
                    args = list(map(number, node.args, types))
                    self._complex_partials[node, i] = rules.complex_partial(
                        node.detail[0][0].__name__, i, number(node, types[-1]), args
                    )
                change = number(self._whole(tangent, node.args[i]), types[i])
                total += change * self._complex_partials[node, i]
        if types[-1] != "D":
            return total.real
        parts = graph.spread(total.real.node, node.size // 2), total.imag.node
        return Term(graph, graph.pair(parts))

    def _through_reduction(self, node: Node, i: int, tangent: Term) -> Term:
        graph, ufunc = self._graph, node.detail[0]
        first, rest, result = (Term(graph, item) for item in (*node.args, node))
        if ufunc is np.add:
            return tangent.sum(rest.node.size)
        if ufunc is np.multiply:
            # The product of the other factors, which a zero among them must not spoil.
            is_zero = rest.equals(0)
            factors = rest + is_zero
            others = Term(graph, graph.node("reduce", (first.node, factors.node), 1, node.detail))
            weights = (others / factors) * (is_zero.sum(rest.node.size) - is_zero).equals(0)
            return (tangent * weights).sum(rest.node.size)
        # The elements that tie for a maximum or minimum share it.
        ties = first.equals(result) + rest.equals(result).sum(rest.node.size)
        chosen = (rest if i else first).equals(result)
        return (tangent * chosen).sum(node.args[i].size) / ties
