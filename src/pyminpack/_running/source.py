"""What a result was fitted to: its model and its curves, for whatever needs them again."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _core
from pyminpack._callbacks import Stop
from pyminpack._input.containers import array_of, unmasked
from pyminpack._input.curves import Arrays, One, Stack
from pyminpack._input.models import new_x
from pyminpack._input.predictors import Inputs, as_float64
from pyminpack._input.problem import Block, Problem
from pyminpack._input.reader import Arguments, read_fit
from pyminpack._input.rows import Shape, Which
from pyminpack._input.settings import LOSSES, Settings, settings
from pyminpack._input.units import CommonUnit
from pyminpack._native import NativeFunction
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._running.curve_model import flattened
from pyminpack._running.engines import NativeEngine
from pyminpack._running.runner import BlockWork, Runner
from pyminpack._validate import Array

# The options of `fit`, in the order in which the reader takes them, and their defaults.
_OPTIONS = {
    "absolute_sigma": False, "loss": "linear", "retry": False, "refine": True, "diag": None,
    "constants": "argonne", "ftol": TOLERANCE, "xtol": TOLERANCE, "gtol": 0.0, "epsfcn": 0.0,
    "factor": FACTOR, "maxfev": None,
}  # fmt: skip
_DATA = {"jac": None, "sigma": None, "bounds": None, "fixed": None, "nan_policy": "propagate"}


class Source(NamedTuple):
    """Fits are counted from 0 in C order. A batch's arrays are the caller's, and may be lazy."""

    problem: Problem
    fits: NDArray[np.intp] | None = None  # those that were selected
    threads: int = 1
    x_sums: NDArray[np.uint64] | None = None  # of every fit's own x, when it was fitted
    is_doubted: bool = False  # whether some of the fits may have come from elsewhere

    def select(self, fits: NDArray[np.intp]) -> "Source":
        return self._replace(fits=fits if self.fits is None else self.fits[fits])

    def map(self, work: BlockWork, fallback: str | None = None) -> None:
        """Call ``work(fitter, block, places)`` for every fit, in chunks and on threads.

        With a ``fallback``, which is why the fits ran through Python, no trace is tried.
        """
        problem = self.problem
        if fallback is not None and problem.model.jac is None:
            problem = problem._replace(model=problem.model._replace(needs_python=fallback))
        Runner(problem, False).map(work, self.threads, self.fits)

    @property
    def reads_callers_x(self) -> bool:
        """Whether x is not a copy, and so may have changed."""
        return self.problem.x.per_fit

    def has_same_x(self, block: Block, places: Which) -> bool:
        """Whether this block of the selected fits has the x that they were fitted at."""
        if self.x_sums is None:
            return True
        numbers = places if self.fits is None else self.fits[places]
        return bool((self.x_sums[numbers] == checksums(block.x)).all())

    @property
    def common_shape(self) -> Shape | None:
        """Of every curve in y, unless they differ."""
        curves = self.problem.curves
        if isinstance(curves, Stack):
            return tuple(curves.arrays.y.shape[len(curves.batch) :])
        return self.shape(0) if isinstance(curves, One) else None

    def _which(self, fit: int) -> slice:
        number = fit if self.fits is None else int(self.fits[fit])
        return slice(number, number + 1)

    def block(self, fit: int) -> Block:
        return self.problem.block(self._which(fit))

    def shape(self, fit: int) -> Shape:
        """Of its curve in y."""
        return tuple(self.given(fit).y.shape[1:])

    def given(self, fit: int) -> Arrays:
        """Its row of each array, as given."""
        return self.problem.curves.take(self._which(fit))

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

    def by_name(self, start: Array) -> Any:
        """A ``p0`` that names the same parameters, even if some were left at their defaults."""
        parameters = self.problem.parameters
        if parameters.positional == len(parameters.names):
            return np.array(start)
        return dict(zip(parameters.names, start.tolist(), strict=True))

    def arguments(self, fit: int) -> dict[str, Any] | None:
        """Plain copies of the arguments, but for ``p0``, with which `read_again` gives this fit.

        None if the reading took more than they can say.
        """
        problem, given = self.problem, self.given(fit)
        if problem.model.drops_labels:
            return None
        x = problem.x.of(tuple(as_float64(rows[0]) for rows in given.x))
        y, block = given.y[0].copy(), self.block(fit)
        if block.keep is not None:
            y = np.ma.MaskedArray(np.asarray(y), ~block.keep[0, : y.size].reshape(y.shape))
        sigma = problem.rules.covariance if given.sigma is None else given.sigma[0].copy()
        bounds = None if given.lower is None else (given.lower[0].copy(), given.upper[0].copy())
        return {
            "model": problem.model.given, "jac": problem.model.given_jac, "x": x, "y": y,
            "sigma": sigma, "fixed": list(problem.parameters.is_fixed),
            "bounds": bounds, "x_units": [unit.one for unit in problem.x.units],
            "nan_policy": "propagate" if block.keep is None else "omit",
            **options_of(problem.settings),
        }  # fmt: skip

    def batch_arguments(self) -> dict[str, Any] | None:
        """The arguments with which `fit_many` would read a whole stack again, if any can."""
        problem, curves, parameters = self.problem, self.problem.curves, self.problem.parameters
        if not isinstance(curves, Stack) or problem.model.drops_labels or problem.x.object_of:
            return None
        y, sigma, start, lower, upper, own_x = curves.arrays
        x = problem.x.of() if not own_x else own_x if problem.x.is_tuple else own_x[0]
        p0, nan_policy = start, problem.rules.nan_policy
        if True in parameters.missing or parameters.positional < len(parameters.names):
            named = enumerate(zip(parameters.names, parameters.missing, strict=True))
            p0 = {name: None if lacks else start[..., j] for j, (name, lacks) in named}
        if problem.rules.lacking is not None or any(u.one is not None for u in problem.x.units):
            return None
        return {
            "model": problem.model.given, "jac": problem.model.given_jac, "x": x, "y": y, "p0": p0,
            "sigma": sigma, "bounds": None if lower is None else (lower, upper),
            "fixed": list(parameters.is_fixed), "nan_policy": nan_policy,
            "search": problem.searches, "axis": tuple(range(len(curves.batch), y.ndim)),
            "x_per_fit": bool(own_x), "workers": self.threads, **options_of(problem.settings),
        }  # fmt: skip


def checksums(x: Inputs) -> NDArray[np.uint64]:
    """One for each fit's row. It is exact, and depends on the order of the values."""
    rows = [leaf.reshape(len(leaf), -1) for leaf in x]
    words = np.ascontiguousarray(np.hstack(rows) if x[1:] else rows[0]).view(np.uint32)
    return np.asarray(words @ np.arange(1, words.shape[1] + 1, dtype=np.uint64), np.uint64)


def options_of(chosen: Settings) -> dict[str, Any]:
    """The keywords of `fit` that give these settings."""
    diag = None
    if chosen.diag is not None:
        diag = np.ones(chosen.is_fixed.size)
        diag[~chosen.is_fixed] = chosen.diag
    constants = "ieee" if chosen.ieee else "argonne"
    values = (
        chosen.absolute_sigma,
        LOSSES[chosen.loss],
        chosen.retry,
        chosen.refine,
        diag,
        constants,
    )
    options = dict(zip(_OPTIONS, (*values, *chosen.options), strict=True))
    return options | {"f_scale": chosen.f_scale or "auto"}


def _in_order(options: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(options.get(name, default) for name, default in _OPTIONS.items())


def settings_of(is_fixed: Any, options: Mapping[str, Any]) -> Settings:
    flags = tuple(map(bool, is_fixed))
    return settings(flags, False, False, options.get("f_scale", 1.0), *_in_order(options))


def as_arguments(given: Mapping[str, Any]) -> Arguments:
    named = {name: given.get(name, default) for name, default in _DATA.items()}
    named |= {name: given[name] for name in ("model", "x", "y", "p0")}
    f_scale, options = given.get("f_scale", 1.0), _in_order(given)
    return Arguments(**named, search=False, f_scale=f_scale, options=options)


def read_again(given: Mapping[str, Any]) -> Source:
    """The source of one fit, from keywords of `fit`."""
    problem = read_fit(as_arguments(given))[0]
    units = [CommonUnit() for _ in given.get("x_units", ())]
    for unit, one in zip(units, given.get("x_units", ()), strict=True):
        unit.one = one
    problem = problem._replace(x=problem.x._replace(units=units))
    return Source(problem)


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
