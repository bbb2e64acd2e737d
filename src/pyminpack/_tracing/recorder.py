"""Follows what a model does to its stand-ins on one path, views and writes in place included."""

import functools
import operator
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any, NoReturn

import numpy as np

import pyminpack._tracing.algebra as algebra
import pyminpack._tracing.complexes as complexes
import pyminpack._tracing.functions as functions
import pyminpack._tracing.indices as indices
import pyminpack._tracing.masks as masks
import pyminpack._tracing.mixed as mixed
import pyminpack._tracing.reasons as reasons
import pyminpack._tracing.scalars as scalars
import pyminpack._tracing.series as series
import pyminpack._tracing.temporaries as temporaries
import pyminpack._tracing.ufuncs as ufuncs
from pyminpack._tracing.formulas import Formula
from pyminpack._tracing.graph import INPUT, Graph, Node, Parts, Positions, Untraceable
from pyminpack._tracing.shadow import Shadow
from pyminpack._tracing.standins import (
    KINDS,
    SEQUENCES,
    ArrayStandIn,
    Framed,
    Labelled,
    Mixed,
    Selection,
    StandIn,
    leaves_of,
    map_leaves,
    value_of,
)

# How often one `if` or `while` may be met on one path.
MAX_REPEATS = 16

_PLAIN = frozenset([float, int, bool, np.float64, np.bool_])
_SIMPLE = _PLAIN | {np.ndarray, StandIn, ArrayStandIn}
_FLOAT = np.dtype(np.float64)
_HELD = frozenset(map(np.dtype, [np.float64, np.complex128, np.int64, np.bool_]))
_SILENT = frozenset(["ignore"])
_PRECISION = "use float64 or complex128"


def _stand_ins(tree: Any) -> list[StandIn]:
    return [leaf for leaf in leaves_of(tree) if type(leaf) in KINDS]


def _positions(array: StandIn) -> Positions:
    """Where its elements are in the parts of its owner."""
    if array._positions is not None:
        return array._positions
    return np.arange(array._value.size).reshape(array._value.shape)


def _owner(array: StandIn) -> StandIn:
    return array if array._owner is None else array._owner


class Recorder:
    """One run of a model. When it has ended, a stand-in that the model kept acts as its value.

    ``script`` has the first decisions to take, whatever the values say; ``on_departure`` is called
    after the last of them. Without a script, a branch ends the trace.
    """

    def __init__(
        self,
        graph: Graph,
        script: Sequence[tuple[Node, bool]] | None = None,
        on_departure: Callable[["Recorder"], None] | None = None,
    ) -> None:
        self.graph, self._script, self._on_departure = graph, script, on_departure
        self.failure: str | None = None
        self.ended = False
        self.saw_length = False
        # Whether max(a, b) must be a itself or b itself, and so a branch, as `is` may be asked.
        self.keeps_identity = False
        self.is_summing = False  # whether it is following Python's sum()
        self.array_powers = 0  # how many powers have had an array as the exponent
        self.decisions: dict[Node, bool] = {}
        self._repeats: Counter[object] = Counter()
        # True where the real model would do something else, such as raise.
        self.unseen: Node | None = None
        self._assumption: Node | None = None
        # The largest magnitude that each node of integers can have.
        self.bounds: dict[Node, float] = {}
        # The mask whose true elements each node counts.
        self.counted: dict[Node, masks.Mask] = {}

    @functools.cached_property
    def shadow(self) -> Shadow:
        return Shadow(self)

    def refuse(self, cause: str, advice: str = "") -> NoReturn:
        """End the trace, even if the model catches the exception."""
        self.failure = self.failure or reasons.explain(cause, advice, reasons.running_frames())
        raise Untraceable(self.failure)

    # ---- Branches and guards ----

    def truth(self, operand: Any) -> bool:
        if not self.varies(operand):
            return bool(value_of(operand))
        value = bool(operand._current if type(operand) is Mixed else operand._value)
        if type(operand) is Mixed or np.asarray(operand._value).dtype != np.bool_:
            operand = self.operate(np.not_equal, np.not_equal, (operand, 0))
        return self.decide(self.node(operand), value)

    def decide(self, condition: Node, value: bool) -> bool:
        """Take one side of a branch. ``value`` is the condition's at the carried values."""
        if not condition.mask or condition in self.decisions:
            return self.decisions.get(condition, value)
        if self._script is None:
            self.refuse("a branch")
        frame = reasons.caller()
        self._repeats[frame.f_code, frame.f_lasti] += 1
        if self._repeats[frame.f_code, frame.f_lasti] > MAX_REPEATS:
            self.refuse(
                f"a branch on {self._subject(condition)} that is met more than {MAX_REPEATS} times",
                "use numpy.where or a fixed number of rounds; with `is` in the model, max and min "
                "are branches too"
                if self.keeps_identity
                else "use numpy.where, max or min, or a fixed number of rounds",
            )
        left = len(self._script) - len(self.decisions)
        if left > 0:
            expected, value = self._script[-left]
            if expected is not condition:
                self.refuse("a branch that changes from call to call", "keep no state in the model")
        self.decisions[condition] = value
        if left == 1 and self._on_departure:
            self._on_departure(self)
        return value

    def guard(self, condition: Formula) -> None:
        """Leave it to the real model wherever any element of the condition is true."""
        graph, assumed, node = self.graph, self._assumption, condition.node
        if assumed is not None and assumed.size not in (1, node.size):
            assumed = graph.anywhere(assumed)
        self.unseen = graph.either(self.unseen, graph.anywhere(graph.both(assumed, node)))

    @contextmanager
    def assuming(self, condition: Node) -> Iterator[None]:
        """For operations whose results are used only where the condition is true."""
        before = self._assumption
        self._assumption = self.graph.both(before, condition)
        try:
            yield
        finally:
            self._assumption = before

    # ---- Between values, stand-ins and nodes ----

    def wrap(self, value: Any, *parts: Node, aliased: bool = False) -> Any:
        """A stand-in. Of known values only arrays need one, as they may be written to or masked."""
        if type(value) is not np.ndarray:
            return StandIn(self, value, parts) if parts else value
        if not parts and (value.dtype not in _HELD or self.ended):
            return value
        array = ArrayStandIn(self, value, parts)
        array._aliased = aliased
        return array

    def values(self, tree: Any) -> Any:
        return map_leaves(value_of, tree)

    def varies(self, tree: Any) -> bool:
        if type(tree) in KINDS:
            owner = tree if tree._owner is None else tree._owner
            if not owner._parts or tree._recorder.ended:
                return False
            if tree._recorder is not self:
                tree._recorder.refuse(
                    "a fit inside the model, or a parameter kept from an earlier call",
                    "make the model a function of its arguments alone",
                )
            return True
        return type(tree) in SEQUENCES and any(map(self.varies, tree))

    def parts(self, operand: Any) -> Parts:
        """Its elements in C order, as they are now."""
        is_mine = type(operand) in KINDS and operand._recorder is self
        if is_mine and not isinstance(operand, Framed) and (parts := _owner(operand)._parts):
            is_view = operand._owner is not None
            return self.take([parts], _positions(operand).ravel()) if is_view else parts
        value = value_of(operand)
        if type(value) not in _PLAIN:
            if type(value) not in (np.ndarray, complex) and not isinstance(value, np.generic):
                self.refuse(
                    f"arithmetic with a {type(value).__name__}", "use a plain array or number"
                )
            dtype = np.asarray(value).dtype
            if dtype == np.complex128:
                return self.graph.constant(value.real), self.graph.constant(value.imag)
            if dtype.kind not in "fiub" or dtype.itemsize > 8:
                self.refuse(f"arithmetic in {dtype}", _PRECISION)
        return (self.graph.constant(value),)

    def node(self, operand: Any) -> Node:
        """The same, for what must be real."""
        real, *imaginary = self.parts(operand)
        if imaginary:
            self.refuse("this use of complex numbers", "take real and imaginary parts separately")
        return real

    def formula(self, operand: Any) -> Formula:
        return Formula(self.graph, operand if type(operand) is Node else self.node(operand))

    def take(self, sources: Sequence[Parts], positions: Positions) -> Parts:
        """Elements of the sources, laid end to end; complex if any source is."""
        graph = self.graph
        real = graph.take([parts[0] for parts in sources], positions)
        if all(len(parts) == 1 for parts in sources):
            return (real,)
        rest = [p[1] if p[1:] else graph.constant(np.zeros(p[0].size)) for p in sources]
        return real, graph.take(rest, positions)

    def broadcast(self, operand: Any, shape: tuple[int, ...]) -> Parts:
        """Its parts as an argument of an operation of this shape."""
        parts = self.parts(operand)
        if parts[0].size == 1 or value_of(operand).shape == shape:
            return parts
        positions = np.arange(parts[0].size).reshape(value_of(operand).shape)
        return self.take([parts], np.broadcast_to(positions, shape).ravel())

    def lift(self, operand: Any) -> Any:
        """What NumPy would make of it: an array for a list, tuple or Series."""
        if type(operand) in SEQUENCES:
            return self.rearrange(np.array, operand)
        if type(operand) in _SIMPLE:
            return operand
        return mixed.as_float(self, series.unwrap(self, operand))

    def result(self, value: Any, *parts: Node) -> Any:
        """The stand-in for what an operation gave."""
        if type(value) is bool:
            # No stand-in could pass for one, since `is True` is asked of no object.
            return self.decide(parts[0], value)
        dtype = np.asarray(value).dtype
        if dtype is not _FLOAT and dtype not in _HELD:
            self.refuse(f"arithmetic in {dtype}", _PRECISION)
        if dtype.kind == "c":
            parts = (*parts, self.graph.constant(0.0))[:2]
        size = getattr(value, "size", 1)
        return self.wrap(value, *[self.graph.spread(part, size) for part in parts])

    # ---- Leaving the trace ----

    def _subject(self, node: Node) -> str:
        return "data that differs between fits" if node.mask == INPUT else "a parameter"

    def look_at(self, operand: StandIn, cause: str, advice: str = "") -> Any:
        """The value, if it is known. ``cause`` has a place for what it is."""
        if self.varies(operand):
            self.refuse(cause.format(self._subject(self.parts(operand)[0])), advice)
        return operand._value

    def share(self, array: StandIn) -> None:
        """Note that its memory can be read in a way that would not show a later write."""
        _owner(array)._aliased = True

    def release(self, operand: StandIn, cause: str, advice: str = "") -> Any:
        """The same, for code that may keep it."""
        self.share(operand)
        return self.look_at(operand, cause, advice)

    def compute(self, function: Any, /, *args: Any, **options: Any) -> Any:
        """Call any function on known values."""
        given = _stand_ins([args, list(options.values())])
        self.saw_length = self.saw_length or bool(given)
        if self.varies(given):
            self.refuse(f"{reasons.name_of(function)} of a value that varies")
        value = function(*self.values(args), **{k: self.values(v) for k, v in options.items()})
        if value is None or np.isscalar(value):
            return value
        if type(value) is np.ndarray and value.base is None:
            arrays = leaves_of(self.values([args, list(options.values())]))
            if not any(value is array for array in arrays):
                return self.wrap(value)
        for operand in given:
            self.share(operand)
        if type(value) is tuple:
            return tuple(self.wrap(item, aliased=True) for item in value)
        return self.wrap(value, aliased=True)

    # ---- What stand-ins ask for ----

    def operate(self, real: Any, ufunc: np.ufunc, operands: tuple[Any, ...]) -> Any:
        """Record a ufunc. ``real`` is the ufunc itself, or the operator that stands for it."""
        varies = self.varies(operands)
        if not _SIMPLE.issuperset(map(type, operands)):
            kinds = set(map(type, operands))
            if not kinds.isdisjoint(SEQUENCES):
                lifted = [self.lift(it) if type(it) in SEQUENCES else it for it in operands]
                return self.operate(real, ufunc, tuple(lifted))
            if varies and Selection in kinds and ufunc is not np.matmul:
                return masks.operate(self, real, ufunc, operands)
            if varies and (Labelled in kinds or series.kind() in kinds):
                return series.operate(self, real, ufunc, operands)
            if any(type(it) is Mixed and self.varies(it) for it in operands):
                return mixed.operate(self, real, ufunc, operands)
        if ufunc is np.multiply and not self.ended:
            operands = temporaries.in_numpys_order(operands)
        values = list(map(value_of, operands))
        if not varies:
            return self.wrap(real(*values))
        try:
            value = real(*values)
        except (ZeroDivisionError, OverflowError):
            value = None
        if value is None or (type(value) is complex and not any(map(np.iscomplexobj, values))):
            # Python's own numbers raise, or turn complex, at values that will be guarded.
            value = real(*[type(it)(1) for it in values])
        if type(value) is float and ufunc is np.add:
            scalars.refuse_hidden_sum(self)
        if type(value) is np.ndarray and value.size == 0:
            return self.wrap(value)
        if not _SILENT.issuperset(np.geterr().values()):
            self.refuse("floating-point errors set to raise or warn", "set them to 'ignore'")
        try:
            if ufunc is np.matmul:
                return self.result(value, algebra.matrix_product(self, *operands))
            args = [self.broadcast(operand, getattr(value, "shape", ())) for operand in operands]
            if max(map(len, args)) == 2:
                return self.result(value, *complexes.record(self, real, ufunc, args, values, value))
            nodes = [parts[0] for parts in args]
            return self.result(value, ufuncs.record(self, real, ufunc, nodes, values, value))
        except Untraceable as error:
            self.refuse(str(error))

    def ufunc(
        self,
        ufunc: np.ufunc,
        method: str,
        operands: tuple[Any, ...],
        options: dict[str, Any],
        caller: FrameType,
    ) -> Any:
        if method != "__call__":
            if self.varies(operands) and method in functions.UFUNC_METHODS:
                return functions.UFUNC_METHODS[method](self, ufunc, *operands, **options)
            return self.compute(getattr(ufunc, method), *operands, **options)
        if options.keys() == {"out", "where"} and self.varies([operands, options["where"]]):
            (out,), result = options["out"], self.operate(ufunc, ufunc, operands)
            return self.overwrite(out, self.function(np.where, options["where"], result, out))
        if ufunc is np.divmod and not options:
            return np.floor_divide(*operands), np.remainder(*operands)
        if ufunc.nout != 1 or options.keys() - {"out"}:
            if self.varies([operands, list(options.values())]):
                name, given = reasons.name_of(ufunc), ", ".join(sorted(options.keys() - {"out"}))
                if ufunc.nout != 1:
                    self.refuse(f"the {ufunc.nout} results of {name}", "use ufuncs that have one")
                self.refuse(f"the option {given} of {name}", "leave that out")
            return self.compute(ufunc, *operands, **options)
        result = self.operate(ufuncs.as_written(self, ufunc, operands, caller), ufunc, operands)
        return self.overwrite(options["out"][0], result) if options else result

    def function(self, function: Any, /, *args: Any, **options: Any) -> Any:
        try:
            return functions.record(self, function, args, options)
        except Untraceable as error:
            self.refuse(str(error))

    def attribute(self, operand: StandIn, name: str) -> Any:
        return functions.attribute(self, operand, name)

    def set_part(self, array: StandIn, name: str, source: Any) -> None:
        functions.set_part(self, array, name, source)

    def rearrange(self, move: Callable[[Any], Any], tree: Any) -> Any:
        """Record a function that only moves the elements of an array, or of nested lists."""
        self.saw_length = True
        if type(tree) is not ArrayStandIn:
            if not self.varies(tree):
                return self.compute(move, tree)
            tree = mixed.as_elements(self, map_leaves(functools.partial(series.unwrap, self), tree))
        is_array = type(tree) is ArrayStandIn
        value = move(self.values(tree))
        sources: list[Parts] = []
        total = 0

        def number(leaf: Any) -> Positions:
            nonlocal total
            sources.append(self.parts(leaf))
            size = sources[-1][0].size
            total += size
            return np.arange(total - size, total).reshape(np.shape(value_of(leaf)))

        def moved(value: Any, positions: Any) -> Any:
            if np.shape(positions) != value.shape:
                self.refuse("an index or a shape that cannot be followed")
            if is_array:
                if value is tree._value:
                    return tree
                owner = _owner(tree)
                if type(value) is np.ndarray and np.may_share_memory(value, tree._value):
                    view = ArrayStandIn(self, value, ())
                    view._owner, view._positions = owner, np.asarray(positions)
                    return view
                if not self.varies(tree):
                    return self.wrap(value)
                sources[:] = [self.parts(owner)]
            if value.size == 0:
                return self.wrap(value)
            return self.result(value, *self.take(sources, np.ravel(positions)))

        positions = move(_positions(tree) if is_array else map_leaves(number, tree))
        if type(value) in SEQUENCES:
            return type(value)(map(moved, value, positions))
        return moved(value, positions)

    def _key(self, key: Any) -> Any:
        for leaf in leaves_of(key):
            for part in _stand_ins([leaf.start, leaf.stop] if type(leaf) is slice else leaf):
                self.look_at(
                    part,
                    "this kind of index, which depends on {}",
                    "index one whole axis of a vector, or use a mask of the array's own shape",
                )
        return self.values(key)

    def index(self, array: StandIn, key: Any) -> Any:
        if not self.ended:
            if type(key) is int and type(array) is ArrayStandIn and array._parts:
                self.saw_length = True
                if array._value.ndim == 1:
                    value = array._value[key]
                    return self.wrap(value, *[self.graph.element(it, key) for it in array._parts])
            elif mask := masks.of_key(self, array, key):
                return masks.select(self, array, mask, is_view=type(key) is slice)
            elif (found := indices.look_up(self, array, key)) is not None:
                return found
        if isinstance(array, Framed):
            return array._value[self._key(key)]
        return self.rearrange(operator.itemgetter(self._key(key)), array)

    def is_writable(self, array: Any) -> bool:
        return type(array) is ArrayStandIn and not _owner(array)._aliased

    def _writable_owner(self, array: Any, source: Any) -> StandIn:
        if not self.is_writable(array):
            self.refuse(
                "a write to an array that the model did not make itself, or has passed on",
                "write to a new array",
            )
        target, given = array._value.dtype, np.asarray(self.values(source)).dtype
        if target != given and not (target.kind in "fc" and np.can_cast(given, target)):
            self.refuse(f"a write of {given} to an array of {target}", f"make it of {given}")
        return _owner(array)

    def assign(self, array: Any, key: Any, source: Any) -> None:
        """Record ``array[key] = source``."""
        if type(source) is Mixed and self.varies(source) and array.dtype.kind in "fc":
            source = self.wrap(np.float64(source._current), *source._parts)
        source = self.lift(source)
        if not self.ended:
            mask = masks.of_key(self, array, key)
            if not mask and not isinstance(source, Framed) and not np.ndim(mixed.current(source)):
                mask = masks.along_axes(self, array, key)
            if mask:
                masks.assign(self, array, mask, source)
                return
        key = self._key(key)
        self.saw_length = self.saw_length or not masks.is_everything(key)
        if not self.varies((array, source)):
            value_of(array)[key] = value_of(source)
            return
        owner = self._writable_owner(array, source)
        old, new = self.parts(owner), self.parts(source)
        array._value[key] = value_of(source)
        positions, order = _positions(array), np.arange(old[0].size)
        written, numbers = positions.copy(), np.arange(order.size, order.size + new[0].size)
        written[key] = numbers.reshape(np.shape(value_of(source)))
        order[positions] = written
        if order.size:
            owner._parts = self.take((old, new), order)

    def overwrite(self, array: Any, source: Any) -> Any:
        """Record that an operation put its result in ``array``."""
        if isinstance(array, Framed) and not array._recorder.ended:
            if type(array) is Selection:
                masks.overwrite(self, array, source)
            else:
                self.overwrite(array._whole, source._whole if type(source) is Labelled else source)
            return array
        source = self.lift(source)
        fills = self.varies(source) and value_of(source).__class__ is np.ndarray
        fills = fills and source._value.shape == np.shape(value_of(array))
        if fills and self._writable_owner(array, source) is array:
            array._value[...] = source._value
            array._parts = self.result(array._value, *self.parts(source))._parts
        else:
            self.assign(array, ..., source)
        return array
