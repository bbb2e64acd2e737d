"""Finds the trace of a model among those that are kept, or makes it.

A kept trace is reused on one of two proofs. If the model has a fingerprint and that is unchanged,
it is not even called. Otherwise it is recorded again, and if the graph is the same, only the
assembling and the checking are saved.

A curve is traced with x as an input wherever it can be, whether or not other curves are expected,
so that what a fit does never depends on the fits before it.
"""

import contextlib
import functools
import math
import operator
from collections import deque
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from pyminpack._tracing.checks import Box, calling_with, check, inputs_of, real_call, unheard
from pyminpack._tracing.fingerprints import Fingerprint, fingerprint
from pyminpack._tracing.forms import Curve, Form, System, is_input, leaves
from pyminpack._tracing.graph import INPUT, Untraceable
from pyminpack._tracing.machine import VALUES, Array
from pyminpack._tracing.programs import Programs
from pyminpack._tracing.recording import record
from pyminpack._tracing.tiles import outline
from pyminpack._tracing.traced import Traced

# A curve of more than _LONG points is first traced on _SAMPLE of them.
_LONG, _SAMPLE = 2048, 61
_LARGEST = 256 << 20  # bytes
_FLOAT64 = np.dtype(np.float64)
_VECTOR = "one number for each point"  # the usual layout of x


class _Request:
    """One call for a trace."""

    def __init__(
        self, model: Any, state: Fingerprint | None, p: Array, box: Box, is_optional: bool = False
    ) -> None:
        self.model, self.state, self.p, self.box = model, state, np.array(p, np.float64), box
        self.is_optional = is_optional
        self.first: bytes | None = None  # the model's values at p

    def model_is_unchanged(self) -> bool:
        """Whether it has a fingerprint, which neither it nor another thread has changed since."""
        now = self.state and fingerprint(self.model, True)
        return now is not None and self.state is not None and now.items == self.state.items


class Store:
    """Kept traces, up to a number and a size, beyond which the oldest are dropped. The latest
    that is too large for it is kept besides, as those take the longest to make.

    An entry is whole before it is stored, and the operations of a dict and a deque are atomic, so
    threads need no lock.
    """

    def __init__(self, max_entries: int, max_bytes: int) -> None:
        self._max_entries, self._max_bytes = max_entries, max_bytes
        self._entries: dict[object, Any] = {}
        self._ages: deque[tuple[object, int]] = deque()  # each key and its size, oldest first
        self._large: deque[object] = deque()  # the keys of the one that is too large

    def _keep(self, key: object, entry: object, size: int) -> None:
        if size > self._max_bytes:
            if size <= _LARGEST:
                self._keep_large(key, entry)
            return
        self._entries[key] = entry
        self._ages.append((key, size))
        ages = self._ages.copy()
        count, total = len(ages), sum(map(operator.itemgetter(1), ages))
        with contextlib.suppress(IndexError):  # another thread has made room already
            while count > self._max_entries or total > self._max_bytes:
                oldest, size = self._ages.popleft()
                self._entries.pop(oldest, None)
                count, total = count - 1, total - size

    def _keep_large(self, key: object, entry: object) -> None:
        self._entries[key] = entry
        self._large.append(key)
        with contextlib.suppress(IndexError):  # another thread has made room already
            while self._entries.get(self._large[0]) is not entry:
                self._entries.pop(self._large.popleft(), None)

    def curve(
        self,
        model: Any,
        state: Fingerprint | None,
        x: Any,
        p: Array,
        shape: tuple[int, ...],
        per_fit: bool,
        exact: bool,
        box: Box,
        is_optional: bool = False,
    ) -> Traced:
        """``state`` is the model's fingerprint. A trace that ``is_optional`` is made only when it
        is asked for a second time; until then the answer is Untraceable.
        """
        if state and (traced := self.kept_curve(model, state, x, p, shape, per_fit, exact)):
            return traced
        request, layout = _Request(model, state, p, box, is_optional), _layout(x, shape)
        key, m = state and (len(p), layout, *state.items), math.prod(shape)
        if layout is not None and (per_fit or ("needs x", key, shape) not in self._entries):
            self._wait_for_second_call(request, key, 0)
            if kept := self._with_any_x(request, key, x, shape, per_fit):
                form = Curve(shape, True)
                return Traced(model, form, kept, m, exact, () if per_fit else inputs_of(form, x))
        form = Curve(shape, per_fit)
        return Traced(model, form, self._with_constants(request, form, x, m), m, exact)

    def kept_curve(
        self,
        model: Any,
        state: Fingerprint,
        x: Any,
        p: Array,
        shape: tuple[int, ...],
        per_fit: bool,
        exact: bool,
    ) -> Traced | None:
        """The trace with x as an input, if it is kept."""
        layout = _layout(x, shape)
        key = len(p), layout, *state.items
        kept = self._entries.get(key) or self._entries.get((key, shape))
        if kept is None or (kept.guards_inputs and not per_fit):
            return None
        form, m = _with_x_as_input(shape)
        if not _serves(kept, form, x, p, m):
            return None
        shared = () if per_fit else (x,) if layout is _VECTOR else inputs_of(form, x)
        return Traced(model, form, kept, m, exact, shared)

    def system(
        self,
        fun: Any,
        state: Fingerprint | None,
        x: Array,
        args: tuple[Any, ...],
        per_system: tuple[bool, ...],
        exact: bool,
    ) -> Traced:
        form, request = System(per_system), _Request(fun, state, x, None)
        return Traced(fun, form, self._with_constants(request, form, args, len(x)), len(x), exact)

    def _wait_for_second_call(self, request: _Request, key: object, size: int) -> None:
        if request.is_optional and (key is None or ("seen", key) not in self._entries):
            if key is not None and request.state is not None:
                self._keep(("seen", key), True, request.state.size + size)
            raise Untraceable("a model that has not been seen before")

    def _with_any_x(
        self, request: _Request, key: object, x: Any, shape: tuple[int, ...], per_fit: bool
    ) -> Programs | None:
        """With x as an input. None if the model needs to know x, and may."""
        state = request.state
        kept = self._from_a_sample(request, x, shape)
        try:
            kept = kept or self._trace(request, Curve(shape, True), x, per_fit)
        except Untraceable:
            if per_fit:
                raise
        if state is not None and request.model_is_unchanged():
            if kept is None:
                self._keep(("needs x", key, shape), True, state.size)
            else:
                self._keep(key if kept.pointwise else (key, shape), kept, state.size + kept.size())
        return kept

    def _from_a_sample(self, request: _Request, x: Any, shape: tuple[int, ...]) -> Programs | None:
        """A pointwise trace from a few points of a long curve, if the model cannot notice that."""
        state = request.state
        if len(shape) != 1 or shape[0] <= _LONG or state is None or not state.is_pure:
            return None
        points = np.linspace(0, shape[0] - 1, _SAMPLE).astype(np.intp)

        def pick(leaf: Any) -> Any:
            return leaf.take(points, -1) if leaf.shape[-1:] == shape else leaf

        form = Curve((_SAMPLE,), True)
        short = _Request(request.model, state, request.p, request.box, request.is_optional)
        try:
            kept = self._trace(short, form, form.rebuild(x, pick, pick), False)
        except Exception:
            return None  # the whole curve will show whether the sample was to blame
        return kept if kept.pointwise else None

    def _with_constants(self, request: _Request, form: Form, data: Any, m: int) -> Programs:
        """The trace in which all data that does not differ between problems is a constant."""
        if not all(map(is_input, form.inputs(data))):
            raise Untraceable("data that differs between fits and is not an array of float64")

        def take_print() -> Fingerprint | None:
            return fingerprint(form.rebuild(data, lambda leaf: (type(leaf), leaf.shape), _as_is))

        state, given = request.state, request.state and take_print()
        if state is None or given is None:
            request.state = None  # through such data the model can reach anything
            self._wait_for_second_call(request, None, 0)
            return self._trace(request, form, data, True)
        key, size = (form, request.p.size, (*given.items,), *state.items), given.size + state.size
        kept: Programs | None = self._entries.get(key)
        if kept and _serves(kept, form, data, request.p, m):
            return kept
        # From another start or sample the trace might succeed.
        start = request.p.tobytes(), request.box and np.array(request.box).tobytes()
        refusal = None if form.inputs(data) else self._entries.get(("refused", key))
        if refusal and (request.is_optional or refusal[0] == start):
            raise Untraceable(refusal[1])
        self._wait_for_second_call(request, key, given.size)

        def is_unchanged() -> bool:
            now = take_print()
            return request.model_is_unchanged() and now is not None and now.items == given.items

        try:
            kept = self._trace(request, form, data, True)
        except Untraceable as reason:
            if is_unchanged():
                self._keep(("refused", key), (start, str(reason)), size)
            raise
        if is_unchanged():
            self._keep(key, kept, size + kept.size())
        return kept

    def _trace(self, request: _Request, form: Form, data: Any, may_guard_inputs: bool) -> Programs:
        """Record the model, and assemble and check the graph unless that has been done before."""
        model, p = request.model, request.p
        with calling_with(data), unheard() if request.is_optional else contextlib.nullcontext():
            # A real call comes first: it may raise, or fill a cache that must not hold stand-ins.
            first = request.first = request.first or real_call(model, form, data, p)
            recording = record(model, form, data, p)
            m, guard = recording.values.size, recording.guard
            if 8 * m != len(first):
                raise Untraceable("a result whose length changes from call to call")
            if guard is not None and guard.mask & INPUT and not may_guard_inputs:
                raise Untraceable("a path that depends on x")
            kept, key, is_proved = None, None, request.model_is_unchanged()
            if not is_proved:
                nodes, ends = (
                    recording.graph.nodes.values(),
                    [recording.values, guard, recording.route],
                )
                key = form, recording.saw_length, outline(nodes, ends, with_numbers=True)
                kept = self._entries.get(key)
            if kept is None or kept.is_refuted:
                kept = Programs(recording, type(form) is Curve, is_proved)
            checked = _origin(model), _what_is_checked(kept)
            witness = self._entries.get(checked)
            is_known = witness is not None and not witness.is_refuted
            check(kept.program(m, False), model, form, data, p, request.box, first, is_known)
        if not is_known and (kept.template or not is_proved):
            self._keep(checked, kept, kept.size())
        if key is not None and self._entries.get(key) is not kept:
            self._keep(key, kept, kept.size())
        return kept


def _what_is_checked(kept: Programs) -> object:
    """Equal for programs of which one check stands for all.

    The length does not matter. Nor do the constants of a model that is proved to keep no state.
    """
    if kept.template is None:
        return kept
    return kept.template.code, kept.is_proved or kept.template.image


@functools.lru_cache(maxsize=256)
def _with_x_as_input(shape: tuple[int, ...]) -> tuple[Curve, int]:
    return Curve(shape, True), math.prod(shape)


def _as_is(leaf: Any) -> Any:
    return leaf


def _origin(model: Any) -> int:
    """Tells most models apart, so that each is checked once even if their graphs are the same."""
    function = model.__func__ if type(model) is MethodType else model
    return id(function.__code__ if type(function) is FunctionType else type(function))


def _serves(kept: Programs, form: Form, data: Any, p: Array, m: int) -> bool:
    """Whether a kept trace is still trusted, and has seen the path at this start."""
    if kept.guard is None or kept.is_refuted:
        return not kept.is_refuted
    start = VALUES, np.array(p, np.float64)
    return kept.program(m, False).run(inputs_of(form, data), (start,))[0] is not None


def _layout(x: Any, shape: tuple[int, ...]) -> object:
    """What a model could learn of x besides its values and length; None if x cannot be an input."""
    is_line = len(shape) == 1 and shape[0] > 1
    if is_line and type(x) is np.ndarray and x.shape == shape and x.dtype == _FLOAT64:
        return _VECTOR if (flags := x.flags).c_contiguous and flags.aligned else None
    layout: list[object] = [type(x), is_line or shape]
    for leaf in leaves(x):
        # NumPy may round differently for an array with gaps.
        if not is_input(leaf) or not (leaf.flags.c_contiguous and leaf.flags.aligned):
            return None
        follows_length = is_line and leaf.shape[-1:] == shape
        layout += type(leaf), follows_length, leaf.shape[:-1] if follows_length else leaf.shape
    return (*layout,) if len(layout) > 2 else None
