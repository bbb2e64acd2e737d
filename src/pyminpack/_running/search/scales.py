"""The search under a robust loss whose scale is to come from the residuals.

Costs can be compared only at one scale, so each search is given one. Fits that have found their own
scales are compared by the costs that they report, which fall with the scale.
"""

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._running.fitter import Fitter
from pyminpack._running.search import noise
from pyminpack._running.search.rounds import Found, Search
from pyminpack._running.search.screening import Screen, weights_of
from pyminpack._running.search.standings import Rows
from pyminpack._running.search.strategies import Strategy, samples_of
from pyminpack._running.search.trials import Trials, ends_of, forgiving
from pyminpack._running.tables import Tables
from pyminpack._validate import Array

_WIDE = 5  # standard deviations of the noise; twice the scale that any loss takes for itself


def search_with_own_scale(
    fitter: Fitter, trials: Trials, strategy: Strategy, block: Block, given: Tables | None
) -> Found:
    """``given`` has the fits from a whole start."""
    settings = fitter.problem.settings._replace(f_scale=1.0)
    everyone = np.arange(len(block.y))

    def fits(rows: Rows, starts: Array) -> Tables:
        return forgiving(fitter, block, fitter.engine).fit(block.pick(rows)._replace(start=starts))

    def costs(rows: Rows, starts: Array) -> Array:
        return ends_of(fits(rows, starts)).costs[:, 0]

    def search(rows: Rows, scale: Array) -> Found:
        part, rival = block.pick(rows), None
        part = part._replace(weights=weights_of(part, settings) / scale[:, None], whitener=None)
        if given is not None:
            rival = trials.run(part, settings, given.params[rows, None], trials.steps)
            rival = rival._replace(is_unfinished=ends_of(given).is_unfinished[rows])
        return Search(trials, strategy, part, settings).starts(rival, plain[rows])

    plain = Search(trials, strategy, block, settings._replace(loss=0)).run().params
    rough = fits(everyone, plain)
    scale = _scale_of(rough) if given is None else np.fmin(_scale_of(rough), _scale_of(given))
    scale[np.isnan(scale)] = 1.0
    starts, hits = search(everyone, scale)

    # A fit that follows the outliers misses the other points, and finds a scale at which that seems
    # right. The steps between its neighbouring residuals still show the size of the noise.
    screen = Screen(trials.fitter, block, settings, ())
    residuals = screen.residuals(rough.params)
    axes = samples_of(trials.fitter, block, trials.traced).axes
    spread = noise.roughness(noise.in_order(residuals, axes))
    is_doubtful = (spread > 0) & (scale > _WIDE * spread)
    # Among few points the misfit is not smooth, so nothing shows it, and a smaller scale is tried.
    free = fitter.problem.parameters.is_fixed.count(False)
    is_short = ~is_doubtful & noise.are_few(np.count_nonzero(screen.weights, axis=1), free)
    spread = np.where(is_short, scale / (2 * _WIDE), spread)
    if (rows := everyone[is_doubtful | is_short]).size:
        others, other_hits = search(rows, 2 * spread[rows])
        is_better = costs(rows, others) < 0.9 * costs(rows, starts[rows])
        starts[rows[is_better]], hits[rows[is_better]] = others[is_better], other_hits[is_better]

    if given is not None and (rows := everyone[(starts != block.start).any(axis=1)]).size:
        rows = rows[costs(rows, starts[rows]) > ends_of(given).costs[rows, 0]]
        starts[rows] = block.pick(rows).start
    return starts, hits


def _scale_of(fits: Tables) -> Array:
    """NaN where there is none."""
    assert fits.f_scale is not None
    return np.where((fits.f_scale > 0) & (ends_of(fits).costs[:, 0] < np.inf), fits.f_scale, np.nan)
