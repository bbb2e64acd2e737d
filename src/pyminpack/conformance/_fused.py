"""Recognising fused multiply-add.

For a tiny case of each kernel, a formula gives one output as it comes out when products are not
rounded before they are added. A target that gives exactly that, every time, is fused.
"""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

from pyminpack._records.trace import Trace
from pyminpack._validate import Array

Values = dict[str, list[float]]
# From the inputs and the target's own outputs: an output, a place in it, and its fused values.
Formula = Callable[[Values, Values], tuple[str, int, set[float]]]


def _fma(a: float, b: float, c: float) -> float:
    return float(Fraction(a) * Fraction(b) + Fraction(c))


def _either(a: float, b: float, c: float, d: float) -> set[float]:
    """a*b + c*d, where the compiler chooses which product to fuse."""
    return {_fma(a, b, c * d), _fma(c, d, a * b)}


def _norm(x: list[float]) -> float:
    total = 0.0
    for value in x:
        total = _fma(value, value, total)
    return math.sqrt(total)


def _back_substitution(row: list[float], qtb: float, x: list[float]) -> set[float]:
    return {(qtb - _fma(row[2], x[2], row[1] * x[1])) / row[0]}


def _reflected(v: list[float], column: list[float]) -> set[float]:
    product = _fma(v[1], column[1], v[0] * column[0])
    return {_fma(-product / v[0], v[1], column[1])}


def _rotated(a: list[float], sine: float) -> set[float]:
    return _either(math.sqrt(_fma(-sine, sine, 1)), a[0], -sine, a[1])


_FORMULAS: dict[str, Formula] = {
    "enorm": lambda i, o: ("value", 0, {_norm(i["x"])}),
    "qform": lambda i, o: ("q", 3, {_fma(-i["q"][1] / i["q"][0], i["q"][1], 1)}),
    "qrsolv": lambda i, o: ("x", 0, _back_substitution(i["r"][::3], i["qtb"][0], o["x"])),
    "r1mpyq": lambda i, o: ("a", 0, _rotated(i["a"], i["v"][0])),
    "rwupdt": lambda i, o: ("b", 0, _either(o["cos"][0], i["b"][0], o["sin"][0], i["alpha"][0])),
    "r1updt": lambda i, o: ("s", 0, {_fma(i["v"][0], i["u"][0], i["s"][0])}),
    "qrfac": lambda i, o: ("rdiag", 1, {-each for each in _reflected(o["a"][:2], i["a"][2:])}),
    "dogleg": lambda i, o: ("x", 0, _back_substitution(i["r"][:3], i["qtb"][0], o["x"])),
    "lmpar": lambda i, o: ("x", 0, {_fma(-i["r"][2], o["x"][1], i["qtb"][0]) / i["r"][0]}),
    "lmder": lambda i, o: ("fjac", 0, {_norm(i["values"]), -_norm(i["values"])}),
}


def probe_inputs(routine: str, draw: Callable[..., Array]) -> dict[str, Any] | None:
    """A case that the routine's formula fits, from a source of random arrays."""
    a, b, c = draw(9), draw(3), draw(3)
    unbounded = {"diag": [1, 1, 1], "qtb": b, "delta": 1e15}
    probes: dict[str, dict[str, Any]] = {
        "enorm": {"n": 9, "x": a},
        "qform": {"m": 2, "n": 1, "q": 1 + 0.25 * b[:2]},
        "qrsolv": {"n": 3, "r": a, "ipvt": [1, 2, 3], "diag": [0, 0, 0], "qtb": b},
        "r1mpyq": {"m": 1, "n": 2, "a": a[:2], "v": b[:2], "w": [0, 0]},
        "rwupdt": {"n": 1, "r": a[0], "w": a[1], "b": a[2], "alpha": a[3]},
        "r1updt": {"m": 1, "n": 1, "s": -c[0] * c[1] * 0.75, "u": c[0], "v": c[1]},
        "qrfac": {"m": 2, "n": 2, "a": a[:4], "pivot": False},
        "dogleg": {"n": 3, "r": a[:6], **unbounded},
        "lmpar": {"n": 2, "r": a[:4], "ipvt": [1, 2], "par": 0}
        | unbounded
        | {"diag": [1, 1], "qtb": b[:2]},
    }
    return probes.get(routine)


def is_fused(pairs: Iterable[tuple[Trace, Trace]]) -> bool:
    """From the cases of one routine, each with what the target made of it."""
    telling = 0
    for case, result in pairs:
        if not case.name.startswith(("fused-", "via_fused-")) or case.routine not in _FORMULAS:
            continue
        given = case.inputs | ({"values": case.calls[-1].values} if case.calls else {})
        try:
            name, place, fused = _FORMULAS[case.routine](_lists(given), _lists(result.outputs))
            if result.outputs[name][place] not in fused:
                return False
            telling += case.outputs[name][place] not in fused
        except (ArithmeticError, LookupError, ValueError):  # outputs missing or not finite
            return False
    return telling >= 2


def _lists(fields: dict[str, Array]) -> Values:
    return {name: values.tolist() for name, values in fields.items()}
