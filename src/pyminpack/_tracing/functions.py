"""The functions and array methods of NumPy, other than ufuncs, that can be traced."""

from __future__ import annotations

import functools
import inspect
import operator
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.algebra as algebra
import pyminpack._tracing.composites as composites
import pyminpack._tracing.indices as indices
import pyminpack._tracing.integers as integers
import pyminpack._tracing.masks as masks
import pyminpack._tracing.reasons as reasons
import pyminpack._tracing.scalars as scalars
import pyminpack._tracing.scipy_functions as scipy_functions
import pyminpack._tracing.series as series
import pyminpack._tracing.signals as signals
import pyminpack._tracing.ufuncs as ufuncs
from pyminpack._tracing.standins import (
    ArrayStandIn,
    Labelled,
    Mixed,
    Selection,
    leaves_of,
    map_leaves,
    value_of,
)

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def _named(names: str) -> frozenset[Any]:
    return frozenset(vars(np)[name] for name in names.split() if name in vars(np))


# These only move the elements of their first argument.
_JOINS = _named("concatenate hstack")
_MOVES = _JOINS | _named(
    "ravel reshape transpose squeeze expand_dims swapaxes moveaxis broadcast_to copy flip roll "
    "repeat tile take delete split array_split stack vstack column_stack atleast_2d flipud fliplr"
)
_MOVES |= {np.fft.fftshift, np.fft.ifftshift}
_MOVING_METHODS = frozenset(
    ["ravel", "flatten", "reshape", "transpose", "squeeze", "swapaxes", "copy", "repeat", "take"]
)
# The methods of these names do what the functions do.
_METHODS = _named("sum prod max min mean std var any all clip dot round cumsum cumprod") | _named(
    "argmax argmin nonzero searchsorted"
)
_CONVERSIONS = _named("array asarray asanyarray ascontiguousarray asfarray")
# These look only at the shape and type of their first argument.
_LIKE = _named("zeros_like ones_like empty_like")
_DESCRIPTIONS = _named("shape ndim size iscomplexobj isrealobj")
_OF_A_LENGTH = _named("zeros ones empty full")
_MAKERS = _named("zeros ones empty eye arange logspace geomspace meshgrid")
# NumPy writes these in Python, from pieces that can be traced.
_COMPOSED = _named("polyval sinc diff outer append gradient") | {np.linalg.norm}
_REDUCTIONS: dict[Any, np.ufunc] = {
    np.sum: np.add,
    np.prod: np.multiply,
    np.any: np.logical_or,
    np.all: np.logical_and,
    **dict.fromkeys([np.max, np.amax], np.maximum),
    **dict.fromkeys([np.min, np.amin], np.minimum),
}
# These treat each element by itself, and so do not tie a graph to one length.
_POINTWISE = (
    _CONVERSIONS | _LIKE | _named("where clip real imag full_like copy atleast_1d")
) | _named("select piecewise isclose angle nan_to_num round around polyval sinc ndim iscomplexobj")
# These make an array of a pandas Series. Most others would call a method of it.
_IGNORE_LABELS = (_POINTWISE - _named("clip round around piecewise")) | _DESCRIPTIONS | _JOINS
_IGNORE_LABELS |= _named("broadcast_to stack vstack column_stack convolve interp trapezoid trapz")


def record(recorder: Recorder, function: Any, args: tuple[Any, ...], options: Any) -> Any:
    """What ``function(*args, **options)`` gives."""
    given = [args, list(options.values())]
    varies = recorder.varies(given)
    if function in scalars.HANDLERS:
        handler = functools.partial(scalars.HANDLERS[function], recorder) if varies else function
        return handler(*args, **options)
    kinds = set(map(type, leaves_of(given))) if varies else set()
    if function not in _POINTWISE and function not in _MAKERS:
        recorder.saw_length = True
    if Labelled in kinds or series.kind() in kinds:
        if function not in _IGNORE_LABELS:
            recorder.refuse(
                f"numpy.{function.__name__} of a pandas Series", "call .to_numpy() first"
            )
        args = map_leaves(functools.partial(series.unwrap, recorder), args)
    # A function or an iterator does not show the parameters that it holds.
    if varies or function in (np.piecewise, np.fromiter):
        if function in _COMPOSED:
            return recorder.shadow.rebind(inspect.unwrap(function))(*args, **options)
        if function in composites.HANDLERS:
            return composites.HANDLERS[function](recorder, *args, **options)
        if Selection in kinds and function not in _REDUCTIONS:
            return _on_selections(recorder, function, args, options)
    if args and function in _OF_A_LENGTH and recorder.varies(args[0]):
        return masks.make(recorder, function, *args, **options)
    if args and function is np.roll and recorder.varies([args[1:], given[1]]):
        return indices.roll(recorder, *args, **options)
    if args and function in _MOVES:
        return _move(recorder, function, *args, **options)
    if args and function in _CONVERSIONS:
        return _convert(recorder, function, *args, **options)
    if args and (function in _LIKE or function in _DESCRIPTIONS):
        recorder.saw_length |= "shape" in options
        like = recorder.lift(args[0]) if type(args[0]) is Mixed else args[0]
        return recorder.wrap(function(recorder.values(like), *args[1:], **options))
    # This one may give a view.
    if (varies or function is np.atleast_1d) and function in _HANDLERS:
        return _HANDLERS[function](recorder, *args, **options)
    if varies and (follow := foreign().get(id(function))):
        return follow(recorder, function, *args, **options)
    return recorder.compute(function, *args, **options)


def foreign() -> dict[int, Callable[..., Any]]:
    """The handlers for the modules that have been imported, by the id of each function."""
    return {
        id(vars(sys.modules[module]).get(name, handler)): handler
        for module, handlers in (*signals.FOREIGN.items(), *scipy_functions.FOREIGN.items())
        if module in sys.modules
        for name, handler in handlers.items()
    }


def _on_selections(recorder: Recorder, function: Any, args: tuple[Any, ...], options: Any) -> Any:
    if function in _JOINS and len(args) == 1 and not options.get("axis"):
        return masks.concatenate(recorder, args[0])
    if function is np.ravel:
        return args[0]
    if function in (np.shape, np.size, np.ndim):
        return getattr(args[0], function.__name__)
    if function in _DESCRIPTIONS:
        return function(args[0]._whole)
    if function not in _POINTWISE or options.keys() & {"shape", "ndmin", "out"}:
        recorder.refuse(*Selection._trouble)
    if function is np.where and len(args) == 1:
        recorder.refuse(*Selection._trouble)

    def on_wholes(args: Any, values: Any) -> Any:
        return recorder.function(function, *args, **dict(zip(options, values, strict=True)))

    return masks.pointwise(recorder, on_wholes, (args, list(options.values())))


def attribute(recorder: Recorder, array: Any, name: str) -> Any:
    """An attribute of a stand-in."""
    if type(array) is Labelled:
        if name in ("values", "to_numpy"):
            values = series.unwrap(recorder, array)
            return values if name == "values" else lambda: values
        return getattr(array._like if name in ("shape", "size", "index") else array._value, name)
    if name in ("real", "imag"):
        return _part(name, recorder, array)
    if name in ("conj", "conjugate"):
        if not np.iscomplexobj(array):
            return lambda: array
        return functools.partial(
            recorder.operate, operator.methodcaller(name), np.conjugate, (array,)
        )
    if vars(np).get(name) in _METHODS:
        return functools.partial(recorder.function, getattr(np, name), array)
    if name == "astype":
        return functools.partial(_astype, recorder, array)
    if type(array) is Selection:
        if name in ("size", "shape"):
            count = masks.count(recorder, array)
            return count if name == "size" else (count,)
        if name not in ("copy", "ravel"):
            recorder.refuse(*array._trouble)
        return functools.partial(recorder.function, getattr(np, name), array)
    if name == "T":
        return recorder.rearrange(np.transpose, array)
    if name == "view" and array.dtype == np.complex128 and recorder.varies(array):
        return functools.partial(_view_pairs, recorder, array)
    if name == "fill":
        return functools.partial(recorder.assign, array, ...)
    if name in ("item", "tolist") and recorder.varies(array):
        return functools.partial(
            scalars.item if name == "item" else scalars.to_list, recorder, array
        )
    if name in _MOVING_METHODS:

        def method(value: Any, *args: Any, **options: Any) -> Any:
            return getattr(value, name)(*args, **options)

        method.__name__ = name
        return functools.partial(_move, recorder, method, array)
    return getattr(recorder.release(array, f".{name} of {{}}"), name)


def _part(name: str, recorder: Recorder, z: Any) -> Any:
    """The real or imaginary part."""
    if type(z) is Selection:
        return masks.pointwise(recorder, functools.partial(_part, name, recorder), (z,))
    z = recorder.lift(z) if type(z) in (list, tuple) else z
    if name == "real" and (type(z) is Mixed or not np.iscomplexobj(value_of(z))):
        return z
    value = getattr(value_of(z), name)
    if not np.iscomplexobj(value_of(z)):
        recorder.saw_length = recorder.saw_length or bool(np.ndim(value))
        return value
    if type(z) is ArrayStandIn:
        recorder.share(z)
    parts = recorder.parts(z)[name == "imag" :][:1] if recorder.varies(z) else ()
    return recorder.wrap(value, *parts, aliased=True)


def set_part(recorder: Recorder, z: Any, name: str, source: Any) -> None:
    """Record ``z.real = source`` or ``z.imag = source``."""
    if not recorder.varies([z, source]):
        setattr(z._value, name, recorder.values(source))
        return
    if z.dtype != np.complex128:
        recorder.refuse(f"a write to .{name} of an array of {z.dtype}", "make the array complex")
    part, value, parts = recorder.wrap(np.zeros(z.shape)), z._value.copy(), list(recorder.parts(z))
    part[...] = source
    setattr(value, name, part._value)
    parts[name == "imag"] = recorder.node(part)
    recorder.overwrite(z, recorder.result(value, *parts))


def _view_pairs(recorder: Recorder, z: Any, *args: Any, **options: Any) -> Any:
    """``z.view(float)``."""
    value = z._value.view(*args, **options)
    if type(value) is not np.ndarray or value.dtype != np.float64:
        recorder.refuse("a view of complex numbers as other than float64", "use .real and .imag")
    recorder.share(z)
    return recorder.wrap(value, recorder.graph.pair(recorder.parts(z)), aliased=True)


def _move(recorder: Recorder, function: Any, tree: Any, /, *args: Any, **options: Any) -> Any:
    rest = [*args, *options.values()]
    follows_memory = any(type(item) is str and item.upper() in "AK" for item in rest)
    if follows_memory and type(value := recorder.values(tree)) is np.ndarray:
        follows_memory = not value.flags.c_contiguous
    if follows_memory or recorder.varies(rest) or options.keys() & {"out", "dtype"}:
        if recorder.varies([tree, rest]):
            recorder.refuse(
                "moving elements in an order or with options that cannot be followed",
                "use C order, and index with array[positions]",
            )
        return recorder.compute(function, tree, *args, **options)
    args, saw_length = recorder.values(args), recorder.saw_length
    moved = recorder.rearrange(lambda value: function(value, *args, **options), tree)
    recorder.saw_length = saw_length or function.__name__ != "copy"
    return moved


def _convert(recorder: Recorder, function: Any, tree: Any, /, *args: Any, **options: Any) -> Any:
    array = recorder.lift(tree) if recorder.varies(tree) else tree
    given = recorder.values(array)
    if given is array or type(array) in (list, tuple):
        return recorder.compute(function, array, *args, **options)
    value = function(given, *args, **options)
    if value is given:
        return array
    if np.may_share_memory(value, given):
        return recorder.compute(function, array, *args, **options)
    return _cast(recorder, array, value)


def _astype(recorder: Recorder, array: Any, *args: Any, **options: Any) -> Any:
    if type(array) is Selection:
        return masks.pointwise(recorder, lambda whole: whole.astype(*args, **options), (array,))
    given = recorder.values(array)
    value = given.astype(*args, **options)
    return array if value is given else _cast(recorder, array, value)


def _cast(recorder: Recorder, array: Any, value: Any) -> Any:
    if not recorder.varies(array):
        return recorder.wrap(value)
    parts, given = recorder.parts(array), np.asarray(value_of(array)).dtype
    if given.kind == "f" and value.dtype == np.int64:
        parts = (integers.rounded(recorder, recorder.formula(array), np.trunc),)
    elif value.dtype == np.bool_ and given != np.bool_:
        parts = recorder.parts(np.not_equal(array, 0))
    elif not np.can_cast(given, value.dtype):
        recorder.refuse(f"conversion of a parameter to {value.dtype}", "stay in float64")
    elif given == np.bool_:
        recorder.bounds[parts[0]] = 1.0
    return recorder.result(value, *parts)


def _where(recorder: Recorder, *operands: Any) -> Any:
    if len(operands) == 1:
        return masks.nonzero(recorder, *operands)
    if any(type(it) is Mixed for it in operands):
        # A Python number would take the precision of the other choice.
        dtypes = [np.asarray(value_of(it)).dtype for it in operands[1:] if type(it) is not Mixed]
        if np.dtype(np.float32) in dtypes:
            recorder.refuse("arithmetic in float32", "use float64")
    operands = tuple(map(recorder.lift, operands))
    values = recorder.values(operands)
    value = np.where(*values)
    if not value.size:
        return recorder.wrap(value)
    graph = recorder.graph
    recorder.node(operands[0])
    (condition,), *sides = [recorder.broadcast(operand, value.shape) for operand in operands]
    if value.dtype.kind == "c":
        sides = [(*parts, graph.constant(0.0))[:2] for parts in sides]
    parts = [graph.where(condition, *pair) for pair in zip(*sides, strict=True)]
    if value.dtype.kind == "i":
        bounds = [integers.magnitude(recorder, sides[i][0], values[i + 1]) for i in (0, 1)]
        recorder.bounds[parts[0]] = max(bounds)
    return recorder.result(value, *parts)


def _clip(recorder: Recorder, a: Any, a_min: Any = None, a_max: Any = None, **options: Any) -> Any:
    low, high = options.pop("min", a_min), options.pop("max", a_max)
    out = options.pop("out", None)
    if options or (low is None and high is None):
        recorder.refuse("numpy.clip with these options")
    ufunc = np.minimum if low is None else np.maximum if high is None else ufuncs.CLIP
    operands = tuple(operand for operand in (a, low, high) if operand is not None)
    result = recorder.operate(ufunc, ufunc, operands)
    return result if out is None else recorder.overwrite(out, result)


def _reduce(recorder: Recorder, ufunc: Any, array: Any, axis: Any = None, **options: Any) -> Any:
    """``ufunc.reduce``."""
    if options.get("dtype") is None:
        options.pop("dtype", None)
    if ufunc not in _REDUCTIONS.values():
        recorder.refuse(f"{reasons.name_of(ufunc)}.reduce", "apply the ufunc in a loop")
    if others := sorted(options.keys() - {"keepdims"}):
        recorder.refuse(f"a reduction with the option {others[0]}", "do that in a step of its own")
    if type(axis) is tuple:
        recorder.refuse("a reduction over a tuple of axes", "reduce over one axis at a time")
    if type(array) is Labelled:
        recorder.refuse(*Labelled._trouble)
    if type(array) is Selection and not options and axis in (None, 0, -1):
        return masks.reduction(recorder, ufunc, array)
    array, recorder.saw_length = recorder.lift(array), True
    value = ufunc.reduce(recorder.values(array), axis, **options)
    if ufunc is np.add and type(value) is np.int64 and array.dtype == np.bool_:
        return masks.count(recorder, array, np.int64)
    if ufunc in (np.logical_or, np.logical_and):
        ufunc = np.maximum if ufunc is np.logical_or else np.minimum
        array = array if np.asarray(array._value).dtype == np.bool_ else np.not_equal(array, 0)
    return recorder.result(value, *algebra.reduction(recorder, ufunc, array, axis))


def _dot(recorder: Recorder, a: Any, b: Any) -> Any:
    operands = recorder.lift(a), recorder.lift(b)
    shapes = [np.shape(value) for value in recorder.values(operands)]
    # For these, dot and matmul call different routines of BLAS.
    if any(not shape or 1 in shape for shape in shapes):
        recorder.refuse("numpy.dot with a scalar or an axis of length 1", "use * or @")
    return recorder.operate(np.dot, np.matmul, operands)


def _filled(make: Any) -> Callable[..., Any]:
    def fill(recorder: Recorder, like: Any, fill_value: Any, *args: Any, **options: Any) -> Any:
        fill_value = recorder.lift(fill_value)
        value = make(recorder.values(like), recorder.values(fill_value), *args, **options)
        return recorder.overwrite(recorder.wrap(value), fill_value)

    return fill


def _at_least_1d(recorder: Recorder, *arrays: Any) -> Any:
    results = tuple(
        it if type(it) is ArrayStandIn and it.ndim else recorder.rearrange(np.atleast_1d, it)
        for it in arrays
    )
    return results[0] if len(results) == 1 else results


_HANDLERS: dict[Any, Callable[..., Any]] = {
    **indices.HANDLERS,
    **signals.HANDLERS,
    np.where: _where,
    np.nonzero: masks.nonzero,
    np.flatnonzero: lambda recorder, a: masks.nonzero(recorder, np.ravel(a))[0],
    np.count_nonzero: lambda recorder, a: masks.count(
        recorder, np.not_equal(a, 0), type(np.count_nonzero(0))
    ),
    np.clip: _clip,
    np.dot: _dot,
    np.full: _filled(np.full),
    np.full_like: _filled(np.full_like),
    np.atleast_1d: _at_least_1d,
    np.real: functools.partial(_part, "real"),
    np.imag: functools.partial(_part, "imag"),
    **{
        function: lambda recorder, *args, ufunc=ufunc, **options: _reduce(
            recorder, ufunc, *args, **options
        )
        for function, ufunc in _REDUCTIONS.items()
    },
}
UFUNC_METHODS: dict[str, Callable[..., Any]] = {
    "reduce": lambda recorder, ufunc, a, **options: _reduce(
        recorder, ufunc, a, **{"axis": 0, **options}
    ),
    "accumulate": signals.accumulate,
    "outer": lambda recorder, ufunc, a, b: ufunc(
        np.reshape(recorder.lift(a), np.shape(a) + (1,) * np.ndim(b)), recorder.lift(b)
    ),
}
# NumPy does not pass all calls of these on to a stand-in, so `shadow` intercepts them.
INTERCEPTED = frozenset(
    map(id, _MOVES | _CONVERSIONS | _LIKE | _DESCRIPTIONS | _MAKERS | _COMPOSED)
) | frozenset(map(id, [*_HANDLERS, *composites.HANDLERS]))
