"""Which parameters of a start to draw again, and how far. Each function but `hops` gives a
``reach`` for `candidates.draw`, with a row for each candidate."""

import functools

import numpy as np

from pyminpack._input.containers import Mask
from pyminpack._running.search.dice import roll
from pyminpack._running.search.plans import Plan
from pyminpack._validate import Array

_RINGS = 4


def around_hints(is_hinted: Mask, throw: str, groups: int, size: int) -> Array:
    """Two groups keep the given values, the last ignores them, and the rest stay near them."""
    near = 0.3 * roll(throw, "near the hints", (groups - 3) * size) ** 4
    reach = np.concatenate([np.zeros(2 * size), near, np.ones(size)])
    return np.where(is_hinted, reach[:, None], 1.0)


def leaps(plan: Plan, n: int, throw: str, groups: int, size: int) -> Array:
    """All of a group draw the same parameters afresh, so that none stays where it was."""
    chosen = _some_parameters(_links(plan), n, throw, groups)
    return np.repeat(chosen.astype(np.float64), size, axis=0)


def steps(plan: Plan, n: int, throw: str, count: int) -> Array:
    """Each candidate moves parameters of its own, some a little and some all the way."""
    length = np.minimum(3 * roll(throw, "reach", count) ** 3, 1)
    return np.where(_some_parameters(_links(plan), n, throw, count), length[:, None], 0.0)


def hops(plan: Plan, n: int, number: int, size: int) -> Array:
    """Factors for the parameters, (groups, size, n), that lead to the minima next door.

    Each group moves one parameter, by a fraction of its own order of magnitude. So the minimum that
    is being left, which screens well, competes in few of them.
    """
    chosen = dict.fromkeys(plan[(2 * number + k) % len(plan)].parameter for k in range(2))
    factors, throw = np.ones((len(chosen), _RINGS, size, n)), f"{number}/hops"
    fractions = 4.0 ** -(1 + np.arange(_RINGS)[:, None] + roll(throw, "length", size))
    for k, j in enumerate(chosen):
        factors[k, :, :, j] += fractions * roll(throw, "either sign", size)
    return factors.reshape(-1, size, n)


def _links(plan: Plan) -> tuple[tuple[int, int], ...]:
    return tuple((step.parameter, step.follows) for step in plan)


@functools.lru_cache(maxsize=256)
def _some_parameters(links: tuple[tuple[int, int], ...], n: int, throw: str, count: int) -> Mask:
    """One or two, and mostly also those that follow from them, as a width does from a place."""
    chosen = np.zeros((count, n), bool)
    places, everyone = np.array([j for j, _ in links]), np.arange(count)
    first, second = ((roll(throw, name, count) * len(links)).astype(int) for name in "ab")
    chosen[everyone, places[first]] = True
    chosen[everyone, places[second]] |= roll(throw, "two", count) < 0.4
    with_followers = roll(throw, "followers", count) < 0.75
    for j, follows in links:
        leaders = [i for i in range(n) if follows >> i & 1]
        chosen[:, j] |= with_followers & chosen[:, leaders].any(axis=1)
    return chosen
