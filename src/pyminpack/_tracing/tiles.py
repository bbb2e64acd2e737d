"""Programs of any length from a graph that works point by point.

The graph is assembled once, with marks in place of the length and of the address of each vector.
Filling in the marks gives an ordinary program. For a long curve the code of each stage is repeated
for one tile of points after another, so that a vector which no other stage reads needs the room
of one tile only, and stays in the processor's cache.
"""

import functools
from collections.abc import Collection, Container, Sequence

import numpy as np
from numpy.typing import NDArray

from pyminpack._tracing.assembler import Writer, image, room, translate
from pyminpack._tracing.graph import ELEMENTWISE, Graph, Node, Untraceable
from pyminpack._tracing.machine import Program, native

TILE = 1024  # points: 8 kB for each vector
# Limits on the code that is kept in all, and on each program that is.
_MAX_NODES_KEPT, _MOST_WORDS_KEPT = 10_000, 4096
# The word _LENGTH + k stands for the length of k + 1 rows, and -_ROWS * (v + 1) + k for the address
# of row k of vector v. Only an input has more than one row.
_LENGTH, _ROWS = 1 << 30, 1 << 10
# Each word of a program is a sum of multiples of these.
_ONE, _WHOLE_ROOM, _TILE_ROOM, _POINTS, _TILE_POINTS, _TILE_START = range(6)


def of_any_length(graph: Graph, results: Sequence[Node], m: int) -> dict[Node, Node] | None:
    """For each node that the results need, its twin in a graph whose length is a mark.

    The twins are in order of dependence. None unless each point is computed by itself.
    """
    if m < 2 or any(node.size != 1 and node.size % m for node in graph.inputs):
        return None
    if any(node.size >= _ROWS * m for node in graph.inputs):
        return None
    live = {*results, *graph.parameters, *graph.inputs}
    for node in reversed(graph.nodes.values()):
        if node in live:
            live.update(node.args)
    twins: dict[Node, Node] = {}
    for node in graph.nodes.values():
        if node in live:
            twin = _twin(node, tuple([twins[arg] for arg in node.args]), m)
            if twin is None:
                return None
            twins[node] = twin
    return twins


def _twin(node: Node, args: tuple[Node, ...], m: int) -> Node | None:
    op, detail = node.op, node.detail
    if op == "input":
        twin = Node(op, (), 1 if node.size == 1 else _LENGTH + node.size // m - 1, detail)
        twin.mask = node.mask
        return twin
    if node.size == 1 and not args:
        return node
    if node.size == 1:
        is_scalar = all(arg.size == 1 for arg in args)
        return Node(op, args, 1, detail) if is_scalar else None
    if node.size != m:
        return None
    if op == "slice" and args[0].op == "input" and detail % m == 0:
        return Node(op, args, _LENGTH, detail // m)
    if op == "constant" and detail == detail[:8] * m:
        return _repeated(Node(op, (), 1, detail[:8]))
    if op == "take" and len(args) == 1 and args[0].size == 1:
        return _repeated(args[0])
    if op not in ELEMENTWISE or not args or any(arg.size not in (1, m) for arg in node.args):
        return None
    if op in ("call", "power"):
        detail = (detail[0], _LENGTH) if detail[1] == m else None
        return detail and Node(op, args, _LENGTH, detail)
    return Node(op, args, _LENGTH, detail)


def _repeated(scalar: Node) -> Node:
    """Merging the bits of a number with themselves leaves it as it is."""
    return Node("merge", (scalar, scalar), _LENGTH, None)


def resized(graph: Graph, results: Sequence[Node], m: int) -> tuple[Graph, list[Node]]:
    """A graph that is `of_any_length`, and these results of it, for a curve of m points."""
    old, new = results[0].size, Graph(len(graph.parameters))
    twins = of_any_length(graph, results, old) or {}
    nodes: dict[Node, Node] = dict(zip(graph.parameters, new.parameters, strict=True))
    for node, twin in twins.items():
        args, detail = tuple([nodes[arg] for arg in node.args]), node.detail
        size = 1 if node.size == 1 else node.size // old * m
        if node.op == "input":
            nodes[node] = new.input(size)
        elif node.op == "constant":
            nodes[node] = new.node("constant", (), size, detail[:8] * size)
        elif node.op == "take" and size > 1:
            nodes[node] = new.spread(args[0], m)
        elif node.op == "slice" and size > 1:
            nodes[node] = new.node("slice", args, m, twin.detail * m)
        elif node.op != "parameter":
            is_loop = node.op in ("call", "power") and size > 1
            nodes[node] = new.node(node.op, args, size, (detail[0], m) if is_loop else detail)
    return new, [nodes[node] for node in results]


class _MarkingWriter(Writer):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[int] = []  # of each vector
        self.first_vectors, self.first_words = [0], [0]  # of each stage, and past the last

    def allocate(self, node: Node) -> int:
        if node.size == 1:
            return super().allocate(node)
        self.rows.append(node.size - _LENGTH + 1)
        if len(self.rows) * _ROWS >= _LENGTH:
            raise Untraceable(f"more than {_LENGTH // _ROWS} intermediate vectors")
        return -_ROWS * len(self.rows)

    def stage(self, nodes: list[Node], place: dict[Node, int], kept: Container[Node]) -> None:
        super().stage(nodes, place, kept)
        self.first_vectors.append(len(self.rows))
        self.first_words.append(len(self.code))


class Template:
    """The values, the Jacobian and the guard of a graph, with the length left open."""

    def __init__(
        self, graph: Graph, twins: dict[Node, Node], results: Sequence[Node], guard: Node | None
    ) -> None:
        """``results`` are the values and then any columns of the Jacobian."""
        marked = Graph(0)
        marked.parameters, marked.inputs = graph.parameters, [twins[node] for node in graph.inputs]
        marked.nodes = {node: node for twin in twins.values() for node in (*twin.args, twin)}
        nodes, ends = marked.nodes.values(), [twins[node] for node in results]
        guard = guard and twins[guard]
        self.image = image(len(graph.parameters), [node for node in nodes if node.op == "constant"])
        key = outline(nodes, [*ends, guard], with_numbers=False)
        code = _codes.get(key)
        if code is None:
            if sum(map(len, [*_codes])) > _MAX_NODES_KEPT:
                _codes.clear()
            code = _codes[key] = Code(marked, ends[0], ends[1:], guard)
        self.code: Code = code

    def program(self, m: int) -> Program:
        is_kept = self.code.size * -(-m // TILE) <= _MOST_WORDS_KEPT
        return (_kept_program if is_kept else Code.fill)(self.code, self.image, m)


def outline(
    nodes: Collection[Node], ends: Sequence[Node | None], *, with_numbers: bool
) -> tuple[object, ...]:
    """Equal only for the same operations and results, and ``with_numbers`` the same constants."""
    number = {node: i for i, node in enumerate(nodes)}.get
    blank = "" if with_numbers else "constant"
    rows = [(n.op, n.size, n.op == blank or n.detail, *map(number, n.args)) for n in nodes]
    return (*[end and number(end) for end in ends],), *rows


class Code:
    """What all templates share that differ only in their constants."""

    def __init__(self, graph: Graph, values: Node, columns: list[Node], guard: Node | None) -> None:
        writer = _MarkingWriter()
        arguments = translate(graph, values, columns, guard, writer)
        _, self._n, self._exact, scalars, _, code, self._loops, inputs, outputs = arguments
        self._stages = writer.first_words
        self._inputs, self._outputs = len(code), len(code) + len(inputs)  # where their bytes start
        words = np.frombuffer(code + inputs + outputs, np.int32)
        self.size = words.size
        self._terms = _terms(words, writer, scalars)

    def fill(self, constants: bytes, m: int) -> Program:
        tile = min(m, TILE)
        words = np.array([1, room(m), room(tile), m, tile, 0]) @ self._terms
        if words[-1] > native.MAX_MEMORY:
            raise Untraceable(f"more than {native.MAX_MEMORY} intermediate values")
        data = words.astype(np.int32).tobytes()
        code = data[: self._inputs] if m == tile else self._tiled(words, m)
        ends = data[self._inputs : self._outputs], data[self._outputs : -4]
        program: Program = native.Program(
            m, self._n, self._exact, int(words[-1]), constants, code, self._loops, *ends
        )
        return program

    def _tiled(self, first_tile: NDArray[np.int64], m: int) -> bytes:
        starts = np.arange(0, m, TILE, dtype=np.int32)[:, None]
        if len(starts) * self._stages[-1] > native.MAX_WORDS:
            raise Untraceable(f"a program of more than {native.MAX_WORDS} words")
        parts: list[bytes] = []
        for first, end in zip(self._stages, self._stages[1:], strict=False):
            body = slice(first, end - 1)
            tiles = starts * self._terms[_TILE_START, body].astype(np.int32)
            tiles += first_tile[body].astype(np.int32)
            tiles[-1] -= -m % TILE * self._terms[_TILE_POINTS, body]
            parts += tiles.tobytes(), np.int32(native.END).tobytes()
        return b"".join(parts)


_codes: dict[tuple[object, ...], Code] = {}
_kept_program = functools.lru_cache(maxsize=512)(Code.fill)


def _terms(words: NDArray[np.int32], writer: _MarkingWriter, scalars: int) -> NDArray[np.int64]:
    """A column of multiples for each word, and a last one for the size of the memory."""
    is_address, is_length = words < 0, words >= _LENGTH
    vectors, rows = -1 - words[is_address] // _ROWS, words[is_address] % _ROWS
    # The inputs and outputs follow the code, like one more stage.
    used_in = np.searchsorted(writer.first_words, np.flatnonzero(is_address), "right")
    made_in = np.searchsorted(writer.first_vectors, vectors, "right")
    lasting = set(vectors[used_in != made_in].tolist())

    places = np.zeros((len(writer.rows), 6), np.int64)
    top = scratch = most = (0, 0)  # whole vectors, and tiles
    for stage, end in enumerate(writer.first_vectors[1:]):
        # The stages after the values take turns with the memory above those.
        scratch = top if stage <= 2 else scratch
        whole, tiles = scratch
        for vector in range(writer.first_vectors[stage], end):
            if vector in lasting:
                places[vector] = scalars, whole, 0, 0, 0, 1
                whole += writer.rows[vector]
            else:
                places[vector] = scalars, -1, tiles, 0, 0, 0
                tiles += 1
        top, most = (whole, tiles), (max(most[0], whole), max(most[1], tiles))
    # The tiles come first, and then the whole vectors.
    is_tile = places[:, _WHOLE_ROOM] < 0
    places[is_tile, _WHOLE_ROOM], places[~is_tile, _TILE_ROOM] = 0, most[1]

    terms = np.zeros((words.size + 1, 6), np.int64)
    terms[:-1, _ONE] = np.where(is_length, 0, words)
    terms[:-1][is_address] = places[vectors]
    terms[:-1][is_address, _POINTS] = rows
    in_code = np.arange(words.size) < writer.first_words[-1]
    terms[:-1][is_length & in_code, _TILE_POINTS] = 1
    terms[:-1][is_length & ~in_code, _POINTS] = words[is_length & ~in_code] - _LENGTH + 1
    terms[-1] = scalars, *most, 0, 0, 0
    return np.ascontiguousarray(terms.T)
