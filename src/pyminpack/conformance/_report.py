"""What a check of a port found, as objects and as JSON."""

import enum
import math
from dataclasses import asdict, dataclass, field
from typing import Any

from pyminpack._records.trace import Trace
from pyminpack.conformance._compare import Difference
from pyminpack.conformance._text import render


class Verdict(enum.StrEnum):
    """How one routine compares with the original. ROUNDING is correct but not identical."""

    __module__ = "pyminpack.conformance"

    IDENTICAL = "identical"
    ROUNDING = "rounding"
    WRONG = "wrong"
    ABSENT = "absent"


@dataclass(frozen=True)
class Finding:
    """The outcome for one routine.

    Attributes
    ----------
    routine, verdict
    checked, differing
        How many cases the target ran, and how many of them differ.
    rounding, wrong, special
        How many of those differ by rounding, are wrong, and differ by more but do not count,
        because they have NaN, infinity, underflow or improper input.
    wrong_cases, special_cases
        The names of the last two kinds.
    skipped
        How many cases the target declined, or did not reach after a crash.
    not_compared
        The outputs that the target lacks.
    case, result
        The case that best shows the verdict, and what the target made of it.
    difference
        The gap in it that matters: ``a`` is the original's value and ``b`` the target's.
    failure
        A crash, a hang, an exception or a stray write in that case, else None.
    fused
        Whether the routine's results are exactly those of fused multiply-add.
    evaluations
        On the standard problems, the original's number of evaluations and the target's.
    few_digits
        Whether the results were written with too few digits, and judged only to those.
    """

    __module__ = "pyminpack.conformance"

    routine: str
    verdict: Verdict
    checked: int = 0
    differing: int = 0
    case: Trace | None = None
    result: Trace | None = None
    difference: Difference | None = None
    failure: str | None = None
    fused: bool = False
    rounding: int = 0
    wrong: int = 0
    special: int = 0
    wrong_cases: tuple[str, ...] = ()
    special_cases: tuple[str, ...] = ()
    skipped: int = 0
    not_compared: tuple[str, ...] = ()
    evaluations: tuple[int, int] | None = None
    few_digits: bool = False


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `verify` or `verify_results`. ``str(report)`` is what the command prints.

    Attributes
    ----------
    target
        What was checked.
    identical
        Whether every routine present is identical under one set of constants.
    constants
        ``"argonne"`` or ``"ieee"``; None if the target has neither, or nothing in it tells.
    suspects
        The routines to look at, likeliest first. Those that differ only through them are left out.
    findings
        One for each of the 23 routines, lowest first, and one for each high-level call present.
    notes
        What else the reader should know.
    """

    __module__ = "pyminpack.conformance"

    target: str
    identical: bool
    constants: str | None
    suspects: list[str]
    findings: dict[str, Finding]
    notes: list[str] = field(default_factory=list)

    @property
    def correct(self) -> bool:
        """Whether something was compared and nothing is wrong. An identical target is correct."""
        verdicts = {finding.verdict for finding in self.findings.values()} - {Verdict.ABSENT}
        return bool(verdicts) and Verdict.WRONG not in verdicts

    @property
    def fused(self) -> bool:
        """Whether fused multiply-add was recognised in any routine."""
        return any(finding.fused for finding in self.findings.values())

    def __bool__(self) -> bool:
        return self.identical

    def __repr__(self) -> str:
        outcome = "correct but not identical" if self.correct else "wrong"
        outcome = "identical" if self.identical else f"{outcome}, suspects {self.suspects}"
        return f"<Report on {self.target}: {outcome}>"

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {
            "identical": self.identical,
            "correct": self.correct,
            "checked": sum(finding.checked for finding in self.findings.values()),
            "skipped": sum(finding.skipped for finding in self.findings.values()),
            "constants": self.constants,
            "suspects": self.suspects,
            "fused": self.fused,
            "target": self.target,
            "notes": self.notes,
            "routines": {name: _as_json(finding) for name, finding in self.findings.items()},
        }

    def __str__(self) -> str:
        return render(self)


def _as_json(finding: Finding) -> dict[str, Any]:
    difference = None
    if finding.difference:
        # JSON has no NaN and no infinity.
        difference = {
            name: repr(value) if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in asdict(finding.difference).items()
        }
        if finding.difference.changes_sign:
            difference["ulps"] = None
    return {
        "verdict": finding.verdict.value,
        "checked": finding.checked,
        "differing": finding.differing,
        "rounding": finding.rounding,
        "wrong": finding.wrong,
        "special": finding.special,
        "skipped": finding.skipped,
        "not_compared": list(finding.not_compared),
        "wrong_cases": list(finding.wrong_cases),
        "special_cases": list(finding.special_cases),
        "evaluations": list(finding.evaluations) if finding.evaluations else None,
        "case": finding.case.name if finding.case else None,
        "difference": difference,
        "failure": finding.failure,
        "fused": finding.fused,
        "few_digits": finding.few_digits,
    }
