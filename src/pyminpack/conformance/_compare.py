"""Where two traces part."""

import itertools
import math
import os
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from typing import NamedTuple

import numpy as np

from pyminpack._records.calls import flat
from pyminpack._records.text_format import INTEGERS, spell
from pyminpack._records.trace import Trace
from pyminpack._validate import Array
from pyminpack.conformance._worker.signatures import SIGNATURES

_MOST_ULPS_SHOWN = 10**6
# Arrays with a gap below this hold the same numbers, even if few digits were printed.
SAME = 1e-4


@dataclass(frozen=True)
class Difference:
    """A place where two traces differ.

    Attributes
    ----------
    call
        The number of the call, from 1, or None for an output, or 0 for an input.
    field
        ``"iflag"``, ``"x"``, ``"values"`` or ``"stop"`` in a call, or the name of an output or
        an input.
    index
        The component, from 0 and by columns. None if the two lengths differ.
    a, b
        The two values, or the two lengths. A call that is not made has an ``iflag`` of length 0.
    ulps
        How many doubles apart they are: 0 for zeros of opposite sign, and None for integers,
        lengths and NaN.
    """

    __module__ = "pyminpack.conformance"

    call: int | None
    field: str
    index: int | None
    a: float
    b: float
    ulps: int | None

    @property
    def changes_sign(self) -> bool:
        return self.a < 0 < self.b or self.b < 0 < self.a

    def describe(self, first: str = "A", second: str = "B") -> str:
        """One line, with these names for the two traces."""
        place = f"call {self.call}," if self.call else "output" if self.call is None else "input"
        if self.index is None and self.field == "iflag" and self.call:
            who = (first, second) if self.a else (second, first)
            return "call {}: made by {}, not by {}".format(self.call, *who)
        if self.index is None and not (self.a and self.b):
            return f"{place} {self.field}: only {first if self.a else second} has it"
        if self.index is None:
            return f"{place} {self.field}: {first} has {self.a:.0f} values, {second} {self.b:.0f}"
        single = self.field in INTEGERS | {"fnorm"} and self.field != "ipvt"
        where = self.field if single else f"{self.field}[{self.index}]"
        values = f"{first} {spell(self.field, self.a)}, {second} {spell(self.field, self.b)}"
        return f"{place} {where}: {values}{self._distance()}"

    def _distance(self) -> str:
        if self.ulps is None:
            return ""
        if self.a == self.b:
            return " (the sign of zero)"
        if self.changes_sign and math.isclose(self.a, -self.b):
            return " (the opposite sign)"
        if self.changes_sign or self.ulps > _MOST_ULPS_SHOWN:
            return f" (off by {abs(self.a - self.b):.2g})"
        return f" ({self.ulps} ulp{'s' * (self.ulps != 1)})"

    def __str__(self) -> str:
        return self.describe()


class Pair(NamedTuple):
    call: int | None
    field: str
    a: Array
    b: Array

    @property
    def gap(self) -> float:
        """The largest difference over the largest entry; infinite if not a matter of size."""
        if self.a.size != self.b.size:
            return math.inf
        # Most arrays are short, and quicker without NumPy.
        ours, theirs = self.a.tolist(), self.b.tolist()
        gaps = [
            abs(a - b) for a, b in zip(ours, theirs, strict=True) if a != b and (a == a or b == b)
        ]
        if not gaps:
            return 0.0
        if self.field in INTEGERS or not all(map(math.isfinite, gaps)):
            return math.inf
        return float(max(gaps) / max(map(abs, filter(math.isfinite, ours + theirs))))


def diff(a: Trace | str | os.PathLike[str], b: Trace | str | os.PathLike[str]) -> Difference | None:
    """The first call and component in which two traces, or two trace files, differ.

    Returns None if they have the same bits; any NaN equals any NaN. What only one of the two
    records is passed over, unless it is an output under a wrong name. An input is named only if
    nothing else differs.
    """
    for name, given in (("a", a), ("b", b)):
        if not isinstance(given, Trace | str | os.PathLike):
            raise TypeError(f"{name} must be a Trace or a path, not {type(given).__name__}")
    first, second = (each if isinstance(each, Trace) else Trace.load(each) for each in (a, b))
    if not (first.calls or second.calls or first.outputs.keys() & second.outputs.keys()):
        ours, theirs = (", ".join(each.outputs) or "none" for each in (first, second))
        raise ValueError(
            f"the traces have no calls and no output in common: one has {ours}, the other {theirs}"
        )
    if found := first_difference(first, second):
        return found
    for one, other in ((first, second), (second, first)):
        if due := next(iter(misnamed([(one, other)]).values()), None):
            sizes = (flat(each.outputs.get(due)).size for each in (first, second))
            return Difference(None, due, None, next(sizes), next(sizes), None)
    return next(map(_first_in, unlike_inputs(first, second)), None)


def unlike_inputs(a: Trace, b: Trace) -> list[Pair]:
    pairs = (Pair(0, name, x, b.inputs[name]) for name, x in a.inputs.items() if name in b.inputs)
    return list(filter(_differs, pairs))


def misnamed(pairs: Sequence[tuple[Trace, Trace]]) -> dict[str, str]:
    """For each name in the second traces that the routine lacks, the output that it stands for.

    That is one which is missing, and whose size and kind it has in every case.
    """
    fits: dict[tuple[str, str], list[tuple[Array, Array]]] = {}
    for a, b in pairs:
        if b.outputs.keys() <= a.outputs.keys():
            continue
        # The trace of a simple driver has the outputs of the full one.
        forms = {a.routine, a.routine.rstrip("1")} & SIGNATURES.keys()
        known = {name for form in forms for name in SIGNATURES[form].outputs.split()}
        for given, due in itertools.product(b.outputs, a.outputs):
            if not (given in known or given in a.outputs or due in b.outputs):
                fits.setdefault((given, due), []).append((a.outputs[due], b.outputs[given]))

    def likeness(names: tuple[str, str]) -> tuple[bool, bool, float]:
        agreeing = sum(Pair(None, "", *arrays).gap <= SAME for arrays in fits[names])
        spelling = SequenceMatcher(None, names[0].lower(), names[1]).ratio()
        return 2 * agreeing > len(fits[names]), names[1] == "x", spelling

    found: dict[str, str] = {}
    for given, due in sorted(fits, key=likeness, reverse=True):
        fitting = all(
            ours.size == theirs.size and (due not in INTEGERS or (theirs == theirs.round()).all())
            for ours, theirs in fits[given, due]
        )
        if fitting and given not in found and due not in found.values():
            found[given] = due
    return found


def first_difference(a: Trace, b: Trace) -> Difference | None:
    return next(map(_first_in, differing(a, b)), None)


def _first_in(pair: Pair) -> Difference:
    same_size = pair.a.size == pair.b.size
    return _at(pair, int(np.argmax(unequal(pair.a, pair.b))) if same_size else None)


def largest_difference(pair: Pair, shown: Array) -> Difference:
    """Where the pair is furthest apart, both as it is and with the values ``shown``."""
    if pair.a.size != pair.b.size:
        return _at(pair, None)
    with np.errstate(all="ignore"):
        gaps = np.minimum(np.abs(pair.a - pair.b), np.abs(pair.a - shown))
        gaps = np.where(unequal(pair.a, pair.b), gaps, 0)
    return _at(pair._replace(b=shown), int(np.argmax(gaps)))


def _at(pair: Pair, index: int | None) -> Difference:
    call, field, ours, theirs = pair
    if index is None:
        return Difference(call, field, None, ours.size, theirs.size, None)
    x, y = float(ours[index]), float(theirs[index])
    return Difference(call, field, index, x, y, None if field in INTEGERS else ulps(x, y))


def differing(a: Trace, b: Trace) -> Iterator[Pair]:
    """Each pair of arrays that differ, in order, for as long as the calls are of one kind."""
    return filter(_differs, _pairs(a, b))


def _differs(pair: Pair) -> bool:
    if pair.a.size != pair.b.size:
        return True
    if not math.isnan(sum(pair.a.tolist())):
        return pair.a.tobytes() != pair.b.tobytes()
    return bool(unequal(pair.a, pair.b).any())


def _pairs(a: Trace, b: Trace) -> Iterator[Pair]:
    """The same, with some that differ only in the bits of a NaN."""
    for number, (ours, theirs) in enumerate(zip(a.calls, b.calls, strict=False), 1):
        if ours.flag != theirs.flag:
            yield Pair(number, "iflag", flat(ours.flag), flat(theirs.flag))
            return
        if ours.x.tobytes() != theirs.x.tobytes():
            yield Pair(number, "x", ours.x, theirs.x)
        # A port's results need not repeat what the recording told it.
        if (ours.values.size or ours.stop) and (theirs.values.size or theirs.stop):
            if ours.stop != theirs.stop:
                yield Pair(number, "stop", flat(ours.stop), flat(theirs.stop))
            elif ours.values.tobytes() != theirs.values.tobytes():
                yield Pair(number, "values", ours.values, theirs.values)
    if len(a.calls) != len(b.calls):
        shared = min(len(a.calls), len(b.calls))
        flags = (flat([call.flag for call in each.calls[shared : shared + 1]]) for each in (a, b))
        yield Pair(shared + 1, "iflag", *flags)
        return
    for name, values in a.outputs.items():
        if name in b.outputs and values.tobytes() != b.outputs[name].tobytes():
            yield Pair(None, name, values, b.outputs[name])


def unequal(a: Array, b: Array) -> "np.typing.NDArray[np.bool_]":
    differs: np.typing.NDArray[np.bool_] = a.view(np.int64) != b.view(np.int64)
    return differs & ~(np.isnan(a) & np.isnan(b))


def ulps(a: float, b: float) -> int | None:
    return None if math.isnan(a) or math.isnan(b) else abs(_rank(a) - _rank(b))


def _rank(value: float) -> int:
    """The place of a double among all doubles, counted from zero."""
    magnitude: int = struct.unpack("<q", struct.pack("<d", abs(value)))[0]
    return -magnitude if value < 0 else magnitude
