"""The best minimum that each curve has reached so far."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import Mask
from pyminpack._running.search.trials import Ends
from pyminpack._validate import Array

Rows = NDArray[np.intp]


class Standings:
    """Of fits that reach the same cost, the first is kept, unless another has fewer demerits.

    Each parameter brings its ``penalty`` if it is negative, or has not the sign that was given.
    Lying farther from a given value brings more than all of them, since given values say which peak
    is which. Being unfinished brings more still.
    """

    def __init__(
        self, start: Array, is_given: Mask, weighted_y: Array, weights: Array, penalty: Array
    ) -> None:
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
        self._penalty, self._is_given, self._given = penalty, is_given, self.params[:, is_given]

    def tie(self, rows: Rows, cost: Array) -> Array:
        """The highest cost that counts as the same minimum."""
        return cost * (1 + 2e-5) + self.floor[rows]

    def _demerits(self, rows: Rows, params: Array, is_unfinished: Mask, first: Array) -> Array:
        """Of some fits of each curve, of which ``first`` has the first to reach the minimum."""
        is_opposed, faults = params < 0, 2 * is_unfinished
        if self._given.size:
            given, own = self._given[rows, None], params[..., self._is_given]
            is_opposed[..., self._is_given] = np.sign(own) * np.sign(given) < 0
            allowed = 1.1 * abs(abs(first[:, None, self._is_given]) - abs(given))
            faults += (abs(abs(own) - abs(given)) > allowed + 1e-7 * abs(given)).any(axis=-1)
        signs = (is_opposed * self._penalty).sum(axis=-1)
        return np.asarray(signs + (1 + self._penalty.sum()) * faults)

    def _judge(self, rows: Rows, ends: Ends) -> tuple[Mask, Mask, Mask, Rows]:
        """Which fits are at the best minimum, whether that is a new one, whether the neatest of
        them is neater than the fit that is held, and which that is."""
        tie = self.tie(rows, np.minimum(ends.costs.min(axis=1), self.cost[rows]))
        ties = (ends.costs <= tie[:, None]) & (ends.costs < np.inf)
        is_better = self.cost[rows] > tie
        first = held = self.params[rows]
        if self._given.size:
            found = ends.params[np.arange(rows.size), ties.argmax(axis=1)]
            first = np.where(is_better[:, None], found, held)
        demerits = self._demerits(rows, ends.params, ends.is_unfinished, first)
        demerits[~ties] = np.inf
        own = self._demerits(rows, held[:, None], self.is_unfinished[rows, None], first)[:, 0]
        return ties, is_better, demerits.min(axis=1) < own, demerits.argmin(axis=1)

    def enter(self, rows: Rows, ends: Ends, independent: int, breaks_ties: bool) -> None:
        """Take in a round of fits. All but the first ``independent`` of a curve began at its best
        minimum, with something changed, so their return to it is no evidence."""
        ties, is_better, is_neater, neatest = self._judge(rows, ends)
        more = self.hits[rows] + ties[:, :independent].sum(axis=1)
        self.hits[rows] = np.where(is_better, ties.sum(axis=1), more)
        self.age[rows] = np.where(is_better, 0, self.age[rows] + 1)
        is_taken = is_better | (is_neater & (breaks_ties | self.is_unfinished[rows]))
        self._take(rows, ends, is_taken, neatest[is_taken])

    def amend(self, rows: Rows, ends: Ends, if_neater: bool = False) -> None:
        """Take the neatest of these fits of each curve in place of its best, unless it is worse."""
        ties, is_better, is_neater, neatest = self._judge(rows, ends)
        self.hits[rows[is_better]] = 1
        is_taken = is_better | is_neater if if_neater else np.asarray(ties.any(axis=1))
        self._take(rows, ends, is_taken, neatest[is_taken])

    def concede(self, rows: Rows, ends: Ends, share: float) -> None:
        """Take one fit of each curve as the same minimum if its cost is within this share."""
        costs, held = ends.costs[:, 0], self.cost[rows]
        self.hits[rows[held > self.tie(rows, costs * (1 + share))]] = 1
        is_taken = costs <= self.tie(rows, held * (1 + share))
        self._take(rows, ends, is_taken, np.zeros(is_taken.sum(), np.intp))

    def _take(self, rows: Rows, ends: Ends, is_taken: Mask, which: Rows) -> None:
        for own, table in zip((self.cost, self.params, self.is_unfinished), ends, strict=True):
            own[rows[is_taken]] = table[is_taken, which]
