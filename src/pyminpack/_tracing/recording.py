"""Runs a model on stand-ins, and gives the graph of what it computes."""

from collections.abc import Sequence
from types import FunctionType
from typing import Any, NamedTuple

from pyminpack._tracing.forms import Form
from pyminpack._tracing.graph import Graph, Node, Untraceable
from pyminpack._tracing.machine import Array
from pyminpack._tracing.recorder import Recorder
from pyminpack._tracing.surroundings import global_names, own_functions, reads_global

# Code with one of these names may branch on the parameters in a way that no stand-in would see.
_UNSEEN_BRANCHES = {
    "FloatingPointError RuntimeWarning": "code that catches floating-point errors",
    "isna isnull notna notnull": "pandas.isna or the like; numpy.isnan can be traced",
    "True_ False_": "numpy.True_ or numpy.False_, which may be compared by identity",
}
_REASONS = {name: reason for names, reason in _UNSEEN_BRANCHES.items() for name in names.split()}


class Recording(NamedTuple):
    graph: Graph
    values: Node
    # A scalar that is not zero wherever the values may not be the model's; None if they always are.
    guard: Node | None
    # Whether the model may have asked for the length or shape of an array. If it did not, and the
    # graph works point by point with no constant vector, it does the same at any length.
    saw_length: bool


def record(model: Any, form: Form, data: Any, p: Array) -> Recording:
    """The graph, or Untraceable. NumPy must be set to ignore floating-point errors."""
    own = own_functions(model)
    names = {name for helper in own for name in global_names(helper.__code__)}
    if unseen := names & _REASONS.keys():
        raise Untraceable(_REASONS[min(unseen)])
    # A stand-in can answer isinstance(), but type() gives it away unless that is shadowed.
    typed = [helper for helper in own if reads_global(helper.__code__, "type")]
    # Most curves need stand-ins for their parameters alone, and that is quickest.
    shadowed = bool(form.inputs(data) or typed or "hasattr" in names)
    try:
        return _record(model, form, data, p, shadowed, typed)
    except Untraceable:
        if shadowed:
            raise
        return _record(model, form, data, p, shadowed=True)


def _record(
    model: Any, form: Form, data: Any, p: Array, shadowed: bool, typed: Sequence[FunctionType] = ()
) -> Recording:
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
    return Recording(graph, values, None, recorder.saw_length)
