"""The functions that the drivers are recorded on."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from pyminpack._validate import Array
from pyminpack.conformance._suite.draw import Draw


class Problem(NamedTuple):
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Any]
    x0: Any


def quadratic(
    draw: Draw, texture: str, m: int, n: int, band: tuple[int, int] | None = None
) -> Problem:
    """Residuals c + A x + B x**2, the square taken element by element."""
    linear, curved = draw.of(texture, m, n), draw.of(texture, m, n) * draw.choice((0.125, 0.5, 2))
    constant, x0 = draw.of(texture, m), draw.of(texture, n)
    if texture == "plain":
        linear += 2 * np.eye(m, n)
    elif texture != "graded" and (flaw := draw.integer(0, 3)) < 2:
        # One column is made zero, or a copy of the last.
        j = draw.integer(0, n - 1)
        linear[:, j], curved[:, j], x0[j] = flaw * linear[:, -1], flaw * curved[:, -1], x0[-1]
    if band:
        linear, curved = (np.tril(np.triu(each, -band[0]), band[1]) for each in (linear, curved))

    def fun(x: Array) -> Array:
        return _add_columns(constant, (linear + curved * x) * x)

    return Problem(fun, lambda x: linear + curved * (2 * x), x0)


def affine(matrix: Array, constant: Array) -> Problem:
    x0 = np.zeros(matrix.shape[1])
    return Problem(lambda x: _add_columns(constant, matrix * x), lambda x: matrix, x0)


def _add_columns(total: Array, terms: Array) -> Array:
    for term in terms.T:
        total = total + term
    return total


def valley(x0: tuple[float, float]) -> Problem:
    """Rosenbrock's."""
    return Problem(
        lambda x: [10 * (x[1] - x[0] * x[0]), 1 - x[0]], lambda x: [[-20 * x[0], 10], [-1, 0]], x0
    )


def squares(n: int, offset: float) -> Problem:
    """x**2 + offset: with 0 a double root that is never reached, and above 0 no root."""
    return Problem(lambda x: x * x + offset, lambda x: np.diag(2 * x), 0.7 + np.arange(n))


def chain(n: int) -> Problem:
    """Linear, with a root at the origin that takes a solve down through the tiny numbers."""
    matrix = (36 / 73) * np.eye(n, k=-1) - np.eye(n)
    return Problem(lambda x: (36 / 73) * np.append(0, x[:-1]) - x, lambda x: matrix, np.eye(n)[0])


def at_a_root(fjac: Array) -> Problem:
    m, n = fjac.shape
    return Problem(lambda x: np.zeros(m), lambda x: fjac, np.zeros(n))


class Move(NamedTuple):
    """What a trial step achieves.

    ``ratio`` is its reduction as a share of the predicted one, ``gain`` its reduction as a share
    of the sum of squares, and ``times`` the new residual as a multiple of the old.
    """

    kind: str
    amount: float


class Steered:
    """No function at all: in one unknown, it answers each trial so as to force the next move.

    That puts a solve on either side of a threshold, or exactly on it, where a true function would
    hardly ever go. A ``floor`` is a second residual that no step can remove.
    """

    def __init__(
        self,
        driver: str,
        moves: Iterable[Move],
        step: float,
        x0: float = 0.0,
        start: float = 1.0,
        slope: float = 1.0,
        floor: float | None = None,
    ) -> None:
        self._moves = iter(moves)
        self._secant = driver.startswith("hybr")
        self._step = step if driver[:5] in ("hybrd", "lmdif") else None
        self._x, self._f, self._floor = x0, start, floor
        self._slope = self._true_slope = slope
        self._started = self._may_differ = False
        self.problem = Problem(self._fun, self._jac, [x0])

    def _residuals(self, first: float, second: float | None) -> list[float]:
        return [first] if second is None else [first, second]

    def _jac(self, x: Array) -> Any:
        self._slope = self._true_slope
        return np.array(self._residuals(self._slope, None if self._floor is None else 0))[:, None]

    def _fun(self, point: Array) -> list[float]:
        x = float(point[0])
        if not self._started:
            self._started = self._may_differ = True
            return self._residuals(self._f, self._floor)
        if self._step and self._may_differ:
            h = self._step * abs(self._x) or self._step
            if x == self._x + h:
                self._may_differ = False
                moved = self._f + self._true_slope * h
                self._slope = (moved - self._f) / h
                return self._residuals(moved, self._floor)
        self._may_differ = True
        return self._trial(x, next(self._moves, Move("times", 0.5)))

    def _trial(self, x: float, move: Move) -> list[float]:
        f, floor = self._f, self._floor or 0.0
        change = self._slope * (x - self._x)
        predicted = -change * (2 * f + change) / (f * f + floor * floor or 1.0)
        gain = move.amount * predicted if move.kind == "ratio" else move.amount
        times = move.amount if move.kind == "times" else math.sqrt(max(1 - gain, 0.001))
        new_floor = None if self._floor is None else floor * times
        if self._secant and x != self._x:
            self._slope = (f * times - f) / (x - self._x)
        if abs(times) < 1 and 1 - times * times >= 0.99999999999e-4 * predicted:
            self._x, self._f, self._floor = x, f * times, new_floor
        return self._residuals(f * times, new_floor)
