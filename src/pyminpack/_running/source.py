"""What a result was fitted to: its model and its curves, for whatever needs them again."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _core
from pyminpack._callbacks import Stop
from pyminpack._input.containers import array_of, unmasked
from pyminpack._input.models import new_x
from pyminpack._input.predictors import Inputs, as_float64
from pyminpack._input.problem import Block, Problem
from pyminpack._input.rows import Shape
from pyminpack._input.units import CommonUnit
from pyminpack._native import NativeFunction
from pyminpack._running.curve_model import flattened
from pyminpack._running.engines import NativeEngine
from pyminpack._running.runner import BlockWork, Runner
from pyminpack._validate import Array


class Source(NamedTuple):
    """Fits are counted from 0 in C order. A batch's arrays are the caller's, and may be lazy."""

    problem: Problem
    fits: NDArray[np.intp] | None = None  # those that were selected
    threads: int = 1

    def select(self, fits: NDArray[np.intp]) -> "Source":
        return self._replace(fits=fits if self.fits is None else self.fits[fits])

    def map(self, work: BlockWork) -> None:
        """Call ``work(fitter, block, places)`` for every fit, in chunks and on threads."""
        Runner(self.problem, False).map(work, self.threads, self.fits)

    def _which(self, fit: int) -> slice:
        number = fit if self.fits is None else int(self.fits[fit])
        return slice(number, number + 1)

    def block(self, fit: int) -> Block:
        return self.problem.block(self._which(fit))

    def shape(self, fit: int) -> Shape:
        """Of its curve in y."""
        return tuple(self.problem.curves.take(self._which(fit)).y.shape[1:])

    def like_y(self, values: Array, shape: Shape) -> NDArray[Any]:
        """Rows like those of a block's y, as curves of this shape, and complex if y is."""
        if self.problem.model.is_complex:
            real, imaginary = np.split(values, 2, axis=-1)
            values = real.astype(np.complex128)
            values.imag = imaginary
        return values.reshape(values.shape[:-1] + shape)

    def _inputs(self, fit: int) -> Inputs:
        return tuple(rows[0] for rows in self.block(fit).x) if self.problem.x.per_fit else ()

    def x(self, fit: int) -> Any:
        """A copy of what the model saw."""
        return self.problem.x.of(self._inputs(fit))

    def predict(self, fit: int, p: Array, x: Any = None) -> NDArray[Any]:
        """The model at another x, or by default at the data's. A new array."""
        model = self.problem.model
        if x is None:
            shape, inputs = self.shape(fit), self._inputs(fit)
            if isinstance(model.given, NativeFunction):
                values = _native_values(model.given, p, inputs or self.problem.x.leaves)
            else:
                values = _values(model.values(self.problem.x.of(inputs), *p), False)
                values = np.broadcast_to(values, values.shape if model.is_complex else shape)
            return self.like_y(np.array(values, np.float64).ravel(), shape)
        seen, arrays = new_x(model, self.problem.x, x, p)
        if isinstance(model.given, NativeFunction):
            own = self._inputs(fit) or self.problem.x.leaves
            if model.given._raw[1] or [a.shape for a in arrays] != [a.shape for a in own]:
                raise ValueError(
                    "x cannot be changed for this NativeFunction, whose m or data is set"
                )
            return self.like_y(_native_values(model.given, p, arrays), self.shape(fit))
        values = _values(model.predict(seen, *p), model.is_complex)
        values = np.array(values, np.complex128 if model.is_complex else np.float64)
        return np.full(arrays[0].shape, values) if arrays and not values.ndim else values

    def arguments(self, fit: int) -> dict[str, Any] | None:
        """Copies of the model and data arguments with which `fit` would read this curve again.

        ``p0`` is left to the caller. None if the reading took more than they can say.
        """
        problem, given = self.problem, self.problem.curves.take(self._which(fit))
        if problem.model.drops_labels:
            return None
        x = problem.x.of(tuple(as_float64(rows[0]) for rows in given.x))
        y, block = given.y[0].copy(), self.block(fit)
        if block.keep is not None:
            y = np.ma.MaskedArray(np.asarray(y), ~block.keep[0, : y.size].reshape(y.shape))
        sigma = problem.rules.covariance if given.sigma is None else given.sigma[0].copy()
        bounds = None if given.lower is None else (given.lower[0].copy(), given.upper[0].copy())
        has_gaps = block.keep is not None and problem.rules.nan_policy == "raise"
        return {
            "model": problem.model.given, "jac": problem.model.given_jac, "x": x, "y": y,
            "sigma": sigma, "fixed": list(problem.parameters.is_fixed),
            "bounds": bounds,
            "nan_policy": "omit" if has_gaps else problem.rules.nan_policy,
        }  # fmt: skip


def _values(result: Any, is_complex: bool) -> NDArray[Any]:
    values = array_of(result, "the result of model", CommonUnit(), complex_too=is_complex)
    return np.asarray(np.ma.filled(values, np.nan) if is_complex else unmasked(values))


def _native_values(function: NativeFunction, p: Array, leaves: Inputs) -> Array:
    engine = NativeEngine(function, flattened(leaves))
    bound: Any = engine.bind((), 1)
    code, values, _ = _core.evaluate(bound[0], None, (), p.copy(), p.size, False)
    if code:
        raise Stop(code)
    return values
