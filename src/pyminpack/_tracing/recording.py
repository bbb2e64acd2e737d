"""Runs a model on stand-ins, and gives the graph of what it computes."""

import traceback
from types import FunctionType
from typing import Any, NamedTuple

import pyminpack._tracing.paths as paths
import pyminpack._tracing.reasons as reasons
from pyminpack._tracing.effects import Watch
from pyminpack._tracing.forms import Form
from pyminpack._tracing.graph import Graph, Node, Untraceable
from pyminpack._tracing.machine import Array
from pyminpack._tracing.paths import Path, Script
from pyminpack._tracing.recorder import Recorder
from pyminpack._tracing.snapshots import Snapshot
from pyminpack._tracing.standins import has_parts, leaves_of
from pyminpack._tracing.surroundings import global_names, own_functions, reads_global
from pyminpack._tracing.uses import compares_identities, line_of

# Code with one of these names may branch on the parameters in a way that no stand-in would see.
_UNSEEN_BRANCHES = {
    "FloatingPointError": (
        "code that catches floating-point errors",
        "test the result with numpy.isfinite",
    ),
    "isna isnull notna notnull": ("pandas.isna or the like", "use numpy.isnan"),
    "True_ False_": (
        "numpy.True_ or numpy.False_, which may be compared by identity",
        "use the condition itself",
    ),
}
_REASONS = {name: reason for names, reason in _UNSEEN_BRANCHES.items() for name in names.split()}
# A stand-in can answer isinstance(), but the first two give it away unless they are shadowed. The
# rest would only end a first run that has no shadow.
_NEED_SHADOW = frozenset(["hasattr", "math", "float"])
_PURE = "make the model a function of its arguments alone"


class Recording(NamedTuple):
    graph: Graph
    values: Node
    # A scalar that is not zero wherever the values may not be the model's; None if they always are.
    guard: Node | None
    # Whether the model may have asked for the length or shape of an array. If it did not, and the
    # graph works point by point with no constant vector, it does the same at any length.
    saw_length: bool
    # The number of the path that is taken, if there are several.
    route: Node | None = None


def record(model: Any, form: Form, data: Any, p: Array) -> Recording:
    """The graph, or Untraceable. NumPy must be set to ignore floating-point errors."""
    own, needs_shadow = own_functions(model), bool(form.inputs(data))
    for helper in own:
        names = global_names(helper.__code__)
        if unseen := _REASONS.keys() & names:
            raise Untraceable(_at(helper, min(unseen), *_REASONS[min(unseen)]))
        needs_shadow = needs_shadow or not _NEED_SHADOW.isdisjoint(names)
    typed = [helper for helper in own if reads_global(helper.__code__, "type")]
    if not needs_shadow and not typed:
        # Most curves need stand-ins for their parameters alone, and that is quickest.
        recorder = Recorder(Graph(p.size))
        try:
            values = _follow(recorder, model, form, data, p)
            return Recording(recorder.graph, values, recorder.unseen, recorder.saw_length)
        except Untraceable:
            pass
    return _Runs(model, form, data, p, own, typed).record()


def _at(function: FunctionType, name: str, cause: str, advice: str) -> str:
    code = function.__code__
    return reasons.placed(code.co_filename, line_of(code, name), cause, advice)


def _is_python_float(leaf: Any) -> bool:
    return has_parts(leaf) and leaf.__class__ is float


def _follow(recorder: Recorder, model: Any, form: Form, data: Any, p: Array) -> Node:
    try:
        values = form.record(recorder, model, data, p)
    except Untraceable as error:
        raise Untraceable(recorder.failure or str(error)) from None
    except Exception as error:
        # The real call succeeded, so the stand-ins are to blame.
        cause, advice = f"code that needs real numbers ({type(error).__name__}: {error})", ""
        if "interpreted as an integer" in cause or "indices must be integers" in cause:
            cause, advice = "a count or position that depends on a parameter", "use a mask"
        frames = list(traceback.walk_tb(error.__traceback__))
        raise Untraceable(recorder.failure or reasons.explain(cause, advice, frames)) from error
    finally:
        recorder.ended = True
    if recorder.failure:
        raise Untraceable(recorder.failure)
    return values


class _Runs:
    """The runs of a shadowed model, one for each path. The ``typed`` functions call type()."""

    def __init__(
        self,
        model: Any,
        form: Form,
        data: Any,
        p: Array,
        own: list[FunctionType],
        typed: list[FunctionType],
    ) -> None:
        self._model, self._form, self._data, self._p = model, form, data, p
        self._own, self._typed = own, typed
        self._graph = Graph(p.size)
        self._inputs = [self._graph.input(leaf.size) for leaf in form.inputs(data)]
        self._saw_length = False

    def record(self) -> Recording:
        may_log = any("float" in global_names(helper.__code__) for helper in self._own)
        before = Snapshot(self._model, most_bytes=1 << 19) if may_log else None
        path = self._run(Recorder(self._graph, ()))
        if before and any(map(_is_python_float, leaves_of(before.appended()))):
            # Whoever keeps such a log wants to see every call.
            before.restore()
            cause = "a list that logs the parameters"
            raise self._refusal(cause, "leave the log out when speed matters", "float")
        found = self._explore(path) if path.decisions else [path]
        path, route = paths.join(self._graph, found), paths.route(self._graph, found)
        assert path.values is not None
        return Recording(self._graph, path.values, path.guard, self._saw_length, route)

    def _refusal(self, cause: str, advice: str, name: str = "") -> Untraceable:
        return Untraceable(
            _at(self._own[0], name, cause, advice) if self._own else f"{cause}; {advice}"
        )

    def _run(self, recorder: Recorder) -> Path:
        shadow, inputs = recorder.shadow, iter(self._inputs)
        recorder.keeps_identity = any(compares_identities(it.__code__) for it in self._own)
        data = self._form.rebuild(
            self._data,
            lambda leaf: recorder.wrap(leaf.copy(), next(inputs), aliased=True),
            shadow.replace,
        )
        try:
            values = _follow(recorder, shadow.model(self._model), self._form, data, self._p)
        finally:
            self._saw_length |= recorder.saw_length
            shadow.leave_values()
        if any(map(has_parts, leaves_of(list(shadow.writes().values())))):
            raise self._refusal(
                "a parameter stored in a global or nonlocal variable", "pass it as an argument"
            )
        for function in self._typed:
            if not shadow.has_copied(function):
                cause = f"type() in {function.__qualname__}"
                raise Untraceable(_at(function, "type", cause, "use isinstance()"))
        return Path(tuple(recorder.decisions.items()), values, recorder.unseen)

    def _try(self, script: Script, snapshot: Snapshot) -> tuple[Path, set[object]]:
        """A run that leaves no mark, and the places that it would have changed."""
        watch = Watch()
        recorder = Recorder(self._graph, script, watch.start)
        try:
            with watch:
                path = self._run(recorder)
        except KeyboardInterrupt:
            raise
        except BaseException:
            path = Path(tuple(recorder.decisions.items()), None, None)
        finally:
            changed = snapshot.restore()
        if len(path.decisions) < len(script):
            path = Path(script, None, None)
        return path, changed | recorder.shadow.writes().keys()

    def _explore(self, first: Path) -> list[Path]:
        """All paths must change the same things, if any: a count of calls, say.

        If a change could not be put back, no branch is forced, and the rest is the real model's.
        """
        snapshot = Snapshot(self._model, self._data)
        if not snapshot.is_complete:
            return [first]
        again, usual = self._try((), snapshot)
        if again != first:
            raise self._refusal("a model that is random or keeps state", _PURE)

        def depart(script: Script) -> Path:
            path, changed = self._try(script, snapshot)
            if path.values is not None and changed != usual:
                raise self._refusal("state that is changed on only one side of a branch", _PURE)
            return path

        return paths.explore(first, depart)
