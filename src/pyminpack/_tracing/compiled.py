"""A model that keeps its programs."""

import inspect
import operator
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pyminpack._tracing.fingerprints import captured, fingerprint
from pyminpack._tracing.forms import Curve, Form, System, is_input, leaves
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.machine import Array, Program
from pyminpack._tracing.traced import Box, Traced, inputs_of, nearby, trace

_MAX_PROGRAMS = 32


def parameter_names(model: Callable[..., Any]) -> tuple[str, ...] | None:
    """The positional parameters after x; None for ``*params``, or if there is no signature."""
    if isinstance(model, CompiledModel):
        return model.names
    if type(model) is FunctionType and not model.__dict__:
        # Some twenty times as fast as inspect.signature.
        code = model.__code__
        return (
            None if code.co_flags & inspect.CO_VARARGS else code.co_varnames[1 : code.co_argcount]
        )
    try:
        parameters = inspect.signature(model).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return None
    return tuple(p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD)[1:]


class _Entry(NamedTuple):
    program: Program
    constants: object  # the fingerprint of the data that the program holds
    captured: list[object]
    settled: list[bool]  # False for a captured variable that the model itself changes


class CompiledModel:
    """A model that is traced on first use and keeps its programs. Made by `compile`.

    It can be called like the model, shared between threads and pickled.
    """

    def __init__(self, model: Callable[..., Any]) -> None:
        if not callable(model):
            raise TypeError(f"model must be callable, not {type(model).__name__}")
        self.__wrapped__ = model
        # Entries never change and a dict's own operations are atomic, so threads need no lock.
        self._programs: dict[object, _Entry] = {}
        self._needs_known_x = False
        self._recent: tuple[object, Traced] | None = None

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of the parameters after x; None if the model takes ``*params``."""
        return parameter_names(self.__wrapped__)

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)

    def __repr__(self) -> str:
        return f"pyminpack.compile({self.__wrapped__!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        from pyminpack._tracing.pickling import portable

        return compile, (portable(self.__wrapped__),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CompiledModel":
        import copy

        return CompiledModel(copy.deepcopy(self.__wrapped__, memo))

    def _curve(
        self,
        x: Any,
        p: Array,
        shape: tuple[int, ...],
        *,
        per_fit: bool = False,
        exact: bool = False,
        box: Box = None,
    ) -> Traced:
        """The program for ``model(x, *p)``, broadcast to ``shape`` and flattened.

        ``x`` is one fit's; with ``per_fit`` it is a sample. The model is never called outside
        ``box``, which is (lower, upper).
        """
        # A loop over single fits asks the same thing every time, and is spared the search.
        question = None
        if self._programs:
            limits = box and (box[0].tobytes(), box[1].tobytes())
            question = (
                fingerprint(x),
                len(p),
                shape,
                per_fit,
                exact,
                limits,
                captured(self.__wrapped__),
            )
            if (recent := self._recent) and recent[0] == question and recent[1].still_agrees(x):
                return recent[1]
        traced = self._find_curve(
            x, np.array(p, np.float64), Curve(tuple(shape), per_fit), exact, box
        )
        self._recent = question, traced
        return traced

    def _find_curve(self, x: Any, p: Array, form: Curve, exact: bool, box: Box) -> Traced:
        if not form.per_fit and self._programs and not self._needs_known_x:
            entry = self._programs.get(_key(form, x, p, exact))
            if entry and entry.constants != fingerprint(x) and _could_be_inputs(x):
                # x changes from call to call, so look for one program that serves every x.
                general = Curve(form.shape, True)
                try:
                    program = self._traced(general, x, p, exact, box).program
                    return Traced(self.__wrapped__, general, program, inputs_of(general, x))
                except (Untraceable, ValueError):
                    self._needs_known_x = True
        return self._traced(form, x, p, exact, box)

    def _system(
        self, x: Array, args: Sequence[Any], per_system: Sequence[bool], *, exact: bool = False
    ) -> Traced:
        """The program for ``fun(x, *args)``; ``per_system`` marks the arguments that vary."""
        form = System(tuple(map(bool, per_system)))
        return self._traced(form, tuple(args), np.array(x, np.float64), exact, None)

    def _traced(self, form: Form, data: Any, p: Array, exact: bool, box: Box) -> Traced:
        model, key = self.__wrapped__, _key(form, data, p, exact)
        constants = fingerprint(form.rebuild(data, type, lambda leaf: leaf))
        entry, before = self._programs.get(key), captured(model)
        if entry and entry.constants == constants and _unchanged(entry, before):
            traced = Traced(model, form, entry.program)
            # At the start itself, a parameter of 0 could hide a change. So could NaN anywhere.
            values = traced.compare(data, point := nearby(p, box))
            if values is not None and _has_a_number(values):
                traced.witness = tuple(point), values
                return traced
        program = trace(model, form, data, p, exact, box)
        if len(self._programs) >= _MAX_PROGRAMS:
            self._programs = {}
        after = captured(model)
        settled = list(map(operator.eq, before, after))
        self._programs[key] = _Entry(program, constants, after, settled)
        return Traced(model, form, program)


def compile(model: Callable[..., Any]) -> CompiledModel:
    """Keep the trace of a model, so that many calls of the fitting functions can share it.

    Parameters
    ----------
    model : callable
        ``model(x, a, b, ...)``, or ``fun(x, *args)`` for a system of equations.

    Returns
    -------
    CompiledModel
        Callable like the model. It is traced on first use, for each shape of x, and traced again
        if a value that it captures is seen to have changed. It can be pickled, even if the model
        is a lambda or a closure.

    Examples
    --------
    >>> import pyminpack as mp
    >>> line = mp.compile(lambda x, slope, offset: slope * x + offset)
    >>> line.names, line(2.0, 3.0, 1.0)
    (('slope', 'offset'), 7.0)
    """
    return model if isinstance(model, CompiledModel) else CompiledModel(model)


def _key(form: Form, data: Any, p: Array, exact: bool) -> object:
    shapes = [leaf.shape if type(leaf) is np.ndarray else None for leaf in leaves(data)]
    return form, type(data), p.size, exact, *shapes


def _could_be_inputs(x: Any) -> bool:
    return all(is_input(leaf) and leaf.flags.c_contiguous for leaf in leaves(x))


def _unchanged(entry: _Entry, now: list[object]) -> bool:
    changed = map(operator.ne, entry.captured, now)
    return entry.captured == now or (
        len(entry.captured) == len(now) and not any(map(operator.and_, changed, entry.settled))
    )


def _has_a_number(values: bytes) -> bool:
    return any(value == value for value in memoryview(values).cast("d"))
