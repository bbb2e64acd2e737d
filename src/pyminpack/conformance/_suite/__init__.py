"""The vector suite: for each routine, inputs and what the built-in core makes of them.

No case depends on what the original leaves to its compiler: a NaN reaching ``max`` or ``min``, or
a value that was never set.
"""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyminpack import kernels
from pyminpack._records.trace import Trace
from pyminpack.conformance._fused import probe_inputs
from pyminpack.conformance._suite import driver_cases, functions, kernel_cases, record
from pyminpack.conformance._suite.chkder_cases import chkder_cases
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._suite.large_cases import large_kernel_cases, large_solves
from pyminpack.conformance._suite.steered_cases import steered_solves
from pyminpack.conformance._worker.signatures import DRIVERS


@functools.cache
def cases(routine: str, constants: str) -> list[Trace]:
    """Each is named for its family and its place in it. The list is shared: do not change it."""
    if routine in DRIVERS:
        build = _simple_driver if routine.endswith("1") else _full_driver
    else:
        build = _differences if routine.startswith("fdjac") else _kernel
    with np.errstate(all="ignore"):
        built = list(build(routine, constants))
    counts: collections.Counter[str] = collections.Counter()
    for case in built:
        counts[case.name] += 1
        case.name = f"{case.name}-{counts[case.name]}"
    return built


def _constant(i: int, constants: Any) -> float:
    return kernels.dpmpar(i, constants=constants)


def _is_finite(case: Trace) -> bool:
    arrays = (*case.outputs.values(), *(call.values for call in case.calls))
    return bool(np.isfinite(np.concatenate(arrays)).all())


def _kernel(routine: str, constants: str, /) -> Iterator[Trace]:
    epsilon = _constant(1, constants)
    aimed: kernel_cases.Family
    if routine == "dpmpar":
        aimed = (("constant", {"i": i}) for i in (1, 2, 3))
    elif routine == "chkder":
        aimed = chkder_cases(epsilon)
    else:
        for family, inputs in (*kernel_cases.random_cases(routine), *large_kernel_cases(routine)):
            if _is_finite(case := record.kernel(routine, family, inputs, constants)):
                yield case
        aimed = kernel_cases.aimed_cases(routine, epsilon, _constant(3, constants))
    probes = (("fused", probe_inputs(routine, Draw(routine, "fused", k).plain)) for k in range(24))
    for family, given in itertools.chain(aimed, probes):
        if given is not None:
            yield record.kernel(routine, family, given, constants)


def _differences(routine: str, constants: str, /) -> Iterator[Trace]:
    for k in range(36):
        draw = Draw(routine, k)
        texture = ("plain", "sparse", "graded")[k % 3]
        n = 1 + k % 7
        options: dict[str, Any] = {"epsfcn": draw.choice((0.0, 0.0, 1e-20, 1e-10, 0.25, -1.0))}
        if routine == "fdjac1":
            options = {"ml": draw.integer(0, n // 2), "mu": draw.integer(0, n // 2)} | options
        m = n if routine == "fdjac1" else draw.integer(1, 8)
        problem = functions.quadratic(draw, texture, m, n)
        case = record.differences(routine, texture, problem, options, constants)
        yield case
        if k % 2:
            yield record.stopped_differences(case, draw.integer(0, len(case.calls) - 1))


def _full_driver(driver: str, constants: str, /) -> Iterator[Trace]:
    epsilon = _constant(1, constants)
    for family, problem, options in (*driver_cases.random_solves(driver), *large_solves(driver)):
        if _is_finite(case := record.solve(driver, family, problem, options, constants)):
            yield case
    aimed = steered_solves(driver, epsilon)
    if driver == "lmder":
        aimed = itertools.chain(aimed, driver_cases.kernel_solves(epsilon))
    for family, problem, options in aimed:
        yield record.solve(driver, family, problem, options, constants)
    # Whatever a simple driver's cases can show of this one, its own cases must show too.
    for family, problem, options in driver_cases.simple_solves(driver, epsilon):
        tol, hybrid = options["tol"], driver.startswith("hybr")
        options = {"ftol": tol, "xtol": tol, "diag": np.ones(len(problem.x0)) if hybrid else None}
        yield record.solve(driver, f"simple_{family}", problem, options, constants)
    valley = functions.valley((-1.2, 1))
    for nprint, stop_at in itertools.product((0, 1), range(9)):
        yield record.solve(driver, "stop", valley, {"nprint": nprint}, constants, stop_at)
    yield from _improper(driver, constants)


def _simple_driver(driver: str, constants: str, /) -> Iterator[Trace]:
    for family, problem, options in driver_cases.simple_solves(driver[:5], _constant(1, constants)):
        yield record.solve(driver, family, problem, options, constants)
    yield from _improper(driver, constants)


def _improper(driver: str, constants: str) -> Iterator[Trace]:
    problem = functions.quadratic(Draw("improper"), "plain", 3 if driver[0] == "h" else 5, 3)
    yield from record.improper(record.solve(driver, "", problem, {}, constants))
    # No tolerance ends this solve, so a NaN, which the original accepts, changes nothing.
    options = {"tol": 0.0, "ftol": 0.0, "xtol": 0.0, "maxfev": 4}
    endless = record.solve(driver, "improper_nan", functions.squares(1, 0.0), options, constants)
    for name in ("tol", "ftol", "xtol", "gtol"):
        if name in endless.inputs:
            yield dataclasses.replace(endless, inputs=endless.inputs | {name: np.full(1, np.nan)})
