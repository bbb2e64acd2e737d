"""A model together with a program that gives its bits."""

import copy
from typing import Any

import numpy as np

from pyminpack._callbacks import returned_curve
from pyminpack._tracing.checks import inputs_of, plain_call, real_call, same
from pyminpack._tracing.forms import Curve, Form
from pyminpack._tracing.graph import Graph, Node
from pyminpack._tracing.machine import VALUES, Array
from pyminpack._tracing.programs import Programs
from pyminpack._tracing.tiles import TILE

_PIECE = 4 * TILE


class Traced:
    """One use of a trace. ``shared`` has the inputs that are the same for every problem."""

    __slots__ = ("_exact", "_form", "_m", "_model", "kept", "program", "shared")

    def __init__(
        self,
        model: Any,
        form: Form,
        kept: Programs,
        m: int,
        exact: bool,
        shared: tuple[Array, ...] = (),
    ) -> None:
        self._model, self._form, self.kept, self._m, self._exact = model, form, kept, m, exact
        self.program = kept.program(m, exact)
        self.shared = shared

    @property
    def pointwise(self) -> bool:
        """Whether each value is proved to depend only on the parameters and on x at that point."""
        return self.kept.pointwise

    @property
    def graph(self) -> Graph:
        """Not to be changed. If pointwise, its sizes may be those of another curve."""
        return self.kept.graph

    @property
    def values(self) -> Node:
        """The graph's result."""
        return self.kept.values

    @property
    def guard(self) -> Node | None:
        """The node that is not zero on a path that the graph has not seen."""
        return self.kept.guard

    @property
    def notes(self) -> dict[Any, Any]:
        """A place for what is derived from the graph alone. It lasts as long as the graph."""
        return self.kept.notes

    def with_jacobian(self) -> "Traced":
        """The same, with exact derivatives."""
        return Traced(self._model, self._form, self.kept, self._m, True, self.shared)

    def routes(self) -> "Traced | None":
        """For `bind` alone: its one value is the number of the path. None if there is only one."""
        if self.kept.route is None:
            return None
        other = copy.copy(self)
        other.program = self.kept.route_program(self._m)
        return other

    def bind(self, inputs: tuple[Array, ...], count: int) -> object:
        """A capsule of a pm_model with a workspace of its own, for one thread at a time.

        ``inputs`` has a C-contiguous array of shape (count, ...) for each array that differs
        between problems. They must not change while the capsule is in use.
        """
        if self.shared:
            return self.program.bind(self.shared, -1)
        return self.program.bind(tuple(inputs), count)

    def run(self, data: Any, requests: tuple[tuple[int, Array], ...]) -> list[bytes | None]:
        """The program's answer to each (request, p), with this x or these arguments."""
        return self.program.run(inputs_of(self._form, data), requests)

    def agrees(self, data: Any, p: Array) -> bool:
        """Whether one more real call, with this x or these arguments, gives the program's bits.

        A program that has not seen the path to this point claims nothing, so it cannot be wrong.
        One that is wrong is never reused.
        """
        p, inputs = np.array(p, np.float64), self.shared
        if not inputs or data is not inputs[0]:
            inputs = inputs_of(self._form, data)
        if self._m > 8 * _PIECE and self.kept.template:
            does_agree = self._agrees_in_pieces(data, inputs, p)
        else:
            (got,) = self.program.run(inputs, ((VALUES, p),))
            does_agree = got is None or same(got, self._real_values(data, p).tobytes())
        if not does_agree:
            self.kept.is_refuted = True
        return does_agree

    def _real_values(self, data: Any, p: Array) -> Array:
        form = self._form
        if self.kept.is_proved and type(form) is Curve:
            return returned_curve(plain_call(self._model, data, p), form.shape)
        with np.errstate(all="ignore"):
            return np.frombuffer(real_call(self._model, form, data, p))

    def _agrees_in_pieces(self, data: Any, inputs: tuple[Array, ...], p: Array) -> bool:
        """A long curve is spared a second workspace of its own length."""
        expected, m = None, self._m
        for start in range(0, m, _PIECE):
            start = min(start, m - _PIECE)
            piece = slice(start, start + _PIECE)
            given = [a if a.size == 1 else a.reshape(-1, m)[:, piece].copy() for a in inputs]
            (got,) = self.kept.program(_PIECE, False).run(tuple(given), ((VALUES, p),))
            if got is None:
                return True
            expected = self._real_values(data, p).reshape(m) if expected is None else expected
            if not same(got, expected[piece].tobytes()):
                return False
        return True
