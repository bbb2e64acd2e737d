"""What defines a problem, whatever its size and start."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from pyminpack._validate import Array


class Formulas(ABC):
    """A problem's residuals and Jacobian at one size.

    They use no matrix product, whose rounding would depend on the BLAS and its threads.
    """

    name: ClassVar[str]
    # The standard start, of a problem that has only one n.
    x0: ClassVar[tuple[float, ...]] = ()
    # The defaults are the first sizes that the test drivers use.
    default_n: ClassVar[int] = 10
    least_n: ClassVar[int] = 1
    # None where m follows n. A problem with `free_m` takes any m from n up.
    default_m: ClassVar[int | None] = None
    free_m: ClassVar[bool] = False

    def __init__(self, m: int, n: int) -> None:
        self.m, self.n = m, n
        self.i = np.arange(1.0, m + 1)
        self.j = np.arange(1.0, n + 1)

    def start(self) -> Array:
        return np.array(self.x0, dtype=np.float64)

    @abstractmethod
    def values(self, x: Array) -> Array: ...

    @abstractmethod
    def jacobian(self, x: Array) -> Array: ...


def columns(*entries: Array | float) -> Array:
    """A matrix from its columns, of which some may be constants."""
    return np.stack(np.broadcast_arrays(*entries), axis=1)
