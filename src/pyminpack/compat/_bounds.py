"""The ``bounds`` argument."""

from typing import Any

import numpy as np

from pyminpack.compat._callbacks import floats

NO_BOUNDS = (-np.inf, np.inf)


def sides(bounds: Any) -> tuple[Any, Any]:
    """The lower and the upper side of a pair or a SciPy ``Bounds``, as they were given."""
    try:
        pair = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else tuple(bounds)
    except TypeError:
        raise TypeError(f"bounds must be a pair (lower, upper); got {bounds!r}") from None
    if len(pair) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper); got {len(pair)} items")
    return pair[0], pair[1]


def is_unbounded(bounds: Any) -> bool:
    if bounds is NO_BOUNDS:
        return True
    lower, upper = (floats(side, "bounds") for side in sides(bounds))
    return bool((lower == -np.inf).all() and (upper == np.inf).all())
