"""Which parameters a graph is linear in."""

from collections.abc import Iterable

from pyminpack._tracing.graph import Graph, Node

_ADDITIVE = frozenset(["add", "subtract", "negative", "merge", "take", "slice", "conjugate"])
_PRODUCTS = frozenset(["multiply", "times", "matmul", "correlate"])
_LINEAR_IN_FIRST = frozenset(
    ["divide", "when", "unless", "cumsum", "transform", "lookup", "compress", "sum"]
)


def operation(node: Node) -> str:
    """The op, or the name of the ufunc or routine that it runs."""
    if node.op == "call":
        return str(node.detail[0][0].__name__)
    if node.op == "reduce":
        return "add" if node.detail[0].__name__ == "add" else "reduce"
    return str(node.detail[0]) if node.op == "routine" else node.op


def linear_parameters(
    graph: Graph, values: Node, guard: Node | None, free: Iterable[int]
) -> tuple[int, ...]:
    """Free parameters z for which the values are offset + columns @ z, whatever the others are.

    Of the factors of a product only one can be taken, and that is the one nearest the result:
    inside the fewest brackets, so that it scales the most, and then behind the fewest products.
    """
    distance = {values: (0, 0)}
    curved = 0 if guard is None else guard.mask  # a bit for each parameter, as in Node.mask
    products = set()
    for node in reversed(graph.nodes.values()):
        if node not in distance or not node.args:
            continue
        name = operation(node)
        brackets, steps = distance[node]
        for arg in node.args:
            opens = name not in _ADDITIVE and operation(arg) in ("add", "subtract")
            further = brackets + opens, steps + (name not in _ADDITIVE)
            distance[arg] = min(distance.get(arg, further), further)
        if name in _PRODUCTS:
            products.add((node.args[0].mask, node.args[1].mask))
        elif name not in _ADDITIVE:
            for arg in node.args[name in _LINEAR_IN_FIRST :]:
                curved |= arg.mask
    chosen, linear = 0, []
    for j in sorted(free, key=lambda j: distance.get(graph.parameters[j], (0, 0))):
        trial = chosen | graph.parameters[j].mask
        if not (trial & curved or any(trial & left and trial & right for left, right in products)):
            chosen = trial
            linear.append(j)
    return tuple(sorted(linear))
