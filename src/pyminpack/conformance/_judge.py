"""From a target's results to a verdict on each routine."""

import dataclasses
import math
import sys
from typing import NamedTuple

import numpy as np

from pyminpack._records.trace import Trace
from pyminpack.conformance._compare import Difference, Pair, first_difference, largest_difference
from pyminpack.conformance._conventions import in_original_conventions
from pyminpack.conformance._fused import is_fused
from pyminpack.conformance._printing import Precision
from pyminpack.conformance._report import Finding, Verdict
from pyminpack.conformance._rounding import beyond_rounding, impossible
from pyminpack.conformance._worker.signatures import SIGNATURES

# How many disturbed runs must fail to explain a case before it is called wrong. Once a few cases
# have settled the verdict, the rest change only a count, and get fewer.
_THOROUGH, _QUICK, _SETTLED = 80, 5, 3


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


class Judgement(NamedTuple):
    finding: Finding
    wrong: list[Run]


def compare(case: Trace, result: Trace, failure: str) -> Run:
    if failure and not result.outputs:
        return Run(case, result, failure, None)
    difference = first_difference(case, result)
    # A port may lack any output, but not all of them.
    due = [name for name in case.outputs if name != "iflag"]
    finished = [call.flag for call in case.calls] == [call.flag for call in result.calls]
    if due and finished and not (failure or result.outputs.keys() & due):
        failure = f"gave no {', '.join(due)}"
    return Run(case, result, failure, difference)


def is_special(case: Trace) -> bool:
    """Whether it has improper input, or numbers beyond the normal range of doubles."""
    arrays = [*case.inputs.values(), *case.outputs.values(), *(c.values for c in case.calls)]
    sizes = np.abs(np.concatenate([np.zeros(0), *arrays]))
    normal = np.isfinite(sizes) & ((sizes >= sys.float_info.min) | (sizes == 0))
    is_empty = bool(np.any(case.inputs.get("n", 1) == 0))
    return case.name.startswith(("improper", "underflow")) or is_empty or not normal.all()


def family(case: Trace) -> str:
    return case.name.rpartition("-")[0] or case.name


def judge(routine: str, runs: list[Run], total: int, printed: Precision | None = None) -> Judgement:
    """``total`` counts the skipped cases too. ``printed`` is the precision of a file of results."""
    failed = sorted((run for run in runs if run.differs), key=lambda run: run.size)
    finding = Finding(
        routine,
        Verdict.IDENTICAL if runs else Verdict.ABSENT,
        checked=len(runs),
        differing=len(failed),
        skipped=total - len(runs),
        not_compared=_not_compared(runs),
        few_digits=printed is not None,
    )
    if not failed:
        return Judgement(finding, [])

    def unexplained(run: Run, attempts: int) -> list[Pair]:
        result = run.result
        if printed:
            result = printed.restored(run.case, in_original_conventions(run.case, result))
        return [] if run.failure else beyond_rounding(run.case, result, attempts)

    wrong: list[tuple[Run, list[Pair]]] = []
    special: list[Run] = []
    for run in failed:
        apart = is_special(run.case)
        settled = sum(bool(pairs) for _, pairs in wrong) >= _SETTLED
        attempts = _QUICK if apart or settled else _THOROUGH
        # In a special case, a NaN for a number is to be listed even if rounding might do the same.
        first = run.difference
        pairs = unexplained(
            run, 0 if apart and first and math.isnan(first.a + first.b) else attempts
        )
        if (pairs or run.failure) and apart:
            special.append(run)
        elif pairs or run.failure:
            wrong.append((run, pairs))

    shown = next((run for run in failed if run not in special), failed[0])
    for run, _ in sorted(wrong, key=lambda each: _weight(*each), reverse=True):
        if run.failure or (pairs := unexplained(run, _THOROUGH)):
            shown = run if run.failure else run._replace(difference=_clearest(run, pairs))
            break
        wrong = [each for each in wrong if each[0] is not run]
    finding = dataclasses.replace(
        finding,
        verdict=Verdict.WRONG if wrong else Verdict.ROUNDING,
        rounding=len(failed) - len(wrong) - len(special),
        wrong=len(wrong),
        special=len(special),
        wrong_cases=tuple(run.case.name for run, _ in wrong),
        special_cases=tuple(run.case.name for run in special),
        case=shown.case,
        result=shown.result,
        difference=shown.difference,
        failure=shown.failure or None,
        fused=is_fused((run.case, run.result) for run in runs),
    )
    return Judgement(finding, [run for run, _ in wrong])


def _not_compared(runs: list[Run]) -> tuple[str, ...]:
    """The outputs that some case lacks although the target saw it through."""
    finished = (run for run in runs if run.result.outputs and not run.failure)
    lacking = (
        name for run in finished for name in run.case.outputs if name not in run.result.outputs
    )
    return tuple(dict.fromkeys(lacking))


def _is_the_answer(run: Run, pair: Pair) -> bool:
    return bool(pair.call) or pair.field == SIGNATURES[run.case.routine].answer


def _that_matters(run: Run, pairs: list[Pair]) -> Pair:
    """The first call, since all that follows comes from it, or the answer, or the largest gap."""
    # A fault in one output can pass for a change of sign, which then makes a right one look wrong.
    pairs = [pair for pair in pairs if _as_given(run, pair).gap >= pair.gap / 100] or pairs
    answers = (pair for pair in pairs if _is_the_answer(run, pair))
    return next(answers, None) or max(pairs, key=_magnitude)


def _as_given(run: Run, pair: Pair) -> Pair:
    """With the numbers as the target gave them, before any change of sign."""
    return pair if pair.call else pair._replace(b=run.result.outputs[pair.field])


def _magnitude(pair: Pair) -> int:
    """Of the gap. A tenth is as clear a fault as more, and numbers show more than a decision."""
    return -2 if math.isinf(pair.gap) else min(math.floor(math.log10(pair.gap)), -1)


def _only_impossible(run: Run, pairs: list[Pair]) -> bool:
    """Right numbers beside an impossible code, count or pivot leave no doubt about the fault."""
    return len(pairs) == len(impossible(run.case, run.result))


def _weight(run: Run, pairs: list[Pair]) -> tuple[int, int, int]:
    """Greatest for the best example of a fault."""
    if run.failure:
        return 3, 0, -run.size
    if _only_impossible(run, pairs):
        return 2, 0, -run.size
    pair = _that_matters(run, pairs)
    return _is_the_answer(run, pair), _magnitude(pair), -run.size


def _clearest(run: Run, pairs: list[Pair]) -> Difference:
    pair = _that_matters(run, pairs)
    return largest_difference(pair, _as_given(run, pair).b)
