"""The results of a batch of systems."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._results.outcomes import Outcomes
from pyminpack._results.report import Report, of_outcomes
from pyminpack._running.engines import EngineName
from pyminpack._validate import Array


class SolveManyResult(Outcomes):
    """The solutions of a batch of systems, with the batch's dimensions in front.

    Attributes
    ----------
    x, fvec, fnorm
        Each system's last accepted point, its residuals and their Euclidean norm.
    status, success, info, nfev, njev
        As in `Result`.
    engine
        ``"native"`` if no Python ran in the loop, else ``"python"``.
    """

    __module__ = "pyminpack"

    def __init__(
        self, x: Array, fvec: Array, fnorm: Array, counts: NDArray[np.intc], engine: EngineName
    ) -> None:
        super().__init__(counts, engine)
        self.x, self.fvec, self.fnorm = x, fvec, fnorm

    def _report(self) -> Report:
        names = tuple(f"x[{j}]" for j in range(self.x.shape[-1]))
        return of_outcomes("system", self.engine, self.status, names, self.x)
