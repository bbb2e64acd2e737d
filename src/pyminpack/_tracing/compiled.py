"""The ways to ask for a trace, and the model that keeps its traces to itself."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyminpack._tracing.checks import Box
from pyminpack._tracing.fingerprints import Fingerprint, fingerprint
from pyminpack._tracing.graph import Untraceable
from pyminpack._tracing.handlers import catcher
from pyminpack._tracing.machine import Array
from pyminpack._tracing.reuse import Store
from pyminpack._tracing.traced import Traced

# For models that have no store of their own.
_COMMON = Store(max_entries=256, max_bytes=32 << 20)


def _own_store() -> Store:
    return Store(max_entries=64, max_bytes=1 << 30)


def parameter_names(model: Callable[..., Any]) -> tuple[str, ...] | None:
    """The positional parameters after x; None for ``*params``, or if there is no signature."""
    try:
        parameters = inspect.signature(model).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in parameters):
        return None
    return tuple(p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD)[1:]


class CompiledModel:
    """A model that is traced on first use and keeps its programs. Made by `compile`.

    It can be called like the model, shared between threads and pickled.
    """

    __module__ = "pyminpack"

    def __init__(self, model: Callable[..., Any]) -> None:
        if not callable(model):
            raise TypeError(f"model must be callable, not {type(model).__name__}")
        self.__wrapped__ = model
        self._store = _own_store()

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of the parameters after x; None if the model takes ``*params``."""
        return parameter_names(self.__wrapped__)

    def __call__(self, /, *args: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*args, **keywords)

    def __repr__(self) -> str:
        return f"pyminpack.compile({self.__wrapped__!r})"

    def __getstate__(self) -> dict[str, Any]:
        from pyminpack._tracing.pickling import packed

        return packed(self.__wrapped__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from pyminpack._tracing.pickling import unpacked

        self.__wrapped__, self._store = unpacked(state), _own_store()

    def __copy__(self) -> "CompiledModel":
        return CompiledModel(self.__wrapped__)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CompiledModel":
        import copy

        return CompiledModel(copy.deepcopy(self.__wrapped__, memo))

    def _curve(self, x: Any, p: Array, shape: tuple[int, ...], **options: Any) -> Traced:
        return trace_curve(self, x, p, shape, **options)

    def _system(
        self, x: Array, args: Sequence[Any], per_system: Sequence[bool], *, exact: bool = False
    ) -> Traced:
        return trace_system(self, x, args, per_system, exact=exact)


def compile(model: Callable[..., Any]) -> CompiledModel:
    """Give a model a store of traces of its own, and let it be pickled.

    The fitting functions reuse traces without this, from a small store that all models share.

    Parameters
    ----------
    model : callable
        ``model(x, a, b, ...)``, or ``fun(x, *args)`` for a system of equations.

    Returns
    -------
    CompiledModel
        Callable like the model. Its traces last as long as it does, even those that hold large
        arrays. It can be pickled, even if the model is a lambda or a closure.

    Examples
    --------
    >>> import pyminpack as mp
    >>> line = mp.compile(lambda x, slope, offset: slope * x + offset)
    >>> line.names, line(2.0, 3.0, 1.0)
    (('slope', 'offset'), 7.0)
    """
    return model if isinstance(model, CompiledModel) else CompiledModel(model)


def _unwrapped(model: Any) -> tuple[Any, Store]:
    return (model.__wrapped__, model._store) if type(model) is CompiledModel else (model, _COMMON)


def _state_of(model: Any) -> Fingerprint | None:
    """Its fingerprint; Untraceable if it could catch a floating-point error as things are set."""
    state = fingerprint(model, True)
    if (state is None or state.has_handlers) and (reason := catcher(model)):
        raise Untraceable(reason)
    return state


def trace_curve(
    model: Any,
    x: Any,
    p: Array,
    shape: tuple[int, ...],
    *,
    per_fit: bool = False,
    exact: bool = False,
    box: Box = None,
) -> Traced:
    """The program for ``model(x, *p)``, broadcast to ``shape`` and flattened; or Untraceable.

    ``x`` is one fit's; with ``per_fit`` it is a sample. The model is never called outside ``box``,
    which is (lower, upper), and perhaps not at all. What it raises at ``p`` passes through.
    """
    model, store = _unwrapped(model)
    return store.curve(model, _state_of(model), x, p, shape, per_fit, exact, box)


def kept_curve(model: Any, x: Any, p: Array, shape: tuple[int, ...], exact: bool) -> Traced | None:
    """What `trace_curve` gives for a shared x, if it need not call the model for that."""
    model, store = _unwrapped(model)
    state = fingerprint(model, True)
    if state is None or (state.has_handlers and catcher(model)):
        return None
    try:
        return store.kept_curve(model, state, x, p, shape, False, exact)
    except Untraceable:
        return None  # the program is too large at this length


def trace_system(
    fun: Any, x: Array, args: Sequence[Any], per_system: Sequence[bool], *, exact: bool = False
) -> Traced:
    """The program for ``fun(x, *args)``; ``per_system`` marks the arguments that vary."""
    fun, store = _unwrapped(fun)
    return store.system(fun, _state_of(fun), x, tuple(args), tuple(map(bool, per_system)), exact)


def pure_curve(model: Any, x: Any, p: Array, shape: tuple[int, ...]) -> Traced | None:
    """As `trace_curve`, for a caller whose user must not be able to tell that it was called.

    None unless the model is proved to have no side effects and to leave NumPy's error state alone,
    and unless scipy.special, if it uses that, is silent.
    None also the first time that it is seen, since a trace costs more than one fit through Python.
    """
    model, store = _unwrapped(model)
    state = fingerprint(model, True)
    if state is None or not state.is_pure or np.errstate in state.items:
        return None
    if state.has_special and any(action != "ignore" for action in state.items[-1]):
        return None
    try:
        return store.curve(model, state, x, p, shape, False, False, None, is_optional=True)
    except Exception:
        return None  # the caller's own call of the model will raise it again
