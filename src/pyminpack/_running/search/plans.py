"""How to draw each parameter so that it matters, whatever the units.

A formula shows the sizes at which its parameters act. The terms of a sum are comparable somewhere
on the curve, or cancel there; the argument of a function such as exp is of order one; that of a
sine goes through as many cycles as the points can show; the whole is as large as y. Each such
balance, solved for one parameter at a random point and with some random slack, is a recipe for that
parameter. A plan orders the parameters so that each recipe needs only those drawn before it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pyminpack._running.search.expressions import (
    ONE,
    Expression,
    at_one,
    call,
    degree,
    is_subtracted,
    magnitude,
    negative,
    number,
    power,
    product,
    quotient,
    random,
    solved,
    terms_of,
    total,
)
from pyminpack._tracing.graph import COMPARISONS

Recipes: TypeAlias = tuple[tuple[Expression, int], ...]  # each with its share of the candidates


class Wave(NamedTuple):
    """A phase that is ``unit``, which varies along the curve, times a power of a parameter."""

    unit: Expression
    degree: float


class Step(NamedTuple):
    parameter: int
    recipes: Recipes  # none if the formula has none
    follows: int = 0  # a bit for each parameter that the recipes need
    waves: tuple[Wave, ...] = ()  # in which it sets the frequency


Plan: TypeAlias = tuple[Step, ...]

# How far a recipe is to be trusted. A weak one does not involve x, and a guess has left out
# parameters that are not drawn yet.
_PERIODIC, _STRONG, _WEAK, _GUESS = range(4)


class _Recipe(NamedTuple):
    rank: int
    formula: Expression | None
    share: int = 3
    is_place: bool = False
    wave: Wave | None = None


_WAVES = frozenset(["sin", "cos", "tan", "sindg", "cosdg"])
# These compare their arguments with each other, and not with 1.
_RELATIVE = COMPARISONS | {
    *["maximum", "minimum", "fmax", "fmin", "hypot", "arctan2", "remainder", "fmod"],
    "voigt_profile",
}
_SCALE_FREE = frozenset(["where", "real", "imag", "absolute", "conjugate", "sign", "heaviside"])

_Y = Expression("y", varies=True)
_SIGN, _SLACK = random("sign"), random("slack")
_PLAIN = product(_SIGN, _SLACK)
# Features are narrower than the curve more often than they are wider.
_SHARP = product(number(2.5), _SLACK)


def plans_for(model: Expression, drawn: Sequence[int], linear: Sequence[int]) -> tuple[Plan, ...]:
    """One plan, or two where the order of the parameters had to be guessed."""
    parts = list(model.walk())
    plans = []
    for order in (drawn, drawn[::-1]):
        left, steps, guessed = list(order), [], False
        while left:
            unknown = sum(1 << j for j in (*left, *linear))
            options = {j: _Balances(j, unknown).recipes(model, parts, not linear) for j in left}
            ranks = {j: min((r.rank for r in options[j]), default=_GUESS + 1) for j in left}
            j = min(left, key=ranks.__getitem__)
            guessed |= ranks[j] > _STRONG and len(left) > 1
            steps.append(_step(j, options[j], ranks[j], not _shows_outside_waves(model, j)))
            left.remove(j)
        plans.append(tuple(steps))
        if not guessed:
            break
    return tuple(plans)


def _shows_outside_waves(model: Expression, j: int) -> bool:
    parts = model.walk(lambda part: part.has(j) and not _is_wave(part))
    return any(part.op == "parameter" and part.has(j) for part in parts)


def _step(j: int, options: list[_Recipe], best: int, repeats: bool) -> Step:
    """Where the model ``repeats`` itself, a wild value would fit exactly as well as the usual one:
    a place many periods away, or a frequency too high for evenly spaced points."""
    is_wary = best == _PERIODIC or (repeats and best == _STRONG)
    worst = best if is_wary else _WEAK if best == _STRONG else _GUESS
    if repeats and any(r.is_place and r.rank == best for r in options):
        options = [r for r in options if r.is_place]
    chosen = sorted((r for r in options if r.rank <= worst), key=lambda r: r.rank)[:6]
    recipes = [(r.formula, r.share * (3 if r.rank == best else 1)) for r in chosen if r.formula]
    follows = 0
    for formula, _ in recipes:
        follows |= formula.needs
    if recipes and not is_wary:
        recipes.append((_PLAIN, max(1, sum(share for _, share in recipes) // 8)))
    return Step(j, tuple(recipes), follows, tuple(r.wave for r in chosen if r.wave))


def blind_recipes(predictors: Sequence[Expression], signal: bool) -> Recipes:
    """For a parameter about which nothing is known: it may be a plain number, a place, a length
    or a rate on any predictor, or (with ``signal``) as large as y."""
    many = max(len(predictors), 1)
    recipes = [(_PLAIN, 4 * many), (product(_SIGN, random("any size")), many)]
    if signal:
        recipes.append((product(_Y, random("factor")), 3 * many))
    for x in predictors:
        span, cycles = Expression("spread", (x,)), Expression("cycles", (x,))
        recipes += [
            (_dithered(x), 5),
            (quotient(product(_SIGN, span), product(number(3.0), _SHARP)), 5),
            (quotient(product(_SIGN, _SHARP), span), 3),
            (quotient(product(_SIGN, _SHARP), magnitude(x)), 1),
            (quotient(cycles, span), 1),
            (quotient(product(number(math.tau), cycles), span), 1),
        ]
    return tuple(recipes)


def blind_waves(predictors: Sequence[Expression]) -> list[Wave]:
    """It may also be a frequency or a period on any predictor, for cycles or for radians."""
    units = [unit for x in predictors for unit in (product(number(math.tau), x), x)]
    return [Wave(unit, d) for unit in units for d in (1.0, -1.0)]


def with_hint(recipes: Recipes, j: int) -> Recipes:
    """A given value shows at least the parameter's order of magnitude."""
    similar = product(Expression("parameter", (), j), _SLACK)
    return *recipes, (similar, 1 + sum(share for _, share in recipes) // 2)


def _dithered(place: Expression) -> Expression:
    """Mostly near its value at one point, but also between the points and beyond them."""
    step = total([Expression("elsewhere", (place,)), negative(place)])
    return total([place, product(random("dither"), step)])


class _Balances:
    """The recipes for parameter j, while those with a bit in ``unknown`` have no values."""

    def __init__(self, j: int, unknown: int) -> None:
        self._j, self._unknown = j, unknown & ~(1 << j)

    def recipes(
        self, model: Expression, parts: list[Expression], sets_height: bool
    ) -> list[_Recipe]:
        """``sets_height`` tells that no linear parameter will scale the model to y."""
        phases = {part.args[0] for part in parts if _is_wave(part)}
        found: list[_Recipe] = []
        for part in parts:
            if not part.has(self._j) or part.name in _SCALE_FREE:
                continue
            if part.op == "sum":
                found += self._in_sum(part.args, part in phases)
            elif part.op == "power":
                found += self._in_exponent(part.args[1])
            elif part.name in _RELATIVE and part.varies:
                found += self._in_sum([part.args[0], *map(negative, part.args[1:])], False)
            elif part.op == "call" and part.name not in _RELATIVE:
                for arg in part.args:
                    found += self._in_argument(arg, _is_wave(part))
        found = [recipe for recipe in found if recipe.formula]
        if sets_height or all(recipe.rank > _STRONG for recipe in found):
            term, is_exact = self._own_part(model, True)
            known = [t for t in terms_of(model) if not t.has(self._j) and self._is_known(t)]
            target = product(total([_Y, *map(negative, known)]), random("factor"))
            # y is a real or an imaginary part, so for a complex term it gives only a size.
            sign = _SIGN if term and term.is_complex else None
            if term and (formula := solved(term, self._j, target, sign)):
                found.append(_Recipe(_WEAK if is_exact else _GUESS, formula, 6))
        return found

    def _is_known(self, e: Expression) -> bool:
        return not (e.needs & self._unknown or e.is_opaque)

    def _own_part(self, e: Expression, is_whole: bool = False) -> tuple[Expression | None, bool]:
        """What is left of ``e`` without the terms that lack j, and whether that needed no guess."""
        own = self._isolated(e, is_whole)
        if own is not None and self._is_known(own):
            return own, True
        rough = self._rough(e)
        return rough and self._isolated(rough, is_whole), False

    def _isolated(self, e: Expression, is_whole: bool) -> Expression | None:
        if not e.has(self._j):
            return None
        if e.op == "opaque" or (e.op == "call" and e.varies and not is_whole):
            return e if e.name in ("real", "imag", "absolute") else None
        args = [arg for arg in e.args if arg.has(self._j) or e.op != "sum"]
        if e.op == "sum" and e.varies and not is_whole and not any(arg.varies for arg in args):
            return None  # it shifts the rest, so its size says nothing
        parts = [self._isolated(arg, is_whole) if arg.has(self._j) else arg for arg in args]
        kept = [part for part in parts if part]
        return e.rebuilt(kept) if len(kept) == len(args) else None

    def _rough(self, e: Expression) -> Expression | None:
        """Its order of magnitude, without the unknown parameters."""
        if self._is_known(e):
            return e
        if e.op == "parameter":
            return None
        if e.op == "opaque" or (e.op == "call" and e.name not in ("real", "imag", "absolute")):
            inner = self._rough(e.args[0]) if e.name == "exp" and e.has(self._j) else None
            return call(np.exp, inner) if inner else ONE
        if e.op == "power" and not self._is_known(e.args[1]):
            return self._rough(e.args[0])
        parts = [part for arg in e.args if (part := self._rough(arg))]
        return e.rebuilt(parts) if len(parts) == len(e.args) or (parts and e.op == "sum") else None

    def _in_sum(self, terms: Sequence[Expression], is_phase: bool) -> Iterator[_Recipe]:
        j = self._j
        for term in terms:
            own, is_exact = self._own_part(term)
            if own is None or (is_phase and not own.varies):
                continue
            others = [t for t in terms if not t.has(j)] or [t for t in terms if t is not term]
            if not own.is_complex and any(t.varies and not t.is_complex for t in others):
                others = [t for t in others if not t.is_complex]  # only these can cancel it
            known = [t for t in others if self._is_known(t)]
            if not known:
                continue
            rest = total(known)
            ratio = quotient(own, rest)
            rank = _STRONG if ratio.varies else _WEAK
            if not is_exact or len(known) < len(others):
                rank = _GUESS
            is_opposed = any(is_subtracted(t) != is_subtracted(term) for t in known)
            d = degree(own, j) or 1.0
            may_shift = not own.varies and d % 2 == 1
            place = solved(ratio, j, number(-1.0), None)
            if place and ratio.varies and (is_opposed or may_shift) and not ratio.is_complex:
                yield _Recipe(rank, _dithered(place), 6 if is_opposed else 2, True)
                if any(t.needs and not t.varies for t in known):
                    # It is a distance from another place, and those are mostly meant positive.
                    yield _Recipe(rank, magnitude(_dithered(place)), 9, True)
                    if own.needs != 1 << j:  # another parameter, such as a width, is its unit
                        yield _Recipe(rank, _PLAIN, 12)
            slack = _SLACK if own.varies == rest.varies else _SHARP
            target = power(slack, abs(d) if own.varies else -abs(d))
            yield _Recipe(rank, solved(ratio, j, target, _SIGN), 1 if is_opposed else 3)

    def _in_exponent(self, exponent: Expression) -> Iterator[_Recipe]:
        own, is_exact = self._own_part(exponent)
        if own:
            formula = solved(own, self._j, random("exponent"), _SIGN)
            yield _Recipe(_STRONG if is_exact else _GUESS, formula)

    def _in_argument(self, argument: Expression, is_wave: bool) -> Iterator[_Recipe]:
        j = self._j
        if is_wave:
            argument = total(term for term in terms_of(argument) if term.has(j))
        own, is_exact = self._own_part(argument)
        if own is None:
            return
        rank = _GUESS if not is_exact else _STRONG if own.varies else _WEAK
        d = degree(own, j)
        is_wave = is_wave and (own.is_complex or not argument.is_complex)
        if is_wave and not own.varies:
            angle = product(random("angle"), number(1j if own.is_complex else 1.0))
            yield _Recipe(_STRONG if is_exact else _GUESS, solved(own, j, angle, None))
            return
        # Many terms together should still be of order one, and the largest of them decides that.
        terms = max((len(e.args) for e in argument.walk() if e.op == "sum" and e.has(j)), default=1)
        size = product(number(min(4 / terms**2, 1.0)), power(_SHARP, abs(d or 1.0)))
        if d and own.varies:
            unit = at_one(own, j)
            change = product(
                power(Expression("parameter", (), j), d), Expression("spread", (unit,))
            )
            if is_wave:
                turns = product(number(math.tau), Expression("cycles", (unit,)))
                sign = random("either sign") if own.is_complex else ONE
                formula, wave = solved(change, j, turns, sign), Wave(unit, d)
                yield _Recipe(_PERIODIC, formula, wave=wave) if is_exact else _Recipe(rank, formula)
                return
            target = product(number(2.0 ** abs(d)), size)
            yield _Recipe(rank, solved(change, j, target, _SIGN), 2)
        yield _Recipe(rank, solved(own, j, size, _SIGN))


def _is_wave(e: Expression) -> bool:
    return e.name in _WAVES or (e.name == "exp" and e.is_complex)
