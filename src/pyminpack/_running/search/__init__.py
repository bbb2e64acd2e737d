"""Looking for starts.

A traced model's graph shows which parameters are linear (`_tracing.roles`). Its `translation` into
`expressions` gives `plans` for the others; `strategies` also provides for a model without a graph.
In `rounds`, `candidates` are drawn with `dice` from the curves' `samples`, afresh or as
`variations` on earlier ones. Those that pass `screening` are fitted in `trials`, and the
`standings` keep the best. Residuals that look like `noise` help to end the search, and
`preferences` choose among equal minima, such as those that `symmetries` give. `scales` provides for
``f_scale="auto"``.

What happens to a curve depends on that curve alone, never on the others in its block.
"""

import numpy as np

from pyminpack._input.problem import Block
from pyminpack._running.fitter import Fitter
from pyminpack._running.search.placeholders import working_model
from pyminpack._running.search.rounds import Found, Search
from pyminpack._running.search.samples import differ_only_in_data
from pyminpack._running.search.scales import search_with_own_scale
from pyminpack._running.search.strategies import strategy_for
from pyminpack._running.search.trials import Trials, ends_of, forgiving, trace_of
from pyminpack._tracing import Traced

__all__ = ["find_starts", "working_model"]


def find_starts(fitter: Fitter, block: Block) -> Found:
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


def _search(fitter: Fitter, block: Block, traced: Traced | None) -> Found:
    trials, settings = Trials(fitter, block, traced), fitter.problem.settings
    strategy = strategy_for(trials.fitter, block, traced)
    given = None  # the fit from a whole start, just as it would be without a search
    if not any(fitter.problem.parameters.missing):
        given = forgiving(fitter, block, fitter.engine, stops=True).fit(block)
    if not settings.f_scale and settings.loss and not settings.counts_events:
        return search_with_own_scale(fitter, trials, strategy, block, given)
    search = Search(trials, strategy, block, settings._replace(f_scale=settings.f_scale or 1.0))
    return search.starts(None if given is None else ends_of(given))
