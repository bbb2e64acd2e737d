"""The nodes for one call of a ufunc."""

from __future__ import annotations

import functools
import math
import opcode
import operator
import sys
from collections.abc import Iterable
from types import FrameType
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.integers as integers
import pyminpack._tracing.powers as powers
import pyminpack._tracing.vectorized as vectorized
from pyminpack._tracing.graph import COMPARISONS, Node, Parts
from pyminpack._tracing.machine import Loop, find_loop, native

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_NUMPY_2 = int(np.__version__.partition(".")[0]) >= 2
CLIP: np.ufunc = sys.modules["numpy._core.umath" if _NUMPY_2 else "numpy.core.umath"].clip

# IEEE 754 fixes the results of these, so the machine's own arithmetic gives NumPy's bits.
_EXACT: dict[np.ufunc, str] = {
    getattr(np, op): op
    for op in ["add", "subtract", "multiply", "divide", "negative", "absolute", "square", "sqrt"]
} | {np.fabs: "absolute"}
# Python's floats raise where these divide by zero.
_DIVISIONS = frozenset([np.divide, np.floor_divide, np.remainder])
# On truth values, which are 1.0 and 0.0.
_LOGIC = {
    **dict.fromkeys(["logical_and", "bitwise_and", "multiply", "minimum"], "multiply"),
    **dict.fromkeys(["logical_or", "bitwise_or", "add", "maximum"], "merge"),
    **dict.fromkeys(["logical_xor", "bitwise_xor"], "not_equal"),
}


def as_written(
    recorder: Recorder, ufunc: np.ufunc, operands: tuple[Any, ...], caller: FrameType
) -> Any:
    """The ufunc, or the operator that called it, where the two may round differently."""
    first = type(operands[0])
    if ufunc is np.power and issubclass(first, np.ndarray | np.generic):
        real = operator.pow
    elif ufunc is np.multiply and first is np.complex128:
        real = operator.mul
    else:
        return ufunc
    code, name = caller.f_code, real.__name__
    if code.co_code[caller.f_lasti] == opcode.opmap["BINARY_OP"]:
        return real
    if code is vectorized.call_on_lists.__code__:
        return ufunc
    if ufunc.__name__ not in code.co_names or not {name, f"__{name}__"}.isdisjoint(code.co_names):
        recorder.refuse(
            f"a call that may be either {name}() or numpy.{ufunc.__name__}", "use the operator"
        )
    return ufunc


def record(
    recorder: Recorder,
    real: Any,
    ufunc: np.ufunc,
    nodes: list[Node],
    values: list[Any],
    result: Any,
) -> Node:
    """``real(*values)`` gave ``result``, and none of them is complex."""
    graph, dtype = recorder.graph, np.asarray(result).dtype
    if dtype.kind == "b":
        return _truth(recorder, ufunc, nodes, values)
    if dtype.kind == "i":
        return integers.record(recorder, ufunc, nodes, values)
    if dtype != np.float64:
        recorder.refuse(f"arithmetic in {dtype}", "use float64")
    if type(result) is float and ufunc in _DIVISIONS and not recorder.formula(nodes[1]).number():
        recorder.guard(recorder.formula(nodes[1]).equals(0))
    if ufunc in _EXACT:
        return graph.apply(_EXACT[ufunc], *nodes)
    if ufunc is np.positive or ufunc is np.conjugate:
        return nodes[0]
    if ufunc is np.reciprocal:
        return graph.apply("divide", graph.constant(1.0), nodes[0])
    if ufunc is np.power and (node := powers.shortcut(recorder, real, values, nodes, result)):
        return node
    loop = resolve(recorder, ufunc, values)
    return graph.call(loop, *[parts[0] for parts in for_loop(recorder, loop, zip(nodes))])


def for_loop(recorder: Recorder, loop: Loop, args: Iterable[Parts]) -> list[Parts]:
    """The arguments, with those that the loop takes as integers stored as such."""
    ufunc, given = loop[0], list(args)
    for i, kind in enumerate(ufunc.types[loop[1]][: ufunc.nin]):
        if kind not in "dD":
            if given[i][0].op != "constant":
                recorder.refuse(f"{ufunc.__name__} of an integer that varies", "make it a float")
            given[i] = (recorder.graph.constant(given[i][0].values(), np.int64),)
    return given


def resolve(recorder: Recorder, ufunc: np.ufunc, values: list[Any]) -> Loop:
    """The loop that NumPy runs for these arguments."""
    name = ufunc.__name__
    if ufunc is not CLIP and vars(np).get(name) is not ufunc:
        special = sys.modules.get("scipy.special")
        if special is None or getattr(special._ufuncs, name, None) is not ufunc:
            recorder.refuse(f"the ufunc {name}, which is neither NumPy's nor scipy.special's")
        # To report an error, a loop would call into Python. Those made for scipy.stats always may.
        if name.endswith(("_pdf", "_pmf", "_cdf", "_sf", "_ppf", "_isf")):
            recorder.refuse(f"the ufunc {name}, which may raise", "write its formula")
        if any(action != "ignore" for kind, action in special.geterr().items() if kind != "memory"):
            recorder.refuse("scipy.special set to report errors", "set them to 'ignore'")
    for value in values:
        if type(value) is np.ndarray and min(value.strides, default=0) < 0:
            recorder.refuse(
                f"{name} of a reversed view, which NumPy may round differently",
                "copy the view first, or reverse the result",
            )
    loop = _resolve(ufunc, *map(_type_for_promotion, values))
    if loop is None:
        recorder.refuse(f"{name} with these types of argument")
    return loop


def _type_for_promotion(value: Any) -> Any:
    return int if _NUMPY_2 and type(value) is int else np.asarray(value).dtype


@functools.cache
def _resolve(ufunc: np.ufunc, *types: Any) -> Loop | None:
    if ufunc.signature or ufunc.nargs > native.MAX_OPERANDS:
        return None
    resolved = ufunc.resolve_dtypes((*types, None))
    signature = "".join(dtype.char for dtype in resolved[:-1]) + "->" + resolved[-1].char
    is_held = all(dtype in (np.float64, np.complex128, np.int64) for dtype in resolved)
    return find_loop(ufunc, signature) if is_held and signature in ufunc.types else None


def _truth(recorder: Recorder, ufunc: np.ufunc, nodes: list[Node], values: list[Any]) -> Node:
    graph, name = recorder.graph, ufunc.__name__
    dtypes = [np.asarray(value).dtype for value in values]
    if any(dtype.kind == "f" and dtype.itemsize < 8 for dtype in dtypes):
        recorder.refuse("a comparison in less than double precision", "use float64")
    if name in COMPARISONS:
        return graph.apply(name, *nodes)
    zero = graph.constant(0.0)
    if name in _LOGIC:
        truths = [
            node if dtype.kind == "b" else graph.apply("not_equal", node, zero)
            for node, dtype in zip(nodes, dtypes, strict=True)
        ]
        return graph.apply(_LOGIC[name], *truths)
    if name in ("logical_not", "invert"):
        return graph.apply("equal", nodes[0], zero)
    if name == "isnan":
        return graph.apply("not_equal", nodes[0], nodes[0])
    if name in ("isfinite", "isinf"):
        op = "less" if name == "isfinite" else "equal"
        return graph.apply(op, graph.apply("absolute", nodes[0]), graph.constant(math.inf))
    recorder.refuse(f"numpy.{name} giving truth values")
