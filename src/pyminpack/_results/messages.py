"""The verdict on a fit in words: what happened, to which parameters, and what to try."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyminpack._status import Status, describe
from pyminpack._validate import Array

Marks = NDArray[np.int8]

# What became of a parameter, as in pm_fit_jobs.f90. The last two have ordinary errors.
FIXED, ON_BOUND, UNDETERMINED, UNMOVED, PLATEAU, TOUCHING, NARROW = range(1, 8)

_REMARKS = {
    TOUCHING: "the model touches zero at an empty bin, a bound that it cannot pass, so the errors "
    "are approximate",
    NARROW: "f_scale is far below the residuals, so every point counts as an outlier and the "
    'errors are approximate; pass f_scale="auto"',
}


def message(
    status: Status,
    info: int,
    refined: bool,
    names: Sequence[str],
    marks: Marks,
    params: Array,
    searched: bool,
) -> str:
    """The first line of one fit's report."""
    if status == Status.NO_PROGRESS and (marks == PLATEAU).any():
        off_zero = bool(params[marks == PLATEAU].any())
        text = _plateau(_listed(names, marks == PLATEAU), off_zero, searched)
        if off_zero and np.count_nonzero(marks == PLATEAU) > 1:
            text += _FAR_X
    elif status == Status.MAX_EVALUATIONS:
        text = describe(status, info, "") + _FAR_X
    elif status == Status.NO_PROGRESS:
        text = _SHORT
    elif status == Status.NOT_FINITE:
        text = _NOT_FINITE
    elif status == Status.STEP_LOST:
        text = _LOST.format(names=_listed(names, marks == UNMOVED))
    else:
        text = describe(status, info, "")
    if refined and status <= Status.RANK_DEFICIENT:
        text += " MINPACK stopped short of the minimum, so the fit was refined."
    return text


def remarks(marks: Marks) -> list[str]:
    """Warnings for a report. For the marks of a batch, each says how many fits it concerns."""
    found = []
    for mark, text in _REMARKS.items():
        count = np.count_nonzero((marks == mark).any(axis=-1))
        if count:
            found.append(text if marks.ndim == 1 else f"in {count:,} of the fits, {text}")
    return found


_FAR_X = " If x lies far from zero, as dates do, measure it from a nearby origin."
_SHORT = (
    "Not converged: the fit stopped on a slope, short of a minimum. Leave refine=True, try another "
    "start, and give bounds if the model is not finite everywhere."
)
_NOT_FINITE = (
    "Not finite: the model or its slope gave NaN or infinity, or a Poisson model was not positive. "
    "Start where the model is defined, and give bounds to keep it there."
)
_LOST = (
    "Not converged: the difference step was lost to rounding for {names}, which could not move. "
    "Leave refine=True, or set epsfcn to the model's relative precision (1e-7 if it computes in "
    "float32)."
)


def _plateau(names: str, off_zero: bool, searched: bool) -> str:
    if searched:
        remedy = "The search found nothing better, so give bounds that make physical sense."
    elif off_zero:
        remedy = (
            "Start nearer the solution, in the units of the data, or pass retry=True or "
            "search=True."
        )
    else:
        remedy = "Start away from zero, or pass search=True."
    return (
        f"Not converged: the fit ended on a plateau, where the curve hardly responds to {names}. "
        + remedy
    )


def _listed(names: Sequence[str], flags: NDArray[np.bool_]) -> str:
    return ", ".join(name for name, flag in zip(names, flags, strict=True) if flag)
