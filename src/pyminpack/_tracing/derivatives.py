"""The Jacobian of a graph, by carrying one tangent forward for each parameter."""

import numpy as np

import pyminpack._tracing.rules as rules
from pyminpack._tracing.graph import INPUT, Graph, Node
from pyminpack._tracing.terms import Term

_FLAT = frozenset(["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"])


def differentiate(graph: Graph, values: Node) -> list[Node]:
    """The columns of the Jacobian. A function with no rule is a ValueError."""
    # What only decides a comparison needs no derivative, and so no rule.
    needed = {values}
    for node in reversed(graph.nodes.values()):
        if node in needed and node.op not in _FLAT:
            needed.update(node.args[:1] if node.op in ("when", "unless") else node.args)
    nodes = [node for node in graph.nodes.values() if node in needed and node.mask > INPUT]
    forward, columns = _Forward(graph), []
    for parameter in graph.parameters:
        tangents = {parameter: Term(graph, graph.constant(1.0))}
        for node in nodes:
            if node.mask & parameter.mask and node.op not in _FLAT:
                given = [tangents.get(arg) for arg in node.args]
                if any(given) and (tangent := forward.tangent(node, given)):
                    tangents[node] = tangent
        column = tangents[values].node if values in tangents else graph.constant(0.0)
        columns.append(graph.spread(column, values.size))
    return columns


class _Forward:
    """A tangent is None where it is zero, and has size 1 where all its elements are alike."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self._partials: dict[tuple[Node, int], Term | None] = {}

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
        if node.op == "matmul":
            factors = list(node.args)
            factors[i] = self._whole(tangent, factors[i])
            return Term(graph, graph.node("matmul", tuple(factors), node.size, node.detail))
        if node.op == "reduce":
            return self._through_reduction(node, i, tangent)
        if (node, i) not in self._partials:
            self._partials[node, i] = rules.partial(graph, node, i)
        partial = self._partials[node, i]
        return partial and tangent * partial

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
