"""Lays a graph out in the machine's memory and writes the code of each stage."""

from array import array
from collections.abc import Container, Sequence
from typing import Any

import numpy as np

from pyminpack._tracing.graph import INPUT, Graph, Node, Untraceable, addresses
from pyminpack._tracing.machine import Loop, Program, find_loop, native

# The step for each op when the accumulator holds its first argument, and when its second.
_STEPS: dict[str, tuple[int, int]] = {
    op: (getattr(native, op.upper()), getattr(native, (swapped or op).upper()))
    for op, swapped in {
        **dict.fromkeys(["negative", "absolute", "square", "sqrt"]),
        **dict.fromkeys(["add", "multiply", "equal", "not_equal", "merge", "times"]),
        "subtract": "subtract_from",
        "divide": "divide_into",
        "less": "greater",
        "less_equal": "greater_equal",
        "greater": "less",
        "greater_equal": "less_equal",
        "when": "admit",
        "unless": "block",
    }.items()
}
_LOAD, _STORE = native.LOAD, native.STORE


def room(size: int) -> int:
    """Whole cache lines, with a gap: NumPy takes another path when two arrays so much as touch."""
    return (size + 8) & ~7


def assemble(
    graph: Graph, values: Node, jacobian: Sequence[Node] = (), guard: Node | None = None
) -> Program:
    """The program for these results, which all have one size, and for the scalar guard."""
    program: Program = native.Program(*translate(graph, values, jacobian, guard))
    return program


def translate(
    graph: Graph,
    values: Node,
    jacobian: Sequence[Node],
    guard: Node | None = None,
    writer: "Writer | None" = None,
) -> tuple[Any, ...]:
    """The arguments of ``Program``."""
    n = len(graph.parameters)
    nodes = list(graph.nodes.values())
    guarded = [] if guard is None else [guard]
    base, shared, read_by_columns = _survey(nodes, [values, *guarded])
    live = base
    if jacobian:
        live, shared_with_jacobian, _ = _survey(nodes, [values, *guarded, *jacobian])
        # Beside a Jacobian the columns are seldom asked for, so no vector is stored just for them.
        read_by_columns = {node for node in read_by_columns if node.size == 1}
    else:
        shared_with_jacobian = shared
    nodes = [node for node in nodes if node in live]
    # Scalars come first, so that they do not cut the chains of vectors short.
    work = [node for node in nodes if node.early and node.args]
    work += [node for node in nodes if not node.early]
    moving = [node for node in work if node.mask > INPUT and node in base]

    writer = writer or Writer()
    writer.top = room(n + 1)
    place = {parameter: j for j, parameter in enumerate(graph.parameters)}
    constants = [node for node in nodes if node.op == "constant"]
    place |= {node: writer.allocate(node) for node in constants}
    inputs = array("i")
    for node in graph.inputs:
        place[node] = writer.allocate(node)
        inputs.extend((place[node], node.size))

    writer.stage([node for node in work if node.mask <= INPUT], place, shared_with_jacobian)
    writer.stage(moving, place, shared_with_jacobian | read_by_columns)
    outputs, guards = [place[values]], [place[node] for node in guarded]
    # The later stages leave the base point alone, and take turns with the memory above it.
    scratch = size = writer.top
    for parameter in graph.parameters:
        writer.top, moved = scratch, {**place, parameter: n}
        writer.stage(_column(moving, parameter.mask, place), moved, shared)
        outputs.append(moved[values])
        guards += [moved[node] for node in guarded]
        size = max(size, writer.top)
    if jacobian:
        writer.top = scratch
        rest = [node for node in work if node.mask > INPUT and node not in base]
        writer.stage(rest, place, shared_with_jacobian)
        outputs += [place[column] for column in jacobian]
    return (
        values.size,
        n,
        bool(jacobian),
        max(size, writer.top),
        image(n, constants),
        writer.code.tobytes(),
        tuple(writer.loops),
        inputs.tobytes(),
        array("i", outputs + guards).tobytes(),
    )


def image(n: int, constants: Sequence[Node]) -> bytes:
    """How the memory starts: with room for the parameters, and then the constants."""
    padded = [node.detail + node.detail[-8:] * (room(node.size) - node.size) for node in constants]
    return b"".join([bytes(8 * room(n + 1)), *padded])


def _survey(nodes: list[Node], results: list[Node]) -> tuple[set[Node], set[Node], set[Node]]:
    """The nodes that the results need; those needed twice; those a column reads but keeps."""
    live, shared, read_by_columns = set(results), set(results), set()
    for node in reversed(nodes):
        if node in live:
            for arg in node.args:
                (shared if arg in live else live).add(arg)
                if arg.mask != node.mask:
                    read_by_columns.add(arg)
    return live, shared, read_by_columns


def _column(moving: list[Node], bit: int, stored: Container[Node]) -> list[Node]:
    """The nodes that one parameter moves, and those that they need and that are not stored."""
    nodes, missing = [], set[Node]()
    for node in reversed(moving):
        if node.mask & bit or node in missing:
            nodes.append(node)
            missing.update([arg for arg in node.args if arg not in stored])
    return nodes[::-1]


class Writer:
    """The code so far, and the memory that it has claimed."""

    def __init__(self) -> None:
        self.top = 0
        self.code = array("i")
        self.loops: dict[Loop, int] = {}

    def allocate(self, node: Node) -> int:
        start = self.top
        self.top += room(node.size)
        if self.top > native.MAX_MEMORY:
            raise Untraceable(f"more than {native.MAX_MEMORY} intermediate values")
        return start

    def stage(self, nodes: list[Node], place: dict[Node, int], kept: Container[Node]) -> None:
        """Compute the nodes and add them to ``place``.

        One that only the next needs, and that is not in ``kept``, never leaves the accumulator.
        """
        steps: list[int] = []
        held = None
        for node in nodes:
            codes, args = _STEPS.get(node.op), node.args
            if held is not None:
                if codes is None or node.size != held.size:
                    self._end_chain(steps, held, place)
                    steps, held = [], None
                elif held in kept or held not in args:
                    place[held] = self.allocate(held)
                    steps += _STORE, place[held]
            if codes is None:
                self._instruction(node, place)
                continue
            first, last = args[0], args[-1]
            if held is not first and held is not last:
                steps += _LOAD + (first.size == 1), place[first]
                held = first
            if len(args) == 1:
                steps += codes[0], 0
            elif held is first:
                steps += codes[0] + (last.size == 1), place[last]
            else:
                steps += codes[1] + (first.size == 1), place[first]
            held = node
        if held is not None:
            self._end_chain(steps, held, place)
        self.code.append(native.END)
        self._check_length()

    def _check_length(self, more: int = 0) -> None:
        if len(self.code) + more > native.MAX_WORDS:
            raise Untraceable(f"a program of more than {native.MAX_WORDS} words")

    def _end_chain(self, steps: list[int], held: Node, place: dict[Node, int]) -> None:
        result = place[held] = self.allocate(held)
        self.code.fromlist(
            [native.CHAIN, held.size, len(steps) + 7, *steps, _STORE, result, native.STOP, 0]
        )

    def _loop(self, loop: Loop) -> int:
        return self.loops.setdefault(loop, len(self.loops))

    def _instruction(self, node: Node, place: dict[Node, int]) -> None:
        op, args = node.op, node.args
        if op == "slice":
            place[node] = place[args[0]] + node.detail
            return
        result = place[node] = self.allocate(node)
        if op in ("call", "power"):
            loop, length = node.detail
            words = [native.CALL if op == "call" else native.POWER, self._loop(loop), length]
            for arg, kind in zip(args, loop[0].types[loop[1]], strict=False):
                words += place[arg], arg.size > (2 if kind == "D" else 1)
            words += result, 1
        elif op == "pow":
            words = [native.POW, result, place[args[0]], place[args[1]]]
        elif op == "take":
            self._check_length(node.size)
            words = [native.GATHER, node.size, result]
            words += addresses(args, place)[node.positions()].tolist()
        elif op == "routine":
            name, loop, setting = node.detail
            words = [native.ROUTINE, getattr(native, name.upper()), self._loop(loop) if loop else 0]
            words += setting, result, node.size
            for arg in args[0], args[-1]:
                words += place[arg], arg.size
        elif op == "reduce":
            loop = self._loop(node.detail)
            words = [native.REDUCE, loop, args[1].size, result, place[args[0]], place[args[1]]]
        else:
            rows, inner, columns, left_by_columns, right_by_columns = node.detail
            words = [native.MATMUL, self._loop(find_loop(np.matmul)), rows, inner, columns, result]
            words += place[args[0]], *((1, rows) if left_by_columns else (inner, 1))
            words += place[args[1]], *((1, inner) if right_by_columns else (columns, 1))
        self.code.fromlist(words)
