"""Running the built-in core to turn inputs into cases."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import pyminpack
from pyminpack._records.calls import flat
from pyminpack._records.trace import Call, Trace, flat_fields
from pyminpack._validate import Array
from pyminpack.conformance._suite.functions import Problem
from pyminpack.conformance._wire import run_ours
from pyminpack.conformance._worker.signatures import SIGNATURES, least_work


def kernel(routine: str, family: str, inputs: dict[str, Any], constants: str) -> Trace:
    case = Trace(routine, flat_fields(inputs), constants=constants, name=family)
    ours = run_ours(case, constants)
    assert ours is not None, case
    # What the routine does not set in this case is left out.
    unset = {
        "lmpar": "sdiag" if not ours.outputs.get("par", np.ones(1)).any() else "",
        "qrfac": "" if inputs.get("pivot") else "ipvt",
        "chkder": "err" if inputs.get("mode") == 1 else "xp",
    }.get(routine)
    case.outputs = {name: values for name, values in ours.outputs.items() if name != unset}
    return case


def differences(
    routine: str, family: str, problem: Problem, options: dict[str, Any], constants: str
) -> Trace:
    x, calls = flat(problem.x0), []
    fvec = problem.fun(x)

    def fun(point: Array) -> Array:
        calls.append(Call(2, point.copy(), problem.fun(point)))
        return calls[-1].values

    fjac = getattr(pyminpack.kernels, routine)(fun, x, fvec, **options, constants=constants)
    inputs = {"m": fvec.size if routine == "fdjac2" else None, "n": x.size, "x": x, "fvec": fvec}
    outputs = {"fjac": flat(fjac)}
    return Trace(routine, flat_fields(inputs | options), calls, outputs, constants, family)


def stopped_differences(case: Trace, at: int) -> Trace:
    calls = [*case.calls[:at], case.calls[at]._replace(values=flat(None), stop=-1 - at)]
    return dataclasses.replace(case, calls=calls, outputs={"iflag": flat(-1 - at)}, name="stop")


def solve(
    driver: str,
    family: str,
    problem: Problem,
    options: dict[str, Any],
    constants: str,
    stop_at: int | None = None,
) -> Trace:
    """Options that the driver does not take are dropped. ``stop_at`` counts calls from 0."""
    taken = [word.partition("[")[0] for word in SIGNATURES[driver].arguments.split()]
    options = {name: value for name, value in options.items() if name in taken}
    count = itertools.count()

    def stopping(function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapped(*arguments: Any) -> Any:
            if next(count) == stop_at:
                raise pyminpack.Stop(-1 - stop_at % 3)
            return function(*arguments)

        return function if stop_at is None else wrapped

    if options.get("nprint"):
        options["monitor"] = stopping(lambda x, fvec: None)
    callbacks: list[Callable[..., Any]] = [problem.fun]
    if driver[:5] in ("hybrj", "lmder"):
        callbacks.append(problem.jac)
    elif driver[:5] == "lmstr":
        callbacks.append(lambda x, i: problem.jac(x)[i])
    case: Trace = getattr(pyminpack, driver)(
        *map(stopping, callbacks), problem.x0, **options, constants=constants, trace=True
    ).trace
    case.name = family
    kept = SIGNATURES[driver].outputs.split()
    if stop_at is not None:
        kept = _set_after_a_stop(case, problem)
    case.outputs = {name: values for name, values in case.outputs.items() if name in kept}
    return case


def _set_after_a_stop(case: Trace, problem: Problem) -> list[str]:
    """The outputs that mean something, with pyminpack's own tidying of the stop undone."""
    stopped = next(call for call in case.calls if call.stop)
    if stopped.flag == 2 and case.routine in ("hybrd", "lmdif"):
        # The original leaves x displaced for the difference.
        case.outputs["x"] = stopped.x
        case.calls[-1] = case.calls[-1]._replace(x=stopped.x)
    if stopped is not case.calls[0]:
        return ["x", "fvec", "info", "nfev", "njev"]
    if "m" in case.inputs:
        case.inputs["m"] = flat(len(problem.fun(stopped.x)))
    if case.inputs["nprint"][0]:
        case.calls.append(Call(0, stopped.x, flat(None)))
    return ["x", "info", "nfev", "njev"]


def improper(proper: Trace) -> Iterator[Trace]:
    """Each way to spoil one input. The driver must return info = 0 and evaluate nothing."""
    n = int(proper.inputs["n"][0])
    m = int(proper.inputs.get("m", [n])[0])
    spoilt: dict[str, Any] = {
        "m": [n - 1],
        "ldfjac": [(n if proper.routine.startswith("lmstr") else m) - 1],
        "lr": [n * (n + 1) // 2 - 1],
        "lwa": [least_work(proper.routine, m, n) - 1],
        "diag": [[0, *[1] * (n - 1)], [*[1] * (n - 1), -1]],
    }
    spoilt |= dict.fromkeys(("tol", "ftol", "xtol", "gtol"), (-1e-300,))
    spoilt |= dict.fromkeys(("ml", "mu"), (-1,))
    spoilt |= dict.fromkeys(("n", "maxfev", "factor"), (0, -1))
    outputs = SIGNATURES[proper.routine].outputs.split()
    for word in SIGNATURES[proper.routine].arguments.split():
        name = word.partition("[")[0]
        for value in spoilt.get(name, ()):
            implied: dict[str, Any] = {"mode": 2} if name == "diag" else {}
            if name == "n":
                implied["x"] = []
            inputs = proper.inputs | flat_fields({name: value} | implied)
            counts: list[str] = [each for each in ("info", "nfev", "njev") if each in outputs]
            zeros = {count: flat(0) for count in counts}
            expected: dict[str, Array] = {"x": inputs["x"], **zeros}
            yield Trace(proper.routine, inputs, [], expected, proper.constants, f"improper_{name}")
