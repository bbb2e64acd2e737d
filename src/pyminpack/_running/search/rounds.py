"""The search itself: rounds of drawing, screening and fitting, until each curve is settled.

A round draws groups of candidates and fits the best of each. The first round is small, and settles
most curves. Later ones add groups that leap from the best minimum so far, and improve the best of
each fresh group by steps before it is fitted.
"""

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.search import variations
from pyminpack._running.search.candidates import draw, is_same_for_all
from pyminpack._running.search.noise import is_noise
from pyminpack._running.search.plans import Plan
from pyminpack._running.search.samples import Samples
from pyminpack._running.search.screening import Screen
from pyminpack._running.search.standings import Rows, Standings
from pyminpack._running.search.strategies import Strategy, samples_of
from pyminpack._running.search.trials import Trials
from pyminpack._validate import Array

_GROUPS = 4  # of fresh candidates in a round, and again of those that leap
_SIZE = 64  # of a group
_ENOUGH_HITS = 3
_PATIENCE = 3  # rounds
_MOST_ROUNDS = 30
_MOST_ELEMENTS = 1 << 18  # of the candidates that are held at once


class Search:
    """Of the curves of one block, which are all usable."""

    def __init__(
        self, trials: Trials, strategy: Strategy, block: Block, settings: Settings
    ) -> None:
        self._trials, self._fitter, self._strategy = trials, trials.fitter, strategy
        self._block, self._settings = block, settings
        parameters = self._fitter.problem.parameters
        self._is_hinted = ~(np.array(parameters.missing) | settings.is_fixed)
        self._is_any_missing = any(parameters.missing)
        self._free, self._drawn = parameters.is_fixed.count(False), len(strategy.blind)
        self._steps = 30 + 5 * self._free
        self._whole = Screen(self._fitter, block, settings, strategy.linear)
        # A positive height matters more than a positive phase. But given values say which of
        # several equal fits is meant, and then signs do not count.
        penalty = np.ones(settings.is_fixed.size)
        penalty[list(strategy.linear)] = 2
        penalty *= not self._is_hinted.any()
        self.standings = Standings(block.start, self._whole.y, self._whole.weights, penalty)

    def run(self) -> Standings:
        rows = everyone = np.arange(len(self._block.y))
        most = min(8 + 2 * self._drawn, _MOST_ROUNDS)
        for number in range(most // 2 if self._fitter.engine.name == "python" else most):
            room = _MOST_ELEMENTS // (_GROUPS * _SIZE * self._block.start.shape[1]) + 1
            if number == 0 and self._strategy.plans and is_same_for_all(self._block, self._plan(0)):
                room = rows.size
            for first in range(0, rows.size, room):
                self._round(number, rows[first : first + room])
            self._go_on(rows, 5 * self._steps)
            rows = rows[~self._is_settled(number, rows)]
            if not rows.size or self._fitter.cancelled:
                break
        self._go_on(everyone, 40 * self._steps)
        self._prefer_positive()
        return self.standings

    def _plan(self, number: int) -> Plan:
        """Now and then the formula is ignored, in case it misleads."""
        plans = self._strategy.plans
        return plans[number % len(plans)] if plans and number % 5 != 4 else self._strategy.blind

    def _screen(self, rows: Rows) -> Screen:
        if rows.size == len(self._block.y):
            return self._whole
        return Screen(self._fitter, self._block.pick(rows), self._settings, self._strategy.linear)

    def _round(self, number: int, rows: Rows) -> None:
        screen, plan = self._screen(rows), self._plan(number)
        block, n = screen.block, self._block.start.shape[1]
        samples = samples_of(self._fitter, block, self._trials.traced)
        starts = self._fresh_starts(number, screen, samples, plan)
        if number and plan:
            throw, best = f"{number}/leaps", self.standings.params[rows, None]
            reach = variations.leaps(plan, n, throw, _GROUPS, _SIZE)
            leaps = draw(samples, plan, throw, len(reach), best, reach)
            starts = np.concatenate([starts, screen.best(leaps, _GROUPS)[1]], axis=1)
        ends = self._trials.run(block, self._settings, starts, self._steps)
        # A blind draw may be an alias of the frequency that is wanted.
        self.standings.enter(rows, ends, _GROUPS, breaks_ties=plan is not self._strategy.blind)

    def _fresh_starts(self, number: int, screen: Screen, samples: Samples, plan: Plan) -> Array:
        given, n = screen.block.start, self._block.start.shape[1]
        size = _SIZE if number and plan else max(_SIZE // 2 * min(self._drawn, 4), 1)
        count, reach = _GROUPS * size, None
        # A whole start has had its own fit, and more from beside it would not be independent.
        follows_hints = self._is_hinted.any() and self._is_any_missing and number % 3 != 2
        if follows_hints:
            reach = variations.around_hints(self._is_hinted, str(number), _GROUPS, size)
        candidates = draw(samples, plan, str(number), count, given[:, None], reach)
        costs, starts = screen.best(candidates, _GROUPS)
        for k in range(self._passes(number, plan)):
            throw = f"{number}/{k}"
            steps = variations.steps(plan, n, throw, count)
            if follows_hints:
                steps[: 2 * size, self._is_hinted] = 0
            new_costs, new = screen.best(draw(samples, plan, throw, count, starts, steps), _GROUPS)
            is_better = new_costs < costs
            costs[is_better], starts[is_better] = new_costs[is_better], new[is_better]
        if follows_hints and number == 0:
            starts[:, 0] = np.where(self._is_hinted, given, starts[:, 0])
        return starts

    def _passes(self, number: int, plan: Plan) -> int:
        """How often to improve a round's starts: more as easy curves drop out, or when blind."""
        most = min(self._drawn, 4 + self._drawn // 4)
        if plan is self._strategy.blind:
            return most
        return min(number - 1 + self._drawn // 4, most) if number else min(self._drawn // 8, most)

    def _go_on(self, rows: Rows, steps: int) -> None:
        """Continue the best fits that are unfinished."""
        if (rows := rows[self.standings.is_unfinished[rows]]).size:
            self._amend(rows, self.standings.params[rows, None], steps)

    def _amend(self, rows: Rows, starts: Array, steps: int) -> None:
        ends = self._trials.run(self._block.pick(rows), self._settings, starts, steps)
        self.standings.amend(rows, ends)

    def _is_settled(self, number: int, rows: Rows) -> Mask:
        """There are three kinds of evidence: several starts agree, further rounds bring nothing
        better, and the residuals look like noise. Any two will do."""
        standings = self.standings
        hits, age, cost = standings.hits[rows], standings.age[rows], standings.cost[rows]
        if not self._drawn:
            return np.ones(rows.size, bool)
        is_unanimous = hits >= _GROUPS * (number + 1)
        # Each few parameters are likely to be a feature, and a faint one is easily missed.
        is_agreed = (hits >= _ENOUGH_HITS) & (is_unanimous | (number >= self._drawn // 4))
        is_old = (age >= _PATIENCE + self._drawn // 8) | (is_unanimous & (age > 0))
        is_settled: Mask = (is_agreed & is_old) | ((cost <= standings.floor[rows]) & (hits > 1))
        if (is_open := ~is_settled & (is_agreed | is_old) & (hits > 0)).any():
            is_settled[is_open] = self._leaves_noise(rows[is_open])
        return is_settled

    def _leaves_noise(self, rows: Rows) -> Mask:
        screen, settings = self._screen(rows), self._settings
        residuals = screen.residuals(self.standings.params[rows])
        if settings.loss and not settings.counts_events:
            residuals = np.clip(residuals, -settings.f_scale, settings.f_scale)
        axes = samples_of(self._fitter, screen.block, self._trials.traced).axes
        return is_noise(residuals, np.count_nonzero(screen.weights, axis=1), self._free, axes)

    def _prefer_positive(self) -> None:
        """Change the sign of a negative width, say, if the fit is then as good."""
        standings, block = self.standings, self._block
        for j, _, _ in self._strategy.blind:
            is_negative = (standings.params[:, j] < 0) & (standings.cost < np.inf)
            if self._is_hinted[j]:
                is_negative &= block.start[:, j] > 0
            if block.upper is not None:
                is_negative &= -standings.params[:, j] <= block.upper[:, j]
            if not (rows := np.flatnonzero(is_negative)).size:
                continue
            both = np.repeat(standings.params[rows, None], 2, axis=1)
            both[:, 1, j] *= -1
            screen = self._screen(rows)
            costs, starts = screen.best(both, 2)
            is_alike = abs(costs[:, 1] - costs[:, 0]) <= 1e-12 * (screen.y**2).sum(axis=1)
            if is_alike.any():
                self._amend(rows[is_alike], starts[is_alike, 1:], self._steps)
