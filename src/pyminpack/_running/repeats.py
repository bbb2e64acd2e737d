"""A fit that differs from an earlier one only in its numbers, as in a loop over curves.

Reading the arguments and setting up an engine take several times as long as a small fit. Here the
reader's findings are kept with the model's trace, and the extension does the rest in one call.
Anything else, and any fit that turns out to need more, is left to `fits.run_fit`, which gives the
same result.
"""

import functools
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _core
from pyminpack._callbacks import returned_curve
from pyminpack._input.parameters import Parameters, is_plain_start
from pyminpack._input.problem import Problem
from pyminpack._input.reader import Arguments, are_plain_vectors, plain_problem, read_plain_options
from pyminpack._input.settings import Settings
from pyminpack._input.signatures import Names, function_of
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._running.tables import Tables
from pyminpack._tracing import Untraceable, kept_curve
from pyminpack._tracing.checks import plain_call, same
from pyminpack._tracing.machine import Program
from pyminpack._tracing.programs import Programs
from pyminpack._tracing.watches import Watch, watch_of

_CONSTANTS = frozenset([bool, int, float, str, type(None), np.float64])
# Limits on the plans that are kept, and on the programs of each.
_MAX_WATCHED, _MAX_NODES, _LONGEST_KEPT = 16, 10_000, 4096
_TABLES = len(Tables._fields)


class _Findings(NamedTuple):
    """What the reader made of a model and some options."""

    options: tuple[Any, ...]
    parameters: Parameters
    settings: Settings


class _Plan(NamedTuple):
    watch: Watch
    findings: _Findings
    kept: Programs
    programs: dict[int, Program]  # for each length so far


# The last plan for each model that has a watch and a pointwise trace, by the id of its code.
_watched: dict[int, _Plan] = {}


class _LateSource(Source):
    """Most results are never asked for their data, so it holds the makings of its problem."""

    @functools.cached_property
    def problem(self) -> Problem:
        makings: Any = self[0]
        model, findings, x, y, sigma, start, lower, upper = makings
        _, jac, _, _, nan_policy = findings.options[:5]
        parameters = findings.parameters._replace(start=start, lower=lower, upper=upper)
        return plain_problem(model, jac, nan_policy, x, y, sigma, parameters, findings.settings)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.problem, *self[1:])


def repeat_fit(
    model: Any, x: Any, y: Any, p0: Any, sigma: Any, options: tuple[Any, ...]
) -> Run | None:
    """None unless the trace is at hand, and the data is plain and finite.

    ``options`` is (whether sigma is None, jac, bounds, fixed, nan_policy, search, f_scale), and
    then the `Arguments.options`.
    """
    if type(y) is not np.ndarray:
        return None
    if (bounds := options[2]) is not None:
        if type(bounds) not in (tuple, list, dict):
            return None
        options = (*options[:2], None, *options[3:])  # like the start, they are no part of a plan
    function = model if type(model) is FunctionType else function_of(model)
    key = id(function.__code__) if type(function) is FunctionType else 0
    plan = _watched.get(key)
    if plan is None or not _core.is_as_before(plan.watch, function, plan.findings[0], options):
        plan = _plan(model, x, y, p0, sigma, options, key)
        if plan is None:
            return None
    _, findings, kept, programs = plan
    if type(bounds) is dict and (bounds := _sides(bounds, findings.parameters.names)) is None:
        return None
    program = None if kept.is_refuted else programs.get(y.size) or _program(plan, y.size)
    done = program and _core.fit_vectors(program, findings.settings, x, y, p0, sigma, bounds)
    if done:
        residuals, curve_cov, x, y, sigma, start, lower, upper, values = done[_TABLES:]
        real = returned_curve(plain_call(function, x, done[0]), y.shape).tobytes()
        if values == real or same(values, real):
            tables = Tables._make(done[:_TABLES])
            source = model, findings, x, y, sigma, start, lower, upper
            return Run(
                findings.parameters.names, tables, findings.settings, "native", None,
                _LateSource(source), None, residuals, curve_cov,  # type: ignore[arg-type]
            )  # fmt: skip
        kept.is_refuted = True
    _watched.pop(key, None)
    return None


def _sides(bounds: dict[Any, Any], names: Names) -> tuple[Any, ...] | None:
    """(lower, upper), if the dict holds nothing but pairs under the names of parameters."""
    pairs = [(None, None)] * len(names)
    for name, pair in bounds.items():
        if name not in names or type(pair) not in (tuple, list) or len(pair) != 2:
            return None
        pairs[names.index(name)] = pair
    return (*zip(*pairs, strict=True),)


def _program(plan: _Plan, m: int) -> Program | None:
    if m < 2:
        return None
    try:
        program = plan.kept.program(m, plan.findings.settings.exact)
    except Untraceable:
        return None  # it is too large at this length
    if m <= _LONGEST_KEPT and len(plan.programs) * len(plan.kept.graph.nodes) < _MAX_NODES:
        plan.programs[m] = program
    return program


def _plan(
    model: Any, x: Any, y: Any, p0: Any, sigma: Any, options: tuple[Any, ...], key: int
) -> _Plan | None:
    _, jac, _, fixed, nan_policy, search, f_scale = options[:7]
    if not (
        fixed is None and (jac is None or type(jac) is str)
        and are_plain_vectors(x, y, sigma) and x.size == y.size and is_plain_start(p0)
    ):  # fmt: skip
        return None
    function, x = function_of(model), np.ascontiguousarray(x)
    traced = kept_curve(model, x, np.array(p0, np.float64), y.shape, jac is not None)
    if traced is None:
        return None
    # The trace vouches for the code, but these give its parameters other names.
    is_renamed = hasattr(function, "__signature__") or hasattr(function, "__wrapped__")
    notes = {} if is_renamed else traced.notes
    findings = notes.get(_Findings)
    if findings is None or not _core.is_as_before((), None, findings.options, options):
        given = Arguments(
            model, x, y, p0, jac, sigma, None, None, nan_policy, search, f_scale, options[7:]
        )
        if not _CONSTANTS.issuperset(map(type, options)) or not (read := read_plain_options(given)):
            return None
        findings = notes[_Findings] = _Findings(options, *read)
    if key and traced.pointwise and notes.get(_Plan, True):
        _watch(key, model, x, findings, traced.kept, notes)
    return _Plan((), findings, traced.kept, {y.size: traced.program})


def _watch(
    key: int, model: Any, x: Any, findings: _Findings, kept: Programs, notes: dict[Any, Any]
) -> None:
    watch = watch_of(function_of(model))
    if watch is None:
        notes[_Plan] = False  # there is no need to try again
        return
    # Another thread may have changed the model since its trace was looked up.
    again = kept_curve(model, x, findings.parameters.start, x.shape, False)
    if again is not None and again.kept is kept:
        if len(_watched) >= _MAX_WATCHED:
            _watched.clear()
        _watched[key] = _Plan(watch, findings, kept, {})
