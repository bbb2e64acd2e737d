"""On seeded problems and options, every driver makes the original's calls and gives its bits."""

import numpy as np
import pytest

from pyminpack import problems
from support import drivers, samples
from support.builds import each_set_of_constants
from support.drivers import assert_as_original

each_driver = pytest.mark.parametrize("driver", drivers.ALL)


def cases(driver, count, extreme=True):
    for seed, rng in samples.generators(count):
        problem = samples.problem(rng, driver in drivers.HYBRID, extreme)
        yield (
            rng,
            problem,
            {"what": f"seed {seed}", **samples.options(rng, driver, problem[2].size)},
        )


def spoiler(rng, kind):
    """Makes one or more callbacks of this kind, after the very first, give NaN or infinity."""
    first, seed = rng.integers(1, 12), rng.integers(2**32)
    last = first + samples.pick(rng, 0, 0, 1, 3, 100)

    def spoil(number, called, value):
        if called == kind and first <= number <= last:
            return samples.spoiled(np.random.default_rng([seed, number]), value)
        return value

    return spoil


@each_set_of_constants
@each_driver
def test_every_option_and_magnitude(driver, constants):
    for _, problem, options in cases(driver, 150 if driver in drivers.FULL else 30):
        assert_as_original(driver, *problem, constants=constants, **options)


@each_set_of_constants
@each_driver
def test_stopping_in_any_callback(driver, constants):
    stopped = 0
    for rng, problem, options in cases(driver, 40, extreme=False):
        options["stop_at"] = rng.integers(12)
        stopped += assert_as_original(driver, *problem, constants=constants, **options).info == -7
    assert stopped >= 10


@each_set_of_constants
@each_driver
def test_nan_or_infinity_in_the_residuals(driver, constants):
    for rng, problem, options in cases(driver, 50 if driver in drivers.FULL else 15, extreme=False):
        spoil = spoiler(rng, "fun")
        assert_as_original(driver, *problem, constants=constants, spoil=spoil, **options)


@each_set_of_constants
@pytest.mark.parametrize("driver", drivers.WITH_JACOBIAN)
def test_nan_or_infinity_in_the_jacobian(driver, constants):
    for rng, problem, options in cases(driver, 50 if driver in drivers.FULL else 15, extreme=False):
        spoil = spoiler(rng, "jac")
        assert_as_original(driver, *problem, constants=constants, spoil=spoil, **options)


def standard(problem):
    return problem.fun, problem.jac, problem.x0


ROSENBROCK = standard(problems.equations("Rosenbrock"))
BARD = standard(problems.least_squares("Bard"))
ASYMPTOTE = (lambda x: np.exp(-x), lambda x: -np.exp(-x), [0.0])
SQUARE_ROOT = (lambda x: x * x - 2, lambda x: 2 * x, [1.0])
LINE = (lambda x: [x[0] - 1, x[0] - 2], lambda x: [[1.0], [1.0]], [1.4])
FLAT = (lambda x: [x[0] + 1e-17, 1], lambda x: [[1.0], [0.0]], [0.0])
LEVEL = (lambda x: [x[0], 1], lambda x: [[1.0], [0.0]], [0.0])

# The full driver's info, the simple driver's, a problem, and the tolerance.
HYBRID_ENDINGS = [
    (1, 1, ROSENBROCK, 1e-8),
    (2, 2, ASYMPTOTE, 1e-8),
    (3, 3, standard(problems.equations("Broyden tridiagonal")), 0.0),
    (4, 4, standard(problems.equations("Chebyquad", 8)), 1e-8),
    (5, 4, (lambda x: x * x + 1, lambda x: 2 * x, [1.0]), 1e-8),
]
LEAST_SQUARES_ENDINGS = [
    (1, 1, BARD, 1e-8),
    (2, 2, SQUARE_ROOT, 1e-8),
    (3, 3, LINE, 0.9),
    (4, 4, LEVEL, 1e-8),
    (5, 5, ASYMPTOTE, 1e-8),
    (6, 6, standard(problems.least_squares("Bard", factor=10)), 0.0),
    (7, 7, SQUARE_ROOT, 0.0),
    (8, 4, FLAT, 0.0),
]


@each_set_of_constants
@each_driver
def test_every_info_code(driver, constants):
    hybrid, simple = driver in drivers.HYBRID, driver.endswith("1")
    names = ["tol"] if simple else ["xtol"] if hybrid else ["xtol", "ftol"]
    reached, expected = [], []
    for *infos, problem, tolerance in HYBRID_ENDINGS if hybrid else LEAST_SQUARES_ENDINGS:
        options = dict.fromkeys(names, tolerance)
        reached.append(assert_as_original(driver, *problem, constants=constants, **options).info)
        expected.append(infos[simple])
    assert reached == expected
