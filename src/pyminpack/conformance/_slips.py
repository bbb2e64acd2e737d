"""Recognising mistakes in how results are handed over, which say nothing of the port itself."""

from collections.abc import Callable, Iterator

import numpy as np

from pyminpack._validate import Array
from pyminpack.conformance._compare import SAME, Pair, misnamed
from pyminpack.conformance._judge import Run, Runs
from pyminpack.conformance._worker.signatures import DRIVERS, SIGNATURES

_LEAST_EVIDENCE = 2
_OWN_WAY = (
    "Most solves make other calls than the original. If the port does so on purpose, check it on "
    "the standard problems instead, through solve_least_squares or solve_equations."
)
_NO_CALLS = (
    "The results of {} record no call of the function. Write 'call iflag' and 'call x' each time "
    "that the port calls it."
)


def misnamed_outputs(runs: Runs) -> list[str]:
    """A note for each output that seems to be given under another name."""
    return [
        f"{routine} has no output {given}. Is {due} meant?"
        for routine in runs
        for given, due in misnamed([(run.case, run.result) for run in runs[routine]]).items()
    ]


def slips(runs: Runs, from_files: bool) -> Iterator[str]:
    """Notes on calls that are missing, pivots counted from elsewhere, and transposed matrices."""
    solves = {name: runs[name] for name in DRIVERS if _never_follows(runs[name])}
    silent = [name for name in solves if not any(run.result.calls for run in solves[name])]
    if from_files and silent:
        yield _NO_CALLS.format(", ".join(silent))
    elif solves:
        yield _OWN_WAY
    if shifted := [name for name in runs if _mostly(runs[name], "ipvt", _is_shifted)]:
        rule = "In a file it counts from 1."
        if not from_files:
            rule = "It counts from 0 in an adapter, and from 1 in a library and in this report."
        yield f"The ipvt of {', '.join(shifted)} is off by one throughout. {rule}"
    transposed = [
        f"{name} of {routine}"
        for routine, signature in SIGNATURES.items()
        for name in signature.outputs.split()
        if any(f" {name}[{rows}," in signature.arguments for rows in "mn")
        if _mostly(runs[routine], name, _is_transposed)
    ]
    if transposed:
        rule = " A matrix is written column by column." * from_files
        yield f"These have the right numbers, but transposed: {'; '.join(transposed)}.{rule}"


def _never_follows(runs: list[Run]) -> bool:
    astray = sum(len(run.case.calls) != len(run.result.calls) for run in runs if not run.failure)
    return astray > 0.75 * len(runs)


def _mostly(runs: list[Run], name: str, explains: Callable[[Run, Array, Array], bool]) -> bool:
    """Whether that explains most of the cases in which this output is clearly off."""
    explained = [
        explains(run, ours, theirs)
        for run in runs
        if run.difference and name in run.case.outputs and name in run.result.outputs
        for ours, theirs in [(run.case.outputs[name], run.result.outputs[name])]
        if ours.size == theirs.size and Pair(None, name, ours, theirs).gap > SAME
    ]
    return sum(explained) >= max(_LEAST_EVIDENCE, len(explained) / 2)


def _is_shifted(run: Run, ours: Array, theirs: Array) -> bool:
    return any(np.array_equal(ours + shift, theirs) for shift in (-1, 1))


def _is_transposed(run: Run, ours: Array, theirs: Array) -> bool:
    size = run.case.inputs.get("m" if run.case.routine == "qform" else "n", np.zeros(0))
    if not (size.size == 1 and size[0] >= 1 and ours.size % size[0] == 0 == size[0] % 1):
        return False
    by_rows = ours.reshape((-1, int(size[0])), order="F").ravel()
    return Pair(None, "", by_rows, theirs).gap <= SAME
