"""The search itself: rounds of drawing, screening and fitting, until each curve is settled.

A round draws groups of candidates and fits the best of each. The first round is small, and settles
most curves. Later ones add groups that leap from the best minimum so far, and improve the best of
each fresh group by steps before it is fitted. A curve whose residuals then still show a pattern
gets further rounds, which also hop to the minima next door.
"""

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import Mask
from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.search import noise, variations
from pyminpack._running.search.candidates import draw, is_same_for_all
from pyminpack._running.search.plans import Plan
from pyminpack._running.search.preferences import Preferences
from pyminpack._running.search.samples import Samples
from pyminpack._running.search.screening import Screen, limits
from pyminpack._running.search.standings import Rows, Standings
from pyminpack._running.search.strategies import Strategy, samples_of
from pyminpack._running.search.trials import Ends, Trials
from pyminpack._validate import Array

Found = tuple[Array, NDArray[np.intc]]  # the start of each curve, and its hits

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
        self._steps = trials.steps
        self._is_robust = bool(settings.loss) and not settings.counts_events
        self._whole = Screen(self._fitter, block, settings, strategy.linear)
        # A positive height matters more than a positive phase, and a given sign more than either.
        penalty = np.ones(settings.is_fixed.size)
        penalty[list(strategy.linear)] = 2
        penalty[self._is_hinted] = penalty.sum()
        self.standings = Standings(
            block.start, self._is_hinted, self._whole.y, self._whole.weights, penalty
        )
        self._is_noise, self._is_unanimous = np.zeros((2, len(block.y)), bool)

    def starts(self, given: Ends | None, least_squares: Array | None = None) -> Found:
        """The winners and their hits. The block's start wins if its fit, ``given``, is as good."""
        everyone = np.arange(len(self._block.y))
        if given is not None:
            self.standings.amend(everyone, given)
        standings = self.run(least_squares)
        if given is None:
            return standings.params, standings.hits
        # A fit that failed gives way to an equal one, but never to a worse one.
        costs, tie = given.costs[:, 0], standings.tie(everyone, standings.cost)
        is_beaten = np.where(given.is_unfinished[:, 0], standings.cost <= costs, tie < costs)
        return np.where(is_beaten[:, None], standings.params, self._block.start), standings.hits

    def run(self, least_squares: Array | None = None) -> Standings:
        """``least_squares`` has the winners of a search without the loss, if there has been one."""
        rows = everyone = np.arange(len(self._block.y))
        most = min(8 + 2 * self._drawn, _MOST_ROUNDS) // (
            1 + (self._fitter.engine.name == "python")
        )
        for number in range(most):
            self._rounds(number, rows, hops=False)
            rows = rows[~self._is_settled(number, rows)]
            if not rows.size or self._fitter.cancelled:
                break
        is_exact = self.standings.cost <= self.standings.floor
        if self._drawn and (rows := everyone[~(self._is_noise | is_exact)]).size:
            if self._is_robust:
                self._try_least_squares(rows, least_squares)
            self._persist(rows, most)
        self._go_on(everyone, 40 * self._steps)
        Preferences(
            self._trials, self._strategy, self._settings, self._screen, self.standings
        ).apply(self._is_hinted)
        return self.standings

    def _try_least_squares(self, rows: Rows, starts: Array | None) -> None:
        """A robust loss hardly pulls on a fit to which most points are outliers."""
        residuals, points = self._residuals(rows)
        outliers = (abs(residuals) >= self._settings.f_scale).sum(axis=1)
        is_lost = (2 * outliers >= points) | noise.has_pattern(residuals, points)
        if not (rows := rows[is_lost]).size or self._fitter.cancelled:
            return
        block, plain = self._block.pick(rows), self._settings._replace(loss=0)
        if starts is None:
            starts = Search(self._trials, self._strategy, block, plain).run().params
        else:
            starts = starts[rows]
        ends = self._trials.run(block, self._settings, starts[:, None], 5 * self._steps)
        self.standings.enter(rows, ends, 1, breaks_ties=False)

    def _persist(self, rows: Rows, most: int) -> None:
        """Go on while the residuals show a pattern and the fit improves now and then. If every
        start reached one minimum, and that is no plateau, the pattern is the model's own fault."""
        standings = self.standings
        for extra in range(most):
            rows = rows[np.minimum(standings.age[rows], extra) <= _PATIENCE]
            if (rows := rows[standings.cost[rows] > standings.floor[rows]]).size:
                rows = rows[noise.has_pattern(*self._residuals(rows))]
            if (
                not extra
                and (is_sure := self._is_unanimous[rows] & (standings.age[rows] > 0)).any()
            ):
                is_sure[is_sure] = ~self._is_on_plateau(rows[is_sure])
                rows = rows[~is_sure]
            if not rows.size or self._fitter.cancelled:
                break
            self._rounds(most + extra, rows, hops=True)

    def _is_on_plateau(self, rows: Rows) -> Mask:
        """Whether some parameter can change by a tenth at no cost."""
        factors = np.ones((1 + self._drawn, self._block.start.shape[1]))
        for k, step in enumerate(self._strategy.blind):
            factors[1 + k, step.parameter] = 1.1
        costs = self._screen_beside(self._screen(rows), rows, factors[:, None])[0]
        return np.asarray(costs[:, 1:].min(axis=1) <= self.standings.tie(rows, costs[:, 0]))

    def _screen_beside(self, screen: Screen, rows: Rows, factors: Array) -> tuple[Array, Array]:
        """The best minimum times each of some groups of factors, (groups, size, n)."""
        lower, upper = limits(screen.block)
        moved = self.standings.params[rows, None] * factors.reshape(-1, factors.shape[2])
        return screen.best(np.clip(moved, lower[:, None], upper[:, None]), len(factors))

    def _rounds(self, number: int, rows: Rows, hops: bool) -> None:
        """One round for each of these curves."""
        room = _MOST_ELEMENTS // (_GROUPS * _SIZE * self._block.start.shape[1]) + 1
        if number == 0 and self._strategy.plans and is_same_for_all(self._block, self._plan(0)):
            room = rows.size
        for first in range(0, rows.size, room):
            self._round(number, rows[first : first + room], hops)
        self._go_on(rows, 5 * self._steps)

    def _plan(self, number: int) -> Plan:
        """Now and then the formula is ignored, in case it misleads."""
        plans = self._strategy.plans
        return plans[number % len(plans)] if plans and number % 5 != 4 else self._strategy.blind

    def _screen(self, rows: Rows) -> Screen:
        if rows.size == len(self._block.y):
            return self._whole
        return Screen(self._fitter, self._block.pick(rows), self._settings, self._strategy.linear)

    def _round(self, number: int, rows: Rows, hops: bool) -> None:
        screen, plan = self._screen(rows), self._plan(number)
        block, n = screen.block, self._block.start.shape[1]
        samples = samples_of(self._fitter, block, self._trials.traced)
        starts = self._fresh_starts(number, screen, samples, plan)
        if number and plan:
            throw, best = f"{number}/leaps", self.standings.params[rows, None]
            reach = variations.leaps(plan, n, throw, _GROUPS, _SIZE)
            leaps = draw(samples, plan, throw, len(reach), best, reach)
            starts = np.concatenate([starts, screen.best(leaps, _GROUPS)[1]], axis=1)
        if hops:
            factors = variations.hops(plan, n, number, _SIZE)
            starts = np.concatenate([starts, self._screen_beside(screen, rows, factors)[1]], axis=1)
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
            block, starts = self._block.pick(rows), self.standings.params[rows, None]
            self.standings.amend(rows, self._trials.run(block, self._settings, starts, steps))

    def _is_settled(self, number: int, rows: Rows) -> Mask:
        """There are three kinds of evidence: several starts agree, further rounds bring nothing
        better, and the residuals look like noise. Any two will do."""
        standings = self.standings
        hits, age, cost = standings.hits[rows], standings.age[rows], standings.cost[rows]
        if not self._drawn:
            return np.ones(rows.size, bool)
        is_unanimous = self._is_unanimous[rows] = hits >= _GROUPS * (number + 1)
        # Each few parameters are likely to be a feature, and a faint one is easily missed.
        is_agreed = (hits >= _ENOUGH_HITS) & (is_unanimous | (number >= self._drawn // 4))
        is_old = (age >= _PATIENCE + self._drawn // 8) | (is_unanimous & (age > 0))
        is_settled: Mask = (is_agreed & is_old) | ((cost <= standings.floor[rows]) & (hits > 1))
        if (is_open := ~is_settled & (is_agreed | is_old) & (hits > 0)).any():
            is_noise = noise.is_noise(*self._residuals(rows[is_open]), self._free)
            is_settled[is_open] = self._is_noise[rows[is_open]] = is_noise
        return is_settled

    def _residuals(self, rows: Rows) -> tuple[Array, Array]:
        """Those of the best fits, in order and with outliers cut down, and how many each has."""
        screen, f_scale = self._screen(rows), self._settings.f_scale
        residuals = screen.residuals(self.standings.params[rows])
        if self._is_robust:
            residuals = np.clip(residuals, -f_scale, f_scale)
        axes = samples_of(self._fitter, screen.block, self._trials.traced).axes
        return noise.in_order(residuals, axes), np.count_nonzero(screen.weights, axis=1)
