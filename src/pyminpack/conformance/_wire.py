"""Between traces and what the worker takes and gives."""

import numpy as np

import pyminpack
from pyminpack._records.trace import Call, Trace
from pyminpack.conformance._worker.adapter import Adapter
from pyminpack.conformance._worker.replay import Answer, Case

# What a target made of a case: its trace, and what went wrong beyond its numbers, or "".
Outcome = tuple[Trace, str]

_NOTHING = np.zeros(0)
CONSTANTS = ("argonne", "ieee")
_CORES = {name: Adapter(pyminpack, constants=name) for name in CONSTANTS}


def pack(trace: Trace) -> Case:
    inputs = {name: values.tobytes() for name, values in trace.inputs.items()}
    script = [(call.flag, call.values.tobytes(), call.stop) for call in trace.calls]
    return Case(trace.routine, trace.name, inputs, script)


def unpack(case: Trace, answer: Answer) -> Outcome | None:
    if answer is None:
        return None
    calls, outputs, failure = answer
    return Trace(
        case.routine,
        calls=[Call(flag, np.frombuffer(x), _NOTHING) for flag, x in calls],
        outputs={name: np.frombuffer(raw) for name, raw in outputs.items()},
        name=case.name,
    ), failure


def run_ours(case: Trace, constants: str) -> Trace | None:
    """Replay a case on the built-in core, if Python can express it."""
    try:
        outcome = unpack(case, _CORES[constants].run(pack(case)))
    except (KeyError, IndexError):  # a vector file with its sizes edited out
        return None
    return None if outcome is None or outcome[1] else outcome[0]
