"""Checking a target that can be run from here."""

import dataclasses
import functools
import os
import re
from collections.abc import Callable

import numpy as np

from pyminpack import _validate as check
from pyminpack._records.text_format import path_argument
from pyminpack._records.trace import Trace
from pyminpack.conformance import _problems
from pyminpack.conformance._child import HUNG, Child, Died
from pyminpack.conformance._constants import constants_of
from pyminpack.conformance._judge import Runs, compare, is_special
from pyminpack.conformance._report import Finding, Report, Verdict
from pyminpack.conformance._suite import cases
from pyminpack.conformance._summing_up import Evidence, report
from pyminpack.conformance._wire import Outcome
from pyminpack.conformance._worker.library import POISON
from pyminpack.conformance._worker.signatures import HIGH_LEVEL, ROUTINES, below
from pyminpack.conformance._worker.symbols import LOOKED_FOR

_ADAPTER = re.compile(r"[\w.]+:[\w.]+")
_LONGEST_TIMEOUT = 86400.0
# After this many crashes or hangs in a routine's special cases, the rest of them are skipped.
_MOST_DEATHS = 3
_LOOKED_FOR = {
    "library": LOOKED_FOR,
    "adapter": f"It looked for functions named {', '.join((*ROUTINES, *HIGH_LEVEL))}",
}


def verify(
    target: str | os.PathLike[str],
    *,
    interface: str | None = None,
    python: str | os.PathLike[str] | None = None,
    timeout: float = 5.0,
) -> Report:
    """Run the vector suite on a MINPACK, in a child process, and judge its results.

    Parameters
    ----------
    target : str or path
        A shared library, ``"scipy"``, or ``"module:object"`` for an object whose functions are
        called as pyminpack's own are, or that has ``solve_least_squares(fun, jac, x0)`` or
        ``solve_equations(fun, jac, x0)``.
    interface : {"fortran", "cminpack"}, optional
        Which symbols of a library to check. By default, all that it has.
    python : path, optional
        The interpreter in which to import SciPy or the adapter. It needs NumPy but no pyminpack.
    timeout : float
        The seconds that one case may take before it counts as a hang.

    Raises
    ------
    ValueError
        If the target cannot be loaded or has nothing to check.

    Examples
    --------
    >>> verify("pyminpack:kernels").identical
    True
    """
    name = path_argument(target, "target")
    timeout = min(check.positive(timeout, "timeout"), _LONGEST_TIMEOUT)
    kind = "library"
    if target == "scipy":
        kind = "scipy"
    elif os.path.isfile(name):
        name = os.path.abspath(name)
    elif _ADAPTER.fullmatch(name):
        kind = "adapter"
    if interface is not None:
        check.choice(interface, "interface", ("fortran", "cminpack"))
        if kind != "library":
            raise ValueError("interface applies only to a shared library")
    if python is not None:
        python = path_argument(python, "python")
        if kind == "library":
            raise ValueError("python applies only to scipy or an adapter")

    label = os.fspath(target)
    first, interfaces = _check(label, Child(kind, name, interface, python, timeout), timeout)
    if interface or len(interfaces) < 2:
        return first
    second, _ = _check(label, Child(kind, name, interfaces[1], None, timeout), timeout)
    return _of_two_interfaces(first, second)


def _check(label: str, child: Child, timeout: float) -> tuple[Report, list[str]]:
    with child:
        try:
            child.start()
        except Died as death:
            findings = {name: Finding(name, Verdict.ABSENT) for name in ROUTINES}
            return Report(label, False, None, [], findings, [f"On loading, it {death}."]), []
        except OSError as error:
            raise ValueError(f"python cannot be run: {error}") from None
        if not child.routines:
            raise ValueError(f"{label} has nothing to check. {_LOOKED_FOR[child.kind]}.")
        tried = "argonne"
        runs = run_cases(child, ["dpmpar"], tried, timeout)
        if not runs.get("dpmpar"):
            runs = run_cases(child, child.routines, tried, timeout)
        constants = constants_of(runs, tried)
        if runs.get("dpmpar") or constants == "ieee":
            tried = constants or _nearest(runs)
            runs = run_cases(child, child.routines, tried, timeout)
        solved = [_solve(child, call, timeout) for call in HIGH_LEVEL if call in child.routines]
    evidence = Evidence(runs, {name: len(cases(name, tried)) for name in runs}, solved)
    return report(f"{label} ({child.description})", evidence, constants), child.interfaces


def _nearest(runs: Runs) -> str:
    """For a dpmpar that has neither set: the one whose epsilon it has, if either."""
    return constants_of({"dpmpar": runs["dpmpar"][:1]}, "argonne") or "argonne"


def run_cases(child: Child, routines: list[str], constants: str, timeout: float) -> Runs:
    runs: Runs = {}
    hung: set[str] = set()
    present = [name for name in routines if name in child.routines and name in ROUTINES]
    for routine, following in zip(present, present[1:] + present[-1:], strict=True):
        suite = cases(routine, constants)
        # Whatever calls a routine that hangs will hang too, and is not worth the full wait.
        wait = timeout / 10 if hung & below(routine) else timeout
        outcomes = _outcomes(child, suite, wait, functools.partial(cases, following, constants))
        _drop_unwritten([result for result, _ in outcomes.values()])
        runs[routine] = [compare(c, *outcomes[c.name]) for c in suite if c.name in outcomes]
        if any(run.failure.startswith(HUNG) for run in runs[routine]):
            hung.add(routine)
    return runs


def _outcomes(
    child: Child, suite: list[Trace], wait: float, meanwhile: Callable[[], object]
) -> dict[str, Outcome]:
    """The special cases come last, since a correct port may well abort or hang on them."""
    left = sorted(suite, key=is_special)
    outcomes: dict[str, Outcome] = {}
    for death in range(_MOST_DEATHS):
        outcomes |= child.run(left, wait / 10 if death else wait, meanwhile)
        fatal = max((k for k, case in enumerate(left) if case.name in outcomes), default=0)
        if child.alive or not is_special(left[fatal]) or not (left := left[fatal + 1 :]):
            break
    return outcomes


def _drop_unwritten(results: list[Trace]) -> None:
    """An output that a library writes in no case at all is one that it lacks."""
    for name in {name for result in results for name in result.outputs}:
        given = [result.outputs for result in results if name in result.outputs]
        if all(np.isin(outputs[name], POISON).all() for outputs in given):
            for outputs in given:
                del outputs[name]


def _solve(child: Child, call: str, timeout: float) -> Finding:
    attempts = {}
    for name, problem in _problems.problems(call).items():
        evaluator = _problems.Evaluator(problem)
        outcomes = child.run([_problems.case_of(call, problem)], timeout, evaluate=evaluator)
        if name in outcomes:
            attempts[name] = evaluator.attempt(*outcomes[name])
        if not child.alive:
            break
    return _problems.judge(call, attempts)


def _of_two_interfaces(c: Report, fortran: Report) -> Report:
    """They may be separate code. The report is on the worse."""
    worse = (fortran.correct, fortran.identical) < (c.correct, c.identical)
    shown, other = (fortran, c) if worse else (c, fortran)
    name = "fortran" if other is fortran else "cminpack"
    outcome = "identical" if other.identical else "correct" if other.correct else "wrong"
    notes = [*shown.notes, f"The library's other interface is {outcome}; see --interface {name}."]
    if len({c.constants, fortran.constants} - {None}) > 1:
        notes.append("The two interfaces have different constants.")
        return dataclasses.replace(
            shown, identical=False, suspects=shown.suspects or ["dpmpar"], notes=notes
        )
    return dataclasses.replace(shown, notes=notes)
