"""The three ways to evaluate a model inside the extension: traced, native, or through Python."""

from collections.abc import Callable
from typing import Any, Literal, Protocol

import numpy as np

from pyminpack import _warn
from pyminpack._input.predictors import Inputs
from pyminpack._native import NativeFunction
from pyminpack._tracing import Traced, Untraceable
from pyminpack._validate import Array

EngineName = Literal["native", "python"]

UNSEEN = -(2**31)  # PM_MODEL_UNSEEN in model.h
_AT_ONCE = 4  # PM_MODELS in pm_batch.h


class TracingWarning(UserWarning):
    """A batch runs slowly, through Python, because its model could not be traced."""


class Calls(Protocol):
    """How the user's model is called. ``inputs`` holds one problem's rows."""

    def trace(self, exact: bool) -> Traced: ...
    def agrees(self, traced: Traced, p: Array, inputs: Inputs) -> bool: ...
    def values(self, p: Array, inputs: Inputs) -> Array: ...
    def jacobian(self, p: Array, inputs: Inputs) -> Any: ...


class Engine:
    name: EngineName = "native"
    reason: str | None = None  # why a model that was to be traced runs through Python

    def bind(self, inputs: Inputs, count: int) -> object:
        """The model of one chunk, as the extension takes it."""
        raise NotImplementedError

    def run(self, routine: Callable[..., None], inputs: Inputs, count: int, *rest: Any) -> None:
        routine(self.bind(inputs, count), *rest)


class TracedEngine(Engine):
    def __init__(self, traced: Traced) -> None:
        self.traced = traced

    def bind(self, inputs: Inputs, count: int) -> object:
        # The core turns from one problem to another at every step. With a workspace for each, what
        # depends on the inputs alone is computed once; without inputs, one is kinder to the cache.
        if inputs and count > 1:
            return tuple(self.traced.bind(inputs, count) for _ in range(_AT_ONCE))
        return (self.traced.bind(inputs, count if inputs else -1),) * _AT_ONCE


class NativeEngine(Engine):
    """A function without data of its own gets the problem's input, or else ``shared``."""

    def __init__(self, function: NativeFunction, shared: Array | None) -> None:
        self._owners = function, shared
        address, data, m = function._raw
        self._takes_rows = not data
        self._raw = address, data or (0 if shared is None else shared.ctypes.data), m

    def bind(self, inputs: Inputs, count: int) -> object:
        rows = None
        if inputs and self._takes_rows:
            rows = np.hstack([rows.reshape(count, -1) for rows in inputs])
        return self._raw, None, rows


class PythonEngine(Engine):
    name = "python"

    def __init__(self, calls: Calls, reason: str | None = None) -> None:
        self._calls, self.reason = calls, reason

    def bind(self, inputs: Inputs, count: int) -> object:
        def values(p: Array, problem: int) -> Array:
            return self._calls.values(p, tuple(rows[problem] for rows in inputs))

        def jacobian(p: Array, problem: int) -> Any:
            return self._calls.jacobian(p, tuple(rows[problem] for rows in inputs))

        return values, jacobian, None

    def run(self, routine: Callable[..., None], inputs: Inputs, count: int, *rest: Any) -> None:
        # Overflow at a trial point is the iteration's business, and silent in a traced model too.
        # A model that could catch it has its caller's error state put back for each call.
        with np.errstate(all="ignore"):
            super().run(routine, inputs, count, *rest)


def choose_engine(calls: Calls, jac: Any, warn: bool) -> Engine:
    if callable(jac):
        return PythonEngine(calls)
    try:
        return TracedEngine(calls.trace(jac is not None))
    except Untraceable as reason:
        return fall_back(calls, jac, warn, str(reason))


def fall_back(calls: Calls, jac: Any, warn: bool, reason: str) -> PythonEngine:
    if jac is not None:
        raise ValueError(
            f"jac='exact' needs a model that can be traced, and this one cannot: {reason}"
        ) from None
    if warn:
        message = f"The model runs through Python, on one core, as it cannot be traced: {reason}"
        _warn.warn(message, TracingWarning)
    return PythonEngine(calls, reason)
