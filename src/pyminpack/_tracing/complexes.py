"""Ufuncs of complex numbers.

Sums are taken part by part. The rest goes to NumPy's own loops, but for the arithmetic of scalars,
for which NumPy and Python have other code that rounds differently.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import pyminpack._tracing.ufuncs as ufuncs
from pyminpack._tracing.experiments import Candidate, first_to_match, sample
from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import Graph, Parts
from pyminpack._tracing.machine import find_loop, libm
from pyminpack._tracing.powers import BROADCAST_EXPONENT

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_Number: TypeAlias = tuple[Formula, Formula]
# The type, dtype and number of axes of an operand, and its value if it is a known exponent.
_Kind: TypeAlias = tuple[type, np.dtype[Any], int, Any]

_SHORTCUTS = {-1: np.reciprocal, 0: None, 0.5: np.sqrt, 1: None, 2: np.square}
_WHOLE_POWERS = 100  # Python multiplies out up to this exponent


def _number(graph: Graph, parts: Parts) -> _Number:
    real, imaginary = (*parts, graph.constant(0.0))[:2]
    return Formula(graph, graph.compact(real)), Formula(graph, graph.compact(imaginary))


def _nodes(*formulas: Formula) -> Parts:
    return tuple(formula.node for formula in formulas)


def record(
    recorder: Recorder,
    real: Any,
    ufunc: np.ufunc,
    args: list[Parts],
    values: list[Any],
    result: Any,
) -> Parts:
    """``real(*values)`` gave ``result``."""
    graph, name = recorder.graph, ufunc.__name__
    # The result of a loop lies in pairs already, and is better left so.
    is_paired = any(graph.compact(parts[0]).op == "take" for parts in args if len(parts) == 2)
    if name in _BY_PARTS and not (is_paired and name in ("add", "subtract")):
        return _nodes(*_BY_PARTS[name](*[part for it in args for part in _number(graph, it)]))
    if np.asarray(result).dtype.kind == "b":
        recorder.refuse(f"numpy.{name} of complex numbers", "compare real or imaginary parts")
    is_python = type(result) in (complex, float)
    if ufunc is np.power:
        parts = _power(recorder, real, args, values, result)
    elif np.size(result) == 1 and ufunc in _FOR_SCALARS:
        parts = _pick(recorder, real, ufunc, values, 1)(graph, *args)
    else:
        loop = ufuncs.resolve(recorder, ufunc, values)
        parts = graph.call_on_parts(loop, *ufuncs.for_loop(recorder, loop, args))
    if is_python and name not in _BY_PARTS:
        # Python raises in some of these cases.
        for part in parts:
            recorder.guard(~Formula(graph, part).is_finite())
    return parts


_BY_PARTS: dict[str, Any] = {
    "add": lambda a, b, c, d: (a + c, b + d),
    "subtract": lambda a, b, c, d: (a - c, b - d),
    "negative": lambda a, b: (-a, -b),
    "positive": lambda a, b: (a, b),
    "conjugate": lambda a, b: (a, -b),
    "equal": lambda a, b, c, d: (a.equals(c) & b.equals(d),),
    "not_equal": lambda a, b, c, d: (~(a.equals(c) & b.equals(d)),),
    "isnan": lambda a, b: (a.is_nan() | b.is_nan(),),
    "isfinite": lambda a, b: (a.is_finite() & b.is_finite(),),
}


def _by_loop(ufunc: np.ufunc, graph: Graph, *args: Parts) -> Parts:
    types = "D" * ufunc.nin + ("->d" if ufunc is np.absolute else "->D")
    return graph.call_on_parts(find_loop(ufunc, types), *args[: ufunc.nin])


def _product(graph: Graph, left: Parts, right: Parts | None = None) -> Parts:
    (a, b), (c, d) = _number(graph, left), _number(graph, right or left)
    return _nodes(a * c - b * d, a * d + b * c)


def _quotient(graph: Graph, top: Parts, bottom: Parts) -> Parts:
    """Smith's method, as Python has it."""
    (a, b), (c, d) = _number(graph, top), _number(graph, bottom)
    is_wide = abs(c) >= abs(d)
    large, small = is_wide.choose(c, d), is_wide.choose(d, c)
    ratio = small / large
    divisor = large + small * ratio
    return _nodes(
        is_wide.choose(a + b * ratio, a * ratio + b) / divisor,
        is_wide.choose(b - a * ratio, b * ratio - a) / divisor,
    )


def _length(graph: Graph, z: Parts) -> Parts:
    return (graph.call(libm("hypot"), *z),)


def _polar_power(graph: Graph, z: Parts, exponent: Parts) -> Parts:
    (a, b), e = _number(graph, z), Formula(graph, exponent[0])
    length = a.apply(libm("hypot"), b).apply("pow", e)
    angle = b.apply(libm("arctan2"), a) * e
    return _nodes(length * angle.apply(libm("cos")), length * angle.apply(libm("sin")))


def _whole_power(n: int, graph: Graph, z: Parts, exponent: Parts) -> Parts:
    """By repeated squaring."""
    one: Parts = graph.constant(1.0), graph.constant(0.0)
    total = one
    for bit in range(abs(n).bit_length()):
        if abs(n) >> bit & 1:
            total = _product(graph, total, z)
        z = _product(graph, z)
    return total if n > 0 else _quotient(graph, one, total)


_FOR_SCALARS: dict[np.ufunc, Candidate] = {
    np.multiply: _product,
    np.square: _product,
    np.divide: _quotient,
    np.absolute: _length,
}


def _power(
    recorder: Recorder, real: Any, args: list[Parts], values: list[Any], result: Any
) -> Parts:
    graph, exponent = recorder.graph, values[1]
    size = min(np.size(result), 9)
    if np.size(exponent) > 1:
        if exponent.shape != result.shape or 0 in exponent.strides:
            recorder.refuse(*BROADCAST_EXPONENT)
        return _by_loop(np.power, graph, *args)
    number, is_known = recorder.formula(args[1][0]), all(not part.mask for part in args[1])
    if type(result) is complex:
        if len(args[1]) == 2:
            recorder.refuse("a Python complex as an exponent of a scalar", "use numpy.power")
        a, b = _number(graph, args[0])
        recorder.guard(a.equals(0) & b.equals(0))
        if not is_known:
            recorder.guard(number.equals(number.apply(np.floor)))
    if is_known:
        return _pick(recorder, real, np.power, values, size, np.asarray(exponent).item())(
            graph, *args
        )
    general = _pick(recorder, real, np.power, values, size)
    if type(result) is not complex:
        for shortcut in _SHORTCUTS:
            if _find(real, np.power, _kinds(values, shortcut), size) is not general:
                recorder.guard(number.equals(shortcut))
    return general(graph, *args)


def _kinds(values: list[Any], exponent: Any) -> tuple[_Kind, ...]:
    return tuple(
        (type(value), np.asarray(value).dtype, np.ndim(value), exponent if i else None)
        for i, value in enumerate(values)
    )


def _pick(
    recorder: Recorder,
    real: Any,
    ufunc: np.ufunc,
    values: list[Any],
    size: int,
    exponent: Any = None,
) -> Candidate:
    candidate = _find(real, ufunc, _kinds(values, exponent), size)
    if candidate is None:
        recorder.refuse(
            f"a complex {ufunc.__name__} that this build of NumPy or Python rounds in its own way",
            "multiply by the array first, so that no two scalars meet",
        )
    return candidate


_POWER_LOOP = functools.partial(_by_loop, np.power)


@functools.lru_cache(maxsize=1024)
def _find(real: Any, ufunc: np.ufunc, kinds: tuple[_Kind, ...], size: int) -> Candidate | None:
    """The formula that gives the bits of ``real`` for these kinds of operand."""
    exponent = kinds[-1][3]
    candidates: list[Candidate]
    if ufunc is not np.power:
        candidates = [_FOR_SCALARS[ufunc], functools.partial(_by_loop, ufunc)]
    elif type(real(*[_draw(kind, 1, 1) for kind in kinds])) is complex:
        is_whole = exponent is not None and exponent % 1 == 0 and abs(exponent) <= _WHOLE_POWERS
        candidates = [functools.partial(_whole_power, int(exponent)) if is_whole else _polar_power]
    else:
        candidates = [_POWER_LOOP]
        if shortcut := _SHORTCUTS.get(exponent):
            candidates.append(functools.partial(_by_loop, shortcut))
    # An exponent that gets here has one element.
    trials = [
        [_draw(kind, 1 if i else size, 2 * k + i) for i, kind in enumerate(kinds)]
        for k in range(48)
    ]
    return first_to_match(candidates, real, trials)


def _draw(kind: _Kind, size: int, seed: int) -> Any:
    python_type, dtype, axes, exponent = kind
    size = size if axes else 1
    numbers: Any = sample(2 * size, seed)
    if exponent is not None:
        numbers = np.full(size, exponent)
    elif dtype.kind == "c":
        numbers = numbers.view(np.complex128)
    else:
        numbers = numbers[:size] if dtype.kind == "f" else 3 + abs(numbers[:size])
    array = numbers.astype(dtype).reshape((1,) * (axes - 1) + (size,) * bool(axes))
    return array if python_type is np.ndarray else python_type(array)
