"""The points that the profiles of a block's fits have found inside their confidence regions."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._validate import Array

Rows = NDArray[np.intp]


class Witnesses:
    """Whichever parameter's walk found a point, it belongs within every parameter's interval."""

    def __init__(self, n: int) -> None:
        self._fits, self._points = [np.empty(0, np.intp)], [np.empty((0, n))]

    def add(self, fits: Rows, points: Array) -> None:
        self._fits.append(fits)
        self._points.append(points)

    def farthest(self, j: int, side: float, beyond: Array, within: Array) -> tuple[Rows, Array]:
        """The fits that have a point with parameter j between two limits, and the farthest of each.

        A tie goes to the point that was found first, whatever the other fits have found.
        """
        if self._fits[1:]:
            self._fits, self._points = [np.concatenate(self._fits)], [np.vstack(self._points)]
        fits, points = self._fits[0], self._points[0]
        reach = side * points[:, j]
        some = np.flatnonzero(reach > (side * beyond)[fits])
        some = some[(reach[some] < side * within[fits[some]]) & np.isfinite(points[some]).all(1)]
        some = some[np.argsort(-reach[some], kind="stable")]
        found, first = np.unique(fits[some], return_index=True)
        return found, points[some[first]]
