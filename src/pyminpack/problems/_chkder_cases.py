"""The test of the derivative checker: E1 to E14, eleven of them with a fault in the Jacobian."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pyminpack import _validate as check
from pyminpack._validate import Array
from pyminpack.problems._problem import Problem, equations
from pyminpack.problems._systems import VariablyDimensioned, WatsonGradient

_SIZES = (2, 4, 2, 4, 3, 9, 7, 10, 10, 10, 10, 10, 10, 10)
_DISPLACEMENT = 0.123

# From x and the true Jacobian there, the wrong one.
_Fault = Callable[[Array, Array], Array]


def _scaled(factor: float, *where: int | slice) -> _Fault:
    def fault(x: Array, matrix: Array) -> Array:
        matrix[where] *= factor
        return matrix

    return fault


def _watson(x: Array, matrix: Array) -> Array:
    formulas = WatsonGradient(x.size, x.size)
    return formulas.hessian(x, formulas.misfit(x) + 2 * (formulas.polynomial(x) ** 2 + 1))


def _variably_dimensioned(x: Array, matrix: Array) -> Array:
    formulas = VariablyDimensioned(x.size, x.size)
    s = formulas.moment(x)
    return np.eye(x.size) + np.outer(formulas.i, formulas.j) / (1 + 6 * s * s)


def _diagonal(matrix: Array) -> Array:
    return np.diag(np.diag(matrix))


_FAULTS: dict[str, tuple[str, _Fault]] = {
    "E1": ("entry [0, 0] has the wrong sign", _scaled(-1, 0, 0)),
    "E2": ("entry [2, 2] has the wrong sign", _scaled(-1, 2, 2)),
    "E3": ("every entry has the wrong sign", _scaled(-1)),
    "E5": ("row 1 is halved", _scaled(0.5, 1)),
    "E6": ("s**2 + 1 is added to each misfit, not subtracted", _watson),
    "E7": ("every entry is doubled", _scaled(2)),
    "E9": ("the diagonal is doubled", lambda x, true: true + _diagonal(true)),
    "E10": ("the identity is subtracted, not added", lambda x, true: true - 2 * np.eye(x.size)),
    "E11": ("only the diagonal has the right sign", lambda x, true: 2 * _diagonal(true) - true),
    "E12": ("1 + 6 s**2 divides where it should multiply", _variably_dimensioned),
    "E14": ("15 x**2 has the wrong sign", lambda x, true: true - np.diag(30 * x * x)),
}


@dataclass(frozen=True, eq=False)
class ChkderCase:
    """The arguments for one call ``chkder(case.fun, case.jac, case.x)``.

    Attributes
    ----------
    problem
        The system of equations, with its true Jacobian.
    x
        The point to check at.
    fault
        What is wrong with ``jac``, or None if it is right.
    """

    problem: Problem
    x: Array = field(repr=False)
    fault: str | None

    def __str__(self) -> str:
        return self.problem.label

    def fun(self, x: ArrayLike) -> Array:
        """The residuals."""
        return self.problem.fun(x)

    def jac(self, x: ArrayLike) -> Array:
        """The Jacobian, with its fault."""
        true = self.problem.jac(x)
        if self.fault is None:
            return true
        with np.errstate(all="ignore"):
            return _FAULTS[self.problem.label][1](check.vector(x, "x"), true)


def chkder_cases() -> list[ChkderCase]:
    """The 14 standard cases for `chkder`."""
    cases, passed = [], 0
    for number, n in enumerate(_SIZES, 1):
        problem = equations(number, n)
        # The signs alternate through all the cases, not from the start of each.
        signs = np.where((passed + np.arange(n)) % 2, -1, 1)
        passed += n
        fault = _FAULTS[problem.label][0] if problem.label in _FAULTS else None
        cases.append(ChkderCase(problem, problem.x0 + _DISPLACEMENT * signs, fault))
    return cases
