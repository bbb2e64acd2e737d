"""Checking a target that can be run from here."""

import dataclasses
import functools
import os
import re

from pyminpack import _validate as check
from pyminpack._records.text_format import path_argument
from pyminpack.conformance._blame import report
from pyminpack.conformance._child import HUNG, Child, Died
from pyminpack.conformance._judge import Runs, compare, constants_of
from pyminpack.conformance._report import Finding, Report, Verdict
from pyminpack.conformance._suite import cases
from pyminpack.conformance._worker.signatures import ROUTINES, below

_ADAPTER = re.compile(r"[\w.]+:[\w.]+")
_LONGEST_TIMEOUT = 86400.0


def verify(
    target: str | os.PathLike[str],
    *,
    interface: str | None = None,
    python: str | os.PathLike[str] | None = None,
    timeout: float = 5.0,
) -> Report:
    """Run the vector suite on a MINPACK, in a child process, and compare every bit.

    Parameters
    ----------
    target : str or path
        A shared library, ``"scipy"``, or ``"module:object"`` for an object whose functions are
        called as pyminpack's own are.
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
        runs = _run(child, ["dpmpar"], "argonne", timeout)
        if not runs.get("dpmpar"):
            runs = _run(child, child.routines, "argonne", timeout)
        constants = constants_of(runs, "argonne")
        if runs.get("dpmpar") or constants == "ieee":
            runs = _run(child, child.routines, constants or _nearest(runs), timeout)
    return report(f"{label} ({child.description})", runs, constants), child.interfaces


def _nearest(runs: Runs) -> str:
    """For a dpmpar that has neither set: the one whose epsilon it has, if either."""
    return constants_of({"dpmpar": runs["dpmpar"][:1]}, "argonne") or "argonne"


def _run(child: Child, routines: list[str], constants: str, timeout: float) -> Runs:
    runs: Runs = {}
    hung: set[str] = set()
    present = [name for name in routines if name in child.routines]
    for routine, following in zip(present, present[1:] + present[-1:], strict=True):
        suite = cases(routine, constants)
        # Whatever calls a routine that hangs will hang too, and is not worth the full wait.
        wait = timeout / 10 if hung & below(routine) else timeout
        outcomes = child.run(suite, wait, functools.partial(cases, following, constants))
        runs[routine] = [compare(c, *outcomes[c.name]) for c in suite if c.name in outcomes]
        if any(run.failure.startswith(HUNG) for run in runs[routine]):
            hung.add(routine)
    return runs


def _of_two_interfaces(c: Report, fortran: Report) -> Report:
    """They may be separate code. The report is on the first that differs."""
    shown, other = (fortran, c) if c.identical and not fortran.identical else (c, fortran)
    name = "fortran" if other is fortran else "cminpack"
    outcome = "identical" if other.identical else f"not identical ({', '.join(other.suspects)})"
    notes = [*shown.notes, f"The library's other interface is {outcome}; see --interface {name}."]
    if len({c.constants, fortran.constants} - {None}) > 1:
        notes.append("The two interfaces have different constants.")
        return dataclasses.replace(
            shown, identical=False, suspects=shown.suspects or ["dpmpar"], notes=notes
        )
    return dataclasses.replace(shown, notes=notes)
