"""Calling the model of a fit, for curves of one shape."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._callbacks import Stop, returned_curve
from pyminpack._input.models import Model
from pyminpack._input.predictors import Inputs, Predictor
from pyminpack._input.problem import Block
from pyminpack._native import NativeFunction
from pyminpack._running.engines import Engine, NativeEngine, choose_engine
from pyminpack._tracing import Traced, Untraceable, trace_curve, under_callers_errors
from pyminpack._validate import Array


class CurveModel:
    """The model as the engines call it. It is traced on one ``row`` of the block."""

    _last = b""  # the parameters of the last call through Python

    def __init__(self, model: Model, x: Predictor, block: Block, row: int) -> None:
        self._model, self._x, self._shape = model, x, block.shape
        self._errors = np.geterr()  # the caller's
        self._inputs = tuple([rows[row].copy() for rows in block.x]) if block.x else ()
        start, lower, upper = block.start, block.lower, block.upper
        self._start, self._box = start[row % len(start)], None
        if lower is not None and upper is not None:
            self._box = lower[row % len(lower)], upper[row % len(upper)]

    def engine(self, jac: Any, warn: bool) -> Engine:
        function = self._model.values
        if not isinstance(function, NativeFunction):
            return choose_engine(self, jac, warn)
        if function.m != (m := math.prod(self._shape)):
            raise ValueError(f"model has m = {function.m}, but a curve of y has {m} points")
        return NativeEngine(function, flattened(self._x.leaves))

    def trace(self, exact: bool) -> Traced:
        if self._model.needs_python is not None:
            raise Untraceable(self._model.needs_python)
        return trace_curve(
            self._model.values, self._x.of(self._inputs), self._start, self._shape,
            per_fit=self._x.per_fit, exact=exact, box=self._box,
        )  # fmt: skip

    def agrees(self, traced: Traced, p: Array, inputs: Inputs) -> bool:
        try:
            return traced.agrees(self._x.of(inputs), p)
        except Stop:
            return False  # only a fit through Python can obey it

    def end_at(self, p: Array) -> None:
        """Call the model at p, unless its last call was there."""
        if self._last != p.tobytes() and np.isfinite(p).all():
            with np.errstate(all="ignore"), contextlib.suppress(Stop):
                self.values(p.copy(), ())

    @functools.cached_property
    def _function(self) -> Callable[..., Any]:
        return under_callers_errors(self._model.values, self._errors)

    @functools.cached_property
    def _jac(self) -> Callable[..., Any]:
        return under_callers_errors(self._model.jac, self._errors)

    def values(self, p: Array, inputs: Inputs) -> Array:
        self._last = p.tobytes()
        return returned_curve(self._function(self._x.of(inputs), *p), self._shape).ravel()

    def jacobian(self, p: Array, inputs: Inputs) -> Array:
        if not callable(self._model.jac):  # exact derivatives were wanted, so it is differenced
            return np.full((math.prod(self._shape), p.size), np.nan)
        matrix = check.real_array(self._jac(self._x.of(inputs), *p), "the result of jac")
        return matrix.reshape(-1, p.size) if matrix.shape == (*self._shape, p.size) else matrix


def flattened(leaves: Inputs) -> Array | None:
    """An x as a native function is handed it."""
    return np.concatenate([leaf.ravel() for leaf in leaves]) if leaves else None
