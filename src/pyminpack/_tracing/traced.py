"""Traces a model, and checks the program against real calls before it is trusted."""

import math
from collections.abc import Sequence
from types import FunctionType
from typing import Any, TypeAlias

import numpy as np

from pyminpack._tracing.assembler import assemble
from pyminpack._tracing.forms import Form, is_input, leaves
from pyminpack._tracing.graph import Graph, Node, Untraceable
from pyminpack._tracing.machine import VALUES, Array, Program
from pyminpack._tracing.recorder import Recorder
from pyminpack._tracing.surroundings import global_names, own_functions, reads_global

Box: TypeAlias = tuple[Array, Array] | None

# Code with one of these names may branch on the parameters in a way that no stand-in would see.
_UNSEEN_BRANCHES = {
    "FloatingPointError RuntimeWarning": "code that catches floating-point errors",
    "isna isnull notna notnull": "pandas.isna or the like; numpy.isnan can be traced",
    "True_ False_": "numpy.True_ or numpy.False_, which may be compared by identity",
}
_REASONS = {name: reason for names, reason in _UNSEEN_BRANCHES.items() for name in names.split()}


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
        """Whether one more real call, with this x or these arguments, gives the program's bits."""
        return self.compare(data, np.array(p, np.float64)) is not None

    def compare(self, data: Any, p: Array) -> bytes | None:
        """The values, if the model and the program agree on them."""
        with np.errstate(all="ignore"):
            expected = _real_call(self._model, self._form, data, p)
        (got,) = self.program.run(inputs_of(self._form, data), ((VALUES, p),))
        return got if _same(got, expected) else None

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
    expected = [_real_call(model, form, data, p)]
    inputs = inputs_of(form, data)
    own = own_functions(model)
    names = {name for helper in own for name in global_names(helper.__code__)}
    if unseen := names & _REASONS.keys():
        raise Untraceable(_REASONS[min(unseen)])
    # A stand-in can answer isinstance(), but type() gives it away unless that is shadowed.
    typed = [helper for helper in own if reads_global(helper.__code__, "type")]
    # Most curves need stand-ins for their parameters alone, and that is quickest.
    shadowed = bool(inputs or typed or "hasattr" in names)
    try:
        graph, values = _record(model, form, data, p, shadowed, typed)
    except Untraceable:
        if shadowed:
            raise
        graph, values = _record(model, form, data, p, shadowed=True)
    if 8 * values.size != len(expected[0]):
        raise Untraceable("a result whose length changes from call to call")
    if exact:
        from pyminpack._tracing.derivatives import differentiate

        program = assemble(graph, values, differentiate(graph, values))
    else:
        program = assemble(graph, values)

    base, moved = nearby(p, box), nearby(p, box, 0.011)
    requests = [(VALUES, p), (VALUES, base)]
    for j in range(p.size):
        point = base.copy()
        point[j] = moved[j]
        requests.append((j + 1, point))
    expected += [_real_call(model, form, data, point) for _, point in requests[1:]]
    if not all(map(_same, program.run(inputs, tuple(requests)), expected)):
        raise Untraceable(
            "results that differ from those of the trace, as when a model is random or keeps state"
        )
    return program


def _record(
    model: Any, form: Form, data: Any, p: Array, shadowed: bool, typed: Sequence[FunctionType] = ()
) -> tuple[Graph, Node]:
    """``typed`` are the functions that call type()."""
    recorder = Recorder(p.size)
    graph = recorder.graph
    if shadowed:
        model = recorder.shadow.model(model)
        data = form.rebuild(
            data,
            lambda leaf: recorder.wrap(leaf.copy(), graph.input(leaf.size), aliased=True),
            lambda leaf: recorder.wrap(leaf, aliased=True),
        )
    try:
        values = form.record(recorder, model, data, p)
        if shadowed and recorder.shadow.hides_a_parameter():
            recorder.refuse("a parameter stored in a global or nonlocal variable")
        for function in typed:
            if not recorder.shadow.has_copied(function):
                recorder.refuse(f"type() in {function.__qualname__}; isinstance() can be traced")
    except Untraceable as error:
        raise Untraceable(recorder.failure or str(error)) from None
    except Exception as error:
        # The real call succeeded, so the stand-ins are to blame.
        reason = f"code that needs real numbers ({type(error).__name__}: {error})"
        raise Untraceable(recorder.failure or reason) from error
    finally:
        recorder.ended = True
    if recorder.failure:
        raise Untraceable(recorder.failure)
    return graph, values
