"""A recording with the programs made from it: what is kept from one fit to the next."""

import copy
from typing import Any

from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.derivatives import differentiate
from pyminpack._tracing.graph import INPUT, Graph, Node
from pyminpack._tracing.machine import Program
from pyminpack._tracing.recording import Recording
from pyminpack._tracing.tiles import Template, of_any_length, resized

_NODE_BYTES = 500


class Programs:
    """It refers to no model, and to no data but the graph's constants. Threads may share it."""

    def __init__(self, recording: Recording, is_curve: bool, is_proved: bool) -> None:
        """``is_proved`` says that the model had a fingerprint."""
        self.is_proved = is_proved
        self.graph, self.values, self.guard = recording.graph, recording.values, recording.guard
        self._is_curve = is_curve
        self._plain = self._make(self.graph, self.values, [], self.guard)
        self._exact: tuple[Template | Program, int] | None = None  # and its length
        self.template = self._plain if isinstance(self._plain, Template) else None
        self.pointwise = self.template is not None and not recording.saw_length
        self.route = recording.route
        self._last_route: tuple[Program, int] | None = None  # and its length
        if self.pointwise and self.route:
            self.pointwise = bool(of_any_length(self.graph, [self.route], self.values.size))
        self.guards_inputs = self.guard is not None and bool(self.guard.mask & INPUT)
        self.is_refuted = False  # whether a real call has been seen to give other values
        self.notes: dict[Any, Any] = {}

    def program(self, m: int, exact: bool) -> Program:
        """``m`` may differ from the recording's only if there is a template."""
        made = self._with_jacobian(m) if exact else self._plain
        return made.program(m) if isinstance(made, Template) else made

    def route_program(self, m: int) -> Program:
        """Its one value is the number of the path that is taken. There must be several."""
        assert self.route is not None
        last = self._last_route
        if last is None or last[1] != m:
            graph, ends = self.graph, [self.values, self.route, *filter(None, [self.guard])]
            if m != self.values.size:
                graph, ends = resized(graph, ends, m)
            last = self._last_route = assemble(graph, ends[1], (), *ends[2:]), m
        return last[0]

    def _with_jacobian(self, m: int) -> Template | Program:
        exact = self._exact
        if exact is None:
            # The derivatives' nodes go into a copy, since another thread may be reading the graph.
            graph, values = copy.copy(self.graph), self.values
            graph.nodes = dict(graph.nodes)
            columns = differentiate(graph, values)
            exact = self._exact = self._make(graph, values, columns, self.guard), values.size
        if exact[1] != m and type(exact[0]) is not Template:
            # A derivative that takes a detour through complex numbers is not pointwise.
            guards = [] if self.guard is None else [self.guard]
            graph, (values, *guards) = resized(self.graph, [self.values, *guards], m)
            exact = self._exact = assemble(graph, values, differentiate(graph, values), *guards), m
        return exact[0]

    def _make(
        self, graph: Graph, values: Node, columns: list[Node], guard: Node | None
    ) -> Template | Program:
        results = [values, *columns]
        needed = results if guard is None else [*results, guard]
        if self._is_curve and (twins := of_any_length(graph, needed, values.size)):
            return Template(graph, twins, results, guard)
        return assemble(graph, values, columns, guard)

    def size(self) -> int:
        """Roughly the bytes that it may come to hold."""
        data = sum(len(n.detail) for n in self.graph.nodes.values() if type(n.detail) is bytes)
        copies = 3 + len(self.graph.parameters)
        if self.template is None:
            data += 8 * self.values.size  # for columns that are constant
        return copies * (data + _NODE_BYTES * len(self.graph.nodes) // 3)
