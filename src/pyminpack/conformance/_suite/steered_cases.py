"""Solves that are steered onto the thresholds of the two iterations."""

import math
from typing import Any

from pyminpack import kernels
from pyminpack.conformance._suite.draw import Draw, nudge
from pyminpack.conformance._suite.driver_cases import Solves
from pyminpack.conformance._suite.functions import Move, Problem, Steered

# Half the spacing of the doubles above 1. A reduction, 1 - t*t, is a multiple of it.
_UNIT = math.ldexp(1.0, -53)
_HALVE, _FAIL = Move("times", 0.5), Move("times", 1.5)


def _solve(
    driver: str, family: str, moves: list[Move], shape: dict[str, Any], **options: Any
) -> tuple[str, Problem, dict[str, Any]]:
    # With epsfcn = 1 the differences of small binary fractions are exact.
    trials = len(moves) + 1
    maxfev = 1 + trials * (2 if driver == "lmdif" else 1) + (driver == "hybrd")
    defaults = {"ftol": 0.0, "xtol": 0.0, "epsfcn": 1.0, "maxfev": maxfev}
    return family, Steered(driver, moves, 1.0, **shape).problem, defaults | options


def _around(kind: str, *amounts: float) -> list[Move]:
    return [Move(kind, amount * side) for amount in amounts for side in (1 - 1e-9, 1 + 1e-9)]


def steered_solves(driver: str, epsilon: float) -> Solves:
    hybrid = driver.startswith("hybr")
    thresholds = (1e-4, 0.1, 0.5, 0.9, 1.1) if hybrid else (1e-4, 0.25, 0.75, 2.0)
    near = _around("ratio", *thresholds) + _around("gain", 1e-3, 0.1) + _around("times", 1, 10)
    for move in near:
        for before in ([], [Move("ratio", 0.3)]):
            yield _solve(driver, "near", [*before, move, _HALVE], {}, factor=0.125)
    for ratio in thresholds:
        for factor, move in _ties(hybrid, ratio):
            yield _solve(driver, "tie", [move, _FAIL, _HALVE], {}, factor=factor)
            yield _solve(driver, "tie", [move], {}, factor=factor, ftol=1.0)
    palette = [*near, *(Move("ratio", r) for r in (-30, -3, -0.5, 0.01, 0.3, 0.6, 1.0) * 3)]
    for k in range(30):
        draw = Draw(driver, "walk", k)
        shape = {"x0": draw.number(-2, 2), "slope": draw.magnitude(-3, 3)}
        if not hybrid and k % 2:
            shape["floor"] = draw.number(0, 2)
        moves = [draw.choice(palette) for _ in range(8)]
        yield _solve(driver, "walk", moves, shape, factor=draw.magnitude(-8, 4))
    yield from _dyadic(driver, epsilon)
    yield from _not_finite(driver)
    yield from _slow_progress(driver) if hybrid else _small_reductions(driver, epsilon)


def _ties(hybrid: bool, ratio: float) -> list[tuple[float, Move]]:
    """A first radius and a move that make the ratio of reductions exactly this, if any do.

    The step is so short that both reductions are small whole multiples of the unit.
    """
    for multiple in range(1, 20):
        predicted = 20000 * multiple * _UNIT
        times = 1 - round(10000 * ratio) * multiple * _UNIT
        centre = predicted / 2 + (0 if hybrid else predicted * predicted / 8)
        for factor in (nudge(centre, steps) for steps in (0, 1, -1, 2, -2)):
            if (1 - times * times) / _first_prediction(hybrid, factor) == ratio:
                return [(factor, Move("times", times))]
    return []


def _first_prediction(hybrid: bool, radius: float) -> float:
    """The reduction predicted for a first step where the residual and its slope are 1."""
    if hybrid:
        return 1 - (1 - radius) * (1 - radius)
    step = kernels.lmpar([[-1.0]], [0], [1.0], [-1.0], radius)
    length = abs(float(step.x[0]))
    damping = math.sqrt(step.par) * length
    return length * length + damping * damping / 0.5


def _dyadic(driver: str, epsilon: float) -> Solves:
    """Everything is a power of two, or epsilon times one, so that tests often meet equality."""
    for k in range(60):
        draw = Draw(driver, "dyadic", k)
        shape = {"x0": draw.choice((0.0, 1.0, 2.0)), "start": draw.choice((1.0, -1.0, 0.5, 2.0))}
        moves = [Move("times", draw.choice((0, 0.25, 0.5, 0.5, -0.5, 1, -1, 2, 10))) for _ in "abc"]
        tolerances = (0.0, 0.0, 0.25, 0.5, 0.75, 1.0, 2.0)
        options = {name: draw.choice(tolerances) for name in ("ftol", "xtol")}
        factor = draw.choice((0.25, 1.0, 4.0, epsilon, 2 * epsilon, 4 * epsilon))
        yield _solve(driver, "dyadic", moves, shape, factor=factor, **options)
    # After one failure the radius is about epsilon times the norm of x, or ten times that.
    for centre in (2 * epsilon, 10 * epsilon, 100 * epsilon):
        for steps in range(-2, 3):
            for moves in ([Move("times", 1)], [Move("times", 16)]):
                yield _solve(driver, "radius", moves, {"x0": 1.0}, factor=nudge(centre, steps))
    yield _solve(driver, "root", [], {"start": 0.0})
    yield _solve(driver, "root", [], {"start": 0.0, "x0": 1.0})
    yield _solve(driver, "flat", [_HALVE], {"slope": 0.0})


def _not_finite(driver: str) -> Solves:
    """A trial that gives NaN or infinity, placed so that no NaN goes on to a max or a min."""
    for bad in (Move("times", math.nan), Move("times", math.inf)):
        for factor in (0.25, 100.0):
            if driver.startswith("hybr"):
                # After a second failure in a row the Jacobian is taken afresh, not updated.
                yield _solve(driver, "nan", [_FAIL, bad, _HALVE], {}, factor=factor)
                yield _solve(
                    driver, "nan", [_HALVE, _FAIL, bad, _HALVE], {"x0": 5.0}, factor=factor
                )
            else:
                yield _solve(driver, "nan", [bad, _HALVE], {}, factor=factor)
                yield _solve(driver, "nan", [_HALVE, bad, bad], {}, factor=factor)


def _slow_progress(driver: str) -> Solves:
    """The hybrid method's counts of ten steps and five Jacobians with little gain."""
    for move in _around("gain", 1e-3):
        yield _solve(driver, "slow", [move] * 14, {}, factor=1e-3, maxfev=40)
        yield _solve(driver, "slow", [_HALVE, *[move] * 14], {}, maxfev=40)
    for move in _around("gain", 0.1):
        yield _solve(driver, "slow", [move, _FAIL, _FAIL] * 7, {}, maxfev=40)
        yield _solve(driver, "slow", [_FAIL, _FAIL, move] * 7, {}, maxfev=40)
    yield _solve(driver, "slow", [_FAIL] * 14, {}, maxfev=40)


def _small_reductions(driver: str, epsilon: float) -> Solves:
    """Levenberg-Marquardt's tests of the gradient and of both reductions."""
    for cosine in (nudge(epsilon, -1), epsilon, nudge(epsilon, 1)):
        yield _solve(driver, "cosine", [_FAIL], {"start": cosine, "floor": 1.0})
    for gtol in (nudge(1.0, -1), 1.0):
        yield _solve(driver, "cosine", [_HALVE], {}, gtol=gtol)
    # The predicted reduction is twice the radius, and the actual one twice the number of units.
    for factor in (_UNIT / 4, _UNIT / 2, nudge(_UNIT / 2, -2), _UNIT / 2.01, _UNIT / 1.99):
        for units in (0, 1, 2):
            yield _solve(driver, "reduction", [Move("times", 1 - units * _UNIT)], {}, factor=factor)
    for steps in range(-2, 3):
        factor = nudge(epsilon / 2, steps)
        yield _solve(driver, "reduction", [Move("times", 1.0)], {}, factor=factor)
    for xtol in (0.0, 100.0):
        for ftol in (0.75, nudge(0.75, -1)):
            for factor in (0.25, 0.125):
                yield _solve(driver, "ftol", [_HALVE], {}, factor=factor, ftol=ftol, xtol=xtol)
        for ftol in (1.0, nudge(1.0, -1)):
            yield _solve(driver, "ftol", [_HALVE], {}, ftol=ftol, xtol=xtol)
        for factor, move in _ties(False, 2.0):
            for radius in (factor, factor * (1 - 1e-9)):
                yield _solve(driver, "ftol", [move], {}, factor=radius, ftol=1.0, xtol=xtol)
