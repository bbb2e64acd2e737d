"""A report as the command prints it."""

import collections
import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from pyminpack._records.text_format import spell
from pyminpack._validate import Array
from pyminpack.conformance._worker.signatures import HIGH_LEVEL, SIGNATURES

if TYPE_CHECKING:
    from pyminpack.conformance._report import Finding, Report

_SHOWN_NUMBERS = 16
_SHOWN_CALLS = 6
_SHOWN_ROUNDING = 2
_APART = "Special cases (NaN, infinity, underflow or improper input) that differ, and do not count"
_LEGEND = "A routine is identical (the same bits), correct (other bits, but no fault) or wrong:"


def render(report: "Report") -> str:
    findings = report.findings
    present = [finding for finding in findings.values() if finding.checked or finding.skipped]
    constants = f"{report.constants} constants" if report.constants else "constants undetermined"
    remark = f" ({constants})" if any(each.routine not in HIGH_LEVEL for each in present) else ""
    lines = [f"{report.target}: {_answer(report)}{_unseen(present)}{remark}", _extent(present)]
    # Once something is wrong, what merely rounds otherwise is beside the point.
    suspects = [name for name in report.suspects if report.correct or not _passes(findings[name])]
    if suspects:
        lines.append(f"{'Differences begin in' if report.correct else 'Suspects'}: ")
        lines[-1] += ", ".join(suspects)
    special = "; ".join(
        f"{each.routine} ({_families(each.special_cases)})" for each in present if each.special
    )
    for note in [*report.notes, *([f"{_APART}: {special}."] if special else [])]:
        lines += _wrapped(note)
    differs = any(each.differing for each in present if each.routine not in HIGH_LEVEL)
    lines += ["", *[_LEGEND] * differs, *_table(present)]
    if absent := [name for name, each in findings.items() if not (each.checked or each.skipped)]:
        lines += _wrapped(f"absent: {', '.join(absent)}", "  ")
    shown = [findings[name] for name in suspects if findings[name].case]
    shown = shown[:_SHOWN_ROUNDING] if report.correct else shown
    unlucky = (each for each in present if each.routine in HIGH_LEVEL and each.rounding)
    for finding in (*shown, *unlucky):
        lines += ["", *_evidence(finding)]
    return "\n".join(lines)


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def _passes(finding: "Finding") -> bool:
    return finding.checked > 0 and finding.verdict != "wrong"


def _answer(report: "Report") -> str:
    routines = [each for each in report.findings.values() if each.routine not in HIGH_LEVEL]
    checked = sum(each.checked for each in routines)
    if not report.correct:
        return "wrong"
    if not checked:
        return "correct on the standard problems"
    if report.identical:
        partial = any(each.skipped for each in routines)
        solved = any(report.findings[call].checked for call in report.findings.keys() & HIGH_LEVEL)
        return (
            "identical to the original"
            + partial * f" in the {counted(checked, 'case')} it ran"
            + solved * ", and correct on the standard problems"
        )
    if any(each.few_digits for each in routines):
        return "correct to the digits that were written"
    if any(each.rounding for each in routines):
        return "correct but for rounding"
    if any(each.special for each in routines):
        return "correct, and identical but for special cases"
    return "correct"


def _unseen(present: list["Finding"]) -> str:
    """A verdict that does not rest on a routine's main output must say so."""
    lacking = [
        f"{answer} of {each.routine}"
        for each in present
        if each.routine in SIGNATURES and each.verdict != "wrong"
        if (answer := SIGNATURES[each.routine].answer) in each.not_compared
    ]
    return f", without comparing {', '.join(lacking)}" if lacking else ""


def _extent(present: list["Finding"]) -> str:
    cases = [each.checked for each in present if each.checked and each.routine not in HIGH_LEVEL]
    problems = sum(each.checked for each in present if each.routine in HIGH_LEVEL)
    parts = [f"{counted(sum(cases), 'case')} of {counted(len(cases), 'routine')}"]
    if problems:
        parts = [*(parts if cases else []), counted(problems, "standard problem")]
    lacking = sum(len(each.not_compared) for each in present)
    rest = f"; {counted(lacking, 'output')} not compared" if lacking else ""
    return f"Compared {' and '.join(parts)}; {sum(each.skipped for each in present)} skipped{rest}."


def _wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        100,
        initial_indent=indent,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _families(names: Iterable[str]) -> str:
    counts = collections.Counter(name.split("-")[0].removeprefix("simple_") for name in names)
    merged: collections.Counter[str] = collections.Counter()
    for name, count in counts.items():
        merged["improper" if name.startswith("improper") else name] += count
    return ", ".join(f"{count} {name}" for name, count in merged.most_common())


def _table(present: list["Finding"]) -> list[str]:
    width = max((len(finding.routine) for finding in present), default=0) + 2
    return [
        f"  {finding.routine:{width}}{_verdict(finding):11}{_counts(finding)}"
        for finding in present
    ]


def _verdict(finding: "Finding") -> str:
    return "correct" if finding.verdict == "rounding" else finding.verdict


def _counts(finding: "Finding") -> str:
    cases = counted(finding.checked, "problem" if finding.routine in HIGH_LEVEL else "case")
    kinds = {"wrong": finding.wrong, "rounding": finding.rounding, "special": finding.special}
    if finding.routine in HIGH_LEVEL:
        kinds = {"short of the original": finding.differing}
    split = ", ".join(f"{count} {kind}" for kind, count in kinds.items() if count)
    if finding.differing and not split:  # a stored report may lack the split
        split = f"{finding.differing} differ"
    parts = [f"{cases}: {split}" if split else cases]
    if finding.skipped:
        parts.append(f"{finding.skipped} skipped")
    if finding.evaluations:
        parts.append("{1} evaluations for the original's {0}".format(*finding.evaluations))
    if remark := finding.failure or ("fused multiply-add" if finding.fused else ""):
        parts.append(remark)
    return "; ".join(parts)


def _evidence(finding: "Finding") -> list[str]:
    case, difference = finding.case, finding.difference
    assert case is not None
    among = " among those with the largest gap" if finding.wrong > 1 and difference else ""
    lines = [f"Smallest failing case of {finding.routine}{among}: {case.name}"]
    if finding.routine in HIGH_LEVEL:
        lines = [f"Worst problem of {finding.routine}: {case.name}"]
    elif finding.verdict != "wrong":
        lines = [f"Smallest case in which {finding.routine} differs harmlessly: {case.name}"]
    given = ", ".join(f"{name}={_numbers(name, values)}" for name, values in case.inputs.items())
    lines += _wrapped(given, "  ")
    before = case.calls[: difference.call - 1] if difference and difference.call else case.calls
    if finding.failure and not difference:
        before = before[: len(finding.result.calls) if finding.result else 0]
    lines += ["  The original's calls up to that point:"] * bool(before)
    for number, call in list(enumerate(before, 1))[-_SHOWN_CALLS:]:
        answer = f"stop {call.stop}" if call.stop else _numbers("values", call.values)
        lines.append(f"    call {number}: iflag={call.flag}, x={_numbers('x', call.x)} -> {answer}")
    if finding.failure:
        lines.append(f"  the target {finding.failure}")
    if difference:
        lines.append(f"  {difference.describe('original', 'target')}")
    if finding.wrong > 1:
        lines += _wrapped(f"Wrong cases by family: {_families(finding.wrong_cases)}", "  ")
    return lines


def _numbers(name: str, values: Array) -> str:
    words = [spell(name, value) for value in values[:_SHOWN_NUMBERS].tolist()]
    if len(words) == 1:
        return words[0]
    return f"[{' '.join(words)}{' ...' if values.size > len(words) else ''}]"
