"""Which machine constants a target has."""

from pyminpack.conformance._compare import differing, first_difference
from pyminpack.conformance._judge import Run, Runs
from pyminpack.conformance._wire import CONSTANTS, run_ours

_DECISIVE_LEAD = 50


def constants_of(runs: Runs, tried: str) -> str | None:
    """From its results on the cases for one set. None if it has neither, or nothing tells."""
    if runs.get("dpmpar"):
        for name in CONSTANTS:
            if all(_agrees(run, name) for run in runs["dpmpar"]):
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
            if abs(lead) >= _DECISIVE_LEAD:
                break
    return tried if lead > 0 else other if lead < 0 else None


def _agrees(run: Run, constants: str) -> bool:
    ours = run_ours(run.case, constants)
    return ours is not None and not run.failure and not first_difference(ours, run.result)
