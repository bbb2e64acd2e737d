"""Follows what a model does to its stand-ins, views and writes in place included."""

import functools
import operator
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

import numpy as np

import pyminpack._tracing.functions as functions
import pyminpack._tracing.powers as powers
import pyminpack._tracing.ufuncs as ufuncs
from pyminpack._tracing.graph import INPUT, Graph, Node, Positions, Untraceable
from pyminpack._tracing.shadow import Shadow
from pyminpack._tracing.standins import ArrayStandIn, StandIn

_STAND_INS = (StandIn, ArrayStandIn)
_SEQUENCES = (list, tuple)
_PLAIN = frozenset([float, int, bool, np.float64, np.bool_])
_FLOAT = np.dtype(np.float64)
_SILENT = frozenset(["ignore"])


def _map(change: Callable[[Any], Any], tree: Any) -> Any:
    """Change the leaves of nested lists and tuples."""
    if type(tree) in _SEQUENCES:
        return type(tree)([_map(change, branch) for branch in tree])
    return change(tree)


def _stand_ins(tree: Any) -> list[StandIn]:
    if type(tree) in _SEQUENCES:
        return [leaf for branch in tree for leaf in _stand_ins(branch)]
    return [tree] if type(tree) in _STAND_INS else []


def _value(leaf: Any) -> Any:
    return leaf._value if type(leaf) in _STAND_INS else leaf


def _positions(array: StandIn) -> Positions:
    """Where its elements are in the node of its owner."""
    if array._positions is not None:
        return array._positions
    return np.arange(array._value.size).reshape(array._value.shape)


def _owner(array: StandIn) -> StandIn:
    return array if array._owner is None else array._owner


class Recorder:
    """One trace. When it has ended, a stand-in that the model kept acts as its value."""

    def __init__(self, n: int) -> None:
        self.graph = Graph(n)
        self.failure: str | None = None
        self.ended = False
        self.saw_length = False
        # The largest magnitude that each node of integers can have.
        self.bounds: dict[Node, float] = {}

    @functools.cached_property
    def shadow(self) -> Shadow:
        return Shadow(self)

    def refuse(self, reason: str) -> NoReturn:
        """End the trace, even if the model catches the exception."""
        self.failure = self.failure or reason
        raise Untraceable(reason)

    # ---- Between values, stand-ins and nodes ----

    def wrap(self, value: Any, node: Node | None = None, aliased: bool = False) -> Any:
        """A stand-in. Of known values only float64 arrays need one, as they may be written to."""
        if type(value) is not np.ndarray:
            return value if node is None else StandIn(self, value, node)
        if node is None and (value.dtype != _FLOAT or self.ended):
            return value
        array = ArrayStandIn(self, value, node)
        array._aliased = aliased
        return array

    def values(self, tree: Any) -> Any:
        return _map(_value, tree)

    def varies(self, tree: Any) -> bool:
        if type(tree) in _STAND_INS:
            owner = tree if tree._owner is None else tree._owner
            if owner._node is None or tree._recorder.ended:
                return False
            if tree._recorder is not self:
                tree._recorder.refuse("a fit inside the model")
            return True
        return type(tree) in _SEQUENCES and any(map(self.varies, tree))

    def node(self, operand: Any) -> Node:
        """Its elements in C order, as they are now."""
        if type(operand) in _STAND_INS and operand._recorder is self:
            node = _owner(operand)._node
            if node is not None:
                is_view = operand._owner is not None
                return self.graph.take((node,), _positions(operand).ravel()) if is_view else node
        value = _value(operand)
        if type(value) not in _PLAIN:
            if type(value) is not np.ndarray and not isinstance(value, np.generic):
                self.refuse(f"arithmetic with a {type(value).__name__}")
            if value.dtype.kind not in "fiub" or value.dtype.itemsize > 8:
                self.refuse(f"arithmetic in {value.dtype}")
        return self.graph.constant(value)

    def broadcast(self, operand: Any, shape: tuple[int, ...]) -> Node:
        """Its node as an argument of an operation of this shape."""
        node = self.node(operand)
        if node.size == 1 or _value(operand).shape == shape:
            return node
        positions = np.arange(node.size).reshape(_value(operand).shape)
        return self.graph.take((node,), np.broadcast_to(positions, shape).ravel())

    def lift(self, operand: Any) -> Any:
        """An array for a list or tuple; anything else as it is."""
        return self.rearrange(np.array, operand) if type(operand) in _SEQUENCES else operand

    def result(self, value: Any, node: Node) -> Any:
        """The stand-in for what an operation gave."""
        dtype = getattr(value, "dtype", None)
        if dtype is not _FLOAT and dtype not in (_FLOAT, np.bool_, np.int64):
            self.refuse(f"arithmetic in {type(value).__name__ if dtype is None else dtype}")
        return self.wrap(value, self.graph.spread(node, value.size))

    # ---- Leaving the trace ----

    def look_at(self, operand: StandIn, reason: str) -> Any:
        """The value, if it is known. ``reason`` has a place for what it is."""
        if self.varies(operand):
            is_data = self.node(operand).mask == INPUT
            self.refuse(
                reason.format("data that differs between fits" if is_data else "a parameter")
            )
        return operand._value

    def release(self, operand: StandIn, reason: str) -> Any:
        """The same, for code that may keep it."""
        _owner(operand)._aliased = True
        return self.look_at(operand, reason)

    def compute(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """Call any function on known values."""
        self.saw_length = True
        given = _stand_ins([args, list(options.values())])
        if self.varies(given):
            module = getattr(function, "__module__", None) or "numpy"
            self.refuse(f"{module}.{function.__name__}")
        value = function(*self.values(args), **{k: self.values(v) for k, v in options.items()})
        if value is None or np.isscalar(value):
            return value
        if type(value) is np.ndarray and value.base is None:
            arrays: list[Any] = []
            _map(arrays.append, self.values([args, list(options.values())]))
            if not any(value is array for array in arrays):
                return self.wrap(value)
        for operand in given:
            _owner(operand)._aliased = True
        return value

    # ---- What stand-ins ask for ----

    def operate(self, real: Any, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
        """Record a ufunc. ``real`` is the ufunc itself, or the operator that stands for it."""
        values, varies = [], False
        for operand in operands:
            if type(operand) in _SEQUENCES:
                return self.operate(real, ufunc, tuple(map(self.lift, operands)))
            values.append(_value(operand))
            varies = self.varies(operand) or varies
        value = real(*values)
        if not varies or (type(value) is np.ndarray and value.size == 0):
            return self.wrap(value)
        if not _SILENT.issuperset(np.geterr().values()):
            self.refuse("floating-point errors set to raise or warn")
        return self.result(value, ufuncs.record(self, real, ufunc, operands, values, value))

    def ufunc(
        self,
        ufunc: np.ufunc,
        method: str,
        operands: tuple[Any, ...],
        options: dict[str, Any],
        caller: FrameType,
    ) -> Any:
        if method != "__call__":
            if method == "reduce" and self.varies(operands):
                return functions.reduce(self, ufunc, *operands, **{"axis": 0, **options})
            return self.compute(getattr(ufunc, method), *operands, **options)
        if ufunc.nout != 1 or options.keys() - {"out"}:
            return self.compute(ufunc, *operands, **options)
        real: Any = ufunc
        if ufunc is np.power and powers.came_from_operator(self, operands[0], caller):
            real = operator.pow
        result = self.operate(real, ufunc, operands)
        return self.overwrite(options["out"][0], result) if options else result

    def function(self, function: Any, /, *args: Any, **options: Any) -> Any:
        self.saw_length |= function not in functions.POINTWISE
        return functions.record(self, function, args, options)

    def attribute(self, operand: StandIn, name: str) -> Any:
        return functions.attribute(self, operand, name)

    def rearrange(self, move: Callable[[Any], Any], tree: Any) -> Any:
        """Record a function that only moves the elements of an array, or of nested lists."""
        self.saw_length = True
        is_array = type(tree) is ArrayStandIn
        if not is_array and not self.varies(tree):
            return self.compute(move, tree)
        value = move(self.values(tree))
        sources: list[Node] = []
        total = 0

        def number(leaf: Any) -> Positions:
            nonlocal total
            sources.append(self.node(leaf))
            total += sources[-1].size
            return np.arange(total - sources[-1].size, total).reshape(np.shape(_value(leaf)))

        def moved(value: Any, positions: Any) -> Any:
            if np.shape(positions) != value.shape:
                self.refuse("an index or a shape that cannot be followed")
            if is_array:
                if value is tree._value:
                    return tree
                owner = _owner(tree)
                if type(value) is np.ndarray and np.may_share_memory(value, tree._value):
                    view = ArrayStandIn(self, value, None)
                    view._owner, view._positions = owner, np.asarray(positions)
                    return view
                if not self.varies(tree):
                    return self.wrap(value)
                sources[:] = [self.node(owner)]
            if value.size == 0:
                return self.wrap(value)
            return self.result(value, self.graph.take(sources, np.ravel(positions)))

        positions = move(_positions(tree) if is_array else _map(number, tree))
        if type(value) in _SEQUENCES:
            return type(value)(map(moved, value, positions))
        return moved(value, positions)

    def _key(self, key: Any) -> Any:
        for part in _stand_ins(key):
            self.look_at(part, "an index that depends on {}")
        return self.values(key)

    def index(self, array: StandIn, key: Any) -> Any:
        self.saw_length = True
        if type(key) is int and array._node and array._value.ndim == 1 and not self.ended:
            return self.wrap(array._value[key], self.graph.element(array._node, key))
        return self.rearrange(operator.itemgetter(self._key(key)), array)

    def _writable_owner(self, array: Any, source: Any) -> StandIn:
        if type(array) is not ArrayStandIn or _owner(array)._aliased:
            self.refuse("a write to an array that the model did not make itself")
        if array._value.dtype not in (_FLOAT, np.asarray(self.values(source)).dtype):
            self.refuse(f"a write to an array of {array._value.dtype}")
        return _owner(array)

    def assign(self, array: Any, key: Any, source: Any) -> None:
        """Record ``array[key] = source``."""
        self.saw_length = True
        source = self.lift(source)
        is_mask = type(key) is ArrayStandIn and (key.dtype, key.shape) == (np.bool_, array.shape)
        if is_mask and self.varies(key) and np.ndim(_value(source)) == 0:
            key, source = ..., self.function(np.where, key, source, array)
        key = self._key(key)
        if not self.varies((array, source)):
            _value(array)[key] = _value(source)
            return
        owner = self._writable_owner(array, source)
        old, new = self.node(owner), self.node(source)
        array._value[key] = _value(source)
        positions, order = _positions(array), np.arange(old.size)
        written = positions.copy()
        written[key] = np.arange(old.size, old.size + new.size).reshape(np.shape(_value(source)))
        order[positions] = written
        if order.size:
            owner._node = self.graph.take((old, new), order)

    def overwrite(self, array: Any, source: Any) -> Any:
        """Record that an operation put its result in ``array``."""
        fills = self.varies(source) and _value(source).shape == np.shape(_value(array))
        if fills and self._writable_owner(array, source) is array:
            array._value[...] = source._value
            array._node = self.node(source)
        else:
            self.assign(array, ..., source)
        return array
