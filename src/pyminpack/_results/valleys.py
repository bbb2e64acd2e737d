"""Fits whose parameters are so correlated that their covariance has lost the curve's error.

For a line against time stamps, that error is a difference of terms 10**17 times its size. So the
covariance is factored anew from the model, into *axes*: independent moves of all the parameters,
each of one standard error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._results import misfits, scores
from pyminpack._results.misfits import Chunk
from pyminpack._running.fits import Run
from pyminpack._running.tables import Tables
from pyminpack._validate import Array

_NARROW = 1e-11  # the least eigenvalue of the correlations
_STEP = 0.05  # along an axis; the model's rounding would drown a much smaller one


class Valleys(NamedTuple):
    fits: NDArray[np.intp]  # in order
    axes: Array  # (len(fits), n, n), an axis in each column

    def mend(
        self, errors: Array, fits: NDArray[np.intp], function: Callable[[Array], Array],
        params: Array,
    ) -> Array:  # fmt: skip
        """The errors of the function's values for these fits, found along the axes if need be."""
        places = np.minimum(np.searchsorted(self.fits, fits), self.fits.size - 1)
        if not self.fits.size or not (is_ours := self.fits[places] == fits).any():
            return errors
        axes = self.axes[places]
        axes[~is_ours] = np.nan
        variance = sum(np.square(slope) for slope in _slopes(function, params, axes))
        return np.where(is_ours[:, None], np.sqrt(variance), errors)


def valleys_of(run: Run) -> Valleys:
    """None can be found without the model and the data."""
    fits = _in_valleys(scores.in_rows(run.tables))[: 0 if run.source is None else None]
    axes = misfits.matrices(run, fits, _axes_of)
    found = np.isfinite(axes).all(axis=(1, 2))
    return Valleys(fits[found], axes[found])


def _correlations(tables: Tables) -> Array:
    """A fixed parameter is independent, and so are all those of a fit that lacks an error."""
    scaled, unit = scores.correlation(tables), np.eye(tables.stderr.shape[1])
    is_whole = np.isfinite(tables.stderr[:, None]).all(axis=2, keepdims=True)
    return np.where(is_whole & np.isfinite(scaled), scaled, unit)


def _in_valleys(tables: Tables) -> NDArray[np.intp]:
    """Which of these rows need axes."""
    found = [np.zeros(0, np.intp)]
    for start in range(0, len(tables.chisq), 2048):
        matrices = _correlations(tables.map(lambda table, k=start: table[k : k + 2048]))
        # The determinant is quicker, and at most e times the least eigenvalue.
        rows = np.flatnonzero(np.linalg.det(matrices) < 3 * _NARROW)
        found.append(start + rows[np.linalg.eigvalsh(matrices[rows])[:, 0] < _NARROW])
    return np.concatenate(found)


def _axes_of(chunk: Chunk) -> Array:
    """NaN where a step along one would leave the bounds, or the model's domain."""
    tables, block, curves = chunk.tables, chunk.block, chunk.fitted()[0]
    sizes, directions = np.linalg.eigh(_correlations(tables))
    axes = tables.stderr[:, :, None] * directions * np.sqrt(np.maximum(sizes, 1e-14))[:, None]
    if block.lower is not None and block.upper is not None:
        room = np.minimum(tables.params - block.lower, block.upper - tables.params)
        axes[(room < 2 * _STEP * tables.stderr).any(axis=1)] = np.nan
    noise = np.sqrt(curves) if chunk.fitter.problem.settings.counts_events else 1.0
    slopes = [chunk.weighted(s / noise) for s in _slopes(chunk.values, tables.params, axes)]
    gram = np.array([[(a * b).sum(axis=1) for a in slopes] for b in slopes]).transpose(2, 0, 1)
    is_sound = np.isfinite(gram).all(axis=(1, 2), keepdims=True)
    sizes, directions = np.linalg.eigh(np.where(is_sound, gram, 0))
    # The axes of fixed parameters have no length and no effect.
    sizes = np.where(sizes > 1e-12 * sizes[:, -1:], sizes, np.inf)
    axes = (axes[..., None] * directions[:, None]).sum(axis=2) / np.sqrt(sizes)[:, None]
    # The parameters' own errors are sound, and hold the size of the noise.
    ratio = np.fmax.reduce(tables.stderr / np.sqrt(np.square(axes).sum(axis=2)), axis=1)
    return np.where(is_sound, axes * ratio[:, None, None], np.nan)


def _slopes(function: Callable[[Array], Array], params: Array, axes: Array) -> list[Array]:
    steps = _STEP * np.moveaxis(axes, 2, 0)
    return [(function(params + step) - function(params - step)) / (2 * _STEP) for step in steps]
