"""Recognising numbers that lost something on their way into a file."""

import dataclasses
from collections.abc import Iterator, Sequence
from decimal import Context, Decimal
from typing import NamedTuple

import numpy as np

from pyminpack._records.trace import Trace
from pyminpack._validate import Array
from pyminpack.conformance._compare import differing, unequal

_ENOUGH_DIGITS = 17
_FEWEST_DIGITS = 4
_LEAST_EVIDENCE = 2
_SAMPLE = 400
# Computed doubles nearly always need more digits than this. So many that end at one place, all
# different, were cut off there, whether or not they are right.
_SHORT, _MANY = 15, 20

ZEROS_NOTE = "seem to be written without the sign of zero: they have 0 wherever it should be -0"


class Precision(NamedTuple):
    """How numbers were printed: with so many significant digits, or so many after the point."""

    digits: int
    significant: bool

    def __str__(self) -> str:
        digits = f"digit{'s' * (self.digits != 1)}"
        kind = f"significant {digits}" if self.significant else f"{digits} after the point"
        return f"seem to be written with only {self.digits} {kind}"

    @property
    def can_show_a_fault(self) -> bool:
        return self.digits >= _FEWEST_DIGITS

    def printed(self, value: float) -> float:
        return float(format(value, f".{self.digits}{'g' if self.significant else 'f'}"))

    def restored(self, case: Trace, result: Trace) -> Trace:
        """The result, with the original's number wherever the digits printed agree with it."""

        def restore(ours: Array | None, theirs: Array) -> Array:
            if ours is None or ours.size != theirs.size:
                return theirs
            with np.errstate(all="ignore"):
                leading = np.floor(np.log10(np.abs(ours))) + 1 if self.significant else 0
                return np.where(
                    np.abs(ours - theirs) <= 10.0 ** (leading - self.digits), ours, theirs
                )

        calls = [
            theirs._replace(x=restore(ours.x, theirs.x))
            for ours, theirs in zip(case.calls, result.calls, strict=False)
        ]
        outputs = {name: restore(case.outputs.get(name), x) for name, x in result.outputs.items()}
        return dataclasses.replace(
            result, calls=calls + result.calls[len(calls) :], outputs=outputs
        )


def lost_digits(pairs: Sequence[tuple[Trace, Trace]]) -> Precision | None:
    """The precision, if the numbers of the second traces seem to be printed with too little."""
    ours, theirs = _differing_numbers(pairs)
    telling = np.flatnonzero(np.isfinite(ours) & np.isfinite(theirs) & (ours != theirs))
    sample = telling[:: 1 + telling.size // _SAMPLE]
    if not theirs[sample].any():
        return None
    numbers = list(zip(ours[sample].tolist(), theirs[sample].tolist(), strict=True))
    written = [
        Decimal(repr(b)).normalize(Context()).as_tuple() for b in {b for _, b in numbers if b}
    ]
    lengths = [(len(each.digits), -int(each.exponent)) for each in written]
    candidates = []
    for significant, used in zip((True, False), zip(*lengths, strict=True), strict=True):
        precision = Precision(max(used), significant)
        if 0 < precision.digits < _ENOUGH_DIGITS + (not significant) * 3:
            agreeing = sum(precision.printed(a) == b for a, b in numbers)
            cut = sum(each[not significant] == max(used) and each[0] <= _SHORT for each in lengths)
            mostly = agreeing >= max(_LEAST_EVIDENCE, len(numbers) / 2)
            if mostly or (cut >= _MANY and _holds_throughout(precision, pairs)):
                candidates.append((agreeing, cut, significant, precision))
    return max(candidates)[-1] if candidates else None


def _holds_throughout(precision: Precision, pairs: Sequence[tuple[Trace, Trace]]) -> bool:
    """Whether the numbers that are right have no more digits either."""
    return all(
        precision.printed(value) == value
        for values in _written(pairs)
        for value in values[np.isfinite(values)].tolist()
    )


def _written(pairs: Sequence[tuple[Trace, Trace]]) -> Iterator[Array]:
    return (x for _, b in pairs for x in (*b.outputs.values(), *(call.x for call in b.calls)))


def lost_sign_of_zero(pairs: Sequence[tuple[Trace, Trace]]) -> bool:
    """Whether the second traces never have -0, and have 0 where the first have it."""
    if any(np.signbit(x[x == 0]).any() for x in _written(pairs)):
        return False
    ours, theirs = _differing_numbers(pairs)
    return bool((ours == theirs).any())


def _differing_numbers(pairs: Sequence[tuple[Trace, Trace]]) -> tuple[Array, Array]:
    found = [pair for a, b in pairs for pair in differing(a, b) if pair.a.size == pair.b.size]
    ours = np.concatenate([np.zeros(0), *(pair.a for pair in found)])
    theirs = np.concatenate([np.zeros(0), *(pair.b for pair in found)])
    differs = unequal(ours, theirs)
    return ours[differs], theirs[differs]
