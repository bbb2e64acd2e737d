"""The result of one fit."""

import contextlib
import pickle
from typing import TYPE_CHECKING, Any

from pyminpack._results import misfits, report
from pyminpack._results.estimates import Estimates
from pyminpack._results.fields import fields_of, run_of
from pyminpack._results.messages import message
from pyminpack._results.scores import COUNTS
from pyminpack._running.fits import Run
from pyminpack._running.source import read_again
from pyminpack._status import STATUSES, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OWN = {"names", "params", "cov", "stderr", "chisq", "engine", *COUNTS}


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
    refined
        Whether the fit went on from where MINPACK stopped.
    r2, redchi, aic, bic, residuals
        How well the curve fits.
    p0, hits, f_scale
        The start, how many of a search's starts agreed, and the scale of a robust loss.
    engine, fallback
        ``"native"`` if no Python ran in the loop, else ``"python"``, and why.
    """

    __module__ = "pyminpack"

    _residuals: Any = None
    _arguments: dict[str, Any] | None = None  # from a pickle, until the model and data are needed

    def __init__(self, run: Run) -> None:
        self._given, self.names, self.engine, tables = run, run.names, run.engine, run.tables
        self.params, self.cov, self.stderr = tables[:3]
        counts: list[int] = tables.counts.tolist()
        status, self.info, self.nfev, self.njev, self.dof, self.rank, refined = counts
        self.refined = refined != 0
        self.status: Status = STATUSES[status]
        self.chisq: float = tables.chisq.item()

    def _run(self) -> Run:
        if (arguments := self._arguments) is not None:
            source = read_again(arguments)
            self._given = self._given._replace(source=source, settings=source.problem.settings)
            self._arguments = None
        return self._plain()

    def _each(self, values: Any) -> Any:
        return values if values.ndim else values.item()

    @property
    def success(self) -> bool:
        return self.status in (Status.CONVERGED, Status.RANK_DEFICIENT)

    @property
    def message(self) -> str:
        marks, searched = self._given.tables.marks, self.hits is not None
        return message(
            self.status, self.info, self.refined, self.names, marks, self.params, searched
        )

    @property
    def residuals(self) -> Any:
        """``(model - y) / sigma`` at ``params``, and NaN at the points that were left out."""
        if self._residuals is None:
            run = self._run()
            if run.residuals is None or run.source is None:
                self._residuals = misfits.residuals(run)
            else:
                self._residuals = run.source.like_y(run.residuals, run.source.shape(0))
        return self._residuals

    def plot(self, level: float = 0.95) -> "Figure":
        """Draw the data, the fit with its confidence band, and the residuals. Needs matplotlib."""
        from pyminpack._results.plots import plot_fit

        run = self._run()
        self._require_same_data()
        return plot_fit(run, self.residuals, level)

    def _require_same_data(self) -> None:
        """One fit of a batch reads the caller's arrays."""
        if self._given.source is not None and self._given.source.problem.curves.batch:
            misfits.residuals(self._plain())

    def __getitem__(self, name: str) -> float:
        return float(self.params[self._place(name)])

    def _fields(self) -> dict[str, Any]:
        fields = super()._fields()
        with contextlib.suppress(Exception):
            fields["residuals"] = self.residuals
        return fields

    def _plain_arguments(self) -> dict[str, Any] | None:
        """Those with which the fit can be read again, if it can and they can be pickled."""
        arguments, source = self._arguments, self._given.source
        try:
            if source is not None:
                self._require_same_data()
                if (arguments := source.arguments(0)) is not None:
                    arguments["p0"] = source.by_name(self.p0)
                    if not self.success:  # a batch takes curves that `fit` would refuse
                        read_again(arguments)
            pickle.dumps(arguments)
        except (pickle.PicklingError, TypeError, AttributeError, ValueError):
            return None
        return arguments

    def __getstate__(self) -> dict[str, Any]:
        if (arguments := self._plain_arguments()) is None:
            fields = self._fields()
        else:
            fields = fields_of(self._plain())
            if self._residuals is not None or self._given.residuals is not None:
                fields["residuals"] = self.residuals
        return self._state(fields, _OWN, arguments=arguments, curve_cov=self._given.curve_cov)

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = self._take_state(state)
        FitResult.__init__(self, run_of(fields)._replace(curve_cov=state.get("curve_cov")))
        self._residuals, self._arguments = fields.get("residuals"), state.get("arguments")

    def __repr__(self) -> str:
        values = ", ".join(f"{n}={p:.6g}" for n, p in zip(self.names, self.params, strict=True))
        return f"<FitResult {self.status.name}: {values}>"

    def __str__(self) -> str:
        return report.of_fit(self._plain(), self.message).text()

    def _repr_html_(self) -> str:
        return report.of_fit(self._plain(), self.message).html()
