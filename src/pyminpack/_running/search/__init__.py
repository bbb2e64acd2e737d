"""Looking for starts.

A traced model's graph shows which parameters are linear (`_tracing.roles`). Its `translation` into
`expressions` gives `plans` for the others; `strategies` also provides for a model without a graph.
In `rounds`, `candidates` are drawn with `dice` from the curves' `samples`, afresh or as
`variations` on earlier ones. Those that pass `screening` are fitted in `trials`, and the
`standings` keep the best. Residuals that look like `noise` help to end the search.

What happens to a curve depends on that curve alone, never on the others in its block.
"""

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.problem import Block
from pyminpack._running.fitter import Fitter
from pyminpack._running.search.placeholders import working_model
from pyminpack._running.search.rounds import Search
from pyminpack._running.search.samples import differ_only_in_data
from pyminpack._running.search.screening import weights_of
from pyminpack._running.search.strategies import strategy_for
from pyminpack._running.search.trials import Ends, Trials, forgiving, trace_of
from pyminpack._status import Status
from pyminpack._tracing import Traced
from pyminpack._validate import Array

__all__ = ["find_starts", "working_model"]

_Found = tuple[Array, NDArray[np.intc]]


def find_starts(fitter: Fitter, block: Block) -> _Found:
    """The best start of each curve, (count, n), and how many starts reached its minimum."""
    count, n = len(block.y), block.start.shape[1]
    starts, hits = np.broadcast_to(block.start, (count, n)).copy(), np.zeros(count, np.intc)
    free = fitter.problem.parameters.is_fixed.count(False)
    rows = np.flatnonzero(block.usable(free))
    if not (rows.size and free):
        return starts, hits
    traced = trace_of(fitter)
    with np.errstate(all="ignore"):
        for some in [rows] if traced is not None or differ_only_in_data(block) else rows[:, None]:
            part = block if some.size == count else block.pick(some)
            starts[some], hits[some] = _search(fitter, part, traced)
    return starts, hits


def _search(fitter: Fitter, block: Block, traced: Traced | None) -> _Found:
    trials, settings = Trials(fitter, block, traced), fitter.problem.settings
    strategy = strategy_for(trials.fitter, block, traced)
    given = None  # the fit from a whole start, just as it would be without a search
    if not any(fitter.problem.parameters.missing):
        given = forgiving(fitter, block, fitter.engine, stops=True).fit(block)
    if not settings.f_scale:
        # Costs can be compared only at one scale, so that is settled first, by a rough fit.
        settings = settings._replace(f_scale=1.0)
        if settings.loss and not settings.counts_events:
            rough = Search(trials, strategy, block, settings._replace(loss=0)).run()
            block = _in_robust_units(fitter, block, rough.params)
            if given is not None:
                costs = trials.run(block, settings, given.params[:, None], 1)[0]
                given = given._replace(chisq=costs[:, 0])
    search = Search(trials, strategy, block, settings)
    if given is None:
        standings = search.run()
        return standings.params, standings.hits
    status = given.counts[:, 0]
    has_failed = status > Status.RANK_DEFICIENT
    costs = np.where((given.chisq < np.inf) & (status != Status.STOPPED), given.chisq, np.inf)
    ends = Ends(costs[:, None], given.params[:, None], has_failed[:, None])
    search.standings.amend(np.arange(costs.size), ends)
    standings = search.run()
    # A fit that failed gives way to an equal one, but never to a worse one.
    is_beaten = np.where(has_failed, standings.cost <= costs, standings.cost < costs)
    return np.where(is_beaten[:, None], standings.params, block.start), standings.hits


def _in_robust_units(fitter: Fitter, block: Block, starts: Array) -> Block:
    """The block, weighted so that the f_scale found by a fit from these starts becomes 1."""
    scale = forgiving(fitter, block, fitter.engine).fit(block._replace(start=starts)).f_scale
    assert scale is not None
    weights = weights_of(block, fitter.problem.settings) / np.where(scale > 0, scale, 1.0)[:, None]
    return block._replace(weights=weights, whitener=None)
