"""The sizes and starts that MINPACK's test drivers run."""

from pyminpack.problems._problem import Problem, equations, least_squares

_FACTORS = (1.0, 10.0, 100.0)

# Number, n, and how many of the factors are tried.
_EQUATIONS = (
    (1, 2, 3), (2, 4, 3), (3, 2, 2), (4, 4, 3), (5, 3, 3), (6, 6, 2), (6, 9, 2), (7, 5, 3),
    (7, 6, 3), (7, 7, 3), (7, 8, 1), (7, 9, 1), (8, 10, 3), (8, 30, 1), (8, 40, 1), (9, 10, 3),
    (10, 1, 3), (10, 10, 3), (11, 10, 3), (12, 10, 3), (13, 10, 3), (14, 10, 3),
)  # fmt: skip

# Number, n, m, and how many of the factors are tried.
_LEAST_SQUARES = (
    (1, 5, 10, 1), (1, 5, 50, 1), (2, 5, 10, 1), (2, 5, 50, 1), (3, 5, 10, 1), (3, 5, 50, 1),
    (4, 2, 2, 3), (5, 3, 3, 3), (6, 4, 4, 3), (7, 2, 2, 3), (8, 3, 15, 3), (9, 4, 11, 3),
    (10, 3, 16, 2), (11, 6, 31, 3), (11, 9, 31, 3), (11, 12, 31, 3), (12, 3, 10, 1),
    (13, 2, 10, 1), (14, 4, 20, 3), (15, 1, 8, 3), (15, 8, 8, 1), (15, 9, 9, 1), (15, 10, 10, 1),
    (16, 10, 10, 3), (16, 30, 30, 1), (16, 40, 40, 1), (17, 5, 33, 1), (18, 11, 65, 1),
)  # fmt: skip


def equation_runs() -> list[Problem]:
    """The 55 standard runs for `hybrd1` and `hybrj1`, in the drivers' order."""
    return [
        equations(number, n, factor=factor)
        for number, n, tries in _EQUATIONS
        for factor in _FACTORS[:tries]
    ]


def least_squares_runs() -> list[Problem]:
    """The 53 standard runs for `lmdif1`, `lmder1` and `lmstr1`, in the drivers' order."""
    return [
        least_squares(number, n, m, factor=factor)
        for number, n, m, tries in _LEAST_SQUARES
        for factor in _FACTORS[:tries]
    ]
