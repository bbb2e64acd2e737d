"""Joins the paths through a model's branches into one graph, which has no jumps.

The first run takes the path of the start. Each further run repeats the first decisions of an
earlier one and then takes the other side. The values that such a run carries along are
still the start's, and serve only for their shapes and types. A path that raises,
cannot be traced or lies beyond the limits is left to the real model, by the guard.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from pyminpack._tracing.graph import INPUT, Graph, Node

MAX_PATHS = 32  # that give values
MAX_RUNS = 128  # those that raise included

Script: TypeAlias = tuple[tuple[Node, bool], ...]

_MAX_DEPTH = 100


class Path(NamedTuple):
    decisions: Script
    values: Node | None  # None if it is left to the real model
    guard: Node | None


def explore(first: Path, run: Callable[[Script], Path]) -> list[Path]:
    """Follow the other side of each branch, those that depart least from the start first."""
    paths, complete = [first], 1
    pending = deque(_departures(first, 0))
    while pending and complete < MAX_PATHS and len(paths) < MAX_RUNS:
        script = pending.popleft()
        paths.append(run(script))
        complete += paths[-1].values is not None
        pending += _departures(paths[-1], len(script))
    return paths


def _departures(path: Path, start: int) -> list[Script]:
    return [
        (*path.decisions[:k], (condition, not taken))
        for k, (condition, taken) in enumerate(path.decisions)
        if k >= start
    ]


def join(graph: Graph, paths: list[Path]) -> Path:
    """The values and the guard of whichever path the conditions pick."""
    chooser = _Chooser(graph)
    # Each branch is settled after those that lie beyond it.
    ends = {path.decisions: path for path in paths}
    forks = {
        path.decisions[:k]: condition
        for path in paths
        for k, (condition, _) in enumerate(path.decisions)
    }
    for before in sorted(forks, key=len, reverse=True):
        condition, unseen = forks[before], Path((), None, None)
        yes, no = (ends.get((*before, (condition, side)), unseen) for side in (True, False))
        ends[before] = _join_two(chooser, condition, yes, no)
    return ends[()]


def route(graph: Graph, paths: list[Path]) -> Node | None:
    """The number of the path that the conditions pick; None if only one gives values."""
    complete = [path for path in paths if path.values is not None]
    if len(complete) < 2:
        return None
    numbered = [Path(path.decisions, graph.constant(k), None) for k, path in enumerate(complete)]
    return join(graph, numbered).values


def _join_two(chooser: "_Chooser", condition: Node, yes: Path, no: Path) -> Path:
    graph = chooser.graph
    if yes.values is None:
        return no._replace(guard=graph.either(no.guard, condition))
    if no.values is None:
        return yes._replace(guard=graph.either(yes.guard, graph.negate(condition)))
    guard = yes.guard
    if no.guard is not guard:
        never = graph.constant(0.0)
        guard = graph.where(condition, yes.guard or never, no.guard or never)
    return Path((), chooser.choose(condition, yes.values, no.values), guard)


class _Chooser:
    """Makes a choice as early as it can: ``f(a) if c else f(b)`` becomes ``f(a if c else b)``.

    So paths that differ only in their scalars share all the work on vectors.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._made: dict[tuple[Node, Node, Node], Node] = {}

    def choose(self, condition: Node, a: Node, b: Node, depth: int = 0) -> Node:
        if a is b or _needs_no_test(condition, a, b):
            return a
        if (condition, a, b) not in self._made:
            if depth < _MAX_DEPTH and _are_alike(a, b):
                pairs = zip(a.args, b.args, strict=True)
                args = tuple(self.choose(condition, *pair, depth + 1) for pair in pairs)
                node = self.graph.node(a.op, args, a.size, a.detail)
            else:
                node = self.graph.where(condition, a, b)
            self._made[condition, a, b] = node
        return self._made[condition, a, b]


def _are_alike(a: Node, b: Node) -> bool:
    is_costly = not (a.early and b.early) and min(a.mask, b.mask) > INPUT
    sizes = [[arg.size for arg in node.args] for node in (a, b)]
    return is_costly and (a.op, a.size, a.detail, sizes[0]) == (b.op, b.size, b.detail, sizes[1])


def _needs_no_test(condition: Node, a: Node, b: Node) -> bool:
    """Whether they come from ``if mask.any(): y[mask] = ...``, where the test changes nothing."""
    if (
        condition.op != "reduce"
        or a.op != "merge"
        or [arg.op for arg in a.args] != ["when", "unless"]
    ):
        return False
    is_any = condition.detail[0].__name__ == "maximum" and condition.args[0].op == "constant"
    mask = condition.args[1]
    return is_any and a.args[0].args[1] is mask and a.args[1].args == (b, mask)
