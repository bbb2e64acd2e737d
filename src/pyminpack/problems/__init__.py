"""The test problems of Moré, Garbow and Hillstrom, posed as MINPACK's own test drivers pose them.

There are fourteen systems of equations, E1 to E14, and eighteen least-squares problems, L1 to L18.
See "Testing unconstrained optimization software", ACM Trans. Math. Software 7 (1981), 17-41.

Examples
--------
>>> import pyminpack as mp
>>> problem = mp.problems.least_squares("Bard")
>>> round(mp.lmder(problem.fun, problem.jac, problem.x0).fnorm, 8)
0.09063596
"""

from pyminpack.problems._chkder_cases import ChkderCase, chkder_cases
from pyminpack.problems._problem import Problem, equations, least_squares
from pyminpack.problems._runs import equation_runs, least_squares_runs

__all__ = [
    "ChkderCase",
    "Problem",
    "chkder_cases",
    "equation_runs",
    "equations",
    "least_squares",
    "least_squares_runs",
]
