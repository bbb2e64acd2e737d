"""What the results of every batch have in common."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._running.engines import EngineName
from pyminpack._status import STATUSES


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

    def _report(self, noun: str, names: tuple[str, ...], values: NDArray[Any]) -> str:
        """Counts by status, then the spread of each of the values over the successes."""
        total = self.status.size
        lines = [f"{total:,} {noun}{'' if total == 1 else 's'} ({self.engine} engine)"]
        tally = np.bincount(self.status.ravel(), minlength=len(STATUSES))
        lines += [
            f"  {status.name:<16}{count:>{len(f'{total:,}')},}"
            for status, count in zip(STATUSES, tally.tolist(), strict=True)
            if count
        ]
        success = self.success
        if success.any():
            width = max(map(len, names))
            lines.append(f"  {'':{width}}" + "".join(f"{head:>12}" for head in _SPREAD))
            for j, name in enumerate(names):
                spread = np.percentile(values[..., j][success], list(_SPREAD.values()))
                lines.append(f"  {name:{width}}" + "".join(f"{value:12.4g}" for value in spread))
        return "\n".join(lines)


_SPREAD = {"min": 0, "5%": 5, "median": 50, "95%": 95, "max": 100}
