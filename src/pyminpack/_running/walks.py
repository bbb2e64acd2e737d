"""Following the profile of one parameter to where the cost has risen by a given amount.

The profile is the least cost with that parameter held and the others fitted. Its *height* here is
the root of its rise over the rise allowed: 0 at the minimum, 1 at an end of the interval, and a
straight line if the model is linear. So a few secant steps find an end, each of them one fit.

A point found below height 1 is inside for certain. One found above may only have been fitted from
a poor start, so it is tried again from nearer before it is believed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.fitter import Fitter
from pyminpack._running.witnesses import Flags, Rows
from pyminpack._validate import Array

_PRECISION = 2e-3  # of the last secant step, which leaves a far smaller error
_MOST_ROUNDS = 120
PAST = 1.05  # times the distance of an end, to look just past it
_NEAR = 1.3  # a height up to which a point outside is taken to lie on the profile
# A side is open if it is still inside at this many times the parameter's size. The nearer limit
# is for a profile that would soon show only rounding: other parameters run away too, or it has
# levelled off, or its fits have begun to miss it.
_OPEN, _OPEN_IN_A_VALLEY = 1e30, 1e4


class Minima(NamedTuple):
    """A row for each fit."""

    params: Array
    cost: Array
    rise: Array  # of the cost, at the ends of an interval
    cov: Array  # only guides the first step,
    reach: Array  # which is this many standard errors


def bounds_of(block: Block, shape: tuple[int, ...]) -> list[Array]:
    return [
        np.broadcast_to(default if given is None else given, shape)
        for given, default in ((block.lower, -np.inf), (block.upper, np.inf))
    ]


def tolerance_at(distance: Array, value: Array) -> Array:
    """An end near zero is wanted to its own precision, and not only to that of its distance."""
    return _PRECISION * np.minimum(distance, np.abs(value) + 1e-3 * distance)


class Walk:
    """One side of parameter j for each row. Positions are distances from the minimum.

    ``admit`` is shown each point and whether its cost is low, and says whether it is inside. With
    ``guides``, which are points known to be inside, each row goes first just past the distance
    that it had ``reached`` before, and then to its guide.
    """

    def __init__(
        self, fitter: Fitter, settings: Settings, block: Block, minima: Minima, j: int, side: Array,
        admit: Callable[[Rows, Array, Flags], Flags], guides: Array | None, reached: Array,
    ) -> None:  # fmt: skip
        self._fitter, self._settings, self._block, self._minima = fitter, settings, block, minima
        self._j, self._side, self._home = j, side, minima.params[:, j]
        self._admit, self._reached, count = admit, reached, len(side)
        self._lower, self._upper = bounds_of(block, minima.params.shape)
        self._bound = np.where(side < 0, self._lower[:, j], self._upper[:, j])
        self._room = np.abs(self._bound - self._home)

        spreads = np.nan_to_num(np.sqrt(np.diagonal(minima.cov, axis1=1, axis2=2)), posinf=0.0)
        first, size = minima.reach * spreads[:, j], np.abs(self._home)
        # Without an error, only the value or the bounds tell the parameter's unit.
        unit = np.where(size > 0, size, np.where(np.isfinite(self._room), self._room, 10.0))
        first = np.where(first > 0, first, 0.1 * unit)
        self._first = np.maximum(first, 4 * np.spacing(size))
        self._size = np.maximum(size, self._first)
        self._spreads, self._others_size = spreads, np.abs(minima.params) + spreads
        self._others_size[:, j] = np.inf

        # The farthest point inside, with its parameters and how they move along the profile.
        self._inside, self._params = np.zeros(count), minima.params.copy()
        self._guides, self._known = guides, np.zeros(count)  # how far the guide is
        if guides is None:
            slopes = side[:, None] * minima.cov[:, j] / minima.cov[:, j, j, None]
        else:
            self._known = np.abs(guides[:, j] - self._home)
            past = np.where(reached > 0, PAST * reached, (PAST - 1) * self._first)
            self._first = np.minimum(past, (reached + self._known) / 2)
            slopes = (guides - minima.params) / self._known[:, None]
        self._slopes = np.where(np.isfinite(slopes), slopes, 0.0)
        self._outside = np.full(count, np.inf)  # the nearest point outside
        self._last, self._last_height = np.zeros(count), np.zeros(count)
        self._streak = np.zeros(count, int)  # points in a row that were inside
        self._growth = np.full(count, 3.0)  # the most by which the next step may go farther

    def look_from(self, starts: Array) -> None:
        """Try one point a little farther than was reached."""
        rows = np.arange(len(starts))
        self._fit(rows, np.minimum(PAST * self._reached, self._room), starts)

    def run(self) -> tuple[Array, Array]:
        """The ends, and the last point inside on the way to each."""
        is_open = (self._room == 0) | np.isinf(self._minima.rise)
        ends, rows = np.where(is_open, self._bound, np.nan), np.flatnonzero(~is_open)
        trial = self._first[rows]
        for _ in range(_MOST_ROUNDS):
            if not rows.size:
                break
            trial = self._allowed(rows, trial)
            height, params = self._measure(rows, trial)
            trial, end = self._advance(rows, trial, height, params)
            ends[rows] = end
            rows, trial = rows[np.isnan(end)], trial[np.isnan(end)]
        return np.clip(ends, self._lower[:, self._j], self._upper[:, self._j]), self._params

    def _allowed(self, rows: Rows, trial: Array) -> Array:
        """Zero is approached before it is passed: many models have a pole or a mirror there."""
        if self._guides is not None:
            inside, first, known = self._inside[rows], self._first[rows], self._known[rows]
            is_on_the_way = np.isinf(self._outside[rows]) & (inside < known)
            trial = np.where(is_on_the_way, np.where(inside < first, first, known), trial)
        zero = -self._side[rows] * self._home[rows]
        near = 0.99 * zero
        trial = np.where((self._inside[rows] < near) & (trial >= zero), near, trial)
        return np.minimum(trial, self._room[rows])

    def _value(self, rows: Rows, distance: Array) -> Array:
        at = self._home[rows] + self._side[rows] * distance
        return np.where(distance >= self._room[rows], self._bound[rows], at)

    def _measure(self, rows: Rows, trial: Array) -> tuple[Array, Array]:
        """The height at each trial, and the parameters there."""
        step = (trial - self._inside[rows])[:, None]
        height, params = self._fit(rows, trial, self._params[rows] + step * self._slopes[rows])

        def try_again(flags: Flags, points: Array, shift: Array | float = 0.0) -> None:
            if (some := np.flatnonzero(flags)).size:
                start = points[rows[some]] + shift * self._spreads[rows[some]]
                other, theirs = self._fit(rows[some], trial[some], start)
                better = other < height[some]
                height[some[better]], params[some[better]] = other[better], theirs[better]

        shifts = np.eye(params.shape[1])[~self._settings.is_fixed]
        is_suspect = (trial >= self._outside[rows]) | self._is_level(rows, height)
        is_doubted = np.where(is_suspect, height >= 1, height > _NEAR)
        try_again(is_doubted & (len(shifts) > 0), self._params)
        if self._guides is not None:
            try_again(height >= 1, self._guides)
        # Where the cost is not even finite, as for a negative mean count, a neighbour may do.
        for shift in (*3 * shifts, *-3 * shifts):
            try_again(np.isinf(height), self._params, shift)
        return height, params

    def _is_level(self, rows: Rows, height: Array) -> Flags:
        """Whether the last step left the height as it was, as on a plateau."""
        change = np.abs(height - self._last_height[rows])
        return np.asarray(change < _PRECISION * np.minimum(height, np.abs(height - 1)))

    def _fit(self, rows: Rows, trial: Array, start: Array) -> tuple[Array, Array]:
        start[:, self._j] = self._value(rows, trial)
        start = np.clip(start, self._lower[rows], self._upper[rows])
        tables = self._fitter.fit(self._block.pick(rows)._replace(start=start), self._settings)
        risen = (tables.chisq - self._minima.cost[rows]) / self._minima.rise[rows]
        height = np.where(np.isnan(risen), np.inf, np.sqrt(np.maximum(risen, 0)))
        is_low = height < 1
        height[is_low & ~self._admit(rows, tables.params, is_low)] = 2 * _NEAR
        return height, tables.params

    def _advance(
        self, rows: Rows, trial: Array, height: Array, params: Array
    ) -> tuple[Array, Array]:
        """Take in what was measured. Returns the next trials, and the ends, NaN where unknown."""
        is_inside, was_retried = height < 1, trial >= self._outside[rows]
        last, last_height = self._last[rows], self._last_height[rows]
        secant = trial + (1 - height) * (trial - last) / (height - last_height)
        is_level = self._is_level(rows, height)
        self._note(rows, trial, height, params)
        inside, outside, value = self._inside[rows], self._outside[rows], self._value(rows, trial)

        tolerance, rounding = tolerance_at(trial, value), 2 * np.spacing(np.abs(value))
        is_close = (np.abs(height - 1) < 5 * _PRECISION) & np.isfinite(last_height)
        is_found = is_close & (np.abs(secant - trial) <= tolerance + rounding)
        is_found &= secant < self._room[rows]
        is_tight = outside - inside <= 0.01 * tolerance + rounding  # at a jump of the profile

        farthest = self._growth[rows] * trial
        onward = np.where(secant > trial, np.minimum(secant, farthest), farthest)
        is_limited = np.isinf(outside) & (onward == farthest)
        self._growth[rows] = np.where(is_limited, 2 * self._growth[rows], 3.0)
        middle = np.where(outside > 4 * inside, np.sqrt(inside) * np.sqrt(outside), 0.0)
        part = np.where(inside > 0, 2, np.where(np.isinf(height), 8, np.clip(height, 1.5, 100)))
        middle = np.where(middle > 0, middle, inside + (outside - inside) / part)
        is_sound = (inside < secant) & (secant < outside)
        is_sound &= np.abs(height - 1) < 0.5 * np.abs(last_height - 1)
        following = np.where(np.isinf(outside), onward, np.where(is_sound, secant, middle))
        is_doubted = np.isfinite(outside) & (is_tight | (self._streak[rows] >= 3))
        following = np.where(is_doubted, outside, following)

        far, moved = trial / self._size[rows], np.abs(params) / self._others_size[rows]
        is_valley = (moved > _OPEN_IN_A_VALLEY / 100).any(axis=1) | is_level | was_retried
        is_open = (trial >= self._room[rows]) | (
            far > np.where(is_valley, _OPEN_IN_A_VALLEY, _OPEN)
        )
        # A jump that cannot be told from zero is at zero, where a factor makes the model vanish.
        edge = self._value(rows, inside)
        edge = np.where(np.sign(edge) == np.sign(self._value(rows, outside)), edge, 0.0)
        end = np.where(is_tight & was_retried, edge, np.nan)
        end = np.where(is_found, self._value(rows, secant), end)
        return following, np.where(
            is_inside & (is_open | np.isinf(farthest)), self._bound[rows], end
        )

    def _note(self, rows: Rows, trial: Array, height: Array, params: Array) -> None:
        is_inside = height < 1
        outside = self._outside[rows]
        self._outside[rows] = np.where(is_inside, np.where(trial < outside, outside, np.inf), trial)
        self._streak[rows] = np.where(is_inside & np.isfinite(outside), self._streak[rows] + 1, 0)
        self._last[rows], self._last_height[rows] = trial, height
        # A point just outside shows the way as well as one inside.
        near = height < _NEAR
        slopes = (params - self._params[rows]) / (trial - self._inside[rows])[:, None]
        self._slopes[rows[near]] = np.where(np.isfinite(slopes), slopes, 0.0)[near]
        self._inside[rows[is_inside]] = trial[is_inside]
        self._params[rows[is_inside]] = params[is_inside]
