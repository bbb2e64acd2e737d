"""The search itself: rounds of drawing, screening and fitting, until each curve is settled.

A round draws groups of candidates and fits the best of each. The first round is small, and settles
most curves. Later ones also improve each group's best by redrawing a few of its parameters, and
some of their groups begin at the best minimum so far.
"""

import functools
from typing import Any

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.search.candidates import draw
from pyminpack._running.search.dice import roll
from pyminpack._running.search.plans import Plan
from pyminpack._running.search.samples import Samples
from pyminpack._running.search.screening import Screen
from pyminpack._running.search.standings import Rows, Standings
from pyminpack._running.search.strategies import Strategy, samples_of
from pyminpack._running.search.trials import Trials
from pyminpack._tracing import Traced
from pyminpack._validate import Array

_FRESH, _SEEDED = 4, 4  # groups in a round
_ENOUGH_HITS = 3
_PATIENCE = 3  # rounds
_MOST_ELEMENTS = 1 << 18  # of the candidates that are held at once


class Search:
    """Of the curves of one block, which are all usable."""

    def __init__(
        self, trials: Trials, traced: Traced | None, strategy: Strategy, block: Block,
        settings: Settings,
    ) -> None:  # fmt: skip
        self._trials, self._traced, self._strategy = trials, traced, strategy
        self._fitter, self._block, self._settings = trials.fitter, block, settings
        parameters = self._fitter.problem.parameters
        self._is_hinted = ~(np.array(parameters.missing) | settings.is_fixed)
        self._free = parameters.is_fixed.count(False)
        self._drawn = len(strategy.blind)
        self._steps = 30 + 5 * self._free
        self._whole = self._screen(block)
        self.standings = Standings(block.start, self._whole.y, self._whole.weights)

    def _screen(self, block: Block) -> Screen:
        return Screen(self._fitter, block, self._settings, self._strategy.linear)

    def run(self) -> Standings:
        block = self._block
        rows = everyone = np.arange(len(block.y))
        most = (8 + 2 * self._drawn) // (2 if self._fitter.engine.name == "python" else 1)
        for number in range(min(most, 30)):
            size = (32 * min(self._drawn, 4) if number == 0 else 64) if self._drawn else 1
            room = _MOST_ELEMENTS // ((_FRESH + _SEEDED) * size * block.start.shape[1])
            # The first candidates are mostly the same for all curves, and then take no room.
            if number == 0 and self._shares_candidates():
                room = rows.size
            for some in np.array_split(rows, -(-rows.size // max(room, 1))):
                self._round(number, some, size)
            rows = rows[~self._is_settled(number, rows)]
            if not rows.size or self._fitter.cancelled:
                break
        self._go_on(everyone, 40 * self._steps)
        self._prefer_positive()
        return self.standings

    def _plan(self, number: int) -> Plan:
        plans = self._strategy.plans
        return plans[number % len(plans)] if plans and number % 5 != 4 else self._strategy.blind

    def _shares_candidates(self) -> bool:
        block = self._block
        tables = (table for table in (block.start, block.lower, block.upper) if table is not None)
        if block.x or not self._strategy.plans or any(len(table) > 1 for table in tables):
            return False
        recipes = (recipe for step in self._plan(0) for recipe, _ in step.recipes)
        return not any(part.op == "y" for recipe in recipes for part in recipe.walk())

    def _round(self, number: int, rows: Rows, size: int) -> None:
        standings, plan = self.standings, self._plan(number)
        block, screen = self._block, self._whole
        if rows.size < len(block.y):
            screen = self._screen(block := block.pick(rows))
        samples, n = samples_of(self._fitter, block, self._traced), block.start.shape[1]
        throw = str(number)

        hints: tuple[Any, ...] = ()
        if self._is_hinted.any() and number < 2:
            hints = block.start[:, None], self._reach_from_hints(throw, size)
        costs, starts = screen.best(draw(samples, plan, throw, _FRESH * size, *hints), _FRESH)
        if number and self._drawn:
            reach = np.repeat(_redrawn(_links(plan), n, f"{throw}/seeded", _SEEDED), size, axis=0)
            best = standings.params[rows, None]
            seeded = draw(samples, plan, f"{throw}/seeded", _SEEDED * size, best, reach)
            more = screen.best(seeded, _SEEDED)[1]
        if self._drawn and (number or not self._strategy.plans):
            for generation in range(min(self._drawn, 4)):
                self._improve(screen, samples, plan, f"{throw}/{generation}", size, costs, starts)
        if number and self._drawn:
            starts = np.concatenate([starts, more], axis=1)
        if number == 0 and self._is_hinted.any():
            starts[:, 0] = np.where(self._is_hinted, block.start, starts[:, 0])

        costs, ends, is_cut_short = self._trials.run(block, self._settings, starts, self._steps)
        # Of equal fits, the one that began at the hints is preferred, or else positive heights.
        demerits = 0 if hints else (ends[:, :, self._strategy.linear] < 0).sum(axis=2)
        standings.enter(rows, costs, ends, is_cut_short, _FRESH, demerits)
        self._go_on(rows, 5 * self._steps)

    def _reach_from_hints(self, throw: str, size: int) -> Array:
        """The first group keeps the given values, the next two stay near them, the last is free."""
        near = 0.3 * roll(throw, "near the hints", 2 * size) ** 4
        reach = np.concatenate([np.zeros(size), near, np.ones((_FRESH - 3) * size)])
        return np.where(self._is_hinted, reach[:, None], 1.0)

    def _improve(
        self, screen: Screen, samples: Samples, plan: Plan, throw: str, size: int, costs: Array,
        starts: Array,
    ) -> None:  # fmt: skip
        """Replace each start by the best of some variations on it, if that is better."""
        count = costs.shape[1] * size
        reach = _redrawn(_links(plan), starts.shape[2], throw, count)
        reach = reach * np.minimum(3 * roll(throw, "reach", count) ** 3, 1)[:, None]
        new_costs, new = screen.best(draw(samples, plan, throw, count, starts, reach), _FRESH)
        is_better = new_costs < costs
        costs[is_better], starts[is_better] = new_costs[is_better], new[is_better]

    def _go_on(self, rows: Rows, steps: int) -> None:
        """Continue the best fits that ran out of steps."""
        standings = self.standings
        if (rows := rows[standings.is_cut_short[rows]]).size:
            starts = standings.params[rows, None]
            costs, ends, cut = self._trials.run(
                self._block.pick(rows), self._settings, starts, steps
            )
            ok = costs[:, 0] <= standings.cost[rows]
            standings.hits[rows[standings.cost[rows] > standings.tie(rows, costs[:, 0])]] = 1
            standings.take(rows[ok], costs[ok, 0], ends[ok, 0], cut[ok, 0])

    def _is_settled(self, number: int, rows: Rows) -> Any:
        standings = self.standings
        hits, age = standings.hits[rows], standings.age[rows]
        if not self._drawn:
            return hits > 0
        is_confirmed, is_old = hits >= _ENOUGH_HITS, age >= _PATIENCE
        is_settled = (is_confirmed & is_old) | (standings.cost[rows] <= standings.floor[rows])
        is_settled &= hits > 1
        # Each pair of parameters to draw is likely to be a feature, which may have been missed.
        is_due = ~is_settled & (hits > 0) & (is_old | is_confirmed & (number >= self._drawn // 4))
        if is_due.any():
            is_settled[is_due] = self._leaves_noise(rows[is_due])
        return is_settled

    def _leaves_noise(self, rows: Rows) -> Any:
        """Whether there are enough residuals to judge, and they show no sign of a missed feature,
        by Box and Pierce's test of their correlation with their neighbours."""
        block, whole = self._block.pick(rows), self._whole
        m = block.y.shape[1]
        weights = whole.weights[rows] if len(whole.weights) > 1 else whole.weights
        values = self._fitter.values(block.x, self.standings.params[rows, None], m)[:, 0]
        residuals = np.where(weights != 0, whole.y[rows] - weights * values, 0.0)
        if self._settings.loss and not self._settings.counts_events:
            residuals = np.clip(residuals, -self._settings.f_scale, self._settings.f_scale)
        axes = samples_of(self._fitter, block, self._traced).axes
        if len(axes) == 1 and axes[0].shape[1] == m:
            order = np.argsort(axes[0], axis=1, kind="stable")
            residuals = np.ascontiguousarray(np.take_along_axis(residuals, order, axis=1))
        points = np.count_nonzero(weights, axis=1)
        products = [
            (residuals[:, lag:] * residuals[:, : m - lag]).sum(axis=1) for lag in range(min(m, 4))
        ]
        correlation = sum((product / products[0]) ** 2 for product in products[1:])
        return (points * correlation < 11.3) & (points >= self._free + 15)

    def _prefer_positive(self) -> None:
        """Change the sign of a negative width, say, if the fit is then as good."""
        standings = self.standings
        for j, _, _ in self._strategy.blind:
            is_negative = (standings.params[:, j] < 0) & (standings.cost < np.inf)
            if self._is_hinted[j]:
                is_negative &= self._block.start[:, j] > 0
            if self._block.upper is not None:
                is_negative &= -standings.params[:, j] <= self._block.upper[:, j]
            if not (rows := np.flatnonzero(is_negative)).size:
                continue
            both = np.repeat(standings.params[rows, None], 2, axis=1)
            both[:, 1, j] *= -1
            screen = self._screen(self._block.pick(rows))
            costs, starts = screen.best(both, 2)
            is_alike = abs(costs[:, 1] - costs[:, 0]) <= 1e-12 * (screen.y**2).sum(axis=1)
            if (rows := rows[is_alike]).size:
                block, starts = self._block.pick(rows), starts[is_alike, 1:]
                costs, ends, cut = self._trials.run(block, self._settings, starts, self._steps)
                ok = costs[:, 0] <= standings.tie(rows, standings.cost[rows])
                standings.take(rows[ok], costs[ok, 0], ends[ok, 0], cut[ok, 0])


def _links(plan: Plan) -> tuple[tuple[int, int], ...]:
    return tuple((step.parameter, step.follows) for step in plan)


@functools.lru_cache(maxsize=64)
def _redrawn(links: tuple[tuple[int, int], ...], n: int, throw: str, count: int) -> Array:
    """For each candidate, 1 at the parameters to draw again: one or two, and mostly also those
    that follow from them, as a peak's width does from its place."""
    chosen = np.zeros((count, n), bool)
    places = np.array([j for j, _ in links])
    first, second = ((roll(throw, name, count) * len(links)).astype(int) for name in "ab")
    everyone = np.arange(count)
    chosen[everyone, places[first]] = True
    chosen[everyone, places[second]] |= roll(throw, "two", count) < 0.4
    with_followers = roll(throw, "followers", count) < 0.75
    for j, follows in links:
        chosen[:, j] |= with_followers & chosen[:, [i for i in range(n) if follows >> i & 1]].any(1)
    return chosen.astype(np.float64)
