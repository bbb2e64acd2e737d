"""What the private names in the pickles of version 0.1 stand for.

`__init__` sends each of that version's modules here. A result turns itself into one of today's
as its state is set; the other classes only carry their contents that far.
"""

from typing import Any

import numpy as np

from pyminpack._input import settings
from pyminpack._input.reader import read_fits
from pyminpack._results import fit_many_result, fit_result
from pyminpack._results.estimates import PICKLE_VERSION
from pyminpack._results.fields import fields_of
from pyminpack._results.solve_many_result import SolveManyResult
from pyminpack._running import tables
from pyminpack._running.engines import TracingWarning
from pyminpack._running.fits import Run, run_fits
from pyminpack._running.source import as_arguments, options_of

__all__ = [
    "CurveCalls", "FitManyResult", "FitResult", "LazyFits", "Parameters", "Problem", "Settings",
    "SolveManyResult", "Source", "Tables", "TracingWarning", "_fit_chunk",
]  # fmt: skip

_TABLES = ("params", "cov", "stderr", "chisq", "counts", "marks")
_ATTRIBUTES = {
    *_TABLES,
    "names",
    "engine",
    "shape",
    "status",
    "info",
    "nfev",
    "njev",
    "dof",
    "rank",
}


class _Contents(tuple[Any, ...]):
    def __new__(cls, *items: Any) -> "_Contents":
        return super().__new__(cls, items)

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)


Tables = Settings = Source = Problem = Parameters = _Contents


class CurveCalls:
    pass


def _run(state: dict[str, Any], given: Any, start: Any) -> Run:
    """No fit was refined, and a batch did not keep its starts."""
    params, cov, stderr, chisq, counts, marks = given
    counts = np.concatenate([counts, np.zeros_like(counts[..., :1])], axis=-1)
    p0 = np.broadcast_to(start, params.shape)
    found = tables.Tables(params, cov, stderr, chisq, counts, marks, p0=p0)
    chosen = settings.Settings._make((*state["_settings"], False))
    return Run(state["names"], found, chosen, state["engine"], None, None)


def _become(result: Any, kind: type, old: dict[str, Any], fields: Any, **more: Any) -> None:
    theirs = {k: v for k, v in old.items() if k not in _ATTRIBUTES and not k.startswith("_")}
    result.__class__ = kind
    result.__setstate__({"version": PICKLE_VERSION, "fields": fields, "attributes": theirs, **more})


def _arguments(source: Any, chosen: settings.Settings) -> dict[str, Any]:
    """Of a covariance matrix, only the diagonal was kept."""
    calls, y, keep, sigma = source
    leaves, shape = calls._leaves, calls.shape
    x = calls._opaque if not leaves else tuple(leaves) if calls._is_tuple else leaves[0]
    y = y.reshape(shape) if keep is None else np.ma.MaskedArray(y, ~keep).reshape(shape)
    return {
        "model": calls.model, "jac": calls._jac, "x": x, "y": y, "p0": calls.start,
        "sigma": None if sigma is None else sigma.reshape(shape), "bounds": calls.box,
        "fixed": chosen.is_fixed.tolist(), **options_of(chosen),
    }  # fmt: skip


class FitResult:
    def __setstate__(self, state: dict[str, Any]) -> None:
        source = state["_source"]
        run = _run(state, state["_tables"], np.nan if source is None else source[0].start)
        _become(
            self, fit_result.FitResult, state, fields_of(run) | {"residuals": state["_residuals"]},
            arguments=None if source is None else _arguments(source, run.settings),
            curve_cov=state["_curve_cov"],
        )  # fmt: skip


class FitManyResult:
    def __setstate__(self, state: dict[str, Any]) -> None:
        run = _run(state, state["_tables"], np.nan)
        _become(self, fit_many_result.FitManyResult, state, fields_of(run))


class LazyFits:
    def __setstate__(self, state: dict[str, Any]) -> None:
        from pyminpack._results import lazy_fits
        from pyminpack._running.lazy import LazyRun, tables_of

        old = state["_records"]
        records = old.map_blocks(_with_more_fields, meta=_with_more_fields(old._meta))
        chosen = settings.Settings._make((*state["_settings"], False))
        run = Run(state["names"], tables_of(records), chosen, state["engine"], None, None)
        result: Any = self
        result.__class__ = lazy_fits.LazyFits
        result.__init__(LazyRun(run, records))


def _with_more_fields(old: Any) -> Any:
    kinds = {name: old.dtype[name] for name in old.dtype.names}
    kinds |= {"counts": np.dtype((np.intc, 7)), "p0": kinds["params"]}
    records = np.zeros(old.shape, list(kinds.items()))
    for name in old.dtype.names:
        (records[name][..., :6] if name == "counts" else records[name])[...] = old[name]
    records["p0"] = np.nan
    return records


def _fit_chunk(problem: Any, is_tuple: bool, options: Any, warn: bool, *arrays: Any) -> Any:
    """A task of a lazy result's graph."""
    y, sigma, start, lower, upper, *leaves = arrays
    model, x, _, (*_, is_fixed), *_ = problem
    tolerances = ("ftol", "xtol", "gtol", "epsfcn", "factor", "maxfev")
    given = options | dict(zip(tolerances, options["tolerances"], strict=True)) | {
        "model": model, "x": x if not leaves else tuple(leaves) if is_tuple else leaves[0], "y": y,
        "p0": start, "sigma": sigma, "bounds": None if lower is None else (lower, upper),
        "fixed": list(is_fixed),
    }  # fmt: skip
    run = run_fits(read_fits(as_arguments(given), -1, None, bool(leaves)), 1, False, warn)
    found: Any = run.tables._replace(counts=run.tables.counts[..., :6])[:6]
    kinds = [(f, t.dtype, t.shape[y.ndim - 1 :]) for f, t in zip(_TABLES, found, strict=True)]
    records = np.empty(y.shape[:-1], [*kinds, ("in_python", np.bool_)])
    for name, table in zip(_TABLES, found, strict=True):
        records[name] = table
    records["in_python"] = run.engine == "python"
    return records
