"""How a solve ended, in our words."""

from enum import IntEnum


class Status(IntEnum):
    """What the point reached amounts to. MINPACK's ``info`` only says which test stopped it."""

    CONVERGED = 0
    """A root, or a minimum of the sum of squares."""
    RANK_DEFICIENT = 1
    """A fit reached a minimum, but the data leave some parameters undetermined."""
    MAX_EVALUATIONS = 2
    NO_PROGRESS = 3
    NOT_A_ROOT = 4
    NOT_FINITE = 5
    STEP_LOST = 6
    """A difference step vanished in rounding, so a parameter could not move."""
    STOPPED = 7
    INVALID_DATA = 8
    """One problem of a batch has data or a start that cannot be used."""
    TOO_FEW_POINTS = 9

    def __str__(self) -> str:
        return self.name


STATUSES = tuple(Status)

_MESSAGES = {
    Status.CONVERGED: "Converged.",
    Status.RANK_DEFICIENT: "Converged, but the data do not determine every parameter.",
    Status.MAX_EVALUATIONS: "Not converged: maxfev evaluations were used up. Raise maxfev, or "
    "start nearer the solution.",
    Status.NO_PROGRESS: "Not converged: the iteration stopped making progress short of a "
    "solution. Try another start, or measure unknowns like dates from a nearby origin. Check the "
    "Jacobian with chkder if you gave one.",
    Status.NOT_A_ROOT: "Not a root: the steps became small, but the residual did not. Try "
    "another start, or measure unknowns like dates from a nearby origin.",
    Status.NOT_FINITE: "Not finite: the function or its Jacobian gave NaN or infinity. If both "
    "are finite at the start, a step left their domain: pass a smaller factor, or use lmdif or "
    "lmder, which step back.",
    Status.STEP_LOST: "Not converged: the difference step was lost to rounding for {name}, which "
    "changed no residual. Start it at its natural size or at exactly 0, give a Jacobian, or set "
    "epsfcn to the function's relative precision (1e-7 if it computes in float32).",
    Status.STOPPED: "Stopped at the callback's request (code {info}).",
    Status.INVALID_DATA: "Not attempted: the data or the start hold values that cannot be used.",
    Status.TOO_FEW_POINTS: "Not attempted: there are fewer usable points than free parameters.",
}


def describe(status: Status, info: int, name: str) -> str:
    """What happened and what to try. ``name`` is the parameter whose step was lost, if any."""
    return _MESSAGES[status].format(info=info, name=name)
