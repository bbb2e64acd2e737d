"""Python's built-in functions and ``math``, which `shadow` sends here.

Where they would raise, the result is guarded, and the real model raises.
"""

from __future__ import annotations

import cmath
import functools
import math
import opcode
import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.integers as integers
import pyminpack._tracing.mixed as mixed
import pyminpack._tracing.reasons as reasons
from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.machine import libm
from pyminpack._tracing.standins import ArrayStandIn, Mixed, Selection, StandIn, value_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

# Since Python 3.12, sum() makes up for the rounding errors in a run of Python's own floats.
_COMPENSATES = sum([1e100, 1.0, -1e100]) == 1


def _scalar(recorder: Recorder, operand: Any, name: str) -> tuple[Formula, float]:
    value = mixed.current(operand)
    if np.ndim(value) or np.asarray(value).dtype.kind not in "fiub":
        recorder.refuse(f"{name} of something other than one real number", "use NumPy's function")
    return recorder.formula(operand), float(value)


def _log(x: Formula, base: Formula | None = None) -> Formula:
    return x.apply(libm("log")) if base is None else _log(x) / _log(base)


def _is_close(a: Formula, b: Formula, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> Formula:
    gap = abs(b - a)
    is_near = (gap <= abs(b * rel_tol)) | (gap <= abs(a * rel_tol)) | (gap <= abs_tol)
    return a.equals(b) | (is_near & a.is_finite() & b.is_finite())


def _from_libm(name: str) -> Callable[..., Formula]:
    return lambda x, *rest: x.apply(libm(name), *rest)


_SAME_NAME = "exp exp2 expm1 log2 log10 log1p cbrt sin cos tan sinh cosh tanh erf erfc fmod"
_INVERSES = "sin cos tan sinh cosh tanh tan2"
_MATH: dict[Any, Callable[..., Formula]] = {
    **{getattr(math, name): _from_libm(name) for name in _SAME_NAME.split()},
    **{getattr(math, f"a{name}"): _from_libm(f"arc{name}") for name in _INVERSES.split()},
    math.log: _log,
    math.sqrt: lambda x: x.apply("sqrt"),
    math.pow: lambda x, y: x.apply("pow", y),
    math.fabs: abs,
    math.copysign: lambda x, y: x.apply(np.copysign, y),
    math.radians: lambda x: x * (math.pi / 180),
    math.degrees: lambda x: x * (180 / math.pi),
    math.isnan: Formula.is_nan,
    math.isfinite: Formula.is_finite,
    math.isinf: lambda x: abs(x).equals(math.inf),
    math.isclose: _is_close,
}
# Python computes these by methods of its own.
_INSTEAD = {
    math.gamma: "scipy.special.gamma",
    math.lgamma: "scipy.special.gammaln",
    math.hypot: "numpy.hypot",
    math.fsum: "numpy.sum",
}


def _math(function: Any, recorder: Recorder, *args: Any, **options: Any) -> Any:
    name = f"math.{function.__name__}"
    if function in _INSTEAD:
        recorder.refuse(f"{name} of a value that varies", f"use {_INSTEAD[function]}")
    if recorder.varies(list(options.values())):
        recorder.refuse(f"{name} with a tolerance that varies")
    formulas, values = zip(*[_scalar(recorder, arg, name) for arg in args], strict=True)
    try:
        value = function(*values, **options)
    except (ArithmeticError, ValueError):
        value = function(*[0.5 if function is math.atanh else 2.0] * len(values), **options)
    result = _MATH[function](*formulas, **options)
    if type(value) is float:
        recorder.guard(~result.is_finite())
        if function is math.log and len(args) == 2:
            recorder.guard(formulas[1].equals(0))
    return recorder.result(value, result.node)


def _float(kind: type, recorder: Recorder, operand: Any) -> Any:
    formula, value = _scalar(recorder, operand, "float()")
    return recorder.result(kind(value), formula.node)


def _numpy_float(recorder: Recorder, operand: Any) -> Any:
    if type(operand) in (StandIn, Mixed):
        return _float(np.float64, recorder, operand)
    array = recorder.function(np.asarray, operand, np.float64)
    return array if array.ndim else array[()]


def _int(rounding: np.ufunc, recorder: Recorder, operand: Any) -> Any:
    formula, value = _scalar(recorder, operand, "int()")
    value = int(rounding(value)) if abs(value) < integers.LIMIT else 1
    return recorder.result(value, integers.rounded(recorder, formula, rounding))


def _round(recorder: Recorder, number: Any, ndigits: Any = None) -> Any:
    if ndigits is not None:
        recorder.refuse("round() of a parameter to some digits", "use numpy.round")
    return _int(np.rint, recorder, number)


def _complex(recorder: Recorder, real: Any, imag: Any = 0.0) -> Any:
    if type(real) is StandIn and np.iscomplexobj(real._value) and type(imag) is float and not imag:
        return recorder.result(complex(real._value), *real._parts)
    (a, x), (b, y) = _scalar(recorder, real, "complex()"), _scalar(recorder, imag, "complex()")
    return recorder.result(complex(x, y), a.node, b.node)


def _complex_parts(recorder: Recorder, z: Any) -> tuple[Formula, Formula]:
    if np.ndim(mixed.current(z)):
        recorder.refuse("cmath of something other than one number", "use NumPy's function")
    parts = z._parts if type(z) is Mixed else recorder.parts(z)
    x, y = map(recorder.formula, (*parts, recorder.graph.constant(0.0))[:2])
    recorder.guard(~(x.is_finite() & y.is_finite()))
    return x, y


def _complex_exp(recorder: Recorder, z: Any) -> Any:
    x, y = _complex_parts(recorder, z)
    # Near overflow Python has another formula, and then raises.
    recorder.guard(x > 700)
    length = x.apply(libm("exp"))
    parts = [(length * y.apply(libm(name))).node for name in ("cos", "sin")]
    return recorder.result(complex(np.exp(mixed.current(z))), *parts)


def item(recorder: Recorder, operand: Any) -> Any:
    """``operand.item()``."""
    return recorder.result(value_of(operand).item(), *recorder.parts(operand))


def to_list(recorder: Recorder, operand: Any) -> Any:
    return (
        [to_list(recorder, it) for it in operand] if operand.ndim else _as_python(recorder, operand)
    )


def _as_python(recorder: Recorder, operand: Any) -> Any:
    return item(recorder, operand) if recorder.varies(operand) else operand.item()


def _is_vector(recorder: Recorder, operand: Any, dtype: type) -> bool:
    is_array = type(operand) in (ArrayStandIn, Selection) and recorder.varies(operand)
    return is_array and operand.ndim == 1 and operand.dtype == dtype


def _extreme(function: Any, recorder: Recorder, /, *args: Any, **options: Any) -> Any:
    if options or not args:
        return function(*args, **options)
    if len(args) == 1 and _is_vector(recorder, args[0], np.float64):
        vector = +args[0]
        result = recorder.function(np.max if function is max else np.min, vector)
        # NumPy and Python differ over NaN, and over which zero to take.
        if type(vector) is not Selection:
            elements = recorder.formula(vector)
            recorder.guard(elements.is_nan() | elements.is_negative_zero())
        return result
    items = list(args[0] if len(args) == 1 else args)
    is_choice = all(map(mixed.is_number, items)) and not recorder.keeps_identity
    if is_choice and recorder.varies(items):
        return mixed.extreme(recorder, "greater" if function is max else "less", items)
    return function(items)


def _any_or_all(function: Any, recorder: Recorder, items: Any, /) -> Any:
    if _is_vector(recorder, items, np.bool_):
        return bool(recorder.function(np.any if function is any else np.all, items))
    return function(items)


def _sum(recorder: Recorder, items: Any, /, start: Any = 0) -> Any:
    is_plain = type(items) is ArrayStandIn and type(start) is int and not start
    if is_plain and _is_vector(recorder, items, np.float64):
        return recorder.function(np.cumsum, items)[-1] + 0.0
    items = list(items)
    if not recorder.varies([start, items]):
        return sum(items, start)
    recorder.is_summing = True
    try:
        return _add_all(recorder, start, items)
    finally:
        recorder.is_summing = False


def _may_be_float(item: Any) -> bool:
    return float in item._cases if type(item) is Mixed else item.__class__ is float


def _add_all(recorder: Recorder, start: Any, items: list[Any]) -> Any:
    rest = iter(items)
    if _COMPENSATES and len(items) > 1 and sum(map(_may_be_float, [start, *items])) > 1:
        while start.__class__ is int and (item := next(rest, None)) is not None:
            start = start + item
            if item.__class__ not in (int, bool):
                break
        if start.__class__ is float:
            start = _add_floats(recorder, start, rest)
    return functools.reduce(operator.add, rest, start)


def _add_floats(recorder: Recorder, start: Any, items: Iterator[Any]) -> Any:
    """Neumaier's sum, up to and including the first item that is not a number of Python's own."""
    total, value = _scalar(recorder, start, "sum()")
    error, others = total.lift(0.0), []
    for item in items:
        if item.__class__ not in (float, int, bool):
            others.append(item)
            break
        term, number = _scalar(recorder, item, "sum()")
        before, total, value = total, total + term, value + number
        if item.__class__ is float:
            is_larger = abs(before) >= abs(term)
            error = error + is_larger.choose(before - total + term, term - total + before)
    total = (error.is_finite() & ~error.equals(0)).choose(total + error, total)
    return functools.reduce(operator.add, others, recorder.result(value, total.node))


def refuse_hidden_sum(recorder: Recorder) -> None:
    """For an addition of Python's floats, which must not come from the real ``sum``."""
    if _COMPENSATES and not recorder.is_summing:
        frame = reasons.caller()
        is_written = frame.f_code.co_code[frame.f_lasti] == opcode.opmap["BINARY_OP"]
        if not is_written and "sum" in frame.f_code.co_names:
            recorder.refuse("sum() of Python's floats in this place", "use numpy.sum, or a loop")


def _len(recorder: Recorder, operand: Any, /) -> Any:
    return operand.size if type(operand) is Selection and recorder.varies(operand) else len(operand)


# For calls in which something varies.
HANDLERS: dict[Any, Callable[..., Any]] = {
    **{function: functools.partial(_math, function) for function in (*_MATH, *_INSTEAD)},
    float: functools.partial(_float, float),
    np.float64: _numpy_float,
    complex: _complex,
    cmath.exp: _complex_exp,
    **dict.fromkeys([int, math.trunc], functools.partial(_int, np.trunc)),
    math.floor: functools.partial(_int, np.floor),
    math.ceil: functools.partial(_int, np.ceil),
    round: _round,
}
# For all calls, as an iterator does not show what it holds.
BUILTINS: dict[str, Callable[..., Any]] = {
    "max": functools.partial(_extreme, max),
    "min": functools.partial(_extreme, min),
    "any": functools.partial(_any_or_all, any),
    "all": functools.partial(_any_or_all, all),
    "sum": _sum,
    "len": _len,
}
