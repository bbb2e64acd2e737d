"""Jacobians by the three difference schemes of SciPy's ``least_squares``, with its steps."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pyminpack._validate import Array
from pyminpack.compat._callbacks import FLOAT64, Function, is_narrow

Map: TypeAlias = Callable[[Function, Iterable[Any]], Iterable[Any]]

# The default relative step of each scheme is epsilon to this power.
SCHEMES = {"2-point": 1 / 2, "3-point": 1 / 3, "cs": 1 / 2}


def step_sizes(x: Array, scheme: str, kind: np.dtype[Any], diff_step: Array | None) -> Array:
    """Steps that point away from zero, for a function whose values have type ``kind``."""
    kind = kind if is_narrow(kind) else FLOAT64
    # Typed, so that every NumPy takes the power in the function's own precision.
    relative = np.finfo(kind).eps ** kind.type(SCHEMES[scheme])
    sign = np.where(x >= 0, 1.0, -1.0)
    steps: Array = relative * sign * np.maximum(1.0, np.abs(x))
    if diff_step is None:
        return steps
    asked = diff_step * sign * np.abs(x)
    return np.where((x + asked) - x == 0, steps, asked)


def jacobian(
    function: Function, x: Array, values: NDArray[Any], scheme: str, steps: Array, apply: Map = map
) -> Array:
    """The (m, n) Jacobian at ``x``, where ``function`` is known to give ``values``."""

    def at(moved: NDArray[Any]) -> NDArray[Any]:
        """The function with each unknown moved in turn, one to a row."""
        points = np.empty((x.size, x.size), moved.dtype)
        points[:] = x
        points.flat[:: x.size + 1] = moved
        # Each result is copied before the next call, which may write into the same array.
        rows = np.array([np.array(row) for row in apply(function, points)]).reshape(x.size, -1)
        if rows.shape[1] != values.size:
            raise ValueError(f"fun returned {rows.shape[1]} values; expected {values.size}")
        return rows

    if scheme == "cs":
        change, spans = at(x + steps * 1j).imag, steps
    elif scheme == "3-point":
        below, above = x - np.abs(steps), x + np.abs(steps)
        before = at(below)
        change, spans = at(above) - before, above - below
    else:
        moved = x + steps
        change, spans = at(moved) - values, moved - x
    slopes: Array = change / spans[:, np.newaxis]
    return slopes.T
