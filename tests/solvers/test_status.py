"""``status`` tells the truth where ``info`` does not, whichever driver and library ran."""

import numpy as np
import pytest

import pyminpack as mp
from pyminpack import Status
from support import drivers, nist

each_driver = pytest.mark.parametrize("driver", drivers.ALL)
hybrid = pytest.mark.parametrize("driver", drivers.HYBRID)
least_squares = pytest.mark.parametrize("driver", drivers.LEAST_SQUARES)
with_differences = pytest.mark.parametrize("driver", drivers.WITH_DIFFERENCES)
with_jacobian = pytest.mark.parametrize("driver", drivers.WITH_JACOBIAN)

T = np.linspace(-1, 1, 20)


def test_small_steps_on_a_flat_spot_are_not_a_root(library):
    result = mp.hybrd(lambda x: x**2 - 2 * x, [1.0], library=library)
    assert (result.info, result.status, result.success) == (1, Status.NOT_A_ROOT, False)
    assert (result.x[0], result.fvec[0]) == pytest.approx((1.01, -0.9999))
    assert "Not a root" in result.message


@hybrid
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_an_equation_without_a_root_fails(solve, driver, scale):
    result = solve(driver, lambda x: scale * (x**2 + 1), lambda x: scale * 2 * x, [1.0])
    assert result.info == (4 if driver.endswith("1") else 5)
    assert result.status is Status.NO_PROGRESS


@hybrid
def test_a_long_descent_cut_short_is_not_a_root(solve, driver):
    result = solve(driver, lambda x: np.exp(x) + 1, np.exp, [400.0])
    assert (result.info, result.status) == (2, Status.MAX_EVALUATIONS)


@each_driver
def test_an_asymptote_is_not_a_root(solve, driver):
    result = solve(driver, lambda x: np.exp(-x), lambda x: -np.exp(-x), [0.0])
    assert result.status is Status.MAX_EVALUATIONS


@each_driver
@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
@pytest.mark.parametrize("square", [0, 2, 4, 2e-30, 2e30])
def test_starting_at_a_root_succeeds(solve, driver, square, scale):
    problem = lambda x: scale * (x * x - square), lambda x: scale * 2 * x, [np.sqrt(square)]
    assert solve(driver, *problem).success
    if driver in drivers.FULL:
        assert solve(driver, *problem, maxfev=1).success


@each_driver
def test_stalling_on_a_root_succeeds(solve, driver):
    exact = {"tol": 0.0} if driver.endswith("1") else {"xtol": 0.0}
    for name in ("Powell singular", "Broyden tridiagonal", "Discrete boundary value"):
        problem = mp.problems.equations(name)
        result = solve(driver, problem.fun, problem.jac, problem.x0, **exact)
        assert result.success, name
        assert result.info != 1


@each_driver
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_residuals_that_are_never_finite(solve, driver, bad):
    result = solve(driver, lambda x: np.full(2, bad), lambda x: np.eye(2), [1.0, 2.0])
    assert (result.status, result.success) == (Status.NOT_FINITE, False)
    assert "not finite" in result.message.lower()


def test_nan_residuals_keep_the_originals_info():
    result = mp.lmdif(lambda x: np.full(3, np.nan), [1.0, 2.0])
    assert (result.info, list(result.x)) == (4, [1, 2])


@with_jacobian
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", [(0, 0), (0, 1), (1, 0), (1, 1), ...])
def test_a_jacobian_that_is_not_finite(driver, where, bad):
    jac = np.array([[2.0, 1.0], [1.0, 3.0]])
    jac[where] = bad
    result = drivers.run(driver, lambda x: x - 5, lambda x: jac, [1.0, 2.0])
    assert result.status is Status.NOT_FINITE


@each_driver
def test_nan_at_a_trial_point_is_survived(solve, driver):
    seen = []

    def fun(x):
        seen.append(x[0])
        return np.log(x) + 3

    result = solve(driver, fun, lambda x: 1 / x, [4.0])
    assert min(seen) < 0
    if driver in drivers.LEAST_SQUARES:
        assert (result.info, result.success) == (2, True)
        assert result.x[0] == pytest.approx(0.04978707)
    else:  # Broyden's update takes the NaN in, and may never be rid of it
        assert result.status is (Status.CONVERGED if result.fnorm < 1e-8 else Status.NOT_FINITE)


@pytest.mark.parametrize("driver", ["lmdif", "lmdif1"])
def test_a_lost_difference_step_is_named(solve, driver):
    alone = solve(driver, lambda x: x - 3, None, [1e-9])
    assert (alone.info, alone.x[0], alone.status) == (4, 1e-9, Status.STEP_LOST)
    second = solve(driver, lambda x: x - 3, None, [1.0, 1e-9, 2.0])
    assert second.status is Status.STEP_LOST
    assert "x[1]" in second.message
    assert "natural size" in second.message
    beside_an_offset = solve(driver, lambda p: (p[0] + p[1] * T) - (1e10 + 2 * T), None, [1e10, 1])
    assert "x[1]" in beside_an_offset.message


@pytest.mark.parametrize("driver", ["hybrd", "hybrd1"])
def test_a_lost_step_is_blamed_only_if_broydens_update_cannot_mend_it(solve, driver):
    failed = solve(driver, lambda x: x - 3, None, [1e-9])
    assert failed.status is Status.STEP_LOST
    assert "x[0]" in failed.message
    assert solve(driver, lambda x: x - 3, None, [1.0, 1e-9]).success


@with_differences
def test_a_model_in_single_precision_is_told_of_epsfcn(solve, driver):
    def fun(x):
        return np.exp(x.astype(np.float32)) - np.float32([2, 3])

    result = solve(driver, fun, None, [1.0, 1.0])
    assert result.status is Status.STEP_LOST
    assert "epsfcn" in result.message
    if driver in drivers.FULL:
        mended = solve(driver, fun, None, [1.0, 1.0], epsfcn=1e-7)
        assert mended.success
        assert mended.x == pytest.approx(np.log([2, 3]))


@pytest.mark.parametrize("driver", ["hybrd", "lmdif"])
def test_single_precision_noise_at_the_answer_is_no_failure(solve, driver):
    def fun(x):
        return x.astype(np.float32) ** 2 - np.float32([2, 3])

    assert solve(driver, fun, None, [1.0, 1.0], epsfcn=1e-7).success


@pytest.mark.parametrize("driver", ["lmder", "lmstr", "lmder1", "lmstr1"])
def test_a_wrong_jacobian_is_no_success(solve, driver):
    result = solve(driver, lambda x: x - 3, lambda x: -np.eye(2), [1.0, 2.0])
    assert result.info <= 3
    assert result.status is Status.NO_PROGRESS


@pytest.mark.parametrize("driver", ["lmder", "lmstr", "lmder1", "lmstr1"])
@pytest.mark.parametrize(("start", "slope"), [(1e-12, 1.0), (0.0, 1e12)])
def test_a_first_radius_too_small_to_matter_is_no_success(solve, driver, start, slope):
    result = solve(driver, lambda x: slope * (x - 3), lambda x: slope, [start])
    assert (result.info, result.status) == (1, Status.NO_PROGRESS)


@least_squares
@pytest.mark.parametrize(
    ("fun", "jac", "x0"),
    [
        (lambda x: x**2 + 1, lambda x: 2 * x, [3.0]),
        (lambda x: (x - 1) ** 2 + 1, lambda x: 2 * (x - 1), [3.0]),
        (lambda x: np.sin(x) - 2, np.cos, [1.0]),
    ],
)
def test_a_minimum_where_the_slope_vanishes_succeeds(solve, driver, fun, jac, x0):
    result = solve(driver, fun, jac, x0)
    assert result.fnorm == pytest.approx(1)
    assert result.success


def test_a_loose_tolerance_on_a_nearly_singular_chain_stays_finite():
    a = np.eye(4, k=-1) * (36 / 73) - np.eye(4)
    problem = lambda x: (a * x).sum(axis=1), lambda x: a, np.eye(4)[0]
    result = drivers.assert_as_original("lmder1", *problem, constants="argonne", tol=0.5)
    assert result.nfev == 27
    assert abs(result.x).max() < 1e-300
    assert result.success


@hybrid
def test_mgh_equations_succeed_just_where_a_root_is_reached(driver):
    for p in mp.problems.equation_runs():
        result = drivers.run(driver, p.fun, p.jac, p.x0)
        assert result.success == (result.fnorm < 1e-6), p


# Stationary points other than the least, which no local test can tell from it.
LOCAL_MINIMA = {"L9-n4-m11-x10", "L15-n1-m8-x1", "L16-n10-m10-x1", "L16-n10-m10-x100"}


@pytest.mark.parametrize("driver", ["lmdif", "lmder", "lmstr"])
def test_mgh_fits_succeed_just_where_a_minimum_is_reached(driver):
    runs = mp.problems.least_squares_runs()
    for p in runs:
        result = drivers.run(driver, p.fun, p.jac, p.x0)
        same = (q for q in runs if (q.label, q.m, q.n) == (p.label, p.m, p.n))
        least = min(mp.lmder(q.fun, q.jac, q.x0).fnorm for q in same)
        reached = result.fnorm <= 1.001 * least + 1e-10
        if result.info == 5 and result.fnorm > 1e-10:
            assert result.status is Status.MAX_EVALUATIONS, p
        elif str(p) not in LOCAL_MINIMA:
            assert result.success == reached, p


@pytest.mark.parametrize("driver", ["lmdif", "lmder", "lmstr"])
def test_nist_fits_succeed_just_where_the_certified_values_are_reached(driver):
    successes = 0
    for data in map(nist.load, nist.NAMES):
        for start in data.starts:
            result = drivers.run(driver, data.residual, data.jacobian, start)
            assert result.success == np.allclose(result.x, data.params, 1e-3, 0), data.name
            successes += result.success
    assert successes >= 49


@hybrid
def test_a_far_origin_excuses_no_residual(solve, driver):
    def bump(t):
        return np.exp(-(((t - 1.7e9) / 20) ** 2))

    problem = lambda t: bump(t) + 0.5, lambda t: -bump(t) * (t - 1.7e9) / 200, [1.7e9 + 10]
    assert not solve(driver, *problem).success
    assert not mp.solve_many(lambda t, c: bump(t) + c, problem[2], args=([0.5, 1],)).success.any()


@pytest.mark.parametrize("gap", [1e-9, 1e-8])
def test_a_jump_is_not_a_root(gap):
    assert mp.hybrd(lambda x: np.where(x < 1, -1.0, 1.0), [1 - gap]).status is Status.NOT_A_ROOT


def test_the_advice_for_a_step_out_of_the_domain_works():
    def fun(x):
        with np.errstate(all="ignore"):
            return np.log(x) + 3

    assert "smaller factor, or use lmdif" in mp.hybrd(fun, [1.0]).message
    assert mp.hybrd(fun, [1.0], factor=0.1).success and mp.lmdif(fun, [1.0]).success


def test_a_collapse_from_a_wild_start_is_no_minimum():
    x = np.arange(0.0, 101, 10)
    assert not mp.lmdif(lambda p: p[0] * np.exp(p[1] * x) - 2 * np.exp(x / 20), [1, 1]).success

    def bell(a, c, w):
        return a * np.exp(-0.5 * ((5 * T - c) / w) ** 2)

    assert not mp.lmdif(lambda p: bell(*p) - bell(3e-26, 0.3, 1.2), [1, 1, 1]).success


@pytest.mark.parametrize("start", [[1, 1, 1], [5, 2, 0.5], [100, 3, 0]])
def test_data_that_are_all_zero_are_told_from_data_that_are_small(start):
    x = np.linspace(0, 10, 20)

    def decay(p):
        return p[0] * np.exp(-x / p[1]) + p[2]

    def slopes(p):
        fall = np.exp(-x / p[1])
        return np.column_stack([fall, p[0] * x * fall / p[1] ** 2, np.ones_like(x)])

    assert mp.lmdif(decay, start).success
    assert mp.lmder(decay, slopes, start).success
    truth = [3e-22, 1.5, 1e-22]
    small = mp.lmdif(lambda p: decay(p) - decay(truth), start)
    assert small.success == np.allclose(small.x, truth, rtol=1e-3, atol=0)
