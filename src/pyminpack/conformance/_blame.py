"""From the verdicts to the routines that explain them."""

import re

from pyminpack.conformance._judge import Run, Runs, judge
from pyminpack.conformance._report import Finding, Report, Verdict
from pyminpack.conformance._worker.signatures import DRIVERS, ROUTINES, SIGNATURES, below

_FUSED = (
    "The target uses fused multiply-add, which rounds a*b + c once where the original rounds "
    "twice. Compile it with -ffp-contract=off, or your compiler's equivalent, and check again."
)


def report(target: str, runs: Runs, constants: str | None) -> Report:
    if not any(runs.values()):
        raise ValueError(f"{target} has nothing to check: it ran no case of any MINPACK routine")
    findings: dict[str, Finding] = {}
    for routine in ROUTINES:
        # A compiler that fuses does so everywhere.
        rounds = any(finding.fused for finding in findings.values()) or any(
            findings[callee].verdict is Verdict.ROUNDING for callee in below(routine)
        )
        findings[routine] = judge(routine, runs.get(routine, []), rounds)
    notes = [_FUSED] if any(finding.fused for finding in findings.values()) else []
    suspects = _suspects(findings, runs, notes)
    notes += _not_compared(runs)
    identical = not any(finding.differing for finding in findings.values())
    return Report(target, identical, constants, suspects, findings, notes)


def _suspects(findings: dict[str, Finding], runs: Runs, notes: list[str]) -> list[str]:
    """The lowest routines that are wrong, then the lowest that differ at all."""
    wrong = [name for name in ROUTINES if findings[name].verdict is Verdict.WRONG]
    differ = [name for name in ROUTINES if findings[name].differing]
    lowest = [name for group in (wrong, differ) for name in group if not below(name) & {*group}]
    # A callee that passes its ordinary cases hardly explains a caller that fails its own.
    ordinary = [name for name in differ if any(map(_fails_ordinary, runs[name]))]
    lowest += [name for name in ordinary if not below(name) & {*ordinary}]
    absent = [name for name in ROUTINES if findings[name].verdict is Verdict.ABSENT]

    unlinked = [name for name in absent if _is_unlinked(name, findings)]
    if unlinked:
        notes.append(f"The library calls {', '.join(unlinked)}, which it does not define.")
        lowest = [name for name in lowest if not below(name) & {*unlinked}]
    seen = [name for name in _seen_through_lmder(runs) if name in absent]
    seen = [name for name in seen if not below(name) & {*differ}]
    if seen:
        notes.append(f"Not callable alone, but seen to differ through lmder: {', '.join(seen)}.")

    # Of the rest that cannot be called alone, one that several suspects share is likelier than
    # a fault in each of them, unless a routine that is identical calls it too.
    cleared = {"dpmpar", *(("enorm", "qrfac") if runs.get("lmder") else ())}
    for name in ROUTINES:
        if findings[name].verdict is Verdict.IDENTICAL:
            cleared |= below(name)
    callers = {
        name: sum(name in below(suspect) for suspect in {*lowest})
        for name in absent
        if name not in cleared
    }
    if seen:
        callers = {}
    shared = [name for name, count in callers.items() if count > 1]
    shared.sort(key=lambda name: -callers[name])
    unseen = [name for name, count in callers.items() if count and name not in unlinked]
    if unseen:
        notes.append(f"Suspected only because their callers differ: {', '.join(unseen)}.")
    return list(dict.fromkeys([*unlinked, *seen, *shared, *lowest, *unseen]))


def _fails_ordinary(run: Run) -> bool:
    return run.differs and run.case.name.startswith("plain-")


def _is_unlinked(routine: str, findings: dict[str, Finding]) -> bool:
    complaint = re.compile(rf"undefined symbol: {routine}_?\b")
    return any(complaint.search(finding.failure or "") for finding in findings.values())


def _seen_through_lmder(runs: Runs) -> list[str]:
    """From solves that end at the first R. With one column, that is a norm and nothing else."""
    factored = [
        run
        for run in runs.get("lmder", ())
        if run.case.name.startswith("via_") and run.difference and not run.failure
        if run.difference.field == "fjac" and run.difference.index is not None
    ]
    norms = [
        run
        for run in factored
        if run.case.outputs["ipvt"].size == 1
        if abs(run.case.outputs["fjac"][0]) != abs(run.result.outputs["fjac"][0])
    ]
    if not norms:
        return ["qrfac"] if factored else []
    if judge("lmder", norms, False).verdict is Verdict.ROUNDING and (
        judge("lmder", factored, True).verdict is Verdict.WRONG
    ):
        return ["qrfac", "enorm"]
    return ["enorm"]


def _not_compared(runs: Runs) -> list[str]:
    withheld: dict[str, list[str]] = {}
    for driver in DRIVERS:
        given = {name for run in runs.get(driver, ()) for name in run.result.outputs}
        for name in SIGNATURES[driver].outputs.split():
            if given and name not in given:
                withheld.setdefault(name, []).append(driver)
    parts = [f"{name} of {', '.join(drivers)}" for name, drivers in withheld.items()]
    return [f"Not returned, so not compared: {'; '.join(parts)}."] if parts else []
