"""The record of one callback."""

from typing import Any, NamedTuple

import numpy as np

from pyminpack._validate import Array


class Call(NamedTuple):
    """One callback.

    Attributes
    ----------
    flag
        MINPACK's ``iflag``: 0 for the monitor, 1 for residuals, 2 for a Jacobian or a difference,
        and in `lmstr` ``i + 2`` for row i.
    x
        The point.
    values
        What was returned, a Jacobian by columns. Empty if nothing was.
    stop
        The negative code with which the callback ended the solve, or 0.
    """

    flag: int
    x: Array
    values: Array
    stop: int = 0


Call.__module__ = "pyminpack.conformance"


def flat(value: Any) -> Array:
    """A float64 copy, by columns."""
    return np.asarray(() if value is None else value, dtype=np.float64).flatten("F")
