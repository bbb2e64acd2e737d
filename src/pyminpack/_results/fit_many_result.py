"""The results of a batch of fits."""

import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from pyminpack._input import relabel
from pyminpack._results import misfits, report, scores, table
from pyminpack._results.estimates import Estimates
from pyminpack._results.fields import run_of
from pyminpack._results.fit_result import FitResult
from pyminpack._results.outcomes import Outcomes
from pyminpack._results.places import Label, Places, places_of
from pyminpack._running.fits import Run
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN = {"names", "params", "cov", "stderr", "chisq", "engine", "shape"}


class FitManyResult(Estimates, Outcomes):
    """Many fits: the attributes of `FitResult` as arrays, with the batch's dimensions in front.

    ``result["tau"]`` is one parameter of every fit, and ``result[i, j]`` is one whole `FitResult`.
    A mask, a slice or an array of indices gives a `FitManyResult` of those fits.

    The data is not copied. What needs it reads the arrays that were given to `fit_many`, and
    raises ValueError if they have changed.
    """

    __module__ = "pyminpack"

    def __init__(self, run: Run, places: Places | None = None) -> None:
        Estimates.__init__(self, run)
        Outcomes.__init__(self, run.tables.counts, run.engine)
        self.chisq, self._known_places = run.tables.chisq, places

    def _places(self) -> Places:
        return self._known_places or places_of(self.shape, self._given.labels)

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

    @property
    def residuals(self) -> Any:
        """`FitResult.residuals` of every fit, found anew each time. A list if lengths differ."""
        return misfits.residuals(self._run())

    def compute(self, **options: Any) -> "FitManyResult":
        """For a dask array, run the fits, with these options for dask. Otherwise, this result."""
        return self

    def plot(self) -> "Figure":
        """Draw a map of each parameter if the batch is an image, or else its histogram."""
        from pyminpack._results.plots import plot_batch

        return plot_batch(self._run())

    @overload
    def __getitem__(self, key: str) -> Array: ...
    @overload
    def __getitem__(self, key: int | tuple[int, ...]) -> FitResult: ...
    @overload
    def __getitem__(
        self, key: slice | list[Any] | tuple[Any, ...] | NDArray[Any]
    ) -> "FitManyResult": ...
    def __getitem__(self, key: Any) -> "Array | FitResult | FitManyResult":
        if isinstance(key, str):
            return self.params[..., self._place(key)]
        parts = key if isinstance(key, tuple) else (key,)
        try:
            index = tuple(map(operator.index, parts))
        except TypeError:
            return self.compute()._selection(parts)
        if len(index) != len(self.shape):
            raise IndexError(
                f"a fit of a batch of shape {self.shape} needs one index for each; for several "
                "fits, put a colon in place of the others"
            )
        if not all(-size <= i < size for i, size in zip(index, self.shape, strict=True)):
            raise IndexError(f"the index {key} is outside a batch of shape {self.shape}")
        number = int(np.ravel_multi_index(index, self.shape, mode="wrap")) if index else 0
        fit = FitResult(self._one(index)._replace(source=self._source_of(np.array([number]))))
        if self._r2 is not None:
            fit._r2 = np.asarray(self._r2[index])
        return fit

    def _one(self, index: tuple[int, ...]) -> Run:
        run = self._plain()
        return run._replace(tables=run.tables.map(lambda t: np.array(t[index])), labels=None)

    def _source_of(self, fits: NDArray[np.intp]) -> Any:
        return None if self._given.source is None else self._given.source.select(fits)

    def _selection(self, parts: tuple[Any, ...]) -> "FitManyResult":
        run, places = self._plain(), self._places()
        numbers = np.arange(len(self)).reshape(self.shape)
        try:
            numbers = np.asarray(numbers[tuple(self._index(part, parts) for part in parts)])
        except IndexError as error:
            raise IndexError(f"for a batch of shape {self.shape}: {error}") from None
        fits = numbers.ravel()
        tables = scores.in_rows(run.tables).map(lambda rows: rows[numbers.ravel()])
        tables = tables.map(lambda rows: rows.reshape(numbers.shape + rows.shape[1:]))
        run = run._replace(tables=tables, source=self._source_of(fits), labels=None)
        selection = FitManyResult(run, places.select(fits))
        if self._r2 is not None:
            selection._r2 = self._r2.ravel()[fits].reshape(numbers.shape)
        return selection

    def _index(self, part: Any, parts: tuple[Any, ...]) -> Any:
        """One part of a key, as NumPy is to take it."""
        if isinstance(part, slice) or part is Ellipsis:
            return part
        if len(parts) == 1 and relabel.is_labelled_mask(part):
            labels = self._given.labels
            dims = () if labels is None or labels.coords is None else labels.dims
            return relabel.mask_in_order(part, table.row_index(self._places()), self.shape, dims)
        try:
            array = np.asarray(np.ma.filled(part, False) if _is_masked_mask(part) else part)
        except (TypeError, ValueError):
            array = None
        if array is None or (array.dtype.kind not in "biu" and array.size):
            raise TypeError(
                "index a batch's result by a parameter's name, or by integers, slices or masks; "
                "to select by label, use a mask such as to_dataframe().index.isin(labels)"
            )
        if array.size > max(len(self), 1 << 31):
            raise IndexError(f"an index of {array.size} elements selects too many fits to hold")
        return array if array.dtype.kind == "b" else array.astype(np.intp)

    def __iter__(self) -> Iterator[FitResult]:
        """Every fit, in C order."""
        fits = self.compute()
        return (fits[index] for index in np.ndindex(self.shape))

    def __len__(self) -> int:
        return self.status.size

    def __getstate__(self) -> dict[str, Any]:
        batch, labels, numbers = self._places()
        return self._state(self._fields(), _OWN, places=(batch, list(map(tuple, labels)), numbers))

    def __setstate__(self, state: dict[str, Any]) -> None:
        run, places = run_of(self._take_state(state)), None
        if "places" in state:
            batch, labels, numbers = state["places"]
            places = Places(batch, tuple(map(Label._make, labels)), numbers)
        FitManyResult.__init__(self, run, places)

    def _report(self) -> report.Report:
        return report.of_fits(self._plain())


def _is_masked_mask(part: Any) -> bool:
    return isinstance(part, np.ma.MaskedArray) and part.dtype.kind == "b"
