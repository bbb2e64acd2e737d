"""What the result of one fit and that of a batch have in common."""

import contextlib
import copy
import os
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyminpack._results import bands, misfits, scores
from pyminpack._results.fields import fields_of
from pyminpack._results.messages import FIXED, ON_BOUND, UNDETERMINED
from pyminpack._results.places import Places
from pyminpack._results.quantiles import confidence_level
from pyminpack._running.fits import Run
from pyminpack._validate import Array

PICKLE_VERSION = 1


class Estimates:
    """Each method hands the run's arrays to a function. Rare ones are imported when called."""

    _r2: Array | None = None

    def __init__(self, run: Run) -> None:
        self._given, self.names = run, run.names
        self.params, self.cov, self.stderr = run.tables[:3]

    def _plain(self) -> Run:
        """The run, with whatever the caller has assigned since."""
        run = self._given
        if self.params is run.tables.params and self.cov is run.tables.cov:
            return run
        params, cov = np.asarray(self.params, np.float64), np.asarray(self.cov, np.float64)
        return run._replace(tables=run.tables._replace(params=params, cov=cov))

    def _run(self) -> Run:
        """The same, computed, and with its model and data if they can be had."""
        return self._plain()

    def _places(self) -> Places | None:
        return None

    def _each(self, values: Any) -> Any:
        """What there is one of for each fit, as this kind of result shows it."""
        return values

    @property
    def correlation(self) -> Array:
        """The covariance scaled to a unit diagonal. NaN for a parameter without a finite error."""
        correlation: Array = scores.correlation(self._plain().tables)
        return correlation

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
        marked: NDArray[np.bool_] = self._given.tables.marks == mark
        return marked

    def _place(self, name: str) -> int:
        if not isinstance(name, str) or name not in self.names:
            raise KeyError(f"{name!r} is not among the parameters {', '.join(self.names)}")
        return self.names.index(name)

    @property
    def p0(self) -> Array:
        """The start that led to this answer: the one given, or the one that a search found."""
        assert self._given.tables.p0 is not None
        return self._given.tables.p0

    @property
    def hits(self) -> Any:
        """After a search, how many starts reached the best minimum. Otherwise None."""
        hits = self._given.tables.hits
        return None if hits is None else self._each(hits)

    @property
    def f_scale(self) -> Any:
        """The ``f_scale`` that was given, or that ``"auto"`` found."""
        return self._each(scores.f_scale(self._given))

    @property
    def fallback(self) -> str | None:
        """Why the model ran through Python, or None if it did not."""
        run = self._given
        if run.engine != "python":
            return None
        usual = "jac is a Python function" if run.settings.exact else "it could not be traced"
        return run.fallback or usual

    @property
    def redchi(self) -> Any:
        """``chisq / dof``."""
        return self._each(scores.reduced_chisq(self._given.tables))

    @property
    def aic(self) -> Any:
        """Akaike's criterion, ``m ln(chisq / m) + 2k``, for m points and k free parameters.

        Where the noise is known (``absolute_sigma``, Poisson's loss), it is ``chisq + 2k``.
        """
        return self._each(scores.criterion(self._given, False))

    @property
    def bic(self) -> Any:
        """The Bayesian criterion: `aic` with ``k ln m`` in place of ``2k``."""
        return self._each(scores.criterion(self._given, True))

    @property
    def r2(self) -> Any:
        """``1 - sum((y - fit)**2) / sum((y - mean(y))**2)``, without weights."""
        if self._r2 is None:
            self._r2 = misfits.r_squared(self._run())
        return self._each(self._r2)

    def predict(self, x: Any = None) -> Any:
        """The fitted curve at ``x``, by default that of the data."""
        return bands.predictions(self._run(), x)

    def band(self, x: Any = None, level: float = 0.95) -> tuple[Any, Any]:
        """The lower and upper edge of the fitted curve's confidence interval at each ``x``.

        The covariance is carried through the model to first order. The width is Student's t for
        ``dof``, or the normal one if the noise is known (``absolute_sigma``, Poisson's loss).
        """
        return bands.band(self._run(), x, level)

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """The ends of each parameter's confidence interval, by profile likelihood.

        A parameter is moved, and the others are fitted again, until the cost has risen by as much
        as ``level`` allows. Bounds and the loss are respected.

        Returns
        -------
        lower, upper : ndarray
            Each is shaped like ``params``. A side that the data leave open ends at its bound, or
            at infinity. A fit that failed has NaN.
        """
        from pyminpack._results.intervals import intervals

        return intervals(self._run(), level)

    def derive(self, function: Callable[..., Any]) -> tuple[Any, Any]:
        """A function of the parameters, and its standard error to first order.

        ``function`` takes some of one fit's parameters by name, as in ``lambda a, tau: a * tau``,
        and returns a number or an array. The error is NaN if it takes a parameter that ended on a
        bound, and infinite if it depends on one that is undetermined.
        """
        from pyminpack._results.derived import derived

        value, error = derived(self._run(), function)
        return self._each(value), self._each(error)

    def to_dataframe(self, interval: float | None = None) -> Any:
        """A pandas table with a row for each fit, under the labels of y.

        With a confidence level for ``interval``, each parameter also gets the ends of `interval`.
        """
        from pyminpack._results.table import data_frame

        ends = None if interval is None else self.interval(confidence_level(interval, "interval"))
        return data_frame(self._run(), self._places() or Places((), ()), ends)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the numbers, without the model and the data, to a ``.npz`` file for `load`."""
        from pyminpack._results.files import write

        write(path, self._fields(), self._places())

    def _fields(self) -> dict[str, Any]:
        """All that is to outlive the model and the data."""
        fields = fields_of(self._plain())
        if self.fallback is not None:
            fields["fallback"] = self.fallback
        with contextlib.suppress(Exception):  # they may be gone or changed, or the model may raise
            fields["r2"] = self.r2
        return fields

    def _state(self, fields: dict[str, Any], own: set[str], **more: Any) -> dict[str, Any]:
        """For a pickle. Attributes that are not among our ``own`` are the caller's."""
        theirs = {k: v for k, v in vars(self).items() if k not in own and not k.startswith("_")}
        return {"version": PICKLE_VERSION, "fields": fields, "attributes": theirs, **more}

    def _take_state(self, state: dict[str, Any]) -> dict[str, Any]:
        if state["version"] > PICKLE_VERSION:
            raise ValueError("this result was pickled by a newer pyminpack; upgrade to read it")
        fields: dict[str, Any] = state["fields"]
        vars(self).update(state["attributes"])
        if "r2" in fields:
            self._r2 = np.asarray(fields["r2"])
        return fields

    # A copy keeps the model and the data, which a pickle may lose.
    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        memo[id(self._given.source)] = self._given.source
        vars(other).update(copy.deepcopy(vars(self), memo))
        return other
