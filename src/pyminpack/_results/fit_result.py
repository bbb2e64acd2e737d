"""The result of one fit."""

import pickle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.parameters import Names
from pyminpack._input.predictors import Mask
from pyminpack._input.settings import Settings
from pyminpack._running.curve_model import CurveCalls
from pyminpack._running.engines import EngineName
from pyminpack._status import STATUSES, Status, describe
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What became of a parameter, as in pm_fit_jobs.f90.
FIXED, ON_BOUND, UNDETERMINED, UNMOVED = 1, 2, 3, 4

_INTC, _INT8 = np.dtype(np.intc), np.dtype(np.int8)


class Tables(NamedTuple):
    """What the extension fills in, with the batch's dimensions in front."""

    params: Array
    cov: Array
    stderr: Array
    chisq: Array
    counts: NDArray[np.intc]  # status, info, nfev, njev, dof, rank, refined
    marks: NDArray[np.int8]


def new_tables(batch: tuple[int, ...], n: int) -> Tables:
    empty = np.empty
    row = (*batch, n)
    numbers = empty(row), empty((*row, n)), empty(row), empty(batch)
    return Tables(*numbers, empty((*batch, 7), _INTC), empty(row, _INT8))


class Source(NamedTuple):
    """What a curve was fitted with. ``y`` and ``keep`` have shape (1, m)."""

    calls: CurveCalls
    y: Array
    keep: Mask | None
    sigma: Array | None


class Estimates:
    """The parameters and their errors, of one fit or of many."""

    def __init__(self, names: Names, tables: Tables, settings: Settings) -> None:
        self.names = names
        self.params, self.cov, self.stderr = tables[:3]
        self._tables, self._settings = tables, settings

    @property
    def correlation(self) -> Array:
        """The covariance scaled to a unit diagonal. NaN for a parameter without a finite error."""
        with np.errstate(all="ignore"):
            scaled = self.cov / self.stderr[..., :, None] / self.stderr[..., None, :]
        return np.clip(scaled, -1, 1)

    @property
    def fixed(self) -> NDArray[np.bool_]:
        """Which parameters were fixed. Their errors are zero."""
        return self._marked(FIXED)

    @property
    def at_bound(self) -> NDArray[np.bool_]:
        """Which ended on a bound. Their errors are NaN, and the others' take them as fixed."""
        return self._marked(ON_BOUND)

    @property
    def undetermined(self) -> NDArray[np.bool_]:
        """Which have no effect, or one that others can make up for. Their errors are infinite."""
        return self._marked(UNDETERMINED)

    def _marked(self, mark: int) -> NDArray[np.bool_]:
        marked: NDArray[np.bool_] = self._tables.marks == mark
        return marked

    def _place(self, name: str) -> int:
        if not isinstance(name, str) or name not in self.names:
            raise KeyError(f"{name!r} is not among the parameters {', '.join(self.names)}")
        return self.names.index(name)


class FitResult(Estimates):
    """One fit. ``print`` it for a report; ``result["tau"]`` is a parameter by name.

    Attributes
    ----------
    names, params, stderr, cov, correlation
        The parameters, with errors that are NaN unless the fit succeeded.
    fixed, at_bound, undetermined
        A flag for each parameter.
    chisq
        The cost: the weighted sum of squares, a robust loss's sum, or Poisson's deviance.
    rank, dof
        How many combinations of parameters the data determine, and the points less that.
    status, success, message
        A success is ``CONVERGED`` or ``RANK_DEFICIENT``.
    info, nfev, njev
        MINPACK's exit code and counts, over all retries. Evaluations made to check the trace or to
        find the covariance are not counted.
    engine
        ``"native"`` if no Python ran in the loop, else ``"python"``.
    """

    def __init__(
        self,
        names: Names,
        tables: Tables,
        engine: EngineName,
        settings: Settings,
        source: Source | None,
        residuals: Array | None = None,
        curve_cov: Array | None = None,
    ) -> None:
        Estimates.__init__(self, names, tables, settings)
        counts: list[int] = tables.counts.tolist()
        status, self.info, self.nfev, self.njev, self.dof, self.rank, refined = counts
        self.refined = bool(refined)
        self.status: Status = STATUSES[status]
        self.chisq = float(tables.chisq)
        self.engine = engine
        self._source, self._residuals, self._curve_cov = source, residuals, curve_cov

    @property
    def success(self) -> bool:
        return self.status in (Status.CONVERGED, Status.RANK_DEFICIENT)

    @property
    def message(self) -> str:
        lost = [name for name, mark in zip(self.names, self._marked(UNMOVED), strict=True) if mark]
        return describe(self.status, self.info, ", ".join(lost))

    @property
    def residuals(self) -> Array:
        """``(model - y) / sigma`` at ``params``, and NaN at the points that were left out."""
        if self._residuals is None:
            _, y, keep, sigma = self._data()
            with np.errstate(all="ignore"):
                residuals = (self.predict() - y[0]) * (1 if sigma is None else 1 / sigma)
            self._residuals = residuals if keep is None else np.where(keep[0], residuals, np.nan)
        return self._residuals

    def predict(self, x: Any = None) -> Array:
        """The fitted curve at ``x``, by default that of the data."""
        calls = self._data().calls
        with np.errstate(all="ignore"):
            if np.isfinite(self.params).all():
                return calls.curve(self.params, x)
            return np.full_like(calls.curve(calls.start, x), np.nan)

    def band(self, x: Any = None, level: float = 0.95) -> tuple[Array, Array]:
        """The lower and upper edge of the fitted curve's confidence interval at each ``x``.

        The covariance is carried through the model to first order. The width is Student's t for
        ``dof``, or the normal one if the noise is known (``absolute_sigma``, Poisson's loss).
        """
        from pyminpack._results.bands import confidence_band

        return confidence_band(self, x, level)

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the data, the fit with its confidence band, and the residuals. Needs matplotlib."""
        from pyminpack._results.plots import plot_fit

        return plot_fit(self, level)

    def _data(self) -> Source:
        if self._source is None:
            raise ValueError(
                "this result no longer has its model and data, which stay behind when a batch, or "
                "a model that cannot be pickled, is pickled"
            )
        return self._source

    def __getitem__(self, name: str) -> float:
        return float(self.params[self._place(name)])

    def __getstate__(self) -> dict[str, Any]:
        try:
            pickle.dumps(self._source)
        except (pickle.PicklingError, TypeError, AttributeError):
            return {**vars(self), "_source": None}
        return vars(self)

    def __repr__(self) -> str:
        values = ", ".join(f"{n}={p:.6g}" for n, p in zip(self.names, self.params, strict=True))
        return f"<FitResult {self.status.name}: {values}>"

    def __str__(self) -> str:
        from pyminpack._results.report import report

        return report(self)
