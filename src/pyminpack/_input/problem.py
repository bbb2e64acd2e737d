"""The one checked description of a fit or a batch of fits."""

from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._input.curves import Arrays, Curves
from pyminpack._input.gaps import fill_gaps, find_gaps
from pyminpack._input.labels import BatchLabels
from pyminpack._input.models import Model
from pyminpack._input.observations import Rules, Where, observe
from pyminpack._input.parameters import Parameters, outside, refuse_outside, with_placeholders
from pyminpack._input.predictors import Inputs, Predictor
from pyminpack._input.rows import Shape, Which, numbers_of, plain, position, subscript
from pyminpack._input.settings import Settings
from pyminpack._validate import Array


class Block(NamedTuple):
    """Some curves of one shape, as the engine takes them: C-ordered tables with a row for each.

    ``weights``, ``start``, ``lower`` and ``upper`` may have one row for all. A curve that cannot
    be fitted has NaN in ``y``. Complex data is its real parts, followed by its imaginary parts.
    """

    y: Array  # (count, m)
    keep: Mask | None  # false at the points that are left out
    weights: Array | None  # 1 / sigma
    whitener: Array | None  # (m, m): by columns, the Cholesky factor for the points kept
    start: Array  # (count, n); a missing start has some value between its bounds
    lower: Array | None
    upper: Array | None
    x: Inputs  # empty if x is shared
    shape: Shape  # of what the model returns for one curve

    def pick(self, rows: Any) -> "Block":
        """These rows, which may repeat."""

        def some(table: Any) -> Any:
            return table if table is None or len(table) == 1 else table[rows]

        keep = None if self.keep is None else self.keep[rows]
        return Block(
            self.y[rows], keep, some(self.weights), self.whitener, some(self.start),
            some(self.lower), some(self.upper), tuple(x[rows] for x in self.x), self.shape,
        )  # fmt: skip

    def usable(self, free: int) -> Mask:
        """The curves that the engine will attempt, given the number of free parameters."""
        finite = np.isfinite(self.y)
        points = self.y.shape[1] if self.keep is None else self.keep.sum(axis=1)
        usable = (finite if self.keep is None else finite | ~self.keep).all(axis=1)
        return np.asarray(usable & np.isfinite(self.start).all(axis=1) & (points >= max(free, 1)))


class Problem(NamedTuple):
    model: Model
    x: Predictor
    parameters: Parameters
    settings: Settings
    searches: bool  # whether starts are to be looked for
    curves: Curves
    rules: Rules
    labels: BatchLabels | None = None

    def block(self, which: Which) -> Block:
        """These curves, which are all of one group, checked and converted."""
        given, rules = self.curves.take(which), self.rules
        shape, where = given.y.shape[1:], self.where(which)
        x: Inputs = ()
        gaps = bad_x = None
        if given.x:
            x, gaps, bad_x = find_gaps(list(given.x), rules.nan_policy == "omit", shape)
            if gaps is not None and rules.fills_gaps:
                x = tuple(fill_gaps(rows, shape) for rows in x)
            if bad_x is not None and rules.nan_policy == "raise":
                raise ValueError(f"x holds NaN in {self._fit(which, bad_x)}")
        y = given.y
        if self.model.is_complex and y.dtype.kind != "c":  # as one of a list may be
            y = y.astype(np.complex128)
        y, keep, weights, whitener, bad_sigma = observe(y, given.sigma, gaps, shape, rules, where)
        start, lower, upper, bad_start = self._starts(given, which)

        for spoiled in bad_x, bad_sigma, bad_start:
            if spoiled is not None:
                y = np.where(spoiled[:, None], np.nan, y)
                keep = None if keep is None else keep | spoiled[:, None]
        if not y.shape[1]:  # the engine needs a point, if only to leave it out
            y, keep, weights = np.zeros((len(y), 1)), np.zeros((len(y), 1), bool), None
        shape = y.shape[1:] if self.model.is_complex or 0 in shape else shape
        return Block(y, keep, weights, whitener, start, lower, upper, x, shape)

    def where(self, which: Which) -> Where:
        return lambda name, row, point: self.curves.where(name, int(numbers_of(which)[row]), point)

    def _starts(self, given: Arrays, which: Which) -> tuple[Array, Any, Any, Mask | None]:
        start = plain(given.start)
        if given.lower is None:
            return start, None, None, None
        lower, upper = plain(given.lower), plain(given.upper)
        if any(self.parameters.missing):
            start = with_placeholders(start, self.parameters.missing, lower, upper)
        if not (bad := outside(start, lower, upper)).any():
            return start, lower, upper, None
        spoiled = np.asarray(bad.any(axis=1))
        if self.rules.nan_policy == "raise":
            row = int(spoiled.argmax())
            value, low, high = (table[row % len(table)] for table in (start, lower, upper))
            where = f" in {self._fit(which, spoiled)}"
            refuse_outside(self.parameters.names, value, low, high, where)
        return start, lower, upper, spoiled

    def _fit(self, which: Which, flags: Mask) -> str:
        first = int(numbers_of(which)[flags.argmax()])
        return subscript("fit", position(first, self.curves.batch))
