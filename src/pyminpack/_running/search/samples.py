"""What candidates are drawn from: the curves' predictors, heights and bounds."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.containers import is_pandas
from pyminpack._input.predictors import Inputs, Predictor
from pyminpack._input.problem import Block
from pyminpack._running.search.expressions import Expression
from pyminpack._validate import Array

_MOST_PREDICTORS, _MOST_BESIDE_A_FORMULA = 16, 4


class Axis(NamedTuple):
    """A key to data: one of the `predictors`."""

    number: int


def differ_only_in_data(block: Block) -> bool:
    """Whether the curves share their x, their given values and their bounds."""
    tables = block.start, block.lower, block.upper
    return not block.x and all(table is None or len(table) == 1 for table in tables)


def predictors(x: Predictor, block: Block, is_complex: bool, is_traced: bool) -> list[Array]:
    """The variables in x, as far as its shape tells, each as (curves, points).

    Without a trace they are all that there is to go by, so more are taken, and those that vary.
    The block's curves must then share their x.
    """
    leaves = block.x or tuple(leaf[None] for leaf in x.leaves)
    if x.object_of is not None or not leaves:
        leaves = _arrays_in(x.of(tuple(rows[0] for rows in block.x)))
    m, found = block.y.shape[1] // (1 + is_complex), []
    for rows in leaves:
        flat = rows.reshape(len(rows), -1)
        if flat.shape[1] > m and rows.ndim > 2 and rows.shape[1] == m:
            found += list(rows.reshape(len(rows), m, -1).transpose(2, 0, 1))
        elif flat.shape[1] > m and flat.shape[1] % m == 0:
            found += list(rows.reshape(len(rows), -1, m).transpose(1, 0, 2))
        elif flat.shape[1] > 1:
            found.append(flat)
    if is_traced:
        return found[:_MOST_BESIDE_A_FORMULA]
    varying = (rows for rows in found if np.fmin.reduce(rows[0]) < np.fmax.reduce(rows[0]))
    return list(itertools.islice(varying, _MOST_PREDICTORS)) or found[:_MOST_PREDICTORS]


def _arrays_in(x: Any) -> Inputs:
    """The numbers in an x that only the model reads, where they can be had."""
    if isinstance(x, dict) or (is_pandas(x) and x.ndim == 2):
        x = tuple(column for _, column in x.items())
    arrays = []
    for part in x if isinstance(x, tuple) else (x,):
        try:
            values = np.asarray(getattr(part, "magnitude", part))
        except (TypeError, ValueError):
            continue
        if values.dtype.kind in "biuf":
            arrays.append(values.astype(np.float64)[None])
    return tuple(arrays)


def _remembered(method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def lookup(self: "Samples", key: Any) -> Any:
        if (method, key) not in self.memory:
            self.memory[method, key] = method(self, key)
        return self.memory[method, key]

    return lookup


class Samples:
    """Of the curves of a block. A table has a row for each curve, or one row for all."""

    def __init__(self, block: Block, inputs: Inputs, axes: list[Array]) -> None:
        self.base = block.start  # for the parameters that are not drawn
        self.lower, self.upper = block.lower, block.upper
        self.memory: dict[Any, Any] = {}
        self._block, self._inputs, self.axes = block, inputs, axes

    def variables(self) -> list[Expression]:
        return [Expression("data", (), Axis(k), True) for k in range(len(self.axes))]

    @functools.cached_property
    def heights(self) -> Array:
        """y, but its largest value in the gaps."""
        y, keep = self._block.y, self._block.keep
        shown = y if keep is None else np.where(keep, y, 0.0)
        largest = np.take_along_axis(shown, abs(shown).argmax(axis=1)[:, None], axis=1)
        return np.where(shown == 0, largest, shown)

    @_remembered
    def table(self, key: Any) -> Array:
        table: Array = self.axes[key.number] if type(key) is Axis else key.table(self._inputs)
        return table

    @_remembered
    def ends(self, key: Any) -> tuple[Array, Array]:
        """The places of the least and the greatest value, from 0 to 1, each as (curves, 1)."""
        table = self.table(key)
        finite = np.isfinite(table)
        least = np.where(finite, table, np.inf).argmin(axis=1)[:, None]
        greatest = np.where(finite, table, -np.inf).argmax(axis=1)[:, None]
        return (least + 0.5) / table.shape[1], (greatest + 0.5) / table.shape[1]

    @_remembered
    def most_cycles(self, key: Any) -> Array:
        """How many cycles across the curve its points can tell from fewer, as (curves, 1)."""
        ordered = np.sort(self.table(key), axis=1)
        steps = np.diff(ordered, axis=1)
        span = np.fmax.reduce(ordered, axis=1) - ordered[:, 0]
        closest = np.where(steps > 1e-9 * span[:, None], steps, np.inf).min(axis=1, initial=np.inf)
        most: Array = np.fmin(np.fmax(span / closest / 2, 1.0), 2.0 * ordered.shape[1])
        return most[:, None]

    def grid_steps(self, key: Any) -> Array:
        """How many even steps span each curve, which may skip some of them; NaN if none do."""
        steps = 2 * self.most_cycles(key)[:, 0]
        is_even = (abs(steps - np.round(steps)) < 0.1) & (steps < 4 * self.table(key).shape[1])
        return np.where(is_even, np.round(steps), np.nan)
