"""Unbounded ``curve_fit`` without Python in the loop, where nobody could tell the difference.

The model must be proved to have no side effects. The attempt then has none either: at the first
sign that Python would have warned, raised or rounded otherwise, it is dropped, and the caller
solves the problem again through Python.
"""

import functools
from types import FunctionType
from typing import Any

import numpy as np

from pyminpack import _core
from pyminpack._backend import Constants, backend
from pyminpack._options import FACTOR, TOLERANCE, Options
from pyminpack._tracing import Traced, Untraceable, pure_curve
from pyminpack._tracing.programs import Programs
from pyminpack._tracing.watches import Watch, watch_of
from pyminpack._validate import Array
from pyminpack.compat._callbacks import FLOAT64, Function
from pyminpack.compat._curve_data import Curve
from pyminpack.compat._leastsq import Fitted, message_for
from pyminpack.compat._problem import checked_options

# The ufuncs behind numpy.linalg.inv and @. Without the first, every attempt is dropped.
_LOOPS = getattr(getattr(np.linalg, "_umath_linalg", None), "inv", None), np.matmul

# Operations of a graph that IEEE 754 defines to the bit, however the arrays lie in memory.
_ROUNDED = frozenset(["add", "subtract", "multiply", "divide", "square", "sqrt"])
# Those that do not round, and so can raise no floating-point exception that NumPy would report.
_QUIET = frozenset(
    """
    negative absolute when unless merge less less_equal greater greater_equal equal not_equal
    """.split()  # noqa: SIM905
)
_MOVES = frozenset(["take", "slice"])

# For the simplest models, a quicker proof than `pure_curve`'s that a trace still holds. The key is
# the id of the model's code and the number of its parameters.
_watched: dict[tuple[int, int] | None, tuple[Watch, Programs]] = {}
_MAX_WATCHED = 16


def fit_traced(
    curve: Curve, f: Function, start: Any, absolute_sigma: Any, constants: Constants,
    options: dict[str, Any],
) -> Fitted | None:  # fmt: skip
    """With the covariance as ``curve_fit`` returns it. None if the fit must go through Python."""
    x, y, weights = curve.x, curve.y, curve.weights
    if (
        type(x) is not np.ndarray or y.ndim != 1 or y.size <= start.size or curve.whiten
        # The first call would get a narrow start as it is.
        or not (start.dtype is FLOAT64 or start.dtype.kind in "iu")
        # A program does not flag every underflow.
        or np.geterr()["under"] != "ignore"
    ):  # fmt: skip
        return None
    start = start.astype(FLOAT64).ravel()
    model = _native_model(f, x, start, y.shape)
    if model is None:
        return None
    capsule, survey = model

    chosen, diag = _options(start.size, **options) if options else _defaults(start.size)
    ieee = backend(None, constants)[1]
    if weights is not None:
        weights = np.full(y.shape, weights, FLOAT64)
    call = capsule, f, x, y.copy(), weights, start, chosen, diag, ieee, absolute_sigma, _LOOPS
    if survey.is_quiet:
        found = _core.curve_fit(*call)
    else:
        # The real call at the answer also shows trouble in arithmetic on constants, which a program
        # does not repeat. Where that arithmetic is always the same, one such look is enough.
        with np.errstate(all="raise", under="ignore"):
            found = _core.curve_fit(*call)
    if found is None:
        return None
    survey.is_quiet = survey.repeats_itself
    params, cov, fvec, nfev, fjac, ipvt, qtf, info = found
    details = {"fvec": fvec, "nfev": nfev, "fjac": fjac, "ipvt": ipvt, "qtf": qtf}
    return params, cov, details, message_for(info, chosen), info


def _native_model(
    f: Function, x: Array, start: Array, shape: tuple[int, ...]
) -> "tuple[object, _Survey] | None":
    """The model as the extension takes it, if it is proved pure and its trace hides nothing."""
    is_strided = x.ndim == 1 and not x.flags.c_contiguous  # as a column of a table is
    x = x.copy() if is_strided else x
    is_simple = (
        type(f) is FunctionType and x.dtype == FLOAT64 and x.shape == shape and x.flags.aligned
    )
    key = (id(f.__code__), start.size) if is_simple else None
    watch, kept = _watched.get(key, (None, None))
    if watch and kept and _core.is_as_before(watch, f, (), ()) and not kept.is_refuted:
        survey = kept.notes[_Survey]
        if is_strided and survey.depends_on_layout:
            return None
        try:
            return kept.program(x.size, False).bind((x,), -1), survey
        except Untraceable:  # it is too large at this length
            return None

    traced = pure_curve(f, x, start, shape)
    if traced is None:
        return None
    survey = traced.notes.get(_Survey) or traced.notes.setdefault(_Survey, _Survey(traced))
    if survey.hides_warnings or (is_strided and survey.depends_on_layout):
        return None
    if key and survey.is_to_be_watched:
        survey.is_to_be_watched, watch = False, watch_of(f)
        # Another thread may have changed the model since its trace was looked up.
        if watch and (again := pure_curve(f, x, start, shape)) and again.kept is traced.kept:
            if len(_watched) >= _MAX_WATCHED:
                _watched.clear()
            _watched[key] = watch, traced.kept
    return traced.bind((), -1), survey


def _options(
    n: int, col_deriv: Any = False, ftol: Any = TOLERANCE, xtol: Any = TOLERANCE, gtol: Any = 0.0,
    maxfev: Any = 0, epsfcn: Any = None, factor: Any = FACTOR, diag: Any = None,
) -> tuple[Options, Array | None]:  # fmt: skip
    epsfcn = 0.0 if epsfcn is None else epsfcn
    return checked_options(n, True, (ftol, xtol, gtol), maxfev, epsfcn, factor, diag)


_defaults = functools.lru_cache(maxsize=64)(_options)


class _Survey:
    """What one trace leaves out."""

    def __init__(self, traced: Traced) -> None:
        graph = traced.graph
        # The model may warn in arithmetic that it does not use, or in that on constants in a branch
        # which the call at the answer does not take.
        self.hides_warnings = traced.kept.route is not None
        # A loop of NumPy's reads x itself, and may round a copy of it otherwise.
        self.depends_on_layout = not graph.inputs
        # Every call does the same arithmetic on constants, and that has been seen not to warn.
        self.repeats_itself, self.is_quiet = bool(graph.inputs), False
        self.is_to_be_watched = traced.pointwise and traced.guard is None and len(graph.inputs) == 1
        used = {traced.values, traced.guard}
        for node in reversed(graph.nodes.values()):
            if node not in used:
                self.hides_warnings |= bool(node.args) and node.op not in _QUIET | _MOVES
                continue
            used.update(node.args)
            if node.op in ("when", "unless") and node.args[1].size == 1:
                self.hides_warnings = True
            if any(arg in graph.inputs for arg in node.args):
                self.depends_on_layout |= node.op not in _ROUNDED | _QUIET
