"""A traced model as a graph of operations on flat vectors of doubles."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack._tracing.machine import Array, Loop, find_loop
from pyminpack._tracing.machine import Untraceable as Untraceable

Positions: TypeAlias = NDArray[np.intp]
# The real and imaginary parts of complex numbers, or real numbers alone.
Parts: TypeAlias = tuple["Node", ...]

MAX_OPERATIONS = 100_000
# The bit of ``Node.mask`` for what differs between problems; parameter j has the bit 2 << j.
INPUT = 1
COMPARISONS = frozenset(["less", "less_equal", "greater", "greater_equal", "equal", "not_equal"])
# The ops that work element by element. (The call of a complex loop is fed and read by takes.)
ELEMENTWISE = COMPARISONS | {
    *["add", "subtract", "multiply", "divide", "times", "negative", "absolute", "square", "sqrt"],
    *["when", "unless", "merge", "call", "power", "pow"],
}


class Node:
    """One operation. Those that work element by element repeat an argument of size 1.

    ============  =====================================================================
    op            detail
    ============  =====================================================================
    constant      its bytes
    input         its number
    parameter     its number
    take          bytes of positions in the arguments, laid end to end
    slice         where it starts in the argument
    call, power   the loop and the number of elements
    reduce        the loop; the arguments are the first value and the rest
    matmul        rows, inner length, columns, and whether each factor is stored by columns
    routine       its name in ``_machine/code.h``, its loop or None, and its setting
    ============  =====================================================================

    Any other op is ``pow`` or a step of the machine's chains, in lower case.
    """

    __slots__ = ("args", "detail", "early", "mask", "op", "size")

    def __init__(self, op: str, args: tuple["Node", ...], size: int, detail: Any) -> None:
        self.op, self.args, self.size, self.detail = op, args, size, detail
        mask, early = 0, size == 1 or not args
        for arg in args:
            mask |= arg.mask
            early = early and arg.early
        self.mask: int = mask  # what it depends on
        self.early: bool = early  # whether it can be computed before any vector is

    def values(self) -> Array:
        """Of a constant."""
        return np.frombuffer(self.detail)

    def positions(self) -> Positions:
        """Of a take or a slice."""
        if self.op == "slice":
            return np.arange(self.detail, self.detail + self.size)
        return np.frombuffer(self.detail, np.intp)


class Graph:
    """Nodes in order of dependence. Asking twice for one operation gives the same node."""

    def __init__(self, n: int) -> None:
        self.nodes: dict[object, Node] = {}
        self.inputs: list[Node] = []
        self.parameters = [self.node("parameter", (), 1, j) for j in range(n)]
        for j, parameter in enumerate(self.parameters):
            parameter.mask = 2 << j

    def node(self, op: str, args: tuple[Node, ...], size: int, detail: Any = None) -> Node:
        key = op, args, detail, size
        node = self.nodes.get(key)
        if node is None:
            if len(self.nodes) >= MAX_OPERATIONS:
                raise Untraceable(f"more than {MAX_OPERATIONS} operations")
            node = self.nodes[key] = Node(op, args, size, detail)
        return node

    def input(self, size: int) -> Node:
        node = self.node("input", (), size, len(self.inputs))
        node.mask = INPUT
        self.inputs.append(node)
        return node

    def constant(self, value: Any, dtype: type = np.float64) -> Node:
        data = np.asarray(value, dtype).tobytes()
        return self.node("constant", (), len(data) // 8, data)

    def apply(self, op: str, a: Node, b: Node | None = None) -> Node:
        if b is None:
            return self.node(op, (a,), a.size)
        if a is b and op == "multiply":
            return self.node("square", (a,), a.size)
        return self.node(op, (a, b), max(a.size, b.size))

    def call(self, loop: np.ufunc | Loop, *args: Node, op: str = "call") -> Node:
        size = max(arg.size for arg in args)
        return self.node(op, args, size, (loop if type(loop) is tuple else find_loop(loop), size))

    def where(self, condition: Node, chosen: Node, otherwise: Node) -> Node:
        return self.apply(
            "merge",
            self.apply("when", chosen, condition),
            self.apply("unless", otherwise, condition),
        )

    def routine(
        self, name: str, size: int, *args: Node, loop: Loop | None = None, setting: int = 0
    ) -> Node:
        return self.node("routine", args, size, (name, loop, setting))

    def call_on_parts(self, loop: Loop, *args: Parts) -> Parts:
        """A loop that may take or give complex numbers, which it keeps as pairs of doubles."""
        types = loop[0].types[loop[1]]
        size = max(part.size for parts in args for part in parts)
        nodes = tuple(self.pair(p) if types[i] == "D" else p[0] for i, p in enumerate(args))
        if types[-1] == "D":
            return self.unpair(self.node("call", nodes, 2 * size, (loop, size)))
        return (self.node("call", nodes, size, (loop, size)),)

    def pair(self, parts: Parts) -> Node:
        size = max(part.size for part in parts)
        both = [self.spread(part, size) for part in (*parts, self.constant(0.0))[:2]]
        return self.take(both, np.arange(2 * size).reshape(2, size).ravel("F"))

    def unpair(self, node: Node) -> Parts:
        return tuple(self.take((node,), np.arange(k, node.size, 2)) for k in (0, 1))

    # ---- Truth values, which are 1.0 and 0.0. None is a condition that is left out. ----

    def both(self, a: Node | None, b: Node) -> Node:
        return b if a is None or a is b else self.apply("multiply", a, b)

    def either(self, a: Node | None, b: Node) -> Node:
        return b if a is None or a is b else self.apply("merge", a, b)

    def negate(self, truth: Node) -> Node:
        return self.apply("equal", truth, self.constant(0.0))

    def anywhere(self, truth: Node) -> Node:
        if truth.size == 1:
            return truth
        return self.node("reduce", (self.constant(0.0), truth), 1, find_loop(np.maximum))

    # ---- Moving elements ----

    def compact(self, node: Node) -> Node:
        """One element in place of the node, if it only repeats that."""
        if node.op == "take" and len(node.args) == 1 and node.args[0].size == 1:
            return node.args[0]
        if node.op == "constant" and node.detail == node.detail[:8] * node.size:
            return self.constant(node.values()[0])
        return node

    def spread(self, node: Node, size: int) -> Node:
        """The node itself if it has this size; else its one element, repeated."""
        return node if node.size == size else self.take((node,), np.zeros(size, np.intp))

    def join(self, parts: Sequence[Node]) -> Node:
        return self.take(parts, np.arange(sum(part.size for part in parts)))

    def take(self, sources: Sequence[Node], positions: Positions) -> Node:
        """Elements of the sources, laid end to end.

        It looks through earlier takes, so that each element depends on no more than it must.
        """
        if positions.size == 1:
            return self._element(sources, int(positions[0]))
        if len(sources) > 1 or sources[0].op in ("take", "slice"):
            sources, positions = _drop_unused(*_look_through(sources, positions))
        if all(source.op == "constant" for source in sources):
            return self.constant(np.concatenate([s.values() for s in sources])[positions])
        first, size = int(positions[0]), positions.size
        if len(sources) == 1 and np.array_equal(positions, np.arange(first, first + size)):
            whole = sources[0]
            if whole.op == "routine" and whole.detail[0] == "correlate" and size < 0.8 * whole.size:
                # As in convolve(a, b)[:m], where the rest would be much work for nothing.
                name, loop, start = whole.detail
                return self.routine(name, size, *whole.args, loop=loop, setting=start + first)
            return whole if whole.size == size else self.node("slice", (whole,), size, first)
        return self.node("take", tuple(sources), size, positions.tobytes())

    def element(self, node: Node, index: int) -> Node:
        return self._element((node,), index % node.size)

    def _element(self, sources: Sequence[Node], position: int) -> Node:
        for source in sources:
            if position < source.size:
                break
            position -= source.size
        if source.size == 1:
            return source
        if source.op in ("take", "slice"):
            return self._element(source.args, int(source.positions()[position]))
        if source.op == "constant":
            return self.constant(source.values()[position])
        return self.node("slice", (source,), 1, position)


def addresses(nodes: Sequence[Node], starts: dict[Node, int]) -> Positions:
    """Where each element of the nodes is, given where each node starts."""
    if all(node.size == 1 for node in nodes):
        return np.array([starts[node] for node in nodes], np.intp)
    return np.concatenate([np.arange(starts[node], starts[node] + node.size) for node in nodes])


def _look_through(sources: Sequence[Node], positions: Positions) -> tuple[list[Node], Positions]:
    starts: dict[Node, int] = {}
    total, maps = 0, []
    for source in sources:
        moved = source.op in ("take", "slice")
        parts = source.args if moved else (source,)
        for part in parts:
            if part not in starts:
                starts[part] = total
                total += part.size
        places = addresses(parts, starts)
        maps.append(places[source.positions()] if moved else places)
    return list(starts), np.concatenate(maps)[positions]


def _drop_unused(sources: list[Node], positions: Positions) -> tuple[list[Node], Positions]:
    sizes = np.array([source.size for source in sources])
    owners = np.searchsorted(sizes.cumsum(), positions, side="right")
    used = np.zeros(len(sources), bool)
    used[owners] = True
    kept = [source for source, is_used in zip(sources, used.tolist(), strict=True) if is_used]
    return kept, positions - (sizes * ~used).cumsum()[owners]
