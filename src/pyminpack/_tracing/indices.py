"""Positions that vary: looking up, searching, shifting and interpolating."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.experiments import sample
from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import Node
from pyminpack._tracing.standins import ArrayStandIn, Mixed, StandIn, value_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def _at(table: Node, places: Formula) -> Formula:
    return places.lift(places.graph.routine("lookup", places.node.size, table, places.node))


def look_up(recorder: Recorder, array: Any, key: Any) -> Any:
    """``array[key]``, for a vector and integers that vary; None for any other index."""
    if type(key) not in (StandIn, Mixed, ArrayStandIn) or not recorder.varies(key):
        return None
    given = np.asarray(key._value)
    if type(array) is not ArrayStandIn or array.ndim != 1 or given.dtype.kind != "i":
        return None
    length, places = len(array), recorder.formula(key)
    recorder.guard((places < -length) | (places >= length))
    places = places + (places < 0) * length
    value = array._value[given % length]
    return recorder.result(value, *[_at(part, places).node for part in recorder.parts(array)])


def roll(recorder: Recorder, a: Any, shift: Any, axis: Any = None) -> Any:
    """By a shift that varies."""
    a = recorder.wrap(a) if type(a) is np.ndarray else recorder.lift(a)
    if a.ndim != 1 or np.ndim(value_of(shift)) or np.asarray(value_of(shift)).dtype.kind != "i":
        recorder.refuse("numpy.roll by other than one integer", "roll a vector by int(shift)")
    return a[(np.arange(len(a)) - shift) % len(a)]


def _sorted_vector(recorder: Recorder, table: Any, name: str) -> Any:
    """What NumPy finds in one that is not sorted depends on how it searches."""
    table = recorder.lift(table)
    if np.ndim(table) != 1 or len(table) < 2 or table.dtype.kind not in "fi":
        recorder.refuse(f"numpy.{name} in other than a vector of two or more numbers")
    is_sorted = np.all(table[1:] >= table[:-1])
    if recorder.varies(is_sorted):
        recorder.guard(~recorder.formula(is_sorted))
    elif not is_sorted:
        recorder.refuse(f"numpy.{name} in a table that is not sorted", "sort the table")
    return table


def _search(recorder: Recorder, table: Any, keys: Formula, counts_ties: bool) -> Formula:
    node = recorder.graph.routine(
        "search", keys.node.size, recorder.node(table), keys.node, setting=counts_ties
    )
    recorder.bounds[node] = len(table)
    return keys.lift(node)


def _searchsorted(recorder: Recorder, a: Any, v: Any, side: str = "left") -> Any:
    a, v = _sorted_vector(recorder, a, "searchsorted"), recorder.lift(v)
    value = np.searchsorted(value_of(a), value_of(v), side)  # type: ignore[call-overload]
    return recorder.result(value, _search(recorder, a, recorder.formula(v), side == "right").node)


def _interp(
    recorder: Recorder, x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, **rest: Any
) -> Any:
    if rest.get("period") is not None:
        recorder.refuse("numpy.interp with a period", "take x modulo the period yourself")
    if _interp_is_fused():
        recorder.refuse("numpy.interp, whose products this build of NumPy fuses with sums")
    xp = _sorted_vector(recorder, xp, "interp")
    x, fp, left, right = map(recorder.lift, (x, fp, left, right))
    value = np.interp(*recorder.values([x, xp, fp, left, right]))
    xp, fp = (recorder.function(np.asarray, table, np.float64) for table in (xp, fp))
    slopes = recorder.node((fp[1:] - fp[:-1]) / (xp[1:] - xp[:-1]))
    point = recorder.formula(x)
    piece = _search(recorder, xp, point, counts_ties=True) - 1
    start, height = _at(recorder.node(xp), piece), _at(recorder.node(fp), piece)
    rise = _at(slopes, piece) * (point - start)
    # On a knot the result is the height, even if that is -0.0. Written so, it keeps its slope.
    inside = point.equals(start).choose(height - (0 - rise), rise + height)
    below = recorder.formula(fp[0] if left is None else left)
    above = recorder.formula(fp[-1] if right is None else right)
    result = (piece < 0).choose(below, (point > recorder.formula(xp[-1])).choose(above, inside))
    # NumPy tries other formulas before it gives NaN.
    recorder.guard(result.is_nan())
    return recorder.result(value, result.node)


def _interp_is_fused() -> bool:
    x, (low, high) = abs(sample(64, 0)), sample(2, 1)
    return not np.array_equal(np.interp(x, [0, 3], [low, high]), (high - low) / 3 * x + low)


def _place_of(extreme: Any) -> Callable[..., Any]:
    def place(recorder: Recorder, a: Any, axis: Any = None) -> Any:
        a = recorder.lift(a)
        if a.ndim != 1 and axis is not None:
            recorder.refuse("the place of an extreme along one of several axes")
        a = np.ravel(a)
        first = np.min(np.where((a == extreme(a)) | (a != a), np.arange(float(len(a))), math.inf))
        recorder.bounds[recorder.node(first)] = len(a)
        return recorder.result(np.intp(value_of(first)), recorder.node(first))

    return place


HANDLERS: dict[Any, Callable[..., Any]] = {
    np.searchsorted: _searchsorted,
    np.interp: _interp,
    np.argmax: _place_of(np.max),
    np.argmin: _place_of(np.min),
}
