"""The record of one call of a MINPACK routine."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._records import text_format
from pyminpack._records.calls import Call as Call  # pickles of version 0.1 look for it here
from pyminpack._records.calls import flat
from pyminpack._validate import Array

if TYPE_CHECKING:
    from pyminpack._solvers.result import Result

# What each driver takes besides its sizes and its start.
_LEAST_SQUARES = ("ftol", "xtol", "gtol", "maxfev", "mode", "diag", "factor", "nprint")
_EQUATIONS = ("xtol", "maxfev", "mode", "diag", "factor", "nprint")
_OPTIONS = {
    "hybrd": (*_EQUATIONS, "ml", "mu", "epsfcn"),
    "hybrj": _EQUATIONS,
    "lmdif": (*_LEAST_SQUARES, "epsfcn"),
    "lmder": _LEAST_SQUARES,
    "lmstr": _LEAST_SQUARES,
}


@dataclass(eq=False)
class Trace:
    """What a routine was given, every callback it made, and what it gave back.

    Attributes
    ----------
    routine
        MINPACK's name for it.
    inputs, outputs
        Flat float64 arrays under MINPACK's argument names and in its conventions: matrices by
        columns, the ``r`` of equations packed by rows, ``ipvt`` counted from 1.
    calls
        The callbacks, in order.
    constants
        ``"argonne"`` or ``"ieee"``, or None if the writer did not say.
    name
        Tells the cases of one file apart.
    """

    routine: str
    inputs: dict[str, Array] = field(default_factory=dict)
    calls: list[Call] = field(default_factory=list)
    outputs: dict[str, Array] = field(default_factory=dict)
    constants: str | None = None
    name: str = "solve"

    def __repr__(self) -> str:
        return f"<Trace of {self.routine} ({self.name}): {len(self.calls)} calls>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the trace as text, with exact floats."""
        write_traces(path, [self])

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Trace":
        """Read a file that holds one trace. Raises `FormatError`, naming the file and line."""
        traces = read_traces(path)
        if len(traces) != 1:
            raise ValueError(f"{path} holds {len(traces)} cases, not one; use read_traces")
        return traces[0]


Trace.__module__ = "pyminpack.conformance"


def write_traces(path: str | os.PathLike[str], traces: Iterable[Trace]) -> None:
    """Write any number of traces to one file."""
    path = text_format.path_argument(path, "path")
    if not isinstance(traces, Iterable):
        raise TypeError(f"traces must be a list of Traces, not {type(traces).__name__}")
    text_format.write_cases(path, map(_required, traces))


def _required(trace: object) -> Trace:
    if not isinstance(trace, Trace):
        raise TypeError(f"traces must hold Traces, not {type(trace).__name__}")
    return trace


def read_traces(path: str | os.PathLike[str]) -> list[Trace]:
    """Read every case of a file. Raises `FormatError`, naming the file and line."""
    return text_format.read_cases(text_format.path_argument(path, "path"), Trace)


def flat_fields(fields: dict[str, Any]) -> dict[str, Array]:
    return {name: flat(value) for name, value in fields.items() if value is not None}


def record(
    driver: str,
    constants: str,
    x0: Array,
    settings: dict[str, Any],
    log: list[tuple[int, Array, Array | None, int]],
    result: "Result",
) -> Trace:
    """The trace of a finished solve, from the extension's log."""
    n = x0.size
    equations = driver.startswith("hybr")
    settings = {**settings, "tol": settings["xtol"], "mode": 1 if settings["diag"] is None else 2}
    inputs = {"m": None if equations else result.fvec.size, "n": n, "x": x0}
    inputs |= {name: settings[name] for name in _OPTIONS.get(driver, ("tol",))}
    # A stop in the very first call comes before the solver, and so its log, has started.
    log = log or [(1, x0, None, result.info)]
    outputs = {
        "x": result.x,
        "fvec": result.fvec,
        "info": result.info,
        "nfev": result.nfev,
        "njev": None if driver[:5] in ("hybrd", "lmdif") else result.njev,
        "fjac": result.fjac,
        "r": result.r[np.triu_indices(n)] if equations else None,
        "ipvt": None if result.ipvt is None else result.ipvt + 1,
        "qtf": result.qtf,
        "diag": result.diag,
    }
    calls = [
        Call(flag, x, flat(None) if values is None else values.ravel("F"), stop)
        for flag, x, values, stop in log
    ]
    return Trace(driver, flat_fields(inputs), calls, flat_fields(outputs), constants)
