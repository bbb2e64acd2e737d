"""A problem at a chosen size and start."""

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._validate import Array
from pyminpack.problems._formulas import Formulas
from pyminpack.problems._sums_of_squares import SUMS_OF_SQUARES
from pyminpack.problems._systems import SYSTEMS


@dataclass(frozen=True)
class Problem:
    """A test problem, as `equations` and `least_squares` make it.

    Its functions give NaN or infinity, without a warning, where they are undefined or overflow.

    Attributes
    ----------
    label, name
        Such as ``"L8"`` and ``"Bard"``.
    m, n
        The numbers of residuals and unknowns.
    factor
        The multiple of the standard start that ``x0`` is.
    """

    label: str
    name: str
    m: int
    n: int
    factor: float
    _formulas: Formulas = field(repr=False, compare=False)

    def __str__(self) -> str:
        """A short name that tells the standard runs apart, such as ``L8-n3-m15-x10``."""
        return f"{self.label}-n{self.n}-m{self.m}-x{self.factor:g}"

    @property
    def x0(self) -> Array:
        """The start, as a new array. Watson's standard start is 0, and otherwise all ``factor``."""
        standard = self._formulas.start()
        if self.name == "Watson" and self.factor != 1:
            return standard + self.factor
        return standard * self.factor

    def fun(self, x: ArrayLike) -> Array:
        """The m residuals."""
        with np.errstate(all="ignore"):
            return self._formulas.values(check.vector(x, "x", self.n))

    def jac(self, x: ArrayLike) -> Array:
        """The (m, n) Jacobian."""
        with np.errstate(all="ignore"):
            return self._formulas.jacobian(check.vector(x, "x", self.n))

    def jac_row(self, x: ArrayLike, i: int) -> Array:
        """Row ``i`` of the Jacobian, counted from 0."""
        if check.integer(i, "i", 0) >= self.m:
            raise ValueError(f"i must be less than m = {self.m}; got {i}")
        row: Array = _last_jacobian(self, check.vector(x, "x", self.n).tobytes())[i].copy()
        return row


# lmstr asks for every row at one point in turn.
@functools.lru_cache(maxsize=1)
def _last_jacobian(problem: Problem, x: bytes) -> Array:
    return problem.jac(np.frombuffer(x))


def equations(problem: int | str, n: int | None = None, *, factor: float = 1.0) -> Problem:
    """One of the fourteen systems of equations.

    Parameters
    ----------
    problem : int or str
        Its number from 1, its label or its name: ``4``, ``"E4"`` or ``"Wood"``.
    n : int, optional
        The number of unknowns, which E6 to E14 leave free. Default: that of its first standard run.
    factor : float
        Start this many times as far out as the standard start.

    Examples
    --------
    >>> equations("Rosenbrock", factor=10).x0
    array([-12.,  10.])
    """
    return _build("E", SYSTEMS, problem, n, None, factor)


def least_squares(
    problem: int | str, n: int | None = None, m: int | None = None, *, factor: float = 1.0
) -> Problem:
    """One of the eighteen least-squares problems.

    ``n`` is free in L1 to L3, L11, L15 and L16, and ``m >= n`` in L1 to L3 and L12 to L15. All else
    is as in `equations`.

    Examples
    --------
    >>> least_squares(1, n=5, m=50)
    Problem(label='L1', name='Linear, full rank', m=50, n=5, factor=1.0)
    """
    return _build("L", SUMS_OF_SQUARES, problem, n, m, factor)


def _build(
    letter: str,
    table: tuple[type[Formulas], ...],
    problem: int | str,
    n: int | None,
    m: int | None,
    factor: float,
) -> Problem:
    key = problem.lower() if isinstance(problem, str) else check.integer(problem, "problem")
    for number, kind in enumerate(table, 1):
        label = f"{letter}{number}"
        if key in (number, label.lower(), kind.name.lower()):
            m, n = _sizes(kind, n, m)
            if m > check.INT_MAX:
                raise ValueError(f"m and n must be at most {check.INT_MAX}; got {m} and {n}")
            return Problem(label, kind.name, m, n, check.positive(factor, "factor"), kind(m, n))
    known = ", ".join(f"{letter}{number} {kind.name!r}" for number, kind in enumerate(table, 1))
    raise ValueError(
        f"problem must be the number, label or name of one of {known}; got {problem!r}"
    )


def _sizes(kind: type[Formulas], n: int | None, m: int | None) -> tuple[int, int]:
    usual_n = len(kind.x0) or kind.default_n
    n = usual_n if n is None else check.integer(n, "n", kind.least_n)
    if kind.x0 and n != usual_n:
        raise ValueError(f"n must be {usual_n} for {kind.name}; got {n}")
    usual_m = kind.default_m or n
    if kind.free_m:
        return max(usual_m, n) if m is None else check.integer(m, "m", n), n
    if m is not None and check.integer(m, "m") != usual_m:
        raise ValueError(f"m must be {usual_m} for {kind.name}; got {m}")
    if n > usual_m:
        raise ValueError(f"n must be at most {usual_m} for {kind.name}; got {n}")
    return usual_m, n
