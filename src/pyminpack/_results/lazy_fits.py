"""The results of a dask array's curves, before they are computed."""

import importlib
import operator
import os
import pickle
from typing import Any

import numpy as np

from pyminpack._results.fit_many_result import FitManyResult
from pyminpack._running.fits import Run
from pyminpack._running.lazy import LazyRun


class _Package:
    """Is unpickled as the package itself."""

    def __reduce__(self) -> Any:
        return importlib.import_module, ("pyminpack",)


class LazyFits(FitManyResult):
    """A `FitManyResult` of dask arrays. ``engine`` is None if it depends on lazy input.

    Whatever is more than arithmetic on those arrays computes the fits first.
    """

    def __init__(self, lazy: LazyRun) -> None:
        super().__init__(lazy.run)
        self._lazy = lazy

    def compute(self, **options: Any) -> FitManyResult:
        return FitManyResult(self._lazy.computed(self._lazy.records.compute(**options)))

    def _plain(self) -> Run:
        return self._given

    def _run(self) -> Run:
        return self.compute()._run()

    def _one(self, index: tuple[int, ...]) -> Run:
        return self._lazy.computed(np.asarray(self._lazy.records[index].compute()))

    def to_dataframe(self, interval: float | None = None) -> Any:
        return self.compute().to_dataframe(interval)

    def save(self, path: str | os.PathLike[str]) -> None:
        self.compute().save(path)

    def __reduce__(self) -> Any:
        """As the call that made it, since the tasks of its graph are private."""
        source = self._given.source
        arguments = None if source is None else source.batch_arguments()
        labels = self._given.labels
        if arguments is None or labels is not None:
            return pickle.loads, (pickle.dumps(self.compute()),)
        return operator.methodcaller("fit_many", **arguments), (_Package(),)

    def __repr__(self) -> str:
        return f"<FitManyResult of shape {self.shape}, lazy: call compute()>"

    __str__ = __repr__

    def _repr_html_(self) -> None:
        return None
