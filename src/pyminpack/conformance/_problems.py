"""The standard problems, for a port that has only a high-level call.

Such a port solves them in its own way, and is held to what the original achieves: as small a
residual, for not many more evaluations.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import pyminpack
from pyminpack._records.calls import flat
from pyminpack._records.trace import Trace, flat_fields
from pyminpack._validate import Array
from pyminpack.conformance._compare import Difference
from pyminpack.conformance._report import Finding, Verdict
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._worker.signatures import HIGH_LEVEL
from pyminpack.problems import Problem, equation_runs, least_squares_runs

_TOLERANCE = 1.49012e-8
# A residual norm may exceed the original's by this share of it, or of 1 if that is more.
_SLACK = 1e-5
# The evaluations of a port may be this many times the original's, plus those of a few steps.
_MORE, _SPARE_STEPS = 1.5, 3
# From a far start, the last bits of the start decide where a solve goes and how long it takes.
_STARTS, _SHIFT = 24, 1e-7
# Even so, correct ports end at another minimum, or at none, on a problem or two of the fifty.
_BAD_LUCK = 1 / 20
# Beyond this many evaluations for each unknown, a port is taken never to stop.
_MOST_EVALUATIONS = 2000


class Attempt(NamedTuple):
    """What came of one problem. ``norms`` has that of each evaluation, if they were watched."""

    result: Trace
    failure: str = ""
    norms: tuple[float, ...] = ()


class _Shortfall(NamedTuple):
    case: Trace
    attempt: Attempt
    difference: Difference | None


@functools.cache
def problems(call: str) -> dict[str, Problem]:
    runs = equation_runs() if call == "solve_equations" else least_squares_runs()
    return {str(problem): problem for problem in runs}


def case_of(call: str, problem: Problem) -> Trace:
    number = int(problem.label[1:])
    inputs = {"problem": number, "m": problem.m, "n": problem.n, "x": problem.x0, "tol": _TOLERANCE}
    return Trace(call, flat_fields(inputs), name=str(problem))


def norm(values: Array) -> float:
    length = math.hypot(*values.tolist())
    return math.inf if math.isnan(length) else length


def judge(call: str, attempts: dict[str, Attempt]) -> Finding:
    """From the attempts by name. A problem without one was skipped."""
    short: list[_Shortfall] = []
    ours, theirs = [], []
    for name, attempt in attempts.items():
        problem, outputs = problems(call)[name], attempt.result.outputs
        with_jacobian = bool(flat(outputs.get("njev")).any())
        if not attempt.failure and flat(outputs.get("x")).size != problem.n:
            attempt = attempt._replace(failure=f"gave no x of {problem.n} numbers")
        if _broke(attempt):
            short.append(_Shortfall(case_of(call, problem), attempt, None))
            continue
        if math.isfinite(count := outputs.get("nfev", np.full(1, np.nan)).sum()):
            ours.append(int(_original(problem, with_jacobian, 0)[1]))
            theirs.append(int(count))
        if difference := _shortfall(problem, attempt, with_jacobian):
            short.append(_Shortfall(case_of(call, problem), attempt, difference))
    wrong = len(short) > _BAD_LUCK * len(attempts) or any(_broke(each.attempt) for each in short)
    finding = Finding(
        call,
        Verdict.WRONG if wrong else Verdict.ROUNDING if attempts else Verdict.ABSENT,
        checked=len(attempts),
        differing=len(short),
        rounding=0 if wrong else len(short),
        wrong=len(short) if wrong else 0,
        wrong_cases=tuple(each.case.name for each in short if wrong),
        skipped=len(problems(call)) - len(attempts),
        not_compared=("nfev",) if attempts and not (ours or short) else (),
        evaluations=(sum(ours), sum(theirs)) if ours else None,
    )
    if not short:
        return finding
    case, attempt, difference = max(short, key=_gravity)
    failure = attempt.failure or None
    return replace(
        finding, case=case, result=attempt.result, difference=difference, failure=failure
    )


def _broke(attempt: Attempt) -> bool:
    """An exception does not count, since many ports raise one where the original gives up."""
    return bool(attempt.failure) and not attempt.failure.startswith("raised")


def _gravity(shortfall: _Shortfall) -> tuple[int, float]:
    if (difference := shortfall.difference) is None:
        return 2, 0
    return difference.field == "fnorm", difference.b / max(difference.a, 1)


def _shortfall(problem: Problem, attempt: Attempt, with_jacobian: bool) -> Difference | None:
    """None if the original does as badly, or gives up, from some start next to the standard one."""
    outputs = attempt.result.outputs
    x = outputs.get("x", np.full(1, np.nan))
    reached = norm(problem.fun(x)) if np.isfinite(x).all() else math.inf
    spare = _SPARE_STEPS * (1 if with_jacobian else problem.n + 1)
    worst_norm = most = 0.0
    for start in range(_STARTS):
        fnorm, nfev, converged = _original(problem, with_jacobian, start)
        if not converged:
            return None
        worst_norm, most = max(worst_norm, fnorm), max(most, nfev)
        enough = worst_norm + _SLACK * max(worst_norm, 1)
        # What a port spends on a tighter tolerance than the original's is not held against it.
        watched = (count for count, each in enumerate(attempt.norms, 1) if each <= enough)
        spent = next(watched, flat(outputs.get("nfev")).sum())
        if reached <= enough and not spent > _MORE * most + spare:
            return None
    fnorm, nfev, _ = _original(problem, with_jacobian, 0)
    if reached > enough:
        return Difference(None, "fnorm", 0, fnorm, reached, None)
    return Difference(None, "nfev", 0, nfev, float(outputs["nfev"].sum()), None)


@functools.cache
def _original(problem: Problem, with_jacobian: bool, start: int) -> tuple[float, float, bool]:
    """The residual norm, the evaluations, and whether it converged. Start 0 is the standard one."""
    shift = _SHIFT * Draw("start", start).plain(problem.n) * (start > 0)
    functions: list[Callable[..., Any]] = [problem.fun, problem.jac][: 1 + with_jacobian]
    if problem.label.startswith("L"):
        solver = "lmder" if with_jacobian else "lmdif"
    else:
        # hybrd and hybrj scale the unknowns and their simple forms do not. Ports follow either.
        solver = ("hybrj" if with_jacobian else "hybrd") + "1" * (start % 2 == 0)
    result = getattr(pyminpack, solver)(*functions, problem.x0 * (1 + shift))
    converged = result.info != 5 if solver.startswith("lm") else result.info == 1
    return norm(result.fvec), float(result.nfev), converged


def cases() -> Iterator[Trace]:
    for call in HIGH_LEVEL:
        yield from (case_of(call, problem) for problem in problems(call).values())


class Evaluator:
    """Evaluates one problem for a port that runs elsewhere, and counts."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._njev = problem, 0
        self._norms: list[float] = []

    def __call__(self, flag: int, point: bytes) -> bytes | None:
        """The residuals (1) or the Jacobian by columns (2). None if the port has had enough."""
        problem, x = self._problem, np.frombuffer(point)
        if len(self._norms) + self._njev > _MOST_EVALUATIONS * problem.n:
            return None
        shape = (problem.m, problem.n if flag == 2 else 1)
        function = problem.jac if flag == 2 else problem.fun
        values = function(x) if np.isfinite(x).all() else np.full(shape, np.nan)
        if flag == 2:
            self._njev += 1
        else:
            self._norms.append(norm(values.ravel()))
        return values.tobytes("F")

    def attempt(self, result: Trace, failure: str) -> Attempt:
        result.outputs |= flat_fields({"nfev": len(self._norms), "njev": self._njev})
        return Attempt(result, failure, tuple(self._norms))
