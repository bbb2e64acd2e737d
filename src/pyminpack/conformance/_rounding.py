"""Whether rounding alone can explain a difference.

A fixed tolerance cannot say: an ill-conditioned case, or one on a threshold, turns the last bit
into anything, while in most cases a gap of a billionth is a fault. So each gap is measured against
the scatter of the original itself, when its arithmetic is disturbed on that very case.
"""

import weakref
from typing import NamedTuple

import numpy as np

from pyminpack._records.trace import Trace
from pyminpack.conformance._compare import Pair, differing
from pyminpack.conformance._conventions import in_original_conventions
from pyminpack.conformance._disturbing import SPELLING, disturbed, in_other_arithmetic
from pyminpack.conformance._worker.signatures import INTEGERS

# A gap this small needs no explaining.
_SMALL = 1e-12
# How much larger than the scatter a gap may be, and the scatter that excuses anything.
_ALLOWANCE = 100
_CHAOS = 1e-4
# Numbers that are whole multiples of 1/1024, and less than 1024, multiply and add exactly.
_SHORT = 1024


class _Scatter(NamedTuple):
    """The gaps between the original and one disturbed run of it."""

    calls: list[tuple[int, float]]
    outputs: dict[str, float]

    def covers(self, pair: Pair, gap: float) -> bool:
        """Scatter carries over from a call to all that follows, and from numbers to decisions."""
        reach = max((size for call, size in self.calls if call <= (pair.call or call)), default=0)
        if pair.call is None and pair.field in INTEGERS:
            reach = max([reach, *self.outputs.values()])
        elif pair.call is None:
            reach = max(reach, self.outputs.get(pair.field, 0))
        return reach >= _CHAOS or gap <= _ALLOWANCE * reach


# Each case's scatter by attempt, which is the same whatever the port.
_KNOWN: weakref.WeakKeyDictionary[Trace, dict[int, _Scatter]] = weakref.WeakKeyDictionary()


def beyond_rounding(case: Trace, result: Trace, attempts: int) -> list[Pair]:
    """The arrays of the result whose gaps none of that many disturbed runs explains."""
    pairs = _gaps(case, result)
    small = SPELLING if case.routine == "dpmpar" else _SMALL
    left = [(pair, gap) for pair in pairs if (gap := pair.gap) > small]
    if left and not (_parts_abruptly(pairs[0]) and _rounds_nothing(case)):
        for attempt in range(attempts):
            scatter = _scatter(case, attempt)
            if not (left := [each for each in left if not scatter.covers(*each)]):
                break
    return [pair for pair, _ in left]


def _gaps(case: Trace, result: Trace) -> list[Pair]:
    pairs = list(differing(case, result))
    if all(pair.call or pair.gap <= _SMALL for pair in pairs):
        return pairs
    return list(differing(case, in_original_conventions(case, result)))


def _scatter(case: Trace, attempt: int) -> _Scatter:
    known = _KNOWN.setdefault(case, {})
    if attempt not in known:
        ours = disturbed(case, attempt)
        pairs = _gaps(case, ours) if ours else []
        if any(call.stop for call in case.calls):
            # The disturbed run ends before the stop, and says nothing of what follows it.
            pairs = [pair for pair in pairs if pair.field != "iflag"]
        known[attempt] = _Scatter(
            [(pair.call, pair.gap) for pair in pairs if pair.call],
            {pair.field: pair.gap for pair in pairs if not pair.call},
        )
    return known[attempt]


def _parts_abruptly(first: Pair) -> bool:
    """Whether a port has the original's bits until it takes another decision."""
    if first.a.size != first.b.size:
        return True
    with np.errstate(all="ignore"):
        return bool(np.abs(first.a - first.b).max(initial=0) >= _SHORT**-2)


def _rounds_nothing(case: Trace) -> bool:
    """Where the arithmetic is exact, a tie is a tie for every port, and only a fault misses it."""
    arrays = [*case.inputs.values(), *case.outputs.values()]
    numbers = np.concatenate(arrays + [each for call in case.calls for each in call[1:3]])
    if not (np.abs(numbers) < _SHORT).all() or (numbers * _SHORT % 1).any():
        return False
    runs = (in_other_arithmetic(case, way, case.constants or "argonne") for way in (1, 2, 3))
    return all(run and not any(pair.gap for pair in _gaps(case, run)) for run in runs)
