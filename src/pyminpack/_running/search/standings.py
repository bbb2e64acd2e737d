"""The best minimum that each curve has reached so far."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import Mask
from pyminpack._running.search.trials import Ends
from pyminpack._validate import Array

Rows = NDArray[np.intp]


class Standings:
    """Of fits that reach the same cost, the first is kept, unless another has fewer demerits. Each
    negative parameter brings its ``penalty``, and being unfinished brings more than all of them."""

    def __init__(self, start: Array, weighted_y: Array, weights: Array, penalty: Array) -> None:
        count = len(weighted_y)
        self.params = np.broadcast_to(start, (count, start.shape[1])).copy()
        self.cost = np.full(count, np.inf)
        self.is_unfinished = np.zeros(count, bool)
        self.hits = np.zeros(count, np.intc)  # starts that reached it independently
        self.age = np.zeros(count, np.intc)  # rounds since it was found
        mean = (weighted_y * weights).sum(axis=1) / (weights**2).sum(axis=1)
        scatter = ((weighted_y - mean[:, None] * weights) ** 2).sum(axis=1)
        # Costs below this are rounding, and all alike.
        self.floor: Array = 1e-18 * scatter + 1e-28 * (weighted_y**2).sum(axis=1)
        self._penalty = penalty

    def _tie(self, rows: Rows, cost: Array) -> Array:
        """The highest cost that counts as the same minimum."""
        return cost * (1 + 2e-5) + self.floor[rows]

    def _demerits(self, params: Array, is_unfinished: Mask) -> Array:
        negative = ((params < 0) * self._penalty).sum(axis=-1)
        return np.asarray(negative + (1 + self._penalty.sum()) * is_unfinished)

    def enter(self, rows: Rows, ends: Ends, independent: int, breaks_ties: bool) -> None:
        """Take in a round of fits. All but the first ``independent`` of a curve began at its best
        minimum, with something changed, so their return to it is no evidence."""
        tie = self._tie(rows, np.minimum(ends.costs.min(axis=1), self.cost[rows]))
        ties = (ends.costs <= tie[:, None]) & (ends.costs < np.inf)
        is_better = self.cost[rows] > tie
        more = self.hits[rows] + ties[:, :independent].sum(axis=1)
        self.hits[rows] = np.where(is_better, ties.sum(axis=1), more)
        self.age[rows] = np.where(is_better, 0, self.age[rows] + 1)
        demerits = np.where(ties, self._demerits(ends.params, ends.is_unfinished), np.inf)
        is_neater = demerits.min(axis=1) < self._demerits(
            self.params[rows], self.is_unfinished[rows]
        )
        is_taken = is_better | (is_neater & (breaks_ties | self.is_unfinished[rows]))
        self._take(rows, ends, is_taken, demerits.argmin(axis=1)[is_taken])

    def amend(self, rows: Rows, ends: Ends) -> None:
        """Take one fit of each curve in place of its best, unless it is worse."""
        costs = ends.costs[:, 0]
        self.hits[rows[self.cost[rows] > self._tie(rows, costs)]] = 1
        self._take(rows, ends, (costs <= self._tie(rows, self.cost[rows])) & (costs < np.inf), 0)

    def _take(self, rows: Rows, ends: Ends, is_taken: Mask, which: Rows | int) -> None:
        for own, table in zip((self.cost, self.params, self.is_unfinished), ends, strict=True):
            own[rows[is_taken]] = table[is_taken, which]
