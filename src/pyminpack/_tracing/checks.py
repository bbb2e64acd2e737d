"""Real calls of a model, and the check of a program against them before it is trusted."""

import contextlib
import contextvars
import math
import threading
import warnings
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

from pyminpack._tracing.forms import Form, leaves
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.machine import VALUES, Array, Program

Box: TypeAlias = tuple[Array, Array] | None


def inputs_of(form: Form, data: Any) -> tuple[Array, ...]:
    return tuple([np.ascontiguousarray(leaf, np.float64) for leaf in form.inputs(data)])


def _as_is(leaf: Any) -> Any:
    return leaf


def _copy(leaf: Any) -> Any:
    return leaf.copy()


def real_call(model: Any, form: Form, data: Any, p: Array) -> bytes:
    return form.evaluate(model, form.rebuild(data, _copy, _as_is) if form.inputs(data) else data, p)


def _without_warnings() -> contextvars.Context | None:
    """A context in which NumPy ignores errors of arithmetic; None before NumPy 2."""
    with np.errstate(all="ignore"):
        context = contextvars.copy_context()
    with np.errstate(all="raise"):
        return context if context.run(np.geterr)["over"] == "ignore" else None


# Made in an empty context, so that it keeps no variable of the importer's alive.
_QUIET = contextvars.Context().run(_without_warnings)


def plain_call(model: Any, x: Any, p: Array) -> Any:
    """A quicker `real_call`, for a curve that is proved to read no context and leave x alone."""
    if _QUIET is not None:
        return _QUIET.copy().run(model, x, *p)
    with np.errstate(all="ignore"):
        return model(x, *p)


def same(got: bytes, expected: bytes) -> bool:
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


@contextlib.contextmanager
def calling_with(data: Any) -> Iterator[None]:
    """For calls that trace a model: errors of arithmetic are silent, and writes to data undone."""
    saved = [(leaf, leaf.copy()) for leaf in leaves(data) if type(leaf) is np.ndarray]
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception:
        # The calls share their arrays, so one may have failed on what an earlier one wrote.
        _refuse_writes(saved)
        raise
    _refuse_writes(saved)


class _InThisThread:
    """Takes the place of a filter's pattern, and matches whatever one thread warns of."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, _: str) -> bool:
        return threading.get_ident() == self._thread


@contextlib.contextmanager
def unheard() -> Iterator[None]:
    """For calls that the user must not notice: their warnings are dropped.

    ``catch_warnings`` would silence other threads too, and forget which warnings have been shown.
    """
    filters: Any = warnings.filters
    entry = "ignore", _InThisThread(), Warning, None, 0
    filters.insert(0, entry)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # another thread has reset the filters
            filters.remove(entry)


def _refuse_writes(saved: list[tuple[Any, Any]]) -> None:
    """Put back the values of each (array, copy) that differ, and end the trace if any did."""
    changed = [(leaf, copy) for leaf, copy in saved if leaf.tobytes() != copy.tobytes()]
    for leaf, copy in changed:
        if leaf.shape == copy.shape and leaf.flags.writeable:
            leaf[...] = copy
    if changed:
        raise Untraceable("a write to an array that the model was given") from None


def check(
    program: Program,
    model: Any,
    form: Form,
    data: Any,
    p: Array,
    box: Box,
    first: bytes,
    at_start_only: bool,
) -> None:
    """Untraceable, unless the program has the bits ``first`` at p, and the model's close by."""
    requests = [(VALUES, p)]
    if not at_start_only:
        base, moved = nearby(p, box), nearby(p, box, 0.011)
        requests.append((VALUES, base))
        for j in range(p.size):
            point = base.copy()
            point[j] = moved[j]
            requests.append((j + 1, point))
    for k, got in enumerate(program.run(inputs_of(form, data), tuple(requests))):
        if got is None:
            continue  # a path that the program has not seen, where the model may well raise
        try:
            expected = real_call(model, form, data, requests[k][1]) if k else first
        except Exception as error:
            # The fit may never go there, so the error is not the caller's.
            raise Untraceable(
                f"a {type(error).__name__} near the start that the trace does not show: {error}"
            ) from error
        if not same(got, expected):
            raise Untraceable(
                "results that differ from those of the trace, as when a model is random or keeps "
                "state"
            )
