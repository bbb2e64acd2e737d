"""From the verdicts to the routines that explain them."""

import re

from pyminpack.conformance._judge import Judgement, Run, Runs, family
from pyminpack.conformance._report import Verdict
from pyminpack.conformance._worker.signatures import ROUTINES, below

# The families with nothing degenerate or extreme about them.
_ORDINARY = ("plain", "walk")


def suspects(judged: dict[str, Judgement], runs: Runs) -> tuple[list[str], list[str]]:
    """The lowest routines that are wrong, then the lowest that differ at all; and notes on them."""
    absent = [name for name in ROUTINES if judged[name].finding.verdict is Verdict.ABSENT]
    unlinked = [name for name in absent if _is_unlinked(name, judged)]
    wrong = {name: each.wrong for name, each in judged.items() if each.wrong}
    differ = {name: found for name in runs if (found := [r for r in runs[name] if r.differs])}
    faulty, notes = _explaining(wrong, absent, unlinked, runs)
    rounding, other_notes = _explaining(differ, absent, unlinked, runs)
    if wrong:
        rounding = [name for name in rounding if name not in absent and name not in wrong]
    elif rounded := {name: differ[name] for name in differ if judged[name].finding.rounding}:
        # A routine that differs only in special cases explains no difference in the others.
        first, other_notes = _explaining(rounded, absent, unlinked, runs)
        rounding = [*first, *rounding]
    if unlinked:
        notes.insert(0, f"The library calls {', '.join(unlinked)}, which it does not define.")
    return list(dict.fromkeys([*unlinked, *faulty, *rounding])), notes if wrong else other_notes


def _explaining(
    failing: Runs, absent: list[str], unlinked: list[str], runs: Runs
) -> tuple[list[str], list[str]]:
    """The routines that account for these failing cases, likeliest first."""
    # A callee that passes its ordinary cases hardly explains a caller that fails its own.
    ordinary = [name for name in failing if any(family(r.case) in _ORDINARY for r in failing[name])]
    lowest = [name for group in (failing, ordinary) for name in group if not below(name) & {*group}]
    lowest = [name for name in lowest if not below(name) & {*unlinked}]
    seen = [name for name in _seen_through_lmder(failing.get("lmder", [])) if name in absent]
    if seen := [name for name in seen if not below(name) & {*failing}]:
        return [*seen, *lowest], [
            f"Not callable alone, but seen to differ through lmder: {', '.join(seen)}."
        ]

    # Of the rest that were not checked, one that several suspects share is the likeliest, unless
    # a routine that passes calls it too. With no evidence against them, they get only a note.
    cleared = {"dpmpar", *unlinked, *(("enorm", "qrfac") if runs.get("lmder") else ())}
    cleared = cleared.union(*(below(name) for name in runs if runs[name] and name not in failing))
    computed = {name for name in lowest if any(map(_has_other_numbers, failing[name]))}
    callers = {
        name: sum(name in below(suspect) for suspect in computed)
        for name in absent
        if name not in cleared
    }
    unseen = ", ".join(sorted(filter(callers.get, callers), key=lambda name: -callers[name]))
    note = f"The cause may also lie in a routine that is called but was not checked: {unseen}."
    return lowest, [note] if unseen else []


def _has_other_numbers(run: Run) -> bool:
    """A port that failed, or never called the function, has shown nothing of its callees."""
    return not run.failure and bool(run.result.calls or not run.case.calls)


def _is_unlinked(routine: str, judged: dict[str, Judgement]) -> bool:
    complaint = re.compile(rf"undefined symbol: (\w+_MOD_)?{routine}_?\b")
    return any(complaint.search(each.finding.failure or "") for each in judged.values())


def _seen_through_lmder(failing: list[Run]) -> list[str]:
    """From solves that end at the first R. With one column, that is a norm and nothing else."""
    factored = [
        run
        for run in failing
        if run.case.name.startswith("via_") and run.difference and not run.failure
        if run.difference.field == "fjac" and run.difference.index is not None
    ]
    norms = [
        run
        for run in factored
        if run.case.outputs["fjac"].size == run.case.calls[0].values.size
        if abs(run.case.outputs["fjac"][0]) != abs(run.result.outputs["fjac"][0])
    ]
    if norms:
        return ["enorm"]
    return ["qrfac"] if factored else []
