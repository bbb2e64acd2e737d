"""On everyday curves in everyday units, a success is a minimum and its errors are right."""

import dataclasses

import numpy as np
import pytest

import pyminpack as mp
from benchmarks import families, workloads
from support.curves import assert_is_original, assert_same_fits, original_fit, through_python

each_size = pytest.mark.parametrize("count", [4, pytest.param(40, marks=pytest.mark.slow)])
each_jacobian = pytest.mark.parametrize("jac", [None, "exact"])


def all_curves(count, seed):
    return [curve for name in families.FAMILIES for curve in families.curves(name, count, seed)]


@each_size
@each_jacobian
def test_a_near_start_reaches_the_best_minimum_and_its_errors(count, jac):
    curves = all_curves(count, seed=1)
    right = refined = 0
    for curve in curves:
        fit = mp.fit(curve.model, curve.x, curve.y, curve.near, jac=jac)
        assert not curve.is_false_success(fit)
        if curve.is_right(fit.params):
            assert fit.success
            np.testing.assert_allclose(fit.stderr, curve.stderr, rtol=0.05)
            right += 1
        refined += fit.refined
    assert right >= 0.99 * len(curves)
    assert 0 < refined < 0.2 * len(curves)


@pytest.mark.parametrize("count", [2, pytest.param(40, marks=pytest.mark.slow)])
def test_python_has_the_same_bits_and_an_unrefined_fit_has_minpacks(count):
    for curve in all_curves(count, seed=2):
        problem = curve.x, curve.y, curve.near
        fit, slow = mp.fit(curve.model, *problem), mp.fit(through_python(curve.model), *problem)
        assert (fit.engine, slow.engine) == ("native", "python")
        assert_same_fits(slow, fit)
        if not fit.refined:
            assert_is_original(fit, original_fit(curve.model, *problem))


@each_size
@each_jacobian
def test_a_start_of_ones_is_seldom_a_false_success(count, jac):
    curves = all_curves(count, seed=3)
    fits = (mp.fit(c.model, c.x, c.y, np.ones(c.near.size), jac=jac) for c in curves)
    assert sum(map(families.Curve.is_false_success, curves, fits)) <= max(1, 0.01 * len(curves))


@pytest.mark.parametrize("name", families.FAMILIES)
def test_units_and_origin_change_nothing(name):
    rng = np.random.default_rng(4)
    for drawn in families.curves(name, 2, seed=4):
        plain = dataclasses.replace(drawn, units=families.Units())
        expected = mp.fit(plain.model, plain.x, plain.y, plain.near)
        for jac in (None, None, "exact"):
            length, signal = 10 ** rng.uniform(-12, 12), 10 ** rng.uniform(-20, 20)
            origin = length * rng.choice([-1, 1]) * 10 ** rng.uniform(0, 9)
            units = families.Units(origin * drawn.family.is_located, length, signal)
            curve = dataclasses.replace(drawn, units=units)
            fit = mp.fit(curve.model, curve.x, curve.y, curve.near, jac=jac)
            assert fit.success and expected.success, units
            assert (abs(curve.plain(fit.params) - expected.params) <= expected.stderr / 10).all()


@pytest.mark.parametrize("options", [{}, {"bounds": (0, np.inf)}, {"loss": "huber"}])
def test_a_curve_is_refined_alike_alone_and_in_a_batch(options):
    family, rng = families.FAMILIES["dip"], np.random.default_rng(5)
    units = families.Units(1.7e9, 300, 1)
    curves = [dataclasses.replace(families.draw(family, rng), units=units) for _ in range(20)]
    x, y = curves[0].x, [curve.y for curve in curves]
    starts = [curve.near if i % 4 else np.ones(4) for i, curve in enumerate(curves)]
    fits = mp.fit_many(family.model, x, y, starts, f_scale="auto", **options)
    assert fits.success.sum() == 15
    for i in range(20):
        assert_same_fits(
            fits, mp.fit(family.model, x, y[i], starts[i], f_scale="auto", **options), i
        )


@each_jacobian
@pytest.mark.parametrize("workload", [workloads.peak, workloads.decay, workloads.spot])
def test_ordinary_batches_are_left_alone(workload, jac):
    fits = mp.fit_many(*workload(500), jac=jac)
    assert fits.success.all()
    assert sum(fit.refined for fit in fits) < 5
