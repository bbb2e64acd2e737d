"""Batches of small systems."""

import math

import numpy as np
import pytest

import pyminpack as mp
from pyminpack import Status
from support.builds import solve_as_original
from support.original import assert_same_bits


def circle_and_curve(x, radius, bend):
    return [x[0] ** 2 + x[1] ** 2 - radius**2, np.exp(bend * x[0]) - x[1]]


def chain(x, load):
    return (3 - 2 * x) * x - np.roll(x, 1) * load[0] + load[1]


def by_hand(x, radius, bend):
    """No trace can follow a number into text."""
    return [x[0] ** 2 + x[1] ** 2 - radius**2, math.exp(float.fromhex((bend * x[0]).hex())) - x[1]]


def assert_each_is_hybrd(roots, fun, x0, args, jac=None, **options):
    for i in range(len(x0)):
        own = tuple(arg[i] if isinstance(arg, np.ndarray) else arg for arg in args)
        driver, functions = (mp.hybrd, [fun]) if jac is None else (mp.hybrj, [fun, jac])
        alone = solve_as_original(driver, functions, x0[i], args=own, **options)
        for field in ("x", "fvec", "fnorm", "info", "nfev", "njev"):
            assert_same_bits(getattr(roots, field)[i], getattr(alone, field), f"{field} of {i}")
        # A batch does not look for the reason that only STEP_LOST gives.
        lost = alone.status == Status.STEP_LOST
        assert roots.status[i] in (
            (Status.NO_PROGRESS, Status.NOT_A_ROOT) if lost else [alone.status]
        )


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    "options", [{}, {"maxfev": 8}, {"diag": [1, 5], "factor": 0.1, "epsfcn": 1e-9}]
)
def test_the_bits_of_hybrd(options, workers):
    rng = np.random.default_rng(0)
    x0, args = rng.normal(0, 2, (600, 2)), (rng.uniform(0.2, 4, 600), 0.7)
    roots = mp.solve_many(circle_and_curve, x0, args, workers=workers, **options)
    assert roots.engine == "native" and not roots.success.all()
    assert_each_is_hybrd(roots, circle_and_curve, x0, args, **options)


@pytest.mark.parametrize("n", [1, 3, 9])
def test_vector_arguments(n):
    rng = np.random.default_rng(n)
    x0, load = rng.normal(-1, 1, (40, n)), rng.uniform(0.5, 1.5, (40, 2))
    roots = mp.solve_many(chain, x0, (load,))
    assert roots.engine == "native"
    assert_each_is_hybrd(roots, chain, x0, (load,))


def test_the_fallback_calls_as_often_as_it_counts():
    rng = np.random.default_rng(1)
    x0, args, calls = rng.normal(0, 1, (30, 2)), (rng.uniform(0.2, 4, 30), 0.01), []
    with pytest.warns(mp.TracingWarning):
        roots = mp.solve_many(by_hand, x0, args)
    assert roots.engine == "python"
    assert_each_is_hybrd(roots, by_hand, x0, args)

    def counted(x, *args):
        calls.append(x)
        return by_hand(x, *args)

    def jac(x, radius, bend):
        return [[2 * x[0], 2 * x[1]], [bend * math.exp(bend * x[0]), -1]]

    roots = mp.solve_many(counted, x0, args, jac=jac)
    assert len(calls) == roots.nfev.sum()
    assert_each_is_hybrd(roots, by_hand, x0, args, jac)


def test_exact_derivatives():
    radius = np.linspace(1.5, 4, 20)
    roots = mp.solve_many(circle_and_curve, [1, 1], (radius, 0.5), jac="exact")
    assert roots.success.all() and (roots.njev > 0).all()
    np.testing.assert_allclose(np.hypot(*roots.x.T), radius)


def test_shapes():
    radius, bend = np.linspace(2, 3, 3)[:, None], np.linspace(0.1, 0.5, 4)
    roots = mp.solve_many(circle_and_curve, [1, 1], (radius, bend))
    assert (roots.x.shape, roots.nfev.shape) == ((3, 4, 2), (3, 4))
    assert_same_bits(
        roots.x[2, 1], mp.hybrd(circle_and_curve, [1, 1], args=(radius[2, 0], bend[1])).x
    )
    assert mp.solve_many(circle_and_curve, np.ones((0, 2)), (np.ones(0), 1)).x.shape == (0, 2)
    assert mp.solve_many(circle_and_curve, [1, 1], (2, 1)).x.shape == (2,)
    assert str(roots).splitlines()[0] == "12 systems (native engine)"


def test_a_bad_system_has_its_own_status():
    x0, c = np.array([[np.nan], [1], [1], [1]]), np.array([4, np.nan, -1, 4])
    roots = mp.solve_many(lambda x, c: x**2 - c, x0, (c,))
    expected = [Status.INVALID_DATA, Status.NOT_FINITE, Status.NO_PROGRESS, Status.CONVERGED]
    assert roots.status.tolist() == expected


def test_bad_input_is_named():
    with pytest.raises(ValueError, match=r"args\[0\] has shape \(3,\)"):
        mp.solve_many(circle_and_curve, np.ones((5, 2)), (np.ones(3), 1))
    with pytest.raises(ValueError, match="fun returned 2 values; expected 3"):
        mp.solve_many(circle_and_curve, np.ones((5, 3)), (2, 1))
    with pytest.raises(TypeError, match="args must be a tuple"):
        mp.solve_many(chain, np.ones((5, 3)), np.ones((5, 2)))


def dense(x, scale, shape):
    """Singular where ``shape`` is 0, and not finite where an unknown is below -3."""
    return scale * (shape * np.sin(x) + x.sum() ** 2 * np.log(x + 3) - 1)


def dense_by_matrix(x, scale, shape):
    """A matrix product has no form in lanes."""
    return (np.eye(len(x)) + 0.25) @ dense(x, scale, shape)


def flat(x, scale, shape):
    return scale * (shape * np.maximum(x, 0) ** 2 - 1)


@pytest.mark.parametrize("fun", [dense, dense_by_matrix, flat])
@pytest.mark.parametrize("n", [1, 2, 3, 6, 16, 17])
def test_hard_systems_side_by_side(fun, n):
    rng = np.random.default_rng(n)
    count = 100 if n < 6 else 24
    scale = 10.0 ** rng.choice([0, 0, 0, -12, -19, -21, -170, -310, 18, 19, 160, 307], count)
    x0, args = rng.normal(0, 1.5, (count, n)), (scale, rng.choice([0, 1, 3, -2.5], count))
    roots = mp.solve_many(fun, x0, args, maxfev=30 + 4 * n)
    assert roots.engine == "native"
    assert_each_is_hybrd(roots, fun, x0, args, maxfev=30 + 4 * n)


def test_exact_derivatives_in_lanes_and_alone():
    rng = np.random.default_rng(2)
    x0, shape = rng.normal(0, 1.5, (40, 3)), rng.uniform(-3, 3, 40)
    x0[5, 1] = np.nan
    roots = mp.solve_many(dense, x0, (1.0, shape), jac="exact")
    for i in np.delete(np.arange(40), 5):
        alone = mp.solve_many(dense, x0[i : i + 1], (1.0, shape[i : i + 1]), jac="exact")
        for field in ("x", "fvec", "fnorm", "info", "nfev", "njev", "status"):
            assert_same_bits(getattr(roots, field)[i], getattr(alone, field)[0], f"{field} of {i}")
    assert roots.status[5] == Status.INVALID_DATA and roots.njev.max() > 1


def test_squares_in_lanes_are_the_c_librarys():
    """About one in a thousand is not the rounded product."""
    c = np.exp2(np.random.default_rng(3).uniform(-80, 80, 20_000))
    roots = mp.solve_many(lambda x, c: 0 * x + c**2, [1.0], (c,), maxfev=1)
    assert roots.engine == "native"
    assert_same_bits(roots.fvec[:, 0], np.array([value**2 for value in c]))


def test_a_lane_that_meets_an_error_of_the_function_is_not_taken_for_a_root():
    def fun(x, c):
        if x[0] > 50:
            raise OverflowError("too far")
        return x - c

    c = np.linspace(1, 3, 40)
    assert mp.solve_many(fun, [1.0], (c,)).engine == "native"
    c[23] = 80
    with pytest.raises(OverflowError, match="too far"):
        mp.solve_many(fun, [1.0], (c,))
