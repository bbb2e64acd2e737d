"""The objects that a model is given in place of its parameters and arrays.

Each carries the real value along, so shapes, types and errors are NumPy's own. Whatever would let
a value that varies decide something outside the graph ends the trace.
"""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pyminpack._tracing.graph import Node, Positions
    from pyminpack._tracing.recorder import Recorder

_DESCRIPTIONS = frozenset(["shape", "ndim", "size", "dtype", "itemsize", "nbytes"])


class StandIn:
    """A NumPy scalar, and the base of `ArrayStandIn`."""

    __slots__ = ("_aliased", "_node", "_owner", "_positions", "_recorder", "_value")

    def __init__(self, recorder: Recorder, value: Any, node: Node | None) -> None:
        self._recorder, self._value = recorder, value
        # None while the value is known: the same for every parameter and problem.
        self._node = node
        # A view has no node, but an owner, and the positions of its elements in that.
        self._owner: StandIn | None = None
        self._positions: Positions | None = None
        # Whether code that the recorder cannot see may read this memory.
        self._aliased = False

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """Makes ``isinstance`` answer as it would in a real call."""
        return type(self._value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self._recorder.ufunc(ufunc, method, inputs, options, sys._getframe(1))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        return self._recorder.function(function, *args, **options)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        value = self._recorder.release(self, "conversion of {} to a plain array")
        return np.array(value, dtype) if copy else np.asarray(value, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        attribute = getattr(self._value, name)
        self._recorder.saw_length |= name not in ("ndim", "dtype", "real", "astype", "clip")
        return attribute if name in _DESCRIPTIONS else self._recorder.attribute(self, name)

    def __copy__(self, memo: object = None) -> Any:
        return self.copy()

    __deepcopy__ = __copy__


class ArrayStandIn(StandIn):
    """An ndarray."""

    __slots__ = ()

    def __len__(self) -> int:
        self._recorder.saw_length = True
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        return self._recorder.index(self, key)

    def __setitem__(self, key: Any, source: Any) -> None:
        self._recorder.assign(self, key, source)


def _add_operator(name: str, ufunc: np.ufunc, reflects: bool) -> None:
    real = getattr(operator, f"__{name}__")

    def forward(*operands: Any) -> Any:
        return operands[0]._recorder.operate(real, ufunc, operands)

    def reflected(self: StandIn, other: Any) -> Any:
        return self._recorder.operate(real, ufunc, (other, self))

    def in_place(self: StandIn, other: Any) -> Any:
        return self._recorder.overwrite(self, forward(self, other))

    setattr(StandIn, f"__{name}__", forward)
    if reflects:
        setattr(StandIn, f"__r{name}__", reflected)
        setattr(ArrayStandIn, f"__i{name}__", in_place)


def _add_escape(name: str, real: Callable[..., Any], reason: str) -> None:
    def escape(self: StandIn, *args: Any) -> Any:
        return real(self._recorder.look_at(self, reason), *args)

    setattr(StandIn, f"__{name}__", escape)


def _add_methods() -> None:
    arithmetic = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
    arithmetic |= {"floordiv": "floor_divide", "mod": "remainder", "pow": "power"}
    arithmetic |= {"matmul": "matmul", "and": "bitwise_and", "or": "bitwise_or"}
    arithmetic |= {"xor": "bitwise_xor"}
    others = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
    others |= {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
    others |= {"eq": "equal", "ne": "not_equal"}
    for name, ufunc in (arithmetic | others).items():
        _add_operator(name, getattr(np, ufunc), reflects=name in arithmetic)

    _add_escape("bool", bool, "an `if` on {} (or max, min, `and`, `or`, `while`)")
    _add_escape("float", float, "float() of {}, as in math.exp")
    for real in (int, complex, round, hash, divmod, str, repr, format):
        _add_escape(real.__name__, real, f"{real.__name__}() of {{}}")
    _add_escape("contains", operator.contains, "`in` applied to {}")
    _add_escape("reduce_ex", lambda value, protocol: value.__reduce_ex__(protocol), "pickling {}")


_add_methods()
