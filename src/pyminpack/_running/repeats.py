"""A fit that differs from an earlier one only in its numbers, as in a loop over curves.

Reading the arguments and setting up an engine take several times as long as a small fit. Here the
reader's findings are kept with the model's trace, and the rest is done in one straight line.
Anything else, and any fit that turns out to need more, is left to `fits.run_fit`, which gives the
same result.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _core
from pyminpack._input.parameters import Parameters, is_plain_start
from pyminpack._input.problem import Problem
from pyminpack._input.reader import Arguments, are_plain_vectors, plain_problem, read_plain_options
from pyminpack._input.settings import Settings
from pyminpack._input.signatures import function_of
from pyminpack._running.engines import AT_ONCE, UNSEEN
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._running.tables import new_tables
from pyminpack._tracing import kept_curve

_CONSTANTS = frozenset([bool, int, float, str, type(None), np.float64])


class _Findings(NamedTuple):
    """What the reader made of a model and some options."""

    options: tuple[Any, ...]
    kinds: list[type]  # of the options, since 1 == True
    parameters: Parameters
    settings: Settings


class _LateSource(Source):
    """Most results are never asked for their data, so it holds the makings of its problem."""

    @functools.cached_property
    def problem(self) -> Problem:  # type: ignore[override]
        makings: Any = self[0]
        model, jac, nan_policy, x, y, sigma, start, findings = makings
        parameters = findings.parameters._replace(start=start)
        return plain_problem(model, jac, nan_policy, x, y, sigma, parameters, findings.settings)[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.problem, *self[1:])


def repeat_fit(given: Arguments) -> Run | None:
    """None unless the trace is at hand, and the data is plain, unbounded and finite."""
    model, x, y, p0, jac, sigma, bounds, fixed, nan_policy, search, f_scale, rest = given
    options = (sigma is None, jac, nan_policy, search, f_scale, *rest)
    kinds = [*map(type, options)]
    if not (
        bounds is None and fixed is None and are_plain_vectors(x, y, sigma) and is_plain_start(p0)
        and (jac is None or kinds[1] is str)
    ):  # fmt: skip
        return None
    x, start = x.copy(), np.array(p0, np.float64)
    traced = kept_curve(model, x, start, y.shape, jac is not None)
    if traced is None:
        return None
    # The trace vouches for the code, but these give its parameters other names.
    function = function_of(model)
    is_renamed = hasattr(function, "__signature__") or hasattr(function, "__wrapped__")
    notes = {} if is_renamed else traced.notes
    findings = notes.get(_Findings)
    if findings is None or findings.kinds != kinds or findings.options != options:
        if not _CONSTANTS.issuperset(kinds) or (read := read_plain_options(given)) is None:
            return None
        findings = notes[_Findings] = _Findings(options, kinds, *read)

    y, m, n, settings, weights = y.copy(), y.size, start.size, findings.settings, None
    if sigma is not None:
        sigma, weights = sigma.copy(), 1 / sigma
    tables = new_tables((), n, False, start.copy())
    extras = np.empty(m), np.empty((n, n))
    data, engine = (y, None, weights, None, start, None, None), (traced.bind((), -1),) * AT_ONCE
    _core.fit_batch(engine, (1, m, n), settings, data, tables[:7] + extras, [])
    del engine
    _, info, nfev = tables.counts.tolist()[:3]
    if not nfev or info == UNSEEN or not traced.agrees(x, tables.params):
        return None
    makings: Any = model, jac, nan_policy, x, y, sigma, start, findings
    names, source = findings.parameters.names, _LateSource(makings)
    return Run(names, tables, settings, "native", None, source, None, *extras)
