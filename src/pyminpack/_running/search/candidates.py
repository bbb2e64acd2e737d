"""Drawing candidate starts by a plan.

Arrays have a row for each curve, or one row for as long as nothing has told the curves apart.
"""

import functools
import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.problem import Block
from pyminpack._running.search.dice import deal, roll
from pyminpack._running.search.expressions import Expression
from pyminpack._running.search.plans import Plan
from pyminpack._running.search.samples import Samples, differ_only_in_data
from pyminpack._validate import Array

_MANY = 6  # parameters


def draw(
    samples: Samples, plan: Plan, throw: str, count: int, parents: Array | None = None,
    reach: Array | None = None,
) -> Array:  # fmt: skip
    """Candidates within the bounds, (curves, count, n).

    ``parents``, (curves, groups, n), has one for each group of candidates. ``reach``, (count, n),
    tells how far each parameter goes from its parent's value towards a fresh one, from 0 to 1.
    """
    columns: list[Array] = [column[:, None] for column in samples.base.T]
    # Of many parameters, some would always be far off if each had only its own slack. Features of
    # one curve tend to be alike, so they share most of it.
    common = roll(throw, "slack", count) if len(plan) >= _MANY else None
    for j, recipes, *_ in plan:
        hands = deal(f"{throw}/{j}", tuple([share for _, share in recipes]), count)
        parts = [
            (hand, _Points(samples, columns, f"{throw}/{j}/{k}", hand, common).value(recipe))
            for k, ((recipe, _), hand) in enumerate(zip(recipes, hands, strict=True))
            if hand.size
        ]
        fresh = np.empty((max(len(v) if np.ndim(v) == 2 else 1 for _, v in parts), count))
        for hand, values in parts:
            fresh[:, hand] = np.real(values)
        fresh = np.where(np.isfinite(fresh), fresh, columns[j])
        if samples.lower is not None and samples.upper is not None:
            low, high = samples.lower[:, j, None], samples.upper[:, j, None]
            fresh = _within(fresh, low, high, f"{throw}/{j}")
        if parents is not None and reach is not None:
            old = np.repeat(parents[:, :, j], count // parents.shape[1], axis=1)
            between = old + reach[:, j] * (fresh - old)
            fresh = np.where((reach[:, j] < 1) & np.isfinite(between), between, fresh)
        if samples.lower is not None and samples.upper is not None:
            fresh = np.minimum(np.maximum(fresh, low), high)
        columns[j] = fresh
    candidates = np.empty((max(map(len, columns)), count, len(columns)))
    for j, column in enumerate(columns):
        candidates[:, :, j] = column
    return candidates


def is_same_for_all(block: Block, plan: Plan) -> bool:
    """Whether the block's curves get the same fresh candidates, which then take little room."""
    parts = (part for step in plan for recipe, _ in step.recipes for part in recipe.walk())
    return differ_only_in_data(block) and not any(part.op == "y" for part in parts)


def cycles_per_step(samples: Samples, phase: Expression, params: Array) -> Array:
    """How far a phase advances between the points of each curve; NaN if they lie on no grid."""
    columns = [column[:, None] for column in params.T]
    points = _Points(samples, columns, "cycles", np.zeros(1, np.intp), None)
    cycles = np.ravel(points.value(Expression("spread", (phase,)))) / math.tau
    steps = functools.reduce(np.maximum, map(samples.grid_steps, _keys(phase)), np.ones(1))
    return np.asarray(cycles / steps)


def _within(values: Array, low: Array, high: Array, throw: str) -> Array:
    """Those outside the bounds are replaced, and between two finite bounds so are some others."""
    u, kind = (roll(throw, name, values.shape[1]) for name in ("place in box", "kind of box"))
    even = low * (1 - u) + high * u
    geometric = np.sign(low) * np.exp(np.log(abs(low)) * (1 - u) + np.log(abs(high)) * u)
    boxed = np.where((np.sign(low) == np.sign(high)) & (kind > 0.6), geometric, even)
    values = np.where((low <= values) & (values <= high), values, -values)
    beside = np.where(np.isfinite(low), low, high)
    beyond = np.where(np.isfinite(low), 1, -1) * np.maximum(abs(values), abs(beside) * u * u)
    is_inside = (low <= values) & (values <= high)
    is_box = np.isfinite(low) & np.isfinite(high)
    is_kept = is_inside & ~(is_box & (abs(kind - 0.6) < 0.1))
    return np.where(is_kept, values, np.where(is_box, boxed, beside + beyond))


class _Points:
    """Works out a recipe for some of the candidates, each at a random point of the curve."""

    def __init__(
        self, samples: Samples, columns: list[Array], throw: str, hand: NDArray[np.intp],
        common: Array | None,
    ) -> None:  # fmt: skip
        self._samples, self._columns, self._throw, self._hand = samples, columns, throw, hand
        self._common = common

    def _roll(self, name: str) -> Array:
        return roll(self._throw, name, self._hand.size)

    def value(self, e: Expression, where: Array | None = None) -> Any:
        """``where`` is each point's place in the curve's order, from 0 to 1."""
        op = e.op
        if op == "number":
            return e.value
        if op == "random":
            if e.value == "slack" and self._common is not None:
                return np.sqrt(self._roll(e.value)) * self._common[self._hand]
            return self._roll(e.value)
        if op == "parameter":
            column = self._columns[e.value]
            return column if column.shape[1] == 1 else column.take(self._hand, axis=1)
        if op in ("data", "y"):
            table = self._samples.heights if op == "y" else self._samples.table(e.value)
            places = ((self._roll("point") if where is None else where) * table.shape[1]).astype(
                int
            )
            if places.ndim == 1:
                return table.take(places, axis=1)
            return np.take_along_axis(table, places, axis=1)
        if op == "elsewhere":
            return self.value(e.args[0], self._roll("second point"))
        if op == "spread":
            return self._spread(e.args[0])
        if op == "cycles":
            return self._cycles(e.args[0])
        args = [self.value(arg, where) for arg in e.args]
        if op in ("sum", "product"):
            return functools.reduce(operator.add if op == "sum" else operator.mul, args)
        if op == "power":
            return _power(args[0], args[1], e.args[1].op == "number")
        try:
            return e.value(*args) * 1.0
        except Exception:  # as scipy.special can be told to raise at an overflow
            return np.nan

    def _spread(self, e: Expression) -> Any:
        ends = [end for key in _keys(e) for end in self._samples.ends(key)]
        values = [self.value(e, where) for where in (*ends, None)]
        changes = [abs(value - other) for other in values[:2] for value in values[1:]]
        return functools.reduce(np.fmax, changes, 0.0)

    def _cycles(self, e: Expression) -> Array:
        most = functools.reduce(np.maximum, map(self._samples.most_cycles, _keys(e)), np.ones(1))
        u, least = self._roll("cycles"), 0.2
        by_ratio = least * np.exp(np.log(most / least) * u)
        cycles: Array = np.where(self._roll("kind of cycles") < 0.6, by_ratio, most * u)
        return cycles


@functools.lru_cache(maxsize=64)
def _keys(e: Expression) -> list[Any]:
    return [part.value for part in e.walk() if part.op == "data" and part.varies][:4]


def _power(base: Any, exponent: Any, is_plain: bool) -> Any:
    if is_plain:
        return np.divide(1.0, base) if exponent == -1 else np.power(base, exponent)
    # With an array of exponents, np.power rounds in a way that depends on the shapes.
    return np.exp(exponent * np.log(base))
