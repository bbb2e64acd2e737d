"""The result of one fit."""

import pickle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._results.messages import FIXED, ON_BOUND, UNDETERMINED, message
from pyminpack._running.fits import Run
from pyminpack._running.source import Source
from pyminpack._status import STATUSES, Status
from pyminpack._validate import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimates:
    """The parameters and their errors, of one fit or of many."""

    def __init__(self, run: Run) -> None:
        self.names, self._tables, self._settings = run[:3]
        self.params, self.cov, self.stderr = run.tables[:3]
        self.fallback, self._source = run.fallback, run.source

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

    def __init__(self, run: Run) -> None:
        Estimates.__init__(self, run)
        counts: list[int] = run.tables.counts.tolist()
        status, self.info, self.nfev, self.njev, self.dof, self.rank, refined = counts
        self.refined = bool(refined)
        self.status: Status = STATUSES[status]
        self.chisq = float(run.tables.chisq)
        self.engine = run.engine
        self._residuals, self._curve_cov = run.residuals, run.curve_cov

    @property
    def success(self) -> bool:
        return self.status in (Status.CONVERGED, Status.RANK_DEFICIENT)

    @property
    def message(self) -> str:
        return message(
            self.status, self.info, self.refined, self.names, self._tables.marks, self.params
        )

    @property
    def residuals(self) -> Array:
        """``(model - y) / sigma`` at ``params``, and NaN at the points that were left out."""
        source, flat = self._data(), self._residuals
        if flat is None:
            block = source.block(0)
            with np.errstate(all="ignore"):
                flat = (self.predict().ravel() - block.y[0]) * (
                    1 if block.weights is None else block.weights[0]
                )
            flat = flat if block.keep is None else np.where(block.keep[0], flat, np.nan)
        return source.like_y(flat, source.shape(0))

    def predict(self, x: Any = None) -> Array:
        """The fitted curve at ``x``, by default that of the data."""
        source = self._data()
        with np.errstate(all="ignore"):
            if np.isfinite(self.params).all():
                return source.predict(0, self.params, x)
            return np.full_like(source.predict(0, source.block(0).start[0], x), np.nan)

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
