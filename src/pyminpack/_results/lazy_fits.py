"""The results of a dask array's curves, before they are computed."""

from typing import Any

import numpy as np

from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._results.fit_result import FitResult
from pyminpack._running.lazy import LazyRun


class LazyFits(FitManyResult):
    """A `FitManyResult` of dask arrays. ``engine`` is None if it depends on lazy input."""

    def __init__(self, lazy: LazyRun) -> None:
        super().__init__(lazy.run)
        self._lazy = lazy

    def compute(self, **options: Any) -> FitManyResult:
        return FitManyResult(self._lazy.computed(self._lazy.records.compute(**options)))

    def _fit(self, index: tuple[int, ...]) -> FitResult:
        run = self._lazy.computed(np.asarray(self._lazy.records[index].compute()))
        return FitResult(run._replace(source=self._source_of(index)))

    def __repr__(self) -> str:
        return f"<FitManyResult of shape {self.shape}, lazy: call compute()>"

    __str__ = __repr__
