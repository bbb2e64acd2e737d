"""From everything that a target did to the report on it."""

import dataclasses
from collections.abc import Callable

from pyminpack.conformance import _printing
from pyminpack.conformance._blame import suspects
from pyminpack.conformance._conventions import in_original_conventions
from pyminpack.conformance._judge import Run, Runs, judge
from pyminpack.conformance._report import Finding, Report, Verdict
from pyminpack.conformance._slips import misnamed_outputs, slips
from pyminpack.conformance._worker.signatures import ROUTINES

_FUSED = (
    "The target uses fused multiply-add, which rounds a*b + c once where the original rounds "
    "twice. For the original's bits, compile it with -ffp-contract=off or your compiler's "
    "equivalent."
)


@dataclasses.dataclass
class Evidence:
    """What a target made of the cases, how many it was offered, and how it did on the problems."""

    runs: Runs = dataclasses.field(default_factory=dict)
    offered: dict[str, int] = dataclasses.field(default_factory=dict)
    problems: list[Finding] = dataclasses.field(default_factory=list)
    from_files: bool = False

    def __bool__(self) -> bool:
        return any(self.runs.values()) or any(each.checked for each in self.problems)


def report(target: str, evidence: Evidence, constants: str | None) -> Report:
    if not evidence:
        raise ValueError(f"{target} has nothing to check: it ran no case of any MINPACK routine")
    runs = {name: evidence.runs.get(name, []) for name in ROUTINES}
    written = {
        name: [(run.case, run.result) for run in runs[name]] if evidence.from_files else []
        for name in ROUTINES
    }
    printed = {name: _printing.lost_digits(written[name]) for name in ROUTINES}
    excused = {name: lost for name, lost in printed.items() if lost and lost.can_show_a_fault}
    judged = {
        name: judge(name, runs[name], evidence.offered.get(name, 0), excused.get(name))
        for name in ROUTINES
    }
    findings = {name: each.finding for name, each in judged.items()}
    findings |= {each.routine: each for each in evidence.problems}
    blamed, blame_notes = suspects(judged, runs)
    blamed += [each.routine for each in evidence.problems if each.wrong]

    notes = [
        f"The results of {', '.join(name for name in ROUTINES if printed[name] == precision)} "
        f"{precision}, "
        + ("and are judged only to those" if precision.can_show_a_fault else "too few to pass")
        + ". Write 17 significant digits (%.17g)."
        for precision in dict.fromkeys(filter(None, printed.values()))
    ]
    if _printing.lost_sign_of_zero([pair for each in written.values() for pair in each]):
        notes.append(f"The results {_printing.ZEROS_NOTE}. Write the sign to have it compared.")
    notes += [_FUSED] * any(finding.fused for finding in findings.values())
    if signed := _routines_with(runs, _has_other_signs):
        notes.append(f"Rows of the factors have other signs, which is no fault, in: {signed}.")
    misnamed = misnamed_outputs(runs)
    notes += [*slips(runs, evidence.from_files), *blame_notes, *misnamed, *_not_compared(findings)]
    identical = (
        any(runs.values())
        and not misnamed
        and not any(
            finding.verdict is Verdict.WRONG or (finding.differing and name in ROUTINES)
            for name, finding in findings.items()
        )
    )
    return Report(target, identical, constants, blamed, findings, notes)


def _routines_with(runs: Runs, test: Callable[[Run], bool]) -> str:
    return ", ".join(name for name in runs if any(map(test, runs[name])))


def _has_other_signs(run: Run) -> bool:
    """In an ordinary case, where rounding cannot have chosen a sign."""
    if not (run.difference and run.case.name in ("plain-2", "plain-3", "plain-4")):
        return False
    given = run.result.outputs
    ours = in_original_conventions(run.case, run.result).outputs
    return any(((ours[name] == -given[name]) & (given[name] != 0)).any() for name in ours)


def _not_compared(findings: dict[str, Finding]) -> list[str]:
    parts = [
        f"{', '.join(finding.not_compared)} of {name}"
        for name, finding in findings.items()
        if finding.not_compared
    ]
    return [f"Not returned, so not compared: {'; '.join(parts)}."] if parts else []
