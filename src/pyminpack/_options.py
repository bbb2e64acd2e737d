"""The tolerances and limits that every solver shares."""

import math
from typing import Any, TypeAlias

from pyminpack import _validate as check

TOLERANCE = 1.49012e-8
FACTOR = 100.0
# Of a fit, or of one system in a batch. Tracing takes time and memory as their square.
MOST_UNKNOWNS = 10_000

# ftol, xtol, gtol, epsfcn, factor, maxfev
Options: TypeAlias = tuple[float, float, float, float, float, int]

# MINPACK counts in 32 bits, and may pass maxfev by one Jacobian.
_MOST_EVALUATIONS = 2_000_000_000


def solver_options(
    n: int,
    differences: bool,
    ftol: Any,
    xtol: Any,
    gtol: Any,
    epsfcn: Any,
    factor: Any,
    maxfev: Any,
) -> Options:
    if maxfev is None:
        maxfev = (200 if differences else 100) * (n + 1)
    # Plain values are passed at a glance: the full checks would show in the time of a small solve.
    if (
        type(ftol) is type(xtol) is type(gtol) is type(epsfcn) is type(factor) is float
        and ftol >= 0.0 and xtol >= 0.0 and gtol >= 0.0 and epsfcn >= 0.0 and factor > 0.0
        and ftol + xtol + gtol + epsfcn + factor < math.inf
        and type(maxfev) is int and 0 < maxfev <= _MOST_EVALUATIONS
    ):  # fmt: skip
        return ftol, xtol, gtol, epsfcn, factor, maxfev
    return (
        check.non_negative(ftol, "ftol"),
        check.non_negative(xtol, "xtol"),
        check.non_negative(gtol, "gtol"),
        check.non_negative(epsfcn, "epsfcn"),
        check.positive(factor, "factor"),
        min(check.integer(maxfev, "maxfev", 1), _MOST_EVALUATIONS),
    )


def band(width: Any, name: str, n: int) -> int:
    """``ml`` or ``mu``. A band wider than the matrix is the whole matrix."""
    return n - 1 if width is None else min(check.integer(width, name, 0), n - 1)
