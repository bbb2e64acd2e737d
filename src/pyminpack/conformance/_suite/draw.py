"""Random numbers that are the same on every machine and with every version of NumPy.

The cases are built from these with +, -, *, / and sqrt alone, element by element. A power, a
``sum`` or a matrix product could round differently elsewhere.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pyminpack._validate import Array

Item = TypeVar("Item")

_GRID = np.array([0.0, 0.0, 0.0, 1.0, 1.0, -1.0, -1.0, 2.0, -2.0, 0.5, 3.0, -4.0])


class Draw:
    """The stream that belongs to one name, so that adding a case changes no other."""

    def __init__(self, *name: object) -> None:
        self._seed = " ".join(map(str, name))
        self._draws = 0

    def _bytes(self, count: int) -> bytes:
        self._draws += 1
        return hashlib.shake_128(f"{self._seed} {self._draws}".encode()).digest(count)

    def integer(self, least: int, most: int) -> int:
        return least + int.from_bytes(self._bytes(4), "little") % (most - least + 1)

    def choice(self, items: Sequence[Item]) -> Item:
        return items[self.integer(0, len(items) - 1)]

    def permutation(self, n: int) -> list[int]:
        """Of 1 to n."""
        return sorted(range(1, n + 1), key=lambda _: self._bytes(8))

    def number(self, least: float, most: float) -> float:
        fraction = math.ldexp(int.from_bytes(self._bytes(8), "little") >> 11, -53)
        return least + (most - least) * fraction

    def magnitude(self, least: int, most: int) -> float:
        """Positive, with a binary exponent in this range."""
        return math.ldexp(self.number(1, 2), self.integer(least, most))

    def _integers(self, shape: tuple[int, ...]) -> "np.typing.NDArray[np.int64]":
        return np.frombuffer(self._bytes(8 * math.prod(shape)), "<i8").reshape(shape)

    def plain(self, *shape: int) -> Array:
        """Between -1 and 1, with nothing special about them."""
        values: Array = np.ldexp((self._integers(shape) >> 10).astype(np.float64), -53)
        return values * 0.9990234375

    def grid(self, *shape: int) -> Array:
        """A few small numbers, so that zeros, ties and exact cancellation are common."""
        return _GRID[self._integers(shape) % _GRID.size]

    def sparse(self, *shape: int) -> Array:
        return np.where(self._integers(shape) % 3 == 0, 0.0, self.plain(*shape))

    def graded(self, *shape: int, span: int = 24) -> Array:
        """Of very different sizes."""
        exponents = (self._integers(shape) % (2 * span + 1) - span).astype(np.intc)
        values: Array = np.ldexp(self.plain(*shape), exponents)
        return values

    def extreme(self, *shape: int) -> Array:
        """Reaching beyond the range in which `enorm` simply adds squares."""
        return self.graded(*shape, span=110)

    def of(self, texture: str, *shape: int) -> Array:
        values: Array = getattr(self, texture)(*shape)
        return values


def nudge(value: float, steps: int) -> float:
    """The double that many places above this one."""
    for _ in range(abs(steps)):
        value = math.nextafter(value, math.copysign(math.inf, steps))
    return value
