"""From a target's results to a verdict on each routine."""

import dataclasses
from typing import NamedTuple

from pyminpack._records.trace import Trace
from pyminpack.conformance import _rounding
from pyminpack.conformance._compare import Difference, differing, first_difference
from pyminpack.conformance._fused import is_fused
from pyminpack.conformance._report import Finding, Verdict
from pyminpack.conformance._wire import run_ours
from pyminpack.conformance._worker.signatures import DRIVERS

CONSTANTS = ("argonne", "ieee")
# A port of a driver need not expose its factorisation or its counts.
_DUE_FROM_A_DRIVER = ("x", "info")


class Run(NamedTuple):
    """One case, and what the target made of it."""

    case: Trace
    result: Trace
    failure: str
    difference: Difference | None

    @property
    def differs(self) -> bool:
        return bool(self.failure or self.difference)

    @property
    def size(self) -> int:
        """How many numbers it takes to reach the difference."""
        calls = self.case.calls[: self.difference.call if self.difference else None]
        given = (*self.case.inputs.values(), *(call.values for call in calls))
        return sum(values.size for values in given)


# The runs of each routine that is present.
Runs = dict[str, list[Run]]


def compare(case: Trace, result: Trace, failure: str) -> Run:
    if failure and not result.outputs:
        return Run(case, result, failure, None)
    difference = first_difference(case, result)
    due = _DUE_FROM_A_DRIVER if case.routine in DRIVERS else case.outputs
    missing = [name for name in due if name not in result.outputs]
    if missing and not (failure or (difference and difference.call)):
        failure = f"gave no {', '.join(missing)}"
    return Run(case, result, failure, difference)


def judge(routine: str, runs: list[Run], rounds_below: bool) -> Finding:
    """``rounds_below`` says whether a routine that this one calls is known to round differently."""
    failed = sorted((run for run in runs if run.differs), key=lambda run: run.size)
    finding = Finding(
        routine, Verdict.IDENTICAL if runs else Verdict.ABSENT, len(runs), len(failed)
    )
    if not failed:
        return finding
    wrong = _first_wrong(routine, failed, rounds_below)
    shown = wrong or failed[0]
    return dataclasses.replace(
        finding,
        verdict=Verdict.WRONG if wrong else Verdict.ROUNDING,
        case=shown.case,
        result=shown.result,
        difference=shown.difference,
        failure=shown.failure or None,
        fused=is_fused((run.case, run.result) for run in runs),
    )


def _first_wrong(routine: str, failed: list[Run], rounds_below: bool) -> Run | None:
    if broken := next((run for run in failed if run.failure), None):
        return broken
    if routine == "dpmpar":
        return failed[0]
    gaps = [_rounding.gaps(run.case, run.result) for run in failed]
    # Where nothing is seen to round differently, rounding is no excuse for missing a tie.
    rounds = rounds_below or any(0 < next(iter(each.values())) <= _rounding.SMALL for each in gaps)
    for run, found in zip(failed, gaps, strict=True):
        if max(found.values()) > _rounding.SMALL and not (
            rounds and _rounding.within_scatter(run.case, found)
        ):
            return run
    return None


def constants_of(runs: Runs, tried: str) -> str | None:
    """Which constants a target has, from its results on the cases for one set."""
    if runs.get("dpmpar"):
        for name in CONSTANTS:
            if all(_agrees(run_ours(run.case, name), run) for run in runs["dpmpar"]):
                return name
        return None
    # Wherever the two sets part, the target's value at that very place is a vote.
    other = CONSTANTS[tried == CONSTANTS[0]]
    lead = 0
    for run in (run for each in runs.values() for run in each if not run.failure):
        rival = run_ours(run.case, other)
        if rival and (fork := next(differing(run.case, rival), None)):
            for vote, trace in ((1, run.case), (-1, rival)):
                places = {pair[:2] for pair in differing(trace, run.result)}
                reached = not any(field == "iflag" for _, field in places)
                lead += vote * (reached and fork[:2] not in places)
            if abs(lead) >= 50:
                break
    return tried if lead > 0 else other if lead < 0 else None


def _agrees(ours: Trace | None, run: Run) -> bool:
    return ours is not None and not compare(ours, run.result, run.failure).differs
