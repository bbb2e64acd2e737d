"""Traces a model, and checks the program against real calls before it is trusted."""

import math
from typing import Any, TypeAlias

import numpy as np

from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.derivatives import differentiate
from pyminpack._tracing.forms import Form, is_input, leaves
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.machine import VALUES, Array, Program
from pyminpack._tracing.recording import record

Box: TypeAlias = tuple[Array, Array] | None


class Traced:
    """A program that gives the bits of a model."""

    def __init__(
        self, model: Any, form: Form, program: Program, shared: tuple[Array, ...] = ()
    ) -> None:
        self._model, self._form, self.program = model, form, program
        self._shared = shared  # inputs that are the same for every problem
        self.witness: tuple[Any, bytes] | None = None  # parameters, and the program's values there

    def bind(self, inputs: tuple[Array, ...], count: int) -> object:
        """A capsule of a pm_model with a workspace of its own, for one thread at a time.

        ``inputs`` has a C-contiguous array of shape (count, ...) for each array that differs
        between problems. They must not change while the capsule is in use.
        """
        if self._shared:
            return self.program.bind(self._shared, -1)
        return self.program.bind(tuple(inputs), count)

    def agrees(self, data: Any, p: Array) -> bool:
        """Whether one more real call, with this x or these arguments, gives the program's bits.

        A program that has not seen the path to this point claims nothing, so it cannot be wrong.
        """
        p = np.array(p, np.float64)
        (got,) = self.program.run(inputs_of(self._form, data), ((VALUES, p),))
        with np.errstate(all="ignore"):
            return got is None or _same(got, _real_call(self._model, self._form, data, p))

    def compare(self, data: Any, p: Array) -> bytes | None:
        """The values, if the model and the program agree on them."""
        (got,) = self.program.run(inputs_of(self._form, data), ((VALUES, p),))
        if got is None:
            return None
        with np.errstate(all="ignore"):
            return got if _same(got, _real_call(self._model, self._form, data, p)) else None

    def still_agrees(self, data: Any) -> bool:
        """Whether a real call of a curve, with the same x, still gives the witness's values."""
        if self.witness is None:
            return False
        point, values = self.witness
        with np.errstate(all="ignore"):
            return _real_call(self._model, self._form, data, point) == values


def inputs_of(form: Form, data: Any) -> tuple[Array, ...]:
    return tuple([np.array(leaf, np.float64, order="C") for leaf in form.inputs(data)])


def _as_is(leaf: Any) -> Any:
    return leaf


def _copy(leaf: Any) -> Any:
    return leaf.copy()


def _real_call(model: Any, form: Form, data: Any, p: Array) -> bytes:
    return form.evaluate(model, form.rebuild(data, _copy, _as_is) if form.inputs(data) else data, p)


def _same(got: bytes, expected: bytes) -> bool:
    """Bit for bit, but any NaN equals any NaN."""
    if got == expected:
        return True
    a, b = np.frombuffer(got), np.frombuffer(expected)
    if a.size != b.size:
        return False
    return bool(((a.view(np.int64) == b.view(np.int64)) | (np.isnan(a) & np.isnan(b))).all())


def nearby(p: Array, box: Box, reach: float = 0.03) -> Array:
    """A point in the box where no parameter is 0, or equal to another, as starts often are."""
    point = []
    for j, value in enumerate(p.tolist()):
        value = value if math.isfinite(value) else 1.0
        step = reach * (0.5 + (0.618033988749895 * (j + 1)) % 1) * (abs(value) or 1.0)
        if box is not None:
            low, high = float(box[0][j]), float(box[1][j])
            value = min(max(value, low), high)
            above, below = high - value, value - low
            step = (
                min(step, above * 20 * reach) if above >= below else -min(step, below * 20 * reach)
            )
        point.append(value + step)
    return np.array(point)


def trace(model: Any, form: Form, data: Any, p: Array, exact: bool, box: Box) -> Program:
    """A checked program, or Untraceable. What a real call raises passes through."""
    if not all(map(is_input, form.inputs(data))):
        raise Untraceable("data that differs between fits and is not an array of float64")
    saved = [(leaf, leaf.copy()) for leaf in leaves(data) if type(leaf) is np.ndarray]
    try:
        with np.errstate(all="ignore"):
            program = _trace_and_check(model, form, data, p, exact, box)
    except Exception:
        # The calls share their arrays, so one may have failed on what an earlier one wrote.
        _refuse_writes(saved)
        raise
    _refuse_writes(saved)
    return program


def _refuse_writes(saved: list[tuple[Any, Any]]) -> None:
    """Put back the values of each (array, copy) that differ, and end the trace if any did."""
    changed = [(leaf, copy) for leaf, copy in saved if leaf.tobytes() != copy.tobytes()]
    for leaf, copy in changed:
        if leaf.shape == copy.shape and leaf.flags.writeable:
            leaf[...] = copy
    if changed:
        raise Untraceable("a write to an array that the model was given") from None


def _trace_and_check(model: Any, form: Form, data: Any, p: Array, exact: bool, box: Box) -> Program:
    first = _real_call(model, form, data, p)
    inputs = inputs_of(form, data)
    graph, values, guard, _ = record(model, form, data, p)
    if 8 * values.size != len(first):
        raise Untraceable("a result whose length changes from call to call")
    program = assemble(graph, values, differentiate(graph, values) if exact else (), guard)

    base, moved = nearby(p, box), nearby(p, box, 0.011)
    requests = [(VALUES, p), (VALUES, base)]
    for j in range(p.size):
        point = base.copy()
        point[j] = moved[j]
        requests.append((j + 1, point))
    for k, got in enumerate(program.run(inputs, tuple(requests))):
        # On a path that the program has not seen, the model may well raise.
        if got is not None and not _same(
            got, _real_call(model, form, data, requests[k][1]) if k else first
        ):
            raise Untraceable(
                "results that differ from those of the trace, as when a model is random or keeps "
                "state"
            )
    return program
