"""The ends of the intervals of all parameters, from a walk along the profile of each.

During a walk the other parameters may stay in one of several valleys. So the points inside that all
the walks have found are kept as witnesses, and an end that one of them passes is sought again, by
way of that witness.

That way leads first just past the end. If the cost is high there, the witness lies across a gap,
in another minimum or in a mirror image of this one, such as two decays that have changed places.
From then on, whatever lies across that gap counts as outside for every parameter.
"""

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._options import FACTOR, TOLERANCE
from pyminpack._running.fitter import Fitter
from pyminpack._running.walks import PAST, Minima, Walk, bounds_of, tolerance_at
from pyminpack._running.witnesses import Rows, Witnesses
from pyminpack._validate import Array

_MOST_SWEEPS = 12


def profile_ends(fitter: Fitter, block: Block, settings: Settings, minima: Minima) -> Array:
    """The lower and the upper ends, (2, count, n). An open side ends at its bound, or infinity."""
    return _Profiles(fitter, block, settings, minima).run()


class _Profiles:
    """The walks of all parameters. A row is one side of one fit, and the lower sides come first."""

    def __init__(self, fitter: Fitter, block: Block, settings: Settings, minima: Minima) -> None:
        self._fitter, self._block, self._settings, self._minima = fitter, block, settings, minima
        count, n = minima.params.shape
        self._free = np.flatnonzero(~settings.is_fixed).tolist()
        self._witnesses = Witnesses(count, n)
        self._fits, self._sides = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
        self._home = minima.params[self._fits]
        self._ends = self._home.copy()
        self._supports = np.stack([self._home] * n)  # the last point inside, on the way to each end
        self._bounds = np.vstack(bounds_of(block, (count, n)))

    def run(self) -> Array:
        for j in self._free:
            self._start(j, np.arange(len(self._fits)))
        self._settle()
        if self._scout():
            self._settle()
        return self._ends.reshape(2, *self._minima.params.shape)

    def _start(self, j: int, rows: Rows) -> None:
        self._ends[rows, j], self._supports[j, rows] = self._walk(j, rows).run()

    def _walk(self, j: int, rows: Rows, guides: Array | None = None) -> Walk:
        own = self._fits[rows]
        return Walk(
            self._fitter, _holding(self._settings, j), self._block.pick(own),
            Minima._make(table[own] for table in self._minima), j, self._sides[rows],
            lambda some, points, is_low: self._witnesses.admit(own[some], points, is_low),
            guides, np.abs(self._ends[rows, j] - self._home[rows, j]),
        )  # fmt: skip

    def _settle(self) -> None:
        """Seek every end again that a witness passes, until none does."""
        for sweep in range(_MOST_SWEEPS + 1):
            is_settled = True
            for j in self._free:
                ends = self._ends[:, j]
                beyond = ends + self._sides * tolerance_at(np.abs(ends - self._home[:, j]), ends)
                rows, guides = self._witnesses.farthest(j, beyond)
                if sweep == _MOST_SWEEPS:
                    ends[rows] = np.nan
                elif rows.size:
                    is_settled = False
                    self._follow(j, rows, guides)
            if is_settled:
                break

    def _follow(self, j: int, rows: Rows, guides: Array) -> None:
        """Move each end towards its guide, or else bar the gap between them."""
        side = self._sides[rows]
        ends, supports = self._walk(j, rows, guides).run()
        is_new = ~(side * ends <= side * self._ends[rows, j])
        self._ends[rows[is_new], j] = ends[is_new]
        self._supports[j, rows[is_new]] = supports[is_new]
        home, reach, goal = (side * at[:, j] for at in (self._home[rows], self._ends[rows], guides))
        is_cut_off = reach + tolerance_at(goal - home, goal) < goal
        if is_cut_off.any():
            gap = side * np.minimum(home + PAST * (reach - home), (reach + goal) / 2)
            self._witnesses.bar(j, rows[is_cut_off], gap[is_cut_off])
            both = np.flatnonzero(np.isin(self._fits, self._fits[rows[is_cut_off]]))
            for k in self._free:
                is_misled = ~self._witnesses.is_within(self._fits[both], self._supports[k, both])
                if is_misled.any():
                    self._start(k, both[is_misled])

    def _scout(self) -> bool:
        """Look just past each end, from the far side of every other parameter that is open.

        The model may hardly depend on a parameter there, which its own walk cannot notice.
        """
        is_open, has_looked = self._ends == self._bounds, False
        count = len(self._minima.cost)
        for k in self._free:
            if not is_open[:, k].any():
                continue
            beyond = np.where(is_open[:, k], self._home[:, k], np.nan)
            far, points = self._witnesses.farthest(k, beyond)
            rows = np.concatenate([far % count, far % count + count])
            points = np.vstack([points, points])
            for j in self._free:
                some = ~is_open[rows, j] & np.isfinite(self._ends[rows, j])
                if j != k and some.any():
                    has_looked = True
                    self._walk(j, rows[some]).look_from(points[some])
        return has_looked


def _holding(settings: Settings, j: int) -> Settings:
    """With parameter j fixed, and no option that would stop a fit early."""
    is_fixed = settings.is_fixed.copy()
    is_fixed[j] = True
    ftol, xtol, _, epsfcn, _, maxfev = settings.options
    maxfev = max(maxfev, 200 * is_fixed.size)
    options = min(ftol, TOLERANCE), min(xtol, TOLERANCE), 0.0, epsfcn, FACTOR, maxfev
    return settings._replace(
        options=options, diag=None, is_fixed=is_fixed, retry=False, refine=True
    )
