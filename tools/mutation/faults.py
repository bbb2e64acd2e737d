"""The small faults that a translation can bring in, applied mechanically."""

import collections
import hashlib
import math
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from mutation.source import Routine

_DECLARATION = re.compile(r" *(SUBROUTINE|DOUBLE|INTEGER|LOGICAL|EXTERNAL|END$|RETURN|CONTINUE)")
_OPERAND = r"\b[A-Z]\w*(?:\([\w,]+\))?"
_LOOP = re.compile(r"( *DO (\d+) \w+ = )([^,]+), ([^,]+)(.*)")
_COMPARISON = re.compile(r"\.(LT|LE|GT|GE|EQ|NE)\.")
_OPPOSITE = {"LT": "GE", "LE": "GT", "GT": "LE", "GE": "LT", "EQ": "NE", "NE": "EQ"}
_OTHER_SIDE = {"LT": "LE", "LE": "LT", "GT": "GE", "GE": "GT"}


class Fault(NamedTuple):
    routine: str
    line: int
    kind: str
    number: int  # among those of its kind on its line
    statement: str

    @property
    def name(self) -> str:
        return f"{self.routine}:{self.line}:{self.kind}:{self.number}"


class _Context(NamedTuple):
    reals: set[str]
    has_m: bool
    following: str


def _each(pattern: str | re.Pattern[str], text: str, *changes: str) -> Iterator[str]:
    """The text with one match at a time replaced by each template."""
    for match in re.finditer(pattern, text):
        for change in changes:
            yield text[: match.start()] + match.expand(change) + text[match.end() :]


def _swapped(text: str, table: dict[str, str]) -> Iterator[str]:
    for match in _COMPARISON.finditer(text):
        if match[1] in table:
            yield f"{text[: match.start()]}.{table[match[1]]}.{text[match.end() :]}"


def _extent(text: str, place: int, direction: int) -> int:
    """Where the operand of the comparison at this place ends."""
    depth = 0
    while True:
        depth += direction * {"(": 1, ")": -1}.get(text[place], 0)
        ahead, behind = text[place:], text[: place + 1]
        joins = (".AND.", ".OR.")
        if depth < 0 or (ahead.startswith(joins) if direction > 0 else behind.endswith(joins)):
            return place + (direction < 0)
        place += direction


def _nan(text: str, context: _Context) -> Iterator[str]:
    """a < b written as not (a >= b)."""
    for match in _COMPARISON.finditer(text):
        left = text[(start := _extent(text, match.start() - 1, -1)) : match.start()]
        right = text[match.end() : (end := _extent(text, match.end(), 1))]
        if match[1] in _OTHER_SIDE and context.reals & set(re.findall(r"\w+", left)):
            yield f"{text[:start]} .NOT.({left}.{_OPPOSITE[match[1]]}.{right}) {text[end:]}"


def _off_by_one(text: str, context: _Context) -> Iterator[str]:
    if _LOOP.match(text):
        yield from _each(_LOOP, text, r"\1\3+1, \4\5", r"\1\3, \4-1\5", r"\1\3, \4+1\5")
    elif "DATA" not in text:
        yield from _each(r"ENORM\(([^,]+),", text, r"ENORM(\1+1,", r"ENORM(\1-1,")
        yield from _each(r"(?<!TO )(?<!\*\*)\b(\d+)\b", text, r"(\1+1)", r"(\1-1)")


def _constant(text: str, context: _Context) -> Iterator[str]:
    """One per cent either way; the largest double cannot grow."""
    for match in re.finditer(r"[1-9]\.\d+D-?\d+", text):
        for factor in (0.99, 1.01):
            if (value := float(match[0].replace("D", "e")) * factor) < math.inf:
                literal = f"{value:.16e}".replace("e", "D")
                yield text[: match.start()] + literal + text[match.end() :]


def _reorder(text: str, context: _Context) -> Iterator[str]:
    """The same in exact arithmetic."""
    if re.search(r"SUM = SUM \+", context.following):
        yield from _each(_LOOP, text, r"\1\4, \3, -1")
    if not context.reals & set(re.findall(r"\w+", text)) or "DATA" in text or "LR" in text:
        return
    a = f"({_OPERAND})"
    yield from _each(rf"(?<!\w)\({a}/{a}\)/{a}", text, r"(\1/(\2*\3))")
    yield from _each(rf"{a}\*\({a}([*/]){a}\)(?!\*\*)", text, r"((\1*\2)\3\4)")
    yield from _each(rf"/{a}(?![\w(])", text, r"*(1D0/\1)")


def _patterns(*pairs: tuple[str, str]) -> Callable[[str, _Context], Iterator[str]]:
    return lambda text, _: (new for old, change in pairs for new in _each(old, text, change))


def _wrong_size(text: str, context: _Context) -> Iterator[str]:
    if context.has_m:
        yield from _each(r"\bM\b", text, "N")


def _dropped(text: str, context: _Context) -> Iterator[str]:
    if not _LOOP.match(text) and "DATA" not in text:
        yield "CONTINUE"


KINDS: dict[str, Callable[[str, _Context], Iterator[str]]] = {
    "off-by-one": _off_by_one,
    "constant": _constant,
    "flipped": lambda text, _: _swapped(text, _OPPOSITE),
    "boundary": lambda text, _: _swapped(text, _OTHER_SIDE),
    "nan": _nan,
    "reordered": _reorder,
    "operator": _patterns(
        (r" \+ ", " - "),
        (r" - ", " + "),
        (r"DABS\(", "("),
        ("DMAX1", "DMIN1"),
        ("DMIN1", "DMAX1"),
        (r"\.AND\.", ".OR."),
        (r"\.OR\.", ".AND."),
    ),
    "m-for-n": _wrong_size,
    "dropped": _dropped,
}


def faults(name: str, routine: Routine) -> Iterator[Fault]:
    """Every fault of every kind that this routine has a place for."""
    declared = " ".join(line for line in routine.values() if "DOUBLE PRECISION" in line)
    reals = set(re.findall(r"\w+", re.sub(r"\([^)]*\)", "", declared)))
    has_m = bool(re.search(r"\bM\b", routine[1]))
    for (number, line), following in zip(routine.items(), [*routine.values()][1:], strict=False):
        label, text = line[:6], line[6:]
        if not _DECLARATION.match(text):
            for kind, plant in KINDS.items():
                for k, changed in enumerate(plant(text, _Context(reals, has_m, following)), 1):
                    yield Fault(name, number, kind, k, label + changed)


def named(routines: dict[str, Routine], name: str) -> Fault:
    routine = name.partition(":")[0]
    for fault in faults(routine, routines[routine]) if routine in routines else ():
        if fault.name == name:
            return fault
    raise ValueError(f"there is no fault named {name}")


def drawn(routines: dict[str, Routine], count: int, seed: int) -> Iterator[Fault]:
    """Up to ``count`` for each routine. No kind comes twice before every kind has come once."""

    def luck(*name: str) -> bytes:
        return hashlib.sha256(" ".join([str(seed), *name]).encode()).digest()

    for name, routine in routines.items():
        turns: collections.Counter[str] = collections.Counter()
        ranked = []
        for fault in sorted(faults(name, routine), key=lambda fault: luck(fault.name)):
            turns[fault.kind] += 1
            ranked.append((turns[fault.kind], luck(name, fault.kind), fault))
        yield from (fault for *_, fault in sorted(ranked)[:count])
