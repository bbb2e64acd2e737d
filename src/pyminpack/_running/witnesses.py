"""The points that the profiles of a block's fits have found inside their confidence regions."""

import numpy as np
from numpy.typing import NDArray

from pyminpack._validate import Array

Rows = NDArray[np.intp]
Flags = NDArray[np.bool_]


class Witnesses:
    """Whichever parameter's walk found a point, it belongs within every parameter's interval.

    A row is one side of one fit, and the lower sides come first.
    """

    def __init__(self, count: int, n: int) -> None:
        self._fits, self._points = [np.empty(0, np.intp)], [np.empty((0, n))]
        self._count, self._barriers = count, np.repeat([[-np.inf] * n, [np.inf] * n], count, axis=0)

    def admit(self, fits: Rows, points: Array, is_low: Flags) -> Flags:
        """Keep the points whose cost is low, unless they are barred, and say which were kept."""
        is_kept = is_low & self.is_within(fits, points)
        self._fits.append(fits[is_kept])
        self._points.append(points[is_kept])
        return is_kept

    def is_within(self, fits: Rows, points: Array) -> Flags:
        lower, upper = self._barriers[fits], self._barriers[self._count + fits]
        return np.asarray(((lower < points) & (points < upper)).all(axis=1))

    def bar(self, j: int, rows: Rows, values: Array) -> None:
        """Disregard from now on every point at which parameter j is past these values."""
        self._barriers[rows, j] = values

    def farthest(self, j: int, beyond: Array) -> tuple[Rows, Array]:
        """The rows that have a point with parameter j beyond a limit, and the farthest of each.

        A tie goes to the point that was found first, whatever the other fits have found.
        """
        if self._fits[1:]:
            self._fits, self._points = [np.concatenate(self._fits)], [np.vstack(self._points)]
        below, low = self._on_side(j, -1, beyond[: self._count])
        above, high = self._on_side(j, 1, beyond[self._count :])
        return np.concatenate([below, self._count + above]), np.vstack([low, high])

    def _on_side(self, j: int, side: float, beyond: Array) -> tuple[Rows, Array]:
        fits, points = self._fits[0], self._points[0]
        reach = side * points[:, j]
        some = np.flatnonzero(reach > (side * beyond)[fits])
        some = some[self.is_within(fits[some], points[some])]
        some = some[np.argsort(-reach[some], kind="stable")]
        found, first = np.unique(fits[some], return_index=True)
        return found, points[some[first]]
