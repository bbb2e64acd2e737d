"""Moving from the best minimum to an equal one that is more likely to be meant."""

from collections.abc import Callable, Sequence

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._input.settings import Settings
from pyminpack._running.search import noise, variations
from pyminpack._running.search.candidates import cycles_per_step, draw
from pyminpack._running.search.plans import Wave, blind_waves
from pyminpack._running.search.screening import Screen, limits
from pyminpack._running.search.standings import Rows, Standings
from pyminpack._running.search.strategies import Strategy, samples_of
from pyminpack._running.search.symmetries import nearest_order
from pyminpack._running.search.trials import Ends, Trials
from pyminpack._validate import Array

_GROUPS, _SIZE = 4, 16
_MOST_ELEMENTS = 1 << 18  # of the candidates that are held at once


class Preferences:
    """Each change is only a proposal, and stands if a fit from it is as good."""

    def __init__(
        self, trials: Trials, strategy: Strategy, settings: Settings,
        screen: Callable[[Rows], Screen], standings: Standings,
    ) -> None:  # fmt: skip
        self._trials, self._strategy, self._settings = trials, strategy, settings
        self._screen, self._standings = screen, standings
        self._everyone = np.arange(len(standings.cost))
        self._block = screen(self._everyone).block

    def apply(self, is_given: Mask) -> None:
        if self._strategy.plans:
            for step in self._strategy.plans[0]:
                if step.waves:
                    self._slow_down(self._everyone, step.parameter, step.waves, is_given)
        elif self._strategy.blind and (rows := self._oscillating()).size:
            samples = samples_of(self._trials.fitter, self._block, self._trials.traced)
            for step in self._strategy.blind:
                for wave in blind_waves(samples.variables()):
                    self._slow_down(rows, step.parameter, [wave], is_given)
        self._make_positive(is_given)
        if self._strategy.swaps:
            self._put_in_order(is_given)
        for j in np.flatnonzero(is_given).tolist() if self._strategy.blind else ():
            values = self._standings.params[:, j]
            is_opposed = np.sign(values) * np.sign(self._block.start[:, j]) < 0
            self._propose(self._everyone[is_opposed], j, -values[is_opposed], is_alias=False)

    def _put_in_order(self, is_given: Mask) -> None:
        """Let peaks of the same form, say, change places to lie nearest to the given values."""
        block, held = self._block, self._standings.params
        starts = nearest_order(held, self._strategy.swaps, block.start, is_given, limits(block))
        is_moved = (starts != held).any(axis=1) & (self._standings.cost < np.inf)
        if (rows := np.flatnonzero(is_moved)).size:
            self._standings.concede(rows, self._fit(rows, starts[rows, None]), 0.0)

    def _oscillating(self) -> Rows:
        """The curves whose best fit turns more than once."""
        fitter, block = self._trials.fitter, self._block
        values = fitter.values(block.x, self._standings.params[:, None], block.y.shape[1])[:, 0]
        axes = samples_of(fitter, block, self._trials.traced).axes
        slopes = np.sign(np.diff(noise.in_order(values, axes)))
        return np.flatnonzero((slopes[:, 1:] * slopes[:, :-1] < 0).sum(axis=1) > 1)

    def _slow_down(self, rows: Rows, j: int, waves: Sequence[Wave], is_given: Mask) -> None:
        """Where the points cannot resolve even the slowest of these waves, propose its alias that
        they can. To evenly spaced points, one more cycle in each step makes no difference."""
        fitter, block, params = self._trials.fitter, self._block, self._standings.params
        samples, values = samples_of(fitter, block, self._trials.traced), params[:, j]
        least, alias = np.full(len(params), np.inf), values
        for unit, degree in waves:
            cycles = cycles_per_step(samples, unit, params)
            rate = cycles * np.exp(degree * np.log(abs(values)))
            ratio = 1 - np.round(rate) / rate
            slower = values * np.sign(ratio) * np.exp(np.log(abs(ratio)) / degree)
            alias, least = np.where(rate < least, slower, alias), np.fmin(rate, least)
        if not fitter.problem.model.is_complex:  # then a wave has no direction
            alias = np.where(abs(alias) <= limits(block)[1][:, j], abs(alias), -abs(alias))
        is_wanted = (least > 0.5) & (least < np.inf)
        if is_given[j]:
            is_wanted &= abs(alias - block.start[:, j]) < abs(values - block.start[:, j])
        rows = rows[is_wanted[rows]]
        self._propose(rows, j, alias[rows], is_alias=True)

    def _propose(self, rows: Rows, j: int, values: Array, is_alias: bool) -> None:
        """Fit with these values of parameter j, and with others, such as a phase, drawn to suit."""
        if not rows.size:
            return
        lower, upper = (bound[:, j] for bound in limits(self._block.pick(rows)))
        is_possible = np.isfinite(values) & (lower <= values) & (values <= upper)
        is_possible &= self._standings.cost[rows] < np.inf
        rows, values = rows[is_possible], values[is_possible]
        room = _MOST_ELEMENTS // (_GROUPS * _SIZE * self._block.start.shape[1]) + 1
        for first in range(0, rows.size, room):
            some = slice(first, first + room)
            part, held = rows[some], self._standings.params[rows[some], j]
            starts = self._starts_with(part, j, values[some])
            ends = self._fit(part, starts[:, :1])
            if is_alias:
                # Rounding in x tells aliases apart, but by less than one point's share of the cost.
                self._standings.concede(part, ends, 1 / self._block.y.shape[1])
            else:
                self._standings.amend(part, ends, if_neater=True)
            # Only a proposal that stands is worth more fits, which may end with neater signs.
            if (stands := self._standings.params[part, j] != held).any():
                ends = self._fit(part[stands], starts[stands, 1:])
                self._standings.amend(part[stands], ends, if_neater=True)

    def _starts_with(self, rows: Rows, j: int, values: Array) -> Array:
        """A few for each curve, the best first."""
        fitter, block, strategy = self._trials.fitter, self._block.pick(rows), self._strategy
        parents, plan = self._standings.params[rows], (*strategy.plans, strategy.blind)[0]
        parents[:, j] = values
        others = tuple(step for step in plan if step.parameter != j) or plan
        reach = np.ceil(variations.steps(others, parents.shape[1], "equals", _GROUPS * _SIZE))
        reach[0] = reach[:, j] = 0
        samples = samples_of(fitter, block, self._trials.traced)
        candidates = draw(samples, plan, "equals", len(reach), parents[:, None], reach)
        if j in strategy.linear:  # screening solves for it, and must keep its sign
            lower, upper = (np.broadcast_to(b, parents.shape).copy() for b in limits(block))
            lower[:, j] = np.where(values > 0, np.maximum(lower[:, j], 0), lower[:, j])
            upper[:, j] = np.where(values < 0, np.minimum(upper[:, j], 0), upper[:, j])
            block = block._replace(lower=lower, upper=upper)
        screen = Screen(fitter, block, self._settings, strategy.linear)
        costs, starts = screen.best(candidates, _GROUPS)
        return np.take_along_axis(starts, costs.argsort(axis=1, kind="stable")[..., None], axis=1)

    def _fit(self, rows: Rows, starts: Array) -> Ends:
        return self._trials.run(self._block.pick(rows), self._settings, starts, self._trials.steps)

    def _make_positive(self, is_given: Mask) -> None:
        """Change the sign of a negative width, say, if the fit is then as good."""
        standings, block = self._standings, self._block
        for step in self._strategy.blind:
            j = step.parameter
            is_negative = (standings.params[:, j] < 0) & (standings.cost < np.inf)
            if is_given[j]:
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
                standings.amend(rows[is_alike], self._fit(rows[is_alike], starts[is_alike, 1:]))
