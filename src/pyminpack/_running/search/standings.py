"""The best minimum that each curve has reached so far."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._validate import Array

Rows = NDArray[np.intp]


class Standings:
    def __init__(self, start: Array, weighted_y: Array, weights: Array) -> None:
        count = len(weighted_y)
        self.params = np.broadcast_to(start, (count, start.shape[1])).copy()
        self.cost = np.full(count, np.inf)
        self.hits = np.zeros(count, np.intc)  # starts that reached it independently
        self.age = np.zeros(count, np.intc)  # rounds since it was found
        self.is_cut_short = np.zeros(count, bool)  # whether its fit ran out of steps
        mean = (weighted_y * weights).sum(axis=1) / (weights**2).sum(axis=1)
        scatter = ((weighted_y - mean[:, None] * weights) ** 2).sum(axis=1)
        # Costs below this are rounding, and all alike.
        self.floor: Array = 1e-18 * scatter + 1e-28 * (weighted_y**2).sum(axis=1)

    def tie(self, rows: Rows, cost: Array) -> Array:
        """The highest cost that counts as the same minimum."""
        return cost * (1 + 2e-5) + self.floor[rows]

    def enter(
        self, rows: Rows, costs: Array, ends: Array, is_cut_short: Any, independent: int,
        demerits: Any = 0,
    ) -> None:  # fmt: skip
        """Take in some fits of each of these curves.

        All but the first ``independent`` began at the best minimum, with something changed, so
        their return to it is no evidence. In a tie, the first with the fewest demerits wins.
        """
        tie = self.tie(rows, np.minimum(costs.min(axis=1), self.cost[rows]))
        ties = (costs <= tie[:, None]) & (costs < np.inf)
        is_better = self.cost[rows] > tie
        self.hits[rows] += ties[:, :independent].sum(axis=1, dtype=np.intc)
        self.age[rows] += 1
        winners = np.where(ties, demerits + 1000 * is_cut_short, np.inf).argmin(axis=1)
        is_done = ties & ~is_cut_short
        taken = np.flatnonzero(is_better | (self.is_cut_short[rows] & is_done.any(axis=1)))
        self.take(
            rows[taken], *[table[taken, winners[taken]] for table in (costs, ends, is_cut_short)]
        )
        self.hits[rows[is_better]], self.age[rows[is_better]] = ties[is_better].sum(axis=1), 0

    def take(self, rows: Rows, cost: Array, params: Array, is_cut_short: Any) -> None:
        self.cost[rows], self.params[rows], self.is_cut_short[rows] = cost, params, is_cut_short
