"""Whether rounding alone can explain a difference.

A fixed tolerance cannot say: an ill-conditioned case, or one on a threshold, turns the last bit
into anything. So a large gap is measured against what the built-in core itself does when the last
bits of the case's inputs are changed.
"""

import dataclasses
import math

import numpy as np

from pyminpack._records.trace import Trace
from pyminpack._validate import Array
from pyminpack.conformance._compare import differing
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._wire import run_ours
from pyminpack.conformance._worker.signatures import INTEGERS
from pyminpack.kernels import dpmpar

# A gap this small needs no explaining.
SMALL = 1e-12
# How much larger than the core's own scatter a gap may be, and the scatter that excuses anything.
_ALLOWANCE = 1000
_CHAOS = 1e-4
_TRIES = 40

_Place = tuple[float, str]  # the call, or infinity for an output, and the field


def gaps(case: Trace, result: Trace) -> dict[_Place, float]:
    return {(pair.call or math.inf, pair.field): pair.gap for pair in differing(case, result)}


def within_scatter(case: Trace, found: dict[_Place, float]) -> bool:
    unexplained = {place: gap for place, gap in found.items() if gap > SMALL}
    for attempt in range(_TRIES):
        if not unexplained:
            break
        ours = run_ours(_shaken(case, Draw("shake", attempt)), case.constants or "argonne")
        if ours is None:
            # A solve that is stopped cannot be replayed, but other cases cover its arithmetic.
            return max(unexplained.values()) < _CHAOS
        scatter = gaps(case, ours)
        unexplained = {
            place: gap for place, gap in unexplained.items() if not _covers(scatter, place, gap)
        }
    return not unexplained


def _covers(scatter: dict[_Place, float], place: _Place, gap: float) -> bool:
    """Scatter carries over from a call to all that follows, and between a routine's outputs."""
    reach = max((size for (call, _), size in scatter.items() if call <= place[0]), default=0.0)
    return reach >= _CHAOS or gap <= _ALLOWANCE * reach


def _shaken(case: Trace, draw: Draw) -> Trace:
    def shake(values: Array) -> Array:
        with np.errstate(all="ignore"):
            return values * (1 + 2.0**-51 * draw.plain(values.size))

    inputs = {name: x if name in INTEGERS else shake(x) for name, x in case.inputs.items()}
    calls = case.calls
    if "epsfcn" in inputs:
        # This shakes the differences, provided that it stays above epsilon.
        epsilon = dpmpar(1, constants="ieee" if case.constants == "ieee" else "argonne")
        inputs["epsfcn"] = np.maximum(inputs["epsfcn"], epsilon) * (1 + draw.number(0, 2.0**-48))
    # A difference would magnify a change in the recorded values, which no target makes.
    if case.routine[:5] not in ("hybrd", "lmdif", "fdjac"):
        calls = [call._replace(values=shake(call.values)) for call in calls]
    return dataclasses.replace(case, inputs=inputs, calls=calls)
