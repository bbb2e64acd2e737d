"""Calling the model of a fit."""

import math
from typing import Any

import numpy as np

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._callbacks import Stop, returned_curve
from pyminpack._input import predictors
from pyminpack._input.rows import Shape
from pyminpack._native import NativeFunction
from pyminpack._running.engines import Engine, Inputs, NativeEngine, choose_engine
from pyminpack._tracing import CompiledModel, Traced
from pyminpack._validate import Array

Box = tuple[Array, Array] | None


class CurveCalls:
    """A model with one curve's x and start. With ``per_fit``, other curves bring their own x."""

    def __init__(
        self,
        model: Any,
        jac: Any,
        x: Any,
        leaves: Inputs,
        is_tuple: bool,
        per_fit: bool,
        shape: Shape,
        start: Array,
        box: Box,
    ) -> None:
        self.model, self._jac, self.shape, self.start, self.box = model, jac, shape, start, box
        self._opaque = None if leaves else x
        self._leaves, self._is_tuple, self._per_fit = leaves, is_tuple, per_fit

    def x(self, inputs: Inputs = ()) -> Any:
        leaves = inputs or self._leaves
        return predictors.joined(leaves, self._is_tuple) if leaves else self._opaque

    def engine(self, warn: bool) -> Engine:
        if not isinstance(self.model, NativeFunction):
            return choose_engine(self, self._jac, warn)
        if self.model.m != (m := math.prod(self.shape)):
            raise ValueError(f"model has m = {self.model.m}, but a curve of y has {m} points")
        return self._native(self._leaves)

    def _native(self, leaves: Inputs) -> Engine:
        flat = np.concatenate([leaf.ravel() for leaf in leaves]) if leaves else None
        return NativeEngine(self.model, flat)

    def trace(self, exact: bool) -> Traced:
        model = self.model if type(self.model) is CompiledModel else CompiledModel(self.model)
        return model._curve(
            self.x(), self.start, self.shape, per_fit=self._per_fit, exact=exact, box=self.box
        )

    def agrees(self, traced: Traced, p: Array, inputs: Inputs) -> bool:
        return traced.agrees(self.x(inputs), p.copy())

    def values(self, p: Array, inputs: Inputs) -> Array:
        return returned_curve(self.model(self.x(inputs), *p), self.shape).ravel()

    def jacobian(self, p: Array, inputs: Inputs) -> Array:
        matrix = check.real_array(self._jac(self.x(inputs), *p), "the result of jac")
        return matrix.reshape(-1, p.size) if matrix.shape == (*self.shape, p.size) else matrix

    def curve(self, p: Array, x: Any = None) -> Array:
        """The model at another x, or by default at the data's."""
        leaves, is_tuple = ([], False) if x is None else predictors.split(x)
        arrays = tuple(check.real_array(leaf, "x") for leaf in leaves)
        if isinstance(self.model, NativeFunction):
            return self._native_curve(p, arrays or self._leaves)
        if x is None:
            return self.values(p, ()).reshape(self.shape).copy()
        given = predictors.joined(arrays, is_tuple) if arrays else x
        values = check.real_array(self.model(given, *p), "the result of model")
        return np.full(arrays[0].shape, values) if arrays and not values.ndim else values.copy()

    def _native_curve(self, p: Array, leaves: Inputs) -> Array:
        shapes = [[leaf.shape for leaf in each] for each in (leaves, self._leaves)]
        if leaves is not self._leaves and (self.model._raw[1] or shapes[0] != shapes[1]):
            raise ValueError("x cannot be changed for this NativeFunction, whose m or data is set")
        engine = self._native(leaves)
        bound: Any = engine.bind((), 1)
        code, values, _ = _core.evaluate(bound[0], None, (), p.copy(), p.size, False)
        if code:
            raise Stop(code)
        return values.reshape(self.shape)
