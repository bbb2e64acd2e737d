"""Parameters that can change places, as those of two peaks of the same form can."""

import itertools
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import Mask
from pyminpack._running.search.expressions import Expression
from pyminpack._validate import Array

Swap: TypeAlias = tuple[tuple[int, int], ...]  # pairs of parameters that change places together

_MOST_ALIKE = 24  # terms of one form


def swaps_in(model: Expression, free: Sequence[int]) -> tuple[Swap, ...]:
    """Those that turn one term of a sum into another. The rest of the model may not allow them."""
    swaps: dict[Swap, None] = {}
    forms: dict[Hashable, int] = {}
    for part in model.walk():
        alike: dict[int, list[list[int]]] = {}
        for term in part.args if part.op == "sum" else ():
            used: list[int] = []
            alike.setdefault(_form(term, used, {}, forms), []).append(used)
        for terms in alike.values():
            for one, other in itertools.combinations(terms[:_MOST_ALIKE], 2):
                pairs = {
                    (min(j, k), max(j, k))
                    for j, k in zip(one, other, strict=True)
                    if j != k and j in free and k in free
                }
                if pairs and len({*itertools.chain(*pairs)}) == 2 * len(pairs):
                    swaps[tuple(sorted(pairs))] = None
    # A sum within a peak, or a second term of it, may show only a part of the peak's swap.
    return tuple(s for s in swaps if not any({*s} < {*other} for other in swaps))


def _form(
    e: Expression, used: list[int], known: dict[Expression, int], forms: dict[Hashable, int]
) -> int:
    """A number for all but which parameters it has. These are added to ``used`` as they appear."""
    if e not in known:
        value = e.value
        if e.op == "parameter":
            used += [] if value in used else [value]
            value = used.index(value)
        key = e.op, value, *[_form(arg, used, known, forms) for arg in e.args]
        known[e] = forms.setdefault(key, len(forms))
    return known[e]


def nearest_order(
    params: Array, swaps: Sequence[Swap], given: Array, is_given: Mask, bounds: tuple[Array, Array]
) -> Array:
    """Each row after the swaps that bring it nearer to the given values, within the bounds."""
    for _ in swaps:
        before = params
        for swap in swaps:
            pairs, swapped = np.array(swap), params.copy()
            swapped[:, pairs] = params[:, pairs[:, ::-1]]
            # Places are near by their difference and decay times by their ratio. Where the two
            # disagree, the order that the search has found stands.
            is_nearer = _votes(params - given, swapped - given, pairs, is_given) > 0
            old, new = np.log(params / given), np.log(swapped / given)
            is_nearer &= _votes(old, new, pairs, is_given) >= 0
            is_nearer &= ((bounds[0] <= swapped) & (swapped <= bounds[1])).all(axis=1)
            params = np.where(is_nearer[:, None], swapped, params)
        if np.array_equal(params, before, equal_nan=True):
            break
    return params


def _votes(old: Array, new: Array, pairs: NDArray[np.intp], is_given: Mask) -> Array:
    """For the new distances. Each pair has its own units, and so one vote between -1 and 1."""
    old, new = (np.where(is_given, d**2, 0)[:, pairs].sum(axis=2) for d in (old, new))
    return np.asarray(np.nansum((old - new) / (old + new), axis=1))
