"""The results of a batch of fits."""

import operator
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from pyminpack._results.fit_result import Estimates, FitResult
from pyminpack._results.outcomes import Outcomes
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FitManyResult(Estimates, Outcomes):
    """Many fits: the attributes of `FitResult` as arrays, with the batch's dimensions in front.

    ``result["tau"]`` is one parameter of every fit, and ``result[i, j]`` is one whole `FitResult`.
    That reads its curve from the arrays given to `fit_many`, which are not copied.
    """

    def __init__(self, run: Run) -> None:
        Estimates.__init__(self, run)
        Outcomes.__init__(self, run.tables.counts, run.engine)
        self.chisq = run.tables.chisq

    @property
    def dof(self) -> NDArray[np.intc]:
        return self._counts[..., 4]

    @property
    def rank(self) -> NDArray[np.intc]:
        return self._counts[..., 5]

    @property
    def refined(self) -> NDArray[np.bool_]:
        """Which fits went on from where MINPACK stopped."""
        refined: NDArray[np.bool_] = self._counts[..., 6] != 0
        return refined

    def compute(self, **options: Any) -> "FitManyResult":
        """For a dask array, run the fits, with these options for dask. Otherwise, this result."""
        return self

    def predict(self, x: Any = None) -> Array:
        """`FitResult.predict` of every fit. The model is called through Python, once for each."""
        return self._of_each(lambda fit: fit.predict(x))

    def band(self, x: Any = None, level: float = 0.95) -> tuple[Array, Array]:
        """`FitResult.band` of every fit, likewise."""
        edges = self._of_each(lambda fit: np.stack(fit.band(x, level), axis=-1))
        return (edges[..., 0], edges[..., 1]) if edges.size else (edges, edges)

    def _of_each(self, find: Callable[[FitResult], Array]) -> Array:
        found = np.array([find(fit) for fit in self.compute()])
        return found.reshape(self.shape + (found.shape[1:] or (0,) * (not found.size)))

    def plot(self) -> "Figure":
        """Draw a map of each parameter if the batch is an image, or else its histogram."""
        from pyminpack._results.plots import plot_batch

        return plot_batch(self.compute())

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: int | tuple[int, ...]) -> FitResult: ...
    def __getitem__(self, key: Any) -> Array | FitResult:
        if isinstance(key, str):
            return self.params[..., self._place(key)]
        try:
            index = tuple(map(operator.index, key if isinstance(key, tuple) else (key,)))
        except TypeError:
            raise TypeError("index a batch's result by a parameter's name or by integers") from None
        if len(index) != len(self.shape):
            raise IndexError(f"a fit of a batch of shape {self.shape} needs one index for each")
        if not all(-size <= i < size for i, size in zip(index, self.shape, strict=True)):
            raise IndexError(f"the index {key} is outside a batch of shape {self.shape}")
        return self._fit(index)

    def _fit(self, index: tuple[int, ...]) -> FitResult:
        tables = self._tables.map(lambda table: np.array(table[index]))
        source = self._source_of(index)
        return FitResult(
            Run(self.names, tables, self._settings, self.engine, self.fallback, source)
        )

    def _source_of(self, index: tuple[int, ...]) -> Source | None:
        flat = int(np.ravel_multi_index(index, self.shape, mode="wrap")) if index else 0
        return None if self._source is None else self._source.select(np.array([flat]))

    def __iter__(self) -> Iterator[FitResult]:
        """Every fit, in C order."""
        return (self[index] for index in np.ndindex(self.shape))

    def __len__(self) -> int:
        return self.status.size

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_source": None}

    def __str__(self) -> str:
        lines = [self._report("fit", self.names, self.params)]
        for mark, words in (
            (self.at_bound, "is on a bound"),
            (self.undetermined, "is undetermined"),
        ):
            tally = np.count_nonzero(mark.reshape(-1, len(self.names)), axis=0).tolist()
            lines += [
                f"Warning: {name} {words} in {count:,} of them."
                for name, count in zip(self.names, tally, strict=True)
                if count
            ]
        return "\n".join(lines)
