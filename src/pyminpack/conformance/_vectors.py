"""The suite as files, for a port in any language, and the judging of what it writes back."""

import dataclasses
import os
from importlib.resources import files
from pathlib import Path

from pyminpack import _validate as check
from pyminpack._backend import Constants
from pyminpack._records.text_format import path_argument
from pyminpack._records.trace import Trace, read_traces, write_traces
from pyminpack.conformance import _problems
from pyminpack.conformance._constants import constants_of
from pyminpack.conformance._judge import Run, compare
from pyminpack.conformance._report import Finding, Report
from pyminpack.conformance._suite import cases
from pyminpack.conformance._summing_up import Evidence, report
from pyminpack.conformance._wire import CONSTANTS
from pyminpack.conformance._worker.signatures import HIGH_LEVEL, ROUTINES

EXAMPLE, PROBLEMS, ANSWERS = "replay.c", "problems.txt", "problems.out"


def write_vectors(
    directory: str | os.PathLike[str], *, constants: Constants = "argonne"
) -> list[Path]:
    """Write ``ROUTINE.vec`` for each of the 23 routines, and return their paths.

    Beside them go ``problems.txt``, which lists the standard problems, and the example program
    ``replay.c``, unless that file exists. The directory is made if need be. One version of
    pyminpack writes the same bytes everywhere.
    """
    check.choice(constants, "constants", CONSTANTS)
    folder = Path(path_argument(directory, "directory"))
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{routine}.vec" for routine in ROUTINES]
    for path in paths:
        write_traces(path, cases(path.stem, constants))
    write_traces(folder / PROBLEMS, _problems.cases())
    # The example is there to be edited.
    if not (folder / EXAMPLE).exists():
        (folder / EXAMPLE).write_bytes((files("pyminpack.conformance") / EXAMPLE).read_bytes())
    return paths


def verify_results(directory: str | os.PathLike[str]) -> Report:
    """Judge each ``ROUTINE.out`` that a port wrote against the ``ROUTINE.vec`` beside it.

    Answers to the standard problems are read from ``problems.out``.

    Raises
    ------
    FormatError
        If a file is foreign, cut short or of a newer format.
    ValueError
        If there are no results, or they do not belong to these vectors.
    """
    folder = Path(path_argument(directory, "directory"))
    if not folder.is_dir():
        raise ValueError(f"directory {folder} does not exist")
    paths = [path for name in ROUTINES if (path := folder / f"{name}.out").exists()]
    evidence = Evidence(from_files=True)
    if (folder / ANSWERS).exists():
        evidence.problems = _solved(folder / ANSWERS)
    elif not paths:
        raise ValueError(
            f"{folder} has nothing to check: no file is named like enorm.out, or {ANSWERS}"
        )
    runs = evidence.runs
    for path in paths:
        runs[path.stem], evidence.offered[path.stem] = _runs(path, path.with_suffix(".vec"))
    written_for = {run.case.constants or "argonne" for each in runs.values() for run in each}
    if len(written_for) > 1:
        raise ValueError(f"the vectors in {folder} mix two sets of constants; write them again")
    tried = next(iter(written_for), "argonne")
    constants = constants_of(runs, tried)
    judged = report(str(folder), evidence, constants)
    if constants in (tried, None):
        return judged
    advice = (
        f"These vectors are for the {tried} constants, but the port has the {constants} ones. "
        f"Write them again with --constants {constants}, and rerun the port."
    )
    # The other constants explain differing bits, but no wrong result.
    order = ["dpmpar", *judged.suspects] if judged.correct else [*judged.suspects, "dpmpar"]
    suspects = list(dict.fromkeys(order))
    return dataclasses.replace(judged, suspects=suspects, notes=[advice, *judged.notes])


def _runs(results: Path, vectors: Path) -> tuple[list[Run], int]:
    """With the number of cases in the vectors."""
    answers = _by_name(results)
    if not vectors.exists():
        raise ValueError(f"{results} has no {vectors.name} beside it to be judged against")
    suite = _by_name(vectors)
    if unknown := [name for name in answers if name not in suite]:
        raise ValueError(f"{results} has the case {unknown[0]}, which {vectors.name} has not")
    if missing := [name for name in suite if name not in answers]:
        raise ValueError(
            f"{results} lacks the case {missing[0]}; to skip a case, write its 'case' line alone"
        )
    taken = (name for name, answer in answers.items() if answer.calls or answer.outputs)
    return [compare(suite[name], answers[name], "") for name in taken], len(suite)


def _solved(path: Path) -> list[Finding]:
    attempts: dict[str, dict[str, _problems.Attempt]] = {}
    for trace in read_traces(path):
        if trace.routine not in HIGH_LEVEL or trace.name not in _problems.problems(trace.routine):
            raise ValueError(
                f"{path} has the case {trace.routine} {trace.name}, which {PROBLEMS} has not"
            )
        if trace.outputs:
            attempts.setdefault(trace.routine, {})[trace.name] = _problems.Attempt(trace)
    return [_problems.judge(call, each) for call, each in attempts.items()]


def _by_name(path: Path) -> dict[str, Trace]:
    traces = read_traces(path)
    if strays := [trace.routine for trace in traces if trace.routine != path.stem]:
        raise ValueError(f"{path} has a case of {strays[0]}")
    return {trace.name: trace for trace in traces}
