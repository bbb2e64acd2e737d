"""Fitting along one dimension of an xarray DataArray."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pyminpack._input.curves import point_axis
from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._status import STATUSES

_PARAMETER_DIMS = ("param", "cov_i", "cov_j")
_VARIABLES = {
    "params": ("param",), "stderr": ("param",), "cov": ("cov_i", "cov_j"), "at_bound": ("param",),
    "undetermined": ("param",), "chisq": (), "dof": (), "rank": (), "info": (), "nfev": (),
    "njev": (), "status": (), "success": (),
}  # fmt: skip


class Labels:
    """Turns labelled arguments into plain ones laid out like y, and the results back."""

    def __init__(self, y: xr.DataArray, dim: Hashable | None, axis: Any) -> None:
        if dim is None:
            dim = y.dims[point_axis(axis, y.ndim)]
        elif not isinstance(dim, Hashable) or dim not in y.dims:
            raise ValueError(f"dim is {dim!r}, but y has the dimensions {y.dims}")
        self._y, self._dim = y, dim
        self.axis = y.dims.index(dim)
        self._batch = tuple(name for name in y.dims if name != dim)
        self._coords = {k: v.variable for k, v in y.coords.items() if dim not in v.dims}
        if taken := {*self._batch, *self._coords} & {*_PARAMETER_DIMS, *_VARIABLES}:
            raise ValueError(f"y uses the name {taken.pop()!r}, which the result needs; rename it")

    def _laid_out(self, value: xr.DataArray, dims: tuple[Hashable, ...], name: str) -> Any:
        """The data with exactly these dimensions, of length 1 where it lacks one."""
        if extra := [d for d in value.dims if d not in dims]:
            raise ValueError(f"{name} has the dimension {extra[0]!r}; it may have only {dims}")
        try:
            xr.align(self._y, value, join="exact", copy=False)
        except ValueError as error:
            raise ValueError(f"{name} is not aligned with y: {error}") from None
        spread = tuple(slice(None) if dim in value.dims else None for dim in dims)
        return value.transpose(*dims, missing_dims="ignore").data[spread]

    def x(self, x: Any, per_fit: bool) -> tuple[Any, bool]:
        """x, and whether it differs between fits. None or a name stands for a coordinate."""
        several = isinstance(x, tuple | list) and any(isinstance(v, str | xr.DataArray) for v in x)
        leaves = [self._coordinate(leaf) for leaf in (x if several else [x])]
        labelled = [leaf for leaf in leaves if isinstance(leaf, xr.DataArray)]
        per_fit = per_fit or any(d in self._batch for leaf in labelled for d in leaf.dims)
        plain = tuple(self._predictor(leaf, per_fit) for leaf in leaves)
        return plain if several else plain[0], per_fit

    def _coordinate(self, x: Any) -> Any:
        if x is not None and not isinstance(x, str):
            return x
        name = self._dim if x is None else x
        if name not in self._y.coords and name != self._dim:
            raise ValueError(f"x names {name!r}, but y has the coordinates {tuple(self._y.coords)}")
        return self._y[name]

    def _predictor(self, leaf: Any, per_fit: bool) -> Any:
        if not isinstance(leaf, xr.DataArray):
            return leaf
        own = tuple(d for d in leaf.dims if d not in self._batch)
        if per_fit and own == (self._dim,):
            return self._laid_out(leaf, self._y.dims, "x")
        if per_fit and len(own) == 1:  # where the points would be, as fit_many expects
            return self._laid_out(
                leaf, (*self._batch[: self.axis], *own, *self._batch[self.axis :]), "x"
            )
        return self._laid_out(leaf, (self._batch if per_fit else ()) + own, "x")

    def per_point(self, value: Any, name: str) -> Any:
        labelled = isinstance(value, xr.DataArray)
        return self._laid_out(value, self._y.dims, name) if labelled else value

    def per_parameter(self, value: Any, name: str) -> Any:
        """``p0``, ``bounds`` or ``fixed``, with a DataArray anywhere in it."""
        if isinstance(value, Mapping):
            return {key: self._per_fit(item, f"{name}[{key!r}]") for key, item in value.items()}
        if isinstance(value, xr.DataArray) and "param" in value.coords:
            names = value["param"].values.tolist()
            return {key: self._per_fit(value.sel(param=key, drop=True), name) for key in names}
        if isinstance(value, xr.DataArray):
            own = tuple(d for d in value.dims if d not in self._y.dims)
            if len(own) != 1:
                raise ValueError(f"{name} needs one dimension for the parameters; got {value.dims}")
            return self._laid_out(value, self._batch + own, name)
        if name == "bounds" and isinstance(value, tuple | list) and len(value) == 2:
            lower, upper = (self.per_parameter(side, "a side of bounds") for side in value)
            if not isinstance(lower, dict) and not isinstance(upper, dict):
                return lower, upper
            keys = [key for side in (lower, upper) if isinstance(side, dict) for key in side]
            return {
                k: tuple(s.get(k) if isinstance(s, dict) else s for s in (lower, upper))
                for k in keys
            }
        return value

    def _per_fit(self, value: Any, name: str) -> Any:
        if isinstance(value, tuple | list) and any(isinstance(v, xr.DataArray) for v in value):
            return tuple(self._per_fit(item, name) for item in value)
        labelled = isinstance(value, xr.DataArray)
        return self._laid_out(value, self._batch, name) if labelled else value

    def dataset(self, fits: FitManyResult) -> xr.Dataset:
        dataset = xr.Dataset(
            {name: (self._batch + dims, getattr(fits, name)) for name, dims in _VARIABLES.items()},
            self._coords | {dim: list(fits.names) for dim in _PARAMETER_DIMS},
            {"engine": fits.engine} if fits.engine else {},
        )
        dataset["status"].attrs = {
            "flag_values": np.array(STATUSES, np.intc),
            "flag_meanings": " ".join(status.name for status in STATUSES),
        }
        return dataset
