"""A run as named plain data, and back: what pickles, files and Datasets hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyminpack._input.settings import LOSSES
from pyminpack._results import scores
from pyminpack._results.scores import COUNTS
from pyminpack._running.fits import Run
from pyminpack._running.source import settings_of
from pyminpack._running.tables import Tables

# Each array: its type, and how many dimensions it has for the parameters after the batch's.
ARRAYS = {
    "params": ("f8", 1), "stderr": ("f8", 1), "cov": ("f8", 2), "chisq": ("f8", 0),
    **dict.fromkeys(COUNTS[:-1], ("i4", 0)), "refined": ("?", 0), "marks": ("i1", 1),
    "p0": ("f8", 1), "f_scale": ("f8", 0), "hits": ("i4", 0), "r2": ("f8", 0),
}  # fmt: skip
OPTIONAL = ("hits", "r2")
SHAREABLE = ("p0", "f_scale")  # they lack the batch's dimensions where all fits share them


def fields_of(run: Run) -> dict[str, Any]:
    """What is absent is left out."""
    tables, settings, depth = run.tables, run.settings, run.tables.chisq.ndim
    fields = {name: getattr(tables, name) for name in ARRAYS if name in Tables._fields}
    fields |= {name: scores.count(tables, name) for name in COUNTS}
    fields |= {"refined": fields["refined"] != 0, "f_scale": scores.f_scale(run)}
    for name in SHAREABLE:
        table = fields[name]
        if type(table) is np.ndarray and table.size and not any(table.strides[:depth]):
            fields[name] = table[(0,) * depth + (...,)]
    fields |= {
        "names": list(run.names), "fixed": settings.is_fixed, "loss": LOSSES[settings.loss],
        "absolute_sigma": settings.absolute_sigma, "engine": run.engine, "fallback": run.fallback,
    }  # fmt: skip
    return {name: value for name, value in fields.items() if value is not None}


def run_of(fields: Mapping[str, Any]) -> Run:
    """It has no source."""
    shape = np.shape(fields["params"])

    def table(name: str) -> Any:
        kind, depth = ARRAYS[name]
        values, whole = np.asarray(fields[name], kind), shape[:-1] + shape[-1:] * depth
        return values if values.shape == whole else np.broadcast_to(values, whole)

    counts = np.stack([table(name) for name in COUNTS], axis=-1, dtype=np.intc)
    present = {name: table(name) for name in Tables._fields if name in fields}
    options = {"loss": fields["loss"], "absolute_sigma": bool(fields["absolute_sigma"])}
    return Run(
        tuple(fields["names"]), Tables(counts=counts, **present),
        settings_of(fields["fixed"], options), fields["engine"], fields.get("fallback"), None,
    )  # fmt: skip
