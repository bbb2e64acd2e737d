"""Picking the best of many candidates, without fitting any."""

import numpy as np

from pyminpack import _core
from pyminpack._input.problem import Block
from pyminpack._input.settings import Settings
from pyminpack._running.fitter import Fitter
from pyminpack._validate import Array


def weights_of(block: Block, settings: Settings) -> Array:
    """Weights under which a sum of squares is close to the fit's cost. They are 0 in the gaps."""
    m = block.y.shape[1]
    if settings.counts_events:
        weights = 1 / np.sqrt(block.y + 1)
    elif block.whitener is not None:
        weights = np.ones((1, m))
        kept = np.arange(m) if block.keep is None else np.flatnonzero(block.keep[0])
        weights[0, kept] = 1 / np.sqrt((block.whitener**2).sum(axis=0)[: kept.size])
    else:
        weights = np.ones((1, m)) if block.weights is None else block.weights
    return weights if block.keep is None else np.where(block.keep, weights, 0.0)


def limits(block: Block) -> tuple[Array, Array]:
    if block.lower is None or block.upper is None:
        return np.full((1, block.start.shape[1]), -np.inf), np.full_like(block.start[:1], np.inf)
    return block.lower, block.upper


def probes(block: Block) -> tuple[Array, Array]:
    """For each parameter, the value nearest 0 within its bounds, and a second one."""
    lower, upper = limits(block)
    base = np.minimum(np.maximum(0.0, lower), upper)
    step = np.maximum(abs(base), 1.0)
    above, below = np.minimum(base + step, upper), np.maximum(base - step, lower)
    return base, np.where(above - base >= base - below, above, below)


class Screen:
    """For the curves of one block."""

    def __init__(
        self, fitter: Fitter, block: Block, settings: Settings, linear: tuple[int, ...]
    ) -> None:
        self._fitter, self.block, self._settings = fitter, block, settings
        self.weights = weights_of(block, settings)
        self.y = np.where(self.weights != 0, block.y * self.weights, 0.0)
        base, moved = probes(block)
        self._places = list(linear)
        self._base = base[:, None, self._places]
        tables = [table.take(self._places, axis=1) for table in (moved, *limits(block))]
        self._linear = np.array(linear, np.int64) + 1, *tables

    def best(self, candidates: Array, groups: int) -> tuple[Array, Array]:
        """The least cost in each group, (curves, groups), and the candidate that has it, with its
        linear parameters solved for. A group with no usable candidate has its first."""
        block, settings = self.block, self._settings
        (count, m), (_, size, n) = block.y.shape, candidates.shape
        size //= groups
        whole = np.empty((max(len(candidates), len(self._base)), groups * size, n))
        whole[...] = candidates
        whole[:, :, self._places] = self._base
        costs, params = np.empty((count, groups)), np.empty((count, groups, n))
        params[...] = whole[:, ::size]
        given = (
            (count, m, n, len(self._places), groups, size),
            (settings.loss, settings.f_scale, not block.x),
            (whole, self.y, self.weights),
            self._linear,
            (costs, params),
            self._fitter.cancelled,
        )
        self._fitter.run(_core.screen_batch, block.x, count, given)
        return costs, params

    def residuals(self, params: Array) -> Array:
        """With the weights, at one point for each curve."""
        values = self._fitter.values(self.block.x, params[:, None], self.y.shape[1])[:, 0]
        return np.where(self.weights != 0, self.y - self.weights * values, 0.0)
