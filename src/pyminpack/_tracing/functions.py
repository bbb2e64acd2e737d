"""The functions and array methods of NumPy, other than ufuncs, that can be traced."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.algebra as algebra
import pyminpack._tracing.ufuncs as ufuncs

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def _named(names: str) -> list[Any]:
    return [vars(np)[name] for name in names.split() if name in vars(np)]


# These only move the elements of their first argument.
_MOVES = frozenset(
    _named(
        "ravel reshape transpose squeeze expand_dims swapaxes moveaxis broadcast_to copy flip roll "
        "repeat tile take delete split array_split stack vstack hstack column_stack concatenate"
    )
)
_MOVING_METHODS = frozenset(
    ["ravel", "flatten", "reshape", "transpose", "squeeze", "swapaxes", "copy", "repeat", "take"]
)
_CONVERSIONS = frozenset(_named("array asarray asanyarray ascontiguousarray asfarray"))
# These look only at the shape and type of their first argument.
_SHAPED = frozenset(_named("zeros_like ones_like empty_like shape ndim size iscomplexobj"))
_MAKERS = frozenset(_named("zeros ones empty eye"))
# NumPy writes these in Python, from pieces that can be traced.
_COMPOSED = frozenset([*_named("polyval sinc diff outer piecewise append"), np.linalg.norm])
_REDUCTIONS: dict[Any, np.ufunc] = {
    np.sum: np.add,
    np.prod: np.multiply,
    **dict.fromkeys([np.max, np.amax], np.maximum),
    **dict.fromkeys([np.min, np.amin], np.minimum),
}


def record(recorder: Recorder, function: Any, args: tuple[Any, ...], options: Any) -> Any:
    """What ``function(*args, **options)`` gives."""
    if args and function in _MOVES:
        return _move(recorder, function, *args, **options)
    if args and function in _CONVERSIONS:
        return _convert(recorder, function, *args, **options)
    if args and function in _SHAPED:
        return recorder.wrap(function(recorder.values(args[0]), *args[1:], **options))
    if function in _EVEN_IF_KNOWN or recorder.varies([args, list(options.values())]):
        if function in _COMPOSED:
            return recorder.shadow.rebind(inspect.unwrap(function))(*args, **options)
        if function in _HANDLERS:
            return _HANDLERS[function](recorder, *args, **options)
    return recorder.compute(function, *args, **options)


def attribute(recorder: Recorder, array: Any, name: str) -> Any:
    """An attribute of a stand-in."""
    if name == "T":
        return recorder.rearrange(np.transpose, array)
    if name == "real":
        return array
    if name in ("sum", "prod", "max", "min", "mean", "clip", "dot"):
        return functools.partial(recorder.function, getattr(np, name), array)
    if name == "fill":
        return functools.partial(recorder.assign, array, ...)
    if name == "astype":
        return functools.partial(_astype, recorder, array)
    if name in _MOVING_METHODS:

        def method(value: Any, *args: Any, **options: Any) -> Any:
            return getattr(value, name)(*args, **options)

        return functools.partial(_move, recorder, method, array)
    return getattr(recorder.release(array, f".{name} of {{}}"), name)


def _move(recorder: Recorder, function: Any, tree: Any, /, *args: Any, **options: Any) -> Any:
    rest = [*args, *options.values()]
    follows_memory = any(type(item) is str and item.upper() in "AK" for item in rest)
    if follows_memory and type(value := recorder.values(tree)) is np.ndarray:
        follows_memory = not value.flags.c_contiguous
    if follows_memory or recorder.varies(rest) or options.keys() & {"out", "dtype"}:
        if recorder.varies([tree, rest]):
            recorder.refuse("moving elements in an order or with options that cannot be followed")
        return recorder.compute(function, tree, *args, **options)
    args = recorder.values(args)
    return recorder.rearrange(lambda value: function(value, *args, **options), tree)


def _convert(recorder: Recorder, function: Any, tree: Any, /, *args: Any, **options: Any) -> Any:
    array = recorder.lift(tree) if recorder.varies(tree) else tree
    given = recorder.values(array)
    if given is array:
        return recorder.compute(function, array, *args, **options)
    value = function(given, *args, **options)
    if value is given:
        return array
    if not recorder.varies(array) or np.may_share_memory(value, given):
        return recorder.compute(function, array, *args, **options)
    return _cast(recorder, array, value)


def _astype(recorder: Recorder, array: Any, *args: Any, **options: Any) -> Any:
    given = recorder.values(array)
    value = given.astype(*args, **options)
    if value is given:
        return array
    return _cast(recorder, array, value) if recorder.varies(array) else recorder.wrap(value)


def _cast(recorder: Recorder, array: Any, value: Any) -> Any:
    node, given = recorder.node(array), recorder.values(array)
    if not np.can_cast(given.dtype, value.dtype):
        recorder.refuse(f"conversion of a parameter to {value.dtype}")
    if given.dtype == np.bool_:
        recorder.bounds[node] = 1.0
    return recorder.result(value, node)


def _where(recorder: Recorder, *operands: Any) -> Any:
    if len(operands) != 3:
        recorder.refuse("numpy.where with one argument")
    operands = tuple(map(recorder.lift, operands))
    values = recorder.values(operands)
    value = np.where(*values)
    if not value.size:
        return recorder.wrap(value)
    nodes = [recorder.broadcast(operand, value.shape) for operand in operands]
    node = recorder.graph.where(*nodes)
    if value.dtype.kind == "i":
        bound = max(ufuncs.magnitude(recorder, nodes[i], values[i]) for i in (1, 2))
        recorder.bounds[node] = bound
    return recorder.result(value, node)


def _select(recorder: Recorder, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(recorder, condition, choice, default)
    return default


def _clip(recorder: Recorder, a: Any, a_min: Any = None, a_max: Any = None, **options: Any) -> Any:
    low, high = options.pop("min", a_min), options.pop("max", a_max)
    out = options.pop("out", None)
    if options or (low is None and high is None):
        recorder.refuse("numpy.clip with these options")
    ufunc = np.minimum if low is None else np.maximum if high is None else ufuncs.CLIP
    operands = tuple(operand for operand in (a, low, high) if operand is not None)
    result = recorder.operate(ufunc, ufunc, operands)
    return result if out is None else recorder.overwrite(out, result)


def reduce(recorder: Recorder, ufunc: Any, array: Any, axis: Any = None, **options: Any) -> Any:
    """``ufunc.reduce``."""
    if options.get("dtype") is None:
        options.pop("dtype", None)
    if ufunc not in _REDUCTIONS.values() or options.keys() - {"keepdims"} or type(axis) is tuple:
        recorder.refuse(f"numpy.{ufunc.__name__}.reduce with these options")
    array = recorder.lift(array)
    value = ufunc.reduce(recorder.values(array), axis, **options)
    return recorder.result(value, algebra.reduction(recorder, ufunc, array, axis))


def _mean(recorder: Recorder, array: Any, axis: Any = None, **options: Any) -> Any:
    total = reduce(recorder, np.add, array, axis, **options)
    return total / (np.size(recorder.values(array)) // total.size)


def _dot(recorder: Recorder, a: Any, b: Any) -> Any:
    operands = recorder.lift(a), recorder.lift(b)
    shapes = [np.shape(value) for value in recorder.values(operands)]
    # For these, dot and matmul call different routines of BLAS.
    if any(not shape or 1 in shape for shape in shapes):
        recorder.refuse("numpy.dot with a scalar or an axis of length 1")
    return recorder.operate(np.dot, np.matmul, operands)


def _filled(make: Any) -> Callable[..., Any]:
    def fill(recorder: Recorder, like: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
        value = make(recorder.values(like), recorder.values(fill_value), *args, **options)
        return recorder.overwrite(recorder.wrap(value), fill_value)

    return fill


def _at_least_1d(recorder: Recorder, *arrays: Any) -> Any:
    results = tuple(recorder.rearrange(np.atleast_1d, array) for array in arrays)
    return results[0] if len(results) == 1 else results


_HANDLERS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.mean: _mean,
    np.dot: _dot,
    np.full: _filled(np.full),
    np.full_like: _filled(np.full_like),
    np.atleast_1d: _at_least_1d,
    np.real: lambda recorder, array: recorder.lift(array),
    **{
        function: lambda recorder, *args, ufunc=ufunc, **options: reduce(
            recorder, ufunc, *args, **options
        )
        for function, ufunc in _REDUCTIONS.items()
    },
}
POINTWISE = frozenset([np.where, np.select, np.clip, np.real, np.ndim, *_CONVERSIONS])
# The first may give a view, and the functions given to the second may capture parameters.
_EVEN_IF_KNOWN = frozenset([np.atleast_1d, np.piecewise])
# NumPy does not pass all calls of these on to a stand-in, so `shadow` intercepts them.
INTERCEPTED = frozenset(
    map(id, [*_MOVES, *_CONVERSIONS, *_SHAPED, *_MAKERS, *_COMPOSED, *_HANDLERS])
)
