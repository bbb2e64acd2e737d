"""Figures that follow from a run's tables alone. Lazy tables give lazy figures."""

from typing import Any

import numpy as np

from pyminpack._running.fits import Run
from pyminpack._running.tables import Tables
from pyminpack._status import Status

# The columns of a table of counts.
COUNTS = ("status", "info", "nfev", "njev", "dof", "rank", "refined")


def count(tables: Tables, name: str) -> Any:
    return tables.counts[..., COUNTS.index(name)]


def success(tables: Tables) -> Any:
    return count(tables, "status") <= int(Status.RANK_DEFICIENT)


def in_rows(tables: Tables) -> Tables:
    """With one dimension for the fits, whatever the batch's shape."""
    depth, size = tables.chisq.ndim, tables.chisq.size
    return tables.map(lambda table: table.reshape(size, *table.shape[depth:]))


def correlation(tables: Tables) -> Any:
    with np.errstate(all="ignore"):
        scaled = tables.cov / tables.stderr[..., :, None] / tables.stderr[..., None, :]
    return np.clip(scaled, -1, 1)


def f_scale(run: Run) -> Any:
    found = run.tables.f_scale
    return np.broadcast_to(run.settings.f_scale, run.tables.chisq.shape) if found is None else found


def reduced_chisq(tables: Tables) -> Any:
    dof = count(tables, "dof")
    return tables.chisq / np.where(dof > 0, dof, np.nan)


def criterion(run: Run, is_bayesian: bool) -> Any:
    """Akaike's information criterion, or the Bayesian one."""
    tables, free = run.tables, int(np.count_nonzero(~run.settings.is_fixed))
    points = count(tables, "dof") + np.where(success(tables), count(tables, "rank"), free)
    points = np.maximum(points, 1.0)
    misfit = tables.chisq
    if run.settings.estimates_noise:
        misfit = points * np.log(np.maximum(misfit / points, 1e-250))
    return misfit + free * (np.log(points) if is_bayesian else 2.0)
