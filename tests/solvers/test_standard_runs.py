"""The 1980 manual's examples, and the original's bits on the MGH and NIST runs."""

import numpy as np
import pytest

import pyminpack as mp
from support import builds, drivers, nist, original
from support.builds import each_set_of_constants
from support.drivers import assert_as_original

ROOT_EPSILON = 2.0**-26


def digits(values):
    """As the manual prints them: to seven figures."""
    return [float(f"{value:.6e}") for value in np.atleast_1d(values)]


@pytest.mark.parametrize("driver", ["hybrd1", "hybrj1"])
def test_the_manuals_tridiagonal_system(driver):
    problem = mp.problems.equations("Broyden tridiagonal", 9)
    result = drivers.run(driver, problem.fun, problem.jac, np.full(9, -1.0))
    assert (result.info, result.success) == (1, True)
    assert digits(result.fnorm) == [0.1192636e-7]
    assert digits(-result.x) == [
        *(0.5706545, 0.6816283, 0.7017325, 0.7042129, 0.7013690),
        *(0.6918656, 0.6657920, 0.5960342, 0.4164121),
    ]


@pytest.mark.parametrize("driver", ["lmstr1", "lmder1", "lmdif1"])
def test_the_manuals_fit_of_bards_data(driver):
    problem = mp.problems.least_squares("Bard")
    result = drivers.run(driver, problem.fun, problem.jac, [1, 1, 1])
    assert (result.info, result.success) == (1, True)
    assert digits(result.fnorm) == [0.9063596e-1]
    if driver != "lmdif1":
        assert digits(result.x) == [0.8241058e-1, 1.133037, 2.343695]


@each_set_of_constants
@pytest.mark.parametrize("driver", drivers.ALL)
def test_mgh_runs(driver, constants):
    hybrid = driver in drivers.HYBRID
    options = {"constants": constants} | ({"tol": ROOT_EPSILON} if driver.endswith("1") else {})
    for p in mp.problems.equation_runs() if hybrid else mp.problems.least_squares_runs():
        fun, jac = drivers.remembered(p.fun), drivers.remembered(p.jac)
        assert_as_original(driver, fun, jac, p.x0, what=str(p), strict=True, **options)


@each_set_of_constants
@pytest.mark.parametrize("driver", drivers.LEAST_SQUARES)
def test_nist_runs(driver, constants):
    for data in map(nist.load, nist.NAMES):
        fun, jac = drivers.remembered(data.residual), drivers.remembered(data.jacobian)
        for start in data.starts:
            what = f"{data.name} from {start}"
            assert_as_original(driver, fun, jac, start, constants=constants, what=what, strict=True)


@each_set_of_constants
def test_chkder_cases(constants):
    for case in mp.problems.chkder_cases():
        ours = mp.chkder(case.fun, case.jac, case.x, constants=constants)
        assert ours.ok == (case.fault is None), case
        for library in builds.with_constants(constants):
            theirs = mp.chkder(case.fun, case.jac, case.x, constants=constants, library=library)
            original.assert_same_bits(ours.xp, theirs.xp, case)
            original.assert_same_bits(ours.scores, theirs.scores, case)
