"""Where two traces part."""

import math
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyminpack._records.text_format import INTEGERS, spell
from pyminpack._records.trace import Trace, flat
from pyminpack._validate import Array


@dataclass(frozen=True)
class Difference:
    """The first place where two traces differ.

    Attributes
    ----------
    call
        The number of the call, from 1, or None if only the outputs differ.
    field
        ``"iflag"``, ``"x"``, ``"values"`` or ``"stop"`` in a call, or the name of an output.
    index
        The component, from 0 and by columns. None if the two lengths differ.
    a, b
        The two values, or the two lengths. A call that is not made has an ``iflag`` of length 0.
    ulps
        How many doubles apart they are: 0 for zeros of opposite sign, and None for integers,
        lengths and NaN.
    """

    call: int | None
    field: str
    index: int | None
    a: float
    b: float
    ulps: int | None

    def describe(self, first: str = "A", second: str = "B") -> str:
        """One line, with these names for the two traces."""
        place = f"call {self.call}," if self.call else "output"
        if self.index is None and self.field == "iflag" and self.call:
            who = (first, second) if self.a else (second, first)
            return "call {}: made by {}, not by {}".format(self.call, *who)
        if self.index is None:
            return f"{place} {self.field}: {first} has {self.a:.0f} values, {second} {self.b:.0f}"
        single = self.field in INTEGERS and self.field != "ipvt"
        where = self.field if single else f"{self.field}[{self.index}]"
        values = f"{first} {spell(self.field, self.a)}, {second} {spell(self.field, self.b)}"
        distance = "" if self.ulps is None else f" ({self.ulps} ulp{'s' * (self.ulps != 1)})"
        return f"{place} {where}: {values}{distance}"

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
        differs = unequal(self.a, self.b)
        a, b = self.a[differs], self.b[differs]
        if (a == b).all():
            return 0.0
        if self.field in INTEGERS or not (np.isfinite(a) & np.isfinite(b)).all():
            return math.inf
        scale = max(np.abs(self.a[np.isfinite(self.a)]).max(), np.abs(b).max())
        with np.errstate(all="ignore"):
            return float(np.abs(a / scale - b / scale).max())


def diff(a: Trace | str | os.PathLike[str], b: Trace | str | os.PathLike[str]) -> Difference | None:
    """The first call and component in which two traces, or two trace files, differ.

    Returns None if they have the same bits; any NaN equals any NaN. Outputs and returned values
    that only one of the two records are passed over.
    """
    for name, given in (("a", a), ("b", b)):
        if not isinstance(given, Trace | str | os.PathLike):
            raise TypeError(f"{name} must be a Trace or a path, not {type(given).__name__}")
    first, second = (each if isinstance(each, Trace) else Trace.load(each) for each in (a, b))
    if not (first.calls or second.calls or first.outputs.keys() & second.outputs.keys()):
        raise ValueError("a and b have no calls and no output in common")
    return first_difference(first, second)


def first_difference(a: Trace, b: Trace) -> Difference | None:
    for call, field, ours, theirs in differing(a, b):
        if ours.size != theirs.size:
            return Difference(call, field, None, ours.size, theirs.size, None)
        index = int(np.argmax(unequal(ours, theirs)))
        x, y = float(ours[index]), float(theirs[index])
        return Difference(call, field, index, x, y, None if field in INTEGERS else ulps(x, y))
    return None


def differing(a: Trace, b: Trace) -> Iterator[Pair]:
    """Each pair of arrays that differ, in order, for as long as the calls are of one kind."""
    for pair in _pairs(a, b):
        if pair.a.size != pair.b.size or unequal(pair.a, pair.b).any():
            yield pair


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
