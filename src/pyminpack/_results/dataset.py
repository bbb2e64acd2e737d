"""The results of a DataArray's curves, as an xarray Dataset."""

from typing import Any

import numpy as np

from pyminpack._input import relabel
from pyminpack._input.labels import BatchLabels
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._status import STATUSES

_PARAMETER_DIMS = ("param", "cov_i", "cov_j")
_VARIABLES = {
    "params": ("param",), "stderr": ("param",), "cov": ("cov_i", "cov_j"), "at_bound": ("param",),
    "undetermined": ("param",), "chisq": (), "dof": (), "rank": (), "info": (), "nfev": (),
    "njev": (), "status": (), "success": (),
}  # fmt: skip


def require_room(labels: BatchLabels) -> None:
    """Before any fit is run."""
    relabel.require_free_names(labels, (*_PARAMETER_DIMS, *_VARIABLES))


def as_dataset(fits: FitManyResult, labels: BatchLabels) -> Any:
    dataset = relabel.dataset(
        labels,
        {name: (dims, getattr(fits, name)) for name, dims in _VARIABLES.items()},
        {dim: list(fits.names) for dim in _PARAMETER_DIMS},
        {"engine": fits.engine} if fits.engine else {},
    )
    dataset["status"].attrs = {
        "flag_values": np.array(STATUSES, np.intc),
        "flag_meanings": " ".join(status.name for status in STATUSES),
    }
    return dataset
