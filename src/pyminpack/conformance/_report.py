"""What a check of a port found, as objects, as text and as JSON."""

import enum
import math
import textwrap
from dataclasses import asdict, dataclass, field
from typing import Any

from pyminpack._records.text_format import spell
from pyminpack._records.trace import Trace
from pyminpack._validate import Array
from pyminpack.conformance._compare import Difference

_SHOWN_NUMBERS = 16
_SHOWN_CALLS = 6
_SHOWN_SUSPECTS = 4


class Verdict(enum.StrEnum):
    """How one routine compares with the original."""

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
    case, result
        The smallest case that shows the verdict, and what the target made of it.
    difference
        Where those two part: ``a`` is the original's value and ``b`` the target's.
    failure
        A crash, a hang, an exception or a stray write in that case, else None.
    fused
        Whether the routine's results are exactly those of fused multiply-add.
    """

    routine: str
    verdict: Verdict
    checked: int = 0
    differing: int = 0
    case: Trace | None = None
    result: Trace | None = None
    difference: Difference | None = None
    failure: str | None = None
    fused: bool = False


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
        One for each of the 23 routines, lowest first.
    notes
        What else the reader should know.
    """

    target: str
    identical: bool
    constants: str | None
    suspects: list[str]
    findings: dict[str, Finding]
    notes: list[str] = field(default_factory=list)

    @property
    def fused(self) -> bool:
        """Whether fused multiply-add was recognised in any routine."""
        return any(finding.fused for finding in self.findings.values())

    def __bool__(self) -> bool:
        return self.identical

    def __repr__(self) -> str:
        outcome = "identical" if self.identical else f"not identical, suspects {self.suspects}"
        return f"<Report on {self.target}: {outcome}>"

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return {
            "identical": self.identical,
            "constants": self.constants,
            "suspects": self.suspects,
            "fused": self.fused,
            "target": self.target,
            "notes": self.notes,
            "routines": {name: _as_json(finding) for name, finding in self.findings.items()},
        }

    def __str__(self) -> str:
        constants = f"{self.constants} constants" if self.constants else "constants undetermined"
        outcome = "identical to" if self.identical else "differs from"
        lines = [f"{self.target}: {outcome} the original ({constants})"]
        if self.suspects:
            lines.append(f"Suspects: {', '.join(self.suspects)}")
        for note in self.notes:
            lines += textwrap.wrap(note, 100, break_long_words=False, break_on_hyphens=False)
        lines += ["", *map(_row, self.findings.values())]
        shown = [self.findings[name] for name in self.suspects if self.findings[name].case]
        for finding in shown[:_SHOWN_SUSPECTS]:
            lines += ["", *_evidence(finding)]
        return "\n".join(lines)


def _row(finding: Finding) -> str:
    verdict = "rounding only" if finding.verdict is Verdict.ROUNDING else finding.verdict
    counts = f"{finding.checked} cases" if finding.checked else ""
    if finding.differing:
        counts = f"{finding.differing} of {counts} differ"
    remark = finding.failure or ("fused multiply-add" if finding.fused else "")
    return f"  {finding.routine:8}{verdict:15}{counts}{'; ' if remark else ''}{remark}".rstrip()


def _evidence(finding: Finding) -> list[str]:
    case, difference = finding.case, finding.difference
    assert case is not None
    lines = [f"Smallest failing case of {finding.routine}: {case.name}"]
    given = ", ".join(f"{name}={_numbers(name, values)}" for name, values in case.inputs.items())
    lines += textwrap.wrap(
        given, 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
    )
    before = case.calls[: difference.call - 1] if difference and difference.call else case.calls
    for number, call in list(enumerate(before, 1))[-_SHOWN_CALLS:]:
        answer = f"stop {call.stop}" if call.stop else _numbers("values", call.values)
        lines.append(f"  call {number}: iflag={call.flag}, x={_numbers('x', call.x)} -> {answer}")
    if finding.failure:
        lines.append(f"  the target {finding.failure}")
    if difference:
        lines.append(f"  {difference.describe('original', 'target')}")
    return lines


def _numbers(name: str, values: Array) -> str:
    words = [spell(name, value) for value in values[:_SHOWN_NUMBERS].tolist()]
    if len(words) == 1:
        return words[0]
    return f"[{' '.join(words)}{' ...' if values.size > len(words) else ''}]"


def _as_json(finding: Finding) -> dict[str, Any]:
    difference = None
    if finding.difference:
        # JSON has no NaN and no infinity.
        difference = {
            name: repr(value) if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in asdict(finding.difference).items()
        }
    return {
        "verdict": finding.verdict.value,
        "checked": finding.checked,
        "differing": finding.differing,
        "case": finding.case.name if finding.case else None,
        "difference": difference,
        "failure": finding.failure,
        "fused": finding.fused,
    }
