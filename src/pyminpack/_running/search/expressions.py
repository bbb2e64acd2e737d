"""Formulas for one point of a curve, in a form that is easy to take apart and to solve."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

_LARGEST = 500  # operations, counting each use of a shared one


class Expression:
    """One operation.

    ==========================  ===============================================================
    op                          value
    ==========================  ===============================================================
    number                      the number, which may be complex
    parameter                   its place, from 0
    data                        a key to a table of numbers that depend on x alone
    y, random                   for ``random``, the name of a distribution in `dice`
    sum, product, power, call   for ``call``, the function
    opaque                      none; it cannot be worked out point by point
    elsewhere                   none; its argument at a second point of the curve
    spread                      none; how much its argument changes across the curve
    cycles                      none; a random number of cycles that its data could show
    ==========================  ===============================================================
    """

    __slots__ = ("args", "is_complex", "is_opaque", "needs", "op", "size", "value", "varies")

    def __init__(
        self, op: str, args: Iterable["Expression"] = (), value: Any = None, varies: bool = False
    ) -> None:
        self.args, self.value = tuple(args), value
        self.size: int = 1 + sum(arg.size for arg in self.args)
        self.op = op if self.size <= _LARGEST else "opaque"
        if self.op == "opaque":
            self.size = 1
        self.needs: int = 1 << value if op == "parameter" else 0  # a bit for each parameter
        for arg in self.args:
            self.needs |= arg.needs
        self.varies: bool = varies or any(arg.varies for arg in self.args)  # from point to point
        self.is_opaque: bool = self.op == "opaque" or any(arg.is_opaque for arg in self.args)
        self.is_complex: bool = type(value) is complex or (
            self.name not in ("real", "imag", "absolute") and any(a.is_complex for a in self.args)
        )

    @property
    def name(self) -> str:
        """The op, or the name of the function that is called."""
        return str(self.value.__name__) if self.op == "call" else self.op

    def has(self, j: int) -> bool:
        return bool(self.needs >> j & 1)

    def rebuilt(self, args: Iterable["Expression"]) -> "Expression":
        if self.op == "sum":
            return total(args)
        return product(*args) if self.op == "product" else Expression(self.op, args, self.value)

    def walk(self, enters: Callable[["Expression"], bool] = bool) -> Iterator["Expression"]:
        """It and all that it is made of, each once, but for the insides of what is not entered."""
        seen, waiting = {self}, [self]
        while waiting:
            yield (part := waiting.pop())
            fresh = [arg for arg in dict.fromkeys(part.args) if arg not in seen and enters(part)]
            seen.update(fresh)
            waiting += reversed(fresh)


def number(value: complex) -> Expression:
    return Expression("number", (), value)


ONE = number(1.0)


def total(terms: Iterable[Expression]) -> Expression:
    flat = [part for term in terms for part in terms_of(term) if part.value != 0 or part.needs]
    return Expression("sum", flat) if len(flat) > 1 else flat[0] if flat else number(0.0)


def terms_of(e: Expression) -> tuple[Expression, ...]:
    return e.args if e.op == "sum" else (e,)


def product(*factors: Expression) -> Expression:
    """Flat, and with its plain numbers gathered in front."""
    flat = [part for f in factors for part in (f.args if f.op == "product" else (f,))]
    coefficient: complex = 1.0
    for part in flat:
        coefficient *= part.value if part.op == "number" else 1.0
    rest = [part for part in flat if part.op != "number"]
    if coefficient == 0 or not rest:
        return number(coefficient)
    rest = rest if coefficient == 1 else [number(coefficient), *rest]
    return Expression("product", rest) if len(rest) > 1 else rest[0]


def negative(e: Expression) -> Expression:
    return total(product(number(-1.0), term) for term in terms_of(e))


def is_subtracted(term: Expression) -> bool:
    first = term.args[0] if term.op == "product" else term
    return first.op == "number" and first.value.real < 0


def power(base: Expression, exponent: Expression | float) -> Expression:
    if not isinstance(exponent, Expression):
        exponent = number(float(exponent))
    is_one = exponent.op == "number" and exponent.value == 1
    return base if is_one else Expression("power", (base, exponent))


def quotient(top: Expression, bottom: Expression) -> Expression:
    return product(top, power(bottom, -1))


def call(function: Callable[..., Any], *args: Expression) -> Expression:
    return Expression("call", args, function)


def magnitude(e: Expression) -> Expression:
    return call(np.absolute, e)


def random(distribution: str) -> Expression:
    return Expression("random", (), distribution)


def degree(e: Expression, j: int) -> float | None:
    """The d for which ``e`` is parameter j to the power d, times what is free of it."""
    if not e.has(j):
        return 0.0
    if e.op == "parameter":
        return 1.0
    if e.name not in ("sum", "product", "power", "real", "imag", "absolute"):
        return None
    parts = [d for arg in e.args if (d := degree(arg, j)) is not None]
    if len(parts) < len(e.args):
        return None
    if e.op == "power":
        exponent = e.args[1]
        is_plain = exponent.op == "number" and not exponent.is_complex
        return float(parts[0] * exponent.value) if is_plain else None
    if e.op == "product":
        return sum(parts)
    return parts[0] if len(set(parts)) == 1 else None


def vanishes(e: Expression, parameters: tuple[int, ...]) -> bool:
    """Whether it plainly is 0 when these parameters are."""
    if e.op == "parameter":
        return e.value in parameters
    test = any if e.op == "product" else all
    is_plain = e.name in ("sum", "product", "real", "imag")
    return is_plain and test(vanishes(arg, parameters) for arg in e.args)


def at_one(e: Expression, j: int) -> Expression:
    """With 1 in place of parameter j."""
    if not e.has(j):
        return e
    return ONE if e.op == "parameter" else e.rebuilt([at_one(arg, j) for arg in e.args])


def solved(e: Expression, j: int, target: Expression, sign: Expression | None) -> Expression | None:
    """The parameter j at which ``e`` is the target; None if there is no simple way to it.

    With a ``sign``, only the target's size matters, and the parameter gets that sign if it can.
    """
    if d := degree(e, j):
        ratio = quotient(target, at_one(e, j))
        root = power(magnitude(ratio), 1 / d)
        if d % 2 != 1:
            return root
        if sign is None:
            return power(call(np.real, ratio), d) if abs(d) == 1 else root
        return product(root, sign)
    inner = [arg for arg in e.args if arg.has(j)]
    if len(inner) != 1:
        return None
    if e.op == "product":
        target = quotient(target, product(*[arg for arg in e.args if arg is not inner[0]]))
        return solved(inner[0], j, target, sign)
    if e.op == "power" and inner[0] is e.args[0]:
        exponent = e.args[1]
        if exponent.op == "number" and exponent.value == -1:
            return solved(inner[0], j, power(target, -1), sign)
        return solved(inner[0], j, power(magnitude(target), power(exponent, -1)), ONE)
    if e.name == "exp":
        return solved(inner[0], j, call(np.log, magnitude(target)), None)
    if e.name == "log":
        target = target if sign is None else product(magnitude(target), sign)
        return solved(inner[0], j, call(np.exp, target), ONE)
    return None
