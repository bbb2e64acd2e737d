"""Masks that vary, as in ``late = x > lag; y[late] = f(x[late])``.

The operations on the chosen elements are done on all, and the mask is applied at the end. That
gives the same bits, since an element's result does not depend on its neighbours.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import pyminpack._tracing.series as series
from pyminpack._tracing.graph import Node
from pyminpack._tracing.machine import find_loop
from pyminpack._tracing.mixed import current
from pyminpack._tracing.standins import (
    ArrayStandIn,
    Labelled,
    Selection,
    StandIn,
    leaves_of,
    map_leaves,
    value_of,
)

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


class Mask(NamedTuple):
    node: Node
    chosen: Any  # its value

    def stand_in(self, recorder: Recorder) -> Any:
        return recorder.wrap(self.chosen, self.node)


def _own(selection: Selection) -> Mask:
    return Mask(selection._parts[0], selection._chosen)


def _from_array(recorder: Recorder, truths: Any) -> Mask:
    return Mask(recorder.node(truths), truths._value.copy())


def _copy(recorder: Recorder, array: Any) -> Any:
    parts = recorder.parts(array) if recorder.varies(array) else ()
    return recorder.wrap(value_of(array).copy(), *parts)


def _whole(recorder: Recorder, operand: Any, mask: Mask) -> Any:
    """What stands for the operand in an operation on all elements."""
    if type(operand) is Selection and recorder.varies(operand):
        if operand._parts[0] is mask.node and operand._chosen.shape == mask.chosen.shape:
            return operand._whole
        recorder.refuse("elements chosen by two different masks", "use the same mask for both")
    if np.ndim(current(operand)):
        recorder.refuse(*Selection._trouble)
    return operand


def of_key(recorder: Recorder, array: Any, key: Any) -> Mask | None:
    """The mask that a key amounts to, if it is one that varies."""
    keys = [series.unwrap(recorder, it) for it in (key if type(key) is tuple else (key,))]
    bounds = [key.start, key.stop] if type(key) is slice else []
    if not recorder.varies([keys, bounds]) or type(array) is Labelled:
        return None
    first, graph = keys[0], recorder.graph
    if type(array) is Selection:
        if len(keys) > 1 or type(first) is not Selection or first.dtype != np.bool_:
            return None
        outer = _own(array)
        inner = _from_array(recorder, _whole(recorder, first, outer))
        return Mask(graph.both(outer.node, inner.node), outer.chosen & inner.chosen)
    shape = array._value.shape
    if bounds:
        return _of_slice(recorder, key, shape[0]) if len(shape) == 1 and key.step is None else None
    if len(keys) == 1 and type(first) is ArrayStandIn:
        fits = shape and (first._value.dtype, first._value.shape) == (np.bool_, shape)
        return _from_array(recorder, first) if fits else None
    if len(keys) == len(shape) and all(type(it) is Selection for it in keys):
        # What numpy.nonzero gave.
        wholes = [_whole(recorder, it, _own(first)) for it in keys]
        if not recorder.varies(wholes) and first.dtype.kind == "i":
            return (
                _own(first) if np.array_equal(recorder.values(wholes), np.indices(shape)) else None
            )
    return None


def is_everything(key: Any) -> bool:
    return key is ... or (type(key) is slice and key.start is key.stop is key.step is None)


def along_axes(recorder: Recorder, array: Any, key: Any) -> Mask | None:
    """That of a key such as ``[:, mask]``, over the whole array. It serves to write one number."""
    keys = key if type(key) is tuple else (key,)
    places = [k for k, it in enumerate(keys) if not is_everything(it)]
    if type(array) is not ArrayStandIn or len(places) != 1:
        return None
    place, truths, shape = places[0], keys[places[0]], array._value.shape
    if type(truths) is not ArrayStandIn or truths.dtype != np.bool_ or not recorder.varies(truths):
        return None
    array._value[recorder.values(key)]  # raises what NumPy would
    is_from_end = any(it is ... for it in keys[:place])
    after = len(keys) - 1 - place if is_from_end else len(shape) - place - truths.ndim
    spread = np.broadcast_to(truths.reshape(truths.shape + (1,) * after), shape)
    return _from_array(recorder, spread)


def _of_slice(recorder: Recorder, key: slice, length: int) -> Mask | None:
    places = recorder.wrap(np.arange(length))
    inside = recorder.wrap(np.ones(length, bool))
    for bound, test in (key.start, np.greater_equal), (key.stop, np.less):
        if bound is not None:
            if type(value_of(bound)) not in (int, np.int64):
                return None
            inside = inside & test(places, np.where(np.less(bound, 0), bound + length, bound))
    recorder.saw_length = True
    return _from_array(recorder, inside)


def select(recorder: Recorder, array: Any, mask: Mask, is_view: bool) -> Selection:
    whole = array._whole if type(array) is Selection else array
    return Selection(whole if is_view else _copy(recorder, whole), *mask)


def _packed(recorder: Recorder, whole: Any, mask: Mask) -> Any:
    """The chosen elements, and then zeros."""
    value = np.zeros(mask.node.size, whole.dtype)
    value[: mask.chosen.sum()] = value_of(whole)[mask.chosen]
    compress = functools.partial(recorder.graph.routine, "compress", value.size)
    recorder.saw_length = True
    return recorder.result(value, *[compress(part, mask.node) for part in recorder.parts(whole)])


def assign(recorder: Recorder, array: Any, mask: Mask, source: Any) -> None:
    """Record ``array[mask] = source``."""
    target, chosen = array._whole if type(array) is Selection else array, mask.stand_in(recorder)
    if type(source) is Selection and source._parts[0] is not mask.node:
        # As in y[k:] = response[: n - k].
        ranks = np.cumsum(chosen * 1.0)
        recorder.guard(~recorder.formula(ranks[-1]).equals(recorder.formula(source.size)))
        places = np.clip(ranks - 1, 0, source._whole.size - 1).astype(int)
        source = _packed(recorder, source._whole, _own(source))[places].reshape(chosen.shape)
    else:
        source = _whole(recorder, source, mask)
    if not recorder.is_writable(target) and target._value.flags.writeable and not mask.chosen.any():
        # As in x[x <= 0] = tiny, which seldom writes anything.
        recorder.guard(recorder.formula(mask.node))
    else:
        recorder.overwrite(target, recorder.function(np.where, chosen, source, target))


def overwrite(recorder: Recorder, selection: Selection, source: Any) -> None:
    assign(recorder, selection, _own(selection), source)


def pointwise(recorder: Recorder, function: Callable[..., Any], operands: Any) -> Any:
    """Record a function that works element by element, of selections and scalars."""
    mask = _own(next(it for it in leaves_of(operands) if type(it) is Selection))
    with recorder.assuming(mask.node):
        whole = function(*map_leaves(lambda it: _whole(recorder, it, mask), operands))
    for operand in leaves_of(operands):
        if type(operand) is Selection and whole is operand._whole:
            return operand
    if type(whole) is not ArrayStandIn or whole._value.shape != mask.chosen.shape:
        recorder.refuse(*Selection._trouble)
    return Selection(whole, *mask)


def operate(recorder: Recorder, real: Any, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
    result = pointwise(recorder, lambda *wholes: recorder.operate(real, ufunc, wholes), operands)
    has_exponents = ufunc is np.power and type(operands[1]) is Selection
    if has_exponents or (result.dtype.kind == "c" and ufunc in (np.multiply, np.square)):
        # NumPy may take an array of one element for a scalar, and then round differently.
        recorder.guard(recorder.formula(count(recorder, result)).equals(1))
    return result


def count(recorder: Recorder, truths: Any, kind: type = int) -> Any:
    """How many elements a selection has, or how many of an array of truth values are true."""
    mask = _own(truths) if type(truths) is Selection else _from_array(recorder, truths)
    graph, recorder.saw_length = recorder.graph, True
    node = graph.node("reduce", (graph.constant(0.0), mask.node), 1, find_loop(np.add))
    recorder.bounds[node], recorder.counted[node] = mask.node.size, mask
    return recorder.result(kind(mask.chosen.sum()), node)


def nonzero(recorder: Recorder, truths: Any) -> tuple[Selection, ...]:
    truths = recorder.lift(truths)
    mask = _from_array(recorder, truths if truths.dtype == np.bool_ else truths != 0)
    return tuple(Selection(recorder.wrap(axis.copy()), *mask) for axis in np.indices(truths.shape))


def reduction(recorder: Recorder, ufunc: np.ufunc, selection: Selection) -> Any:
    """``ufunc.reduce(selection)``."""
    graph, mask, whole = recorder.graph, _own(selection), selection._whole
    chosen = mask.stand_in(recorder)
    if ufunc is np.logical_or:
        return np.any(np.logical_and(chosen, whole))
    if ufunc is np.logical_and:
        return np.all(np.logical_or(~chosen, whole))
    if whole.dtype != np.float64 or ufunc is np.multiply or mask.node.size > np.getbufsize():
        recorder.refuse(*Selection._trouble)
    if ufunc is np.add:
        packed = graph.routine("compress", mask.node.size, recorder.node(whole), mask.node)
        length = recorder.node(count(recorder, selection))
        node = graph.routine("sum", 1, packed, length, loop=find_loop(np.add))
        return recorder.result(selection._actual().sum(), node)
    result = ufunc.reduce(
        np.where(chosen, whole, -math.inf if ufunc is np.maximum else math.inf), None
    )
    # NumPy raises if there are none, and which zero it takes depends on their places.
    recorder.guard(~recorder.formula(result).is_finite())
    recorder.guard(recorder.formula(whole).is_negative_zero() & recorder.formula(mask.node))
    return result


def concatenate(recorder: Recorder, pieces: Any) -> Any:
    """Join the pieces of a vector, as in ``concatenate([f(x[x < c]), g(x[x >= c])])``."""
    wholes, truths, lengths = [], [], set()
    for piece in pieces:
        is_selection = type(piece) is Selection
        wholes.append(np.ravel(piece._whole if is_selection else recorder.lift(piece)))
        size = len(wholes[-1])
        truths.append(np.ravel(_own(piece).stand_in(recorder)) if is_selection else [True] * size)
        lengths |= {size} if is_selection else set()
    chosen = recorder.function(np.concatenate, truths)
    total = int(chosen._value.sum())
    if total not in lengths:
        recorder.refuse(*Selection._trouble)
    recorder.guard(~recorder.formula(chosen.sum()).equals(total))
    joined = recorder.function(np.concatenate, wholes)
    return _packed(recorder, joined, _from_array(recorder, chosen))[:total].copy()


def make(recorder: Recorder, maker: Any, length: Any, *args: Any, **options: Any) -> Selection:
    """``np.zeros(length)`` or the like, if the length is the count of a mask."""
    length = length[0] if type(length) is tuple and len(length) == 1 else length
    mask = type(length) is StandIn and recorder.counted.get(recorder.node(length))
    if not mask:
        recorder.refuse("a length that depends on a parameter", "use a fixed length and a mask")
    return Selection(recorder.function(maker, mask.chosen.shape, *args, **options), *mask)
