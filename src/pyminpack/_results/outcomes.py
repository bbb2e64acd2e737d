"""What the results of every batch have in common."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._results.report import Report
from pyminpack._running.engines import EngineName


class Outcomes:
    """How each problem ended. Every array has the batch's shape."""

    def __init__(self, counts: NDArray[np.intc], engine: EngineName) -> None:
        self._counts = counts
        self.engine = engine
        self.shape: tuple[int, ...] = counts.shape[:-1]

    @property
    def status(self) -> NDArray[np.intc]:
        """Values of `Status`."""
        return self._counts[..., 0]

    @property
    def info(self) -> NDArray[np.intc]:
        """MINPACK's exit code."""
        return self._counts[..., 1]

    @property
    def nfev(self) -> NDArray[np.intc]:
        return self._counts[..., 2]

    @property
    def njev(self) -> NDArray[np.intc]:
        return self._counts[..., 3]

    @property
    def success(self) -> NDArray[np.bool_]:
        return self.status <= 1  # CONVERGED or RANK_DEFICIENT

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__} of shape {self.shape}: {np.count_nonzero(self.success)} of "
            f"{self.status.size} succeeded>"
        )

    def _report(self) -> Report:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str | None:
        return self._report().html()
