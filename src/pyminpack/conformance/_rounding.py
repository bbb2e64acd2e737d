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
from pyminpack.conformance._worker.signatures import DRIVERS, INTEGERS, exit_codes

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
    info: list[float]

    def covers(self, pair: Pair, gap: float, same_points: bool) -> bool:
        """Scatter carries over from a call to all that follows, and from numbers to decisions.

        But a port that kept to the original's very points can only have tipped a tie in the last
        test for stopping, and the disturbed run must have tipped it the same way.
        """
        if same_points and pair.field == "info":
            return np.array_equal(pair.b, self.info)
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
    certain = impossible(case, result)
    sure = {pair.field for pair in certain}
    left = [(each, gap) for each in pairs if each.field not in sure and (gap := each.gap) > small]
    same_points = not any(pair.call for pair in pairs)
    if left and not (_parts_abruptly(pairs[0]) and _rounds_nothing(case)):
        for attempt in range(attempts):
            scatter = _scatter(case, attempt)
            if not (left := [each for each in left if not scatter.covers(*each, same_points)]):
                break
    return [pair for pair, _ in left] + certain


def impossible(case: Trace, result: Trace) -> list[Pair]:
    """The outputs that no arithmetic could give after the calls that the port made."""
    flags, made = ([call.flag for call in each.calls] for each in (case, result))

    def is_possible(name: str, ours: list[float], theirs: list[float]) -> bool:
        if name == "info" and case.routine in DRIVERS and len(theirs) == 1:
            if made != flags:
                # A port that leaves the recording is stopped, and may then say anything.
                astray = made != flags[: len(made)] or theirs[0] < 0
                return astray or theirs[0] in exit_codes(case.routine)
            return all(code in exit_codes(case.routine) for code in ours + theirs)
        return made != flags or (name == "ipvt" and sorted(ours) == sorted(theirs))

    return [
        Pair(None, name, case.outputs[name], result.outputs[name])
        for name in ("info", "nfev", "njev", "ipvt")
        if name in case.outputs and name in result.outputs
        for ours, theirs in [(case.outputs[name].tolist(), result.outputs[name].tolist())]
        if ours != theirs and not is_possible(name, ours, theirs)
    ]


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
            next((pair.b.tolist() for pair in pairs if pair.field == "info"), []),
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
