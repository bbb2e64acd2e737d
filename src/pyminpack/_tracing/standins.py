"""The objects that a model is given in place of its parameters and arrays.

Each carries the real value along, so shapes, types and errors are NumPy's and Python's own. A value
that varies may decide an ``if``. Whatever else would let it out of the graph ends the trace.
"""

from __future__ import annotations

import opcode
import operator
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.graph import Node, Parts, Positions

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

SEQUENCES = (list, tuple)
_DESCRIPTIONS = frozenset(["shape", "ndim", "size", "dtype", "itemsize", "nbytes"])
_PLAIN_ARRAY = (
    "a write of {} to an array that is not followed",
    "make the array in this function, with numpy.zeros or the like",
)
_PLAIN_FLOAT = (
    "code that needs {} as a plain float",
    "use NumPy's functions there, in place of float() and those of math",
)
_STORES = "STORE_SUBSCR", "STORE_SLICE"


class _ByTypeAlone(type):
    def __instancecheck__(cls, instance: object) -> bool:
        """Without a look at ``__class__``, which a `Mixed` must take as a question."""
        return issubclass(type(instance), cls)


class StandIn(metaclass=_ByTypeAlone):
    """A number of NumPy or Python, and the base of the others."""

    __slots__ = ("_aliased", "_owner", "_parts", "_positions", "_recorder", "_value")
    # These make pandas hand its operations over.
    __array_priority__ = __pandas_priority__ = 5000

    def __init__(self, recorder: Recorder, value: Any, parts: Parts) -> None:
        self._recorder, self._value = recorder, value
        # Empty while the value is known: the same for every parameter and problem.
        self._parts = parts
        # A view has no parts, but an owner, and the positions of its elements in that.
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
        reason = _PLAIN_ARRAY if _is_storing() else ("conversion of {} to a plain array", "")
        value = self._recorder.release(self, *reason)
        return np.array(value, dtype) if copy else np.asarray(value, dtype)

    def __float__(self) -> float:
        reason = _PLAIN_ARRAY if _is_storing() else _PLAIN_FLOAT
        return float(self._recorder.look_at(self, *reason))

    def __bool__(self) -> bool:
        return self._recorder.truth(self)

    def __round__(self, digits: Any = None) -> Any:
        if self._recorder.varies(self):
            return self._recorder.function(round, self, digits)
        return round(self._value, digits)

    def __divmod__(self, other: Any) -> Any:
        return operator.floordiv(self, other), operator.mod(self, other)

    def __rdivmod__(self, other: Any) -> Any:
        return operator.floordiv(other, self), operator.mod(other, self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        attribute = getattr(self._value, name)
        if name not in _DESCRIPTIONS:
            return self._recorder.attribute(self, name)
        if name not in ("ndim", "dtype") and np.ndim(self._value):
            self._recorder.saw_length = True
        return attribute

    def __copy__(self, memo: object = None) -> Any:
        return self.copy() if isinstance(self, ArrayStandIn | Framed) else self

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


class Mixed(StandIn):
    """A number whose type depends on the parameters, as that of ``max(1e-15, sigma)`` does.

    Arithmetic is followed for each type. Any other use of the value is a branch on the type.
    """

    __slots__ = ("_cases", "_current")

    def __init__(self, recorder: Recorder, value: Any, node: Node, cases: dict[type, Node]) -> None:
        self._recorder, self._parts, self._owner = recorder, (node,), None
        self._current, self._cases = value, cases  # the condition for each type

    @property
    def _value(self) -> Any:
        if self._recorder.ended:
            return self._current
        *first, last = self._cases
        for kind in first:
            if self._recorder.decide(self._cases[kind], type(self._current) is kind):
                return self._as(kind)
        return self._as(last)

    @_value.setter
    def _value(self, value: Any) -> None:
        raise AttributeError("_value")

    def _as(self, kind: type) -> Any:
        """The value if it has this type, and otherwise one that serves to follow an operation."""
        return self._current if type(self._current) is kind else kind(1)


class Framed(StandIn):
    """An array in a frame that only operations element by element can leave as it is."""

    __slots__ = ("_whole",)
    _trouble: tuple[str, str]

    def __init__(self, whole: ArrayStandIn, node: Node) -> None:
        self._recorder, self._whole = whole._recorder, whole
        self._parts, self._owner = (node,), None

    def _actual(self) -> Any:
        raise NotImplementedError

    @property
    def _value(self) -> Any:
        if not self._recorder.ended:
            self._recorder.refuse(*self._trouble)
        return self._actual()

    @_value.setter
    def _value(self, value: Any) -> None:
        raise AttributeError("_value")

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._actual())

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        attribute = getattr(self._actual(), name)
        if self._recorder.ended or name in ("ndim", "dtype"):
            return attribute
        return self._recorder.attribute(self, name)

    def __len__(self) -> int:
        return len(self._value)

    def __iter__(self) -> Iterator[Any]:
        yield from self._value

    __getitem__, __setitem__ = ArrayStandIn.__getitem__, ArrayStandIn.__setitem__


class Selection(Framed):
    """``whole[mask]``, for a mask that varies. Operations are done on all of ``whole``."""

    __slots__ = ("_chosen",)
    _trouble = (
        "a use of masked elements that may depend on how many there are",
        "work on the whole array, and choose with numpy.where",
    )

    def __init__(self, whole: ArrayStandIn, mask: Node, chosen: Any) -> None:
        super().__init__(whole, mask)
        self._chosen = chosen  # the value of the mask

    def _actual(self) -> Any:
        return self._whole._value[self._chosen]


class Labelled(Framed):
    """A pandas Series that varies."""

    __slots__ = ("_like",)
    _trouble = "a method of a pandas Series that depends on a parameter", "call .to_numpy() first"

    def __init__(self, whole: ArrayStandIn, like: Any) -> None:
        super().__init__(whole, whole._parts[0])
        self._like = like  # a Series with the same index

    def _actual(self) -> Any:
        return type(self._like)(self._whole._value, index=self._like.index)


KINDS = frozenset([StandIn, ArrayStandIn, Mixed, Selection, Labelled])


def map_leaves(change: Callable[[Any], Any], tree: Any) -> Any:
    """Change the leaves of nested lists and tuples."""
    if type(tree) in SEQUENCES:
        return type(tree)([map_leaves(change, branch) for branch in tree])
    return change(tree)


def leaves_of(tree: Any) -> list[Any]:
    if type(tree) in SEQUENCES:
        return [leaf for branch in tree for leaf in leaves_of(branch)]
    return [tree]


def value_of(leaf: Any) -> Any:
    return leaf._value if type(leaf) in KINDS else leaf


def has_parts(leaf: Any) -> bool:
    """Whether it is a stand-in for what varies, or did so until its run ended."""
    return type(leaf) in KINDS and bool((leaf if leaf._owner is None else leaf._owner)._parts)


def _is_storing() -> bool:
    """Whether the code that asked a stand-in for its value is at an ``array[key] = ...``."""
    frame = sys._getframe(2)
    return opcode.opname[frame.f_code.co_code[frame.f_lasti]] in _STORES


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
        setattr(Framed, f"__i{name}__", in_place)


def _add_escape(name: str, real: Callable[..., Any], cause: str, advice: str = "") -> None:
    def escape(self: StandIn, *args: Any) -> Any:
        return real(self._recorder.look_at(self, cause, advice), *args)

    setattr(StandIn, f"__{name}__", escape)


def _add_part(name: str) -> None:
    part = property(
        lambda array: array._recorder.attribute(array, name),
        lambda array, source: array._recorder.set_part(array, name, source),
    )
    setattr(ArrayStandIn, name, part)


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

    for name in "real", "imag":
        _add_part(name)
    for real in str, repr, format:
        _add_escape(real.__name__, real, "{} turned into text", "print outside the model")
    _add_escape("int", int, "code that needs {} as a plain int")
    _add_escape("complex", complex, "code that needs {} as a plain complex", "use NumPy, not cmath")
    _add_escape("hash", hash, "hash() of {}, as for a cache or a set", "leave the cache out")
    _add_escape("contains", operator.contains, "`in` applied to {}", "use (array == value).any()")
    _add_escape("reduce_ex", lambda value, protocol: value.__reduce_ex__(protocol), "pickling {}")


_add_methods()
