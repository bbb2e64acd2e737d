"""Exact Jacobians, against high-order differences and against known values at awkward points."""

import numpy as np
import pytest
from scipy import special

import pyminpack as mp
from pyminpack._tracing import compile, rules
from support.random_models import random_model
from support.tracing import answers, assert_slopes_are_right, bits, in_parts, jacobian

X = np.linspace(0.15, 0.85, 8)


def exact(model, x, p, per_fit=False):
    p = np.array(p, float)
    with np.errstate(all="ignore"):
        shape = np.shape(model(x, *p))
    return jacobian(compile(model)._curve(x, p, shape, exact=True, per_fit=per_fit), x, p)


@pytest.mark.parametrize("name", sorted(rules._RULES.keys() - {"merge", "pow"}))
def test_every_rule(name):
    function = getattr(special if name in ("i0", "exp10") else np, name, None)
    function = function or getattr(special, name)
    offset = 1.2 if name == "arccosh" else 0
    for i, rule in enumerate(rules._RULES[name]):

        def model(x, a, i=i):
            args = [x + offset, 0.93 - x, x * x + 0.11][: len(rules._RULES[name])]
            args[i] = args[i] * a
            return function(*args)

        if rule is None:
            assert np.isnan(exact(model, X, [1.01])).all()
        else:
            assert_slopes_are_right(model, X, [1.01])


@pytest.mark.parametrize("name", sorted(rules._COMPLEX_RULES))
def test_every_complex_rule(name):
    name = name.lstrip("_")  # lambertw is a function round a private ufunc
    function = getattr(np, name, None) or getattr(special, name)

    def model(x, a, b):
        z = a * x + 0.4j * b
        first = 1.5 if name in ("jv", "yv", "iv", "kv") else b - 1j * a * x
        return function(*[first, z][-getattr(function, "nin", 1) :])

    assert_slopes_are_right(in_parts(model), X, [1.01, 0.9])


@pytest.mark.parametrize("seed", range(60))
def test_generated_models(seed):
    model = random_model(seed, smooth=True, special=True)
    assert_slopes_are_right(model.function, model.x, model.start, per_fit=seed % 2 == 1)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: x * (a * x).sum() + np.max(b * x) - np.min(a - x) + np.mean(a + x),
        lambda x, a, b: x * np.prod(b * (x - X[2])) + x * np.prod(a + x),
        lambda x, a, b: np.outer(x, [a, b]) @ np.array([b, a * a]),
        lambda x, a, b: np.concatenate([a * x[:3], [b, 1.0], np.exp(b * x)[5:]])[::-1],
        lambda x, a, b: np.where(x > 0.5, a, b * x) + a**b + 0 * b,
        lambda x, a, b: special.erfcx(300 * a * x) * 300 + special.exprel(b * x / 100),
        lambda x, a, b: special.voigt_profile(40 * x - 20 * a, b / 4, a * b),
        lambda x, a, b: special.voigt_profile(x - a, 1e-5 * b, b),
        lambda x, a, b: 1e7 * special.wofz((x - a + 1j * b) * 1e7).real,
    ],
)
def test_moves_sums_and_far_tails(model):
    assert_slopes_are_right(model, X, [1.1, 0.7])


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda x, a, b: a * x**b, [0, 0]),
        (lambda x, a, b: (a * x) ** b, [0, 0]),
        (lambda x, a, b: np.exp(-((x / a) ** b)), [0, 0]),
        (lambda x, a, b: a * np.exp(-b / x), [0, 0]),
        (lambda x, a, b: 1 / (1 + (a / x) ** b), [0, 0]),
        (lambda x, a, b: a + np.sqrt(b * x), [1, 0]),
        (lambda x, a, b: np.where(x > 0, a * np.log(b * x), b), [0, 1]),
        (lambda x, a, b: np.where(x > a, np.sqrt(x - a), a * b), [0.5, 2]),
        (lambda x, a, b: np.sqrt(np.maximum(x - a, 0)) + b, [0, 1]),
        (lambda x, a, b: np.clip(x - a, 0, 1) ** b, [0, 0]),
        (lambda x, a, b: np.clip(x, a, 3) + np.clip(x, -1, -b), [1, -1]),
        (lambda x, a, b: np.clip(x + a, 2, 3) + np.maximum(b, 0.5), [1, 0.5]),
        (lambda x, a, b: abs(x + a - 2) + np.hypot(x, b - 0.5), [0, 0]),
        (lambda x, a, b: a / (1 + np.exp(2000 * b - x)), [0, 0]),
        (lambda x, a, b: special.xlogy(x, a * x) + special.j1(x + b - 0.5), [0, 0.5]),
        (lambda x, a, b: (x + a - 2) ** 0 + (x - b) ** 3, [0, -0.75]),
        (lambda x, a, b: special.voigt_profile(x, a - 2, b), [0, -4 / np.pi]),
    ],
)
@pytest.mark.parametrize("per_fit", [False, True])
def test_awkward_points(model, expected, per_fit):
    got = exact(model, np.zeros(2), [2, 0.5], per_fit)
    np.testing.assert_allclose(got, [expected] * 2, rtol=1e-14)


def test_only_the_columns_that_pass_through_a_function_without_a_rule_are_unknown():
    got = exact(lambda x, a, k, s: a * special.gammainc(k, x / s), X, [2, 1, 1])
    assert np.isnan(got[:, 1]).all()
    np.testing.assert_allclose(got[:, [0, 2]].T, [1 - np.exp(-X), -2 * X * np.exp(-X)], rtol=1e-13)


@pytest.mark.parametrize("fixed", [None, {"k": 2.5}])
def test_a_column_without_a_rule_is_differenced(fixed):
    def model(x, a, k, s):
        return a * special.gammainc(k, x / s)

    x = np.linspace(0.1, 9, 30)
    fit = mp.fit(model, x, model(x, 3, 2.5, 1.2), [2, 2, 1], jac="exact", fixed=fixed)
    assert fit.success and fit.params == pytest.approx([3, 2.5, 1.2], rel=1e-7)


def test_a_zero_that_hides_an_infinite_slope_does_not_end_the_fit():
    def model(t, w, d):
        return np.sqrt(w**2 + np.sqrt(2 * d * t) ** 2)

    t = np.linspace(0, 10, 20)
    fit = mp.fit(model, t, model(t, 1, 0.05), [1, 1], bounds=(0, np.inf), jac="exact")
    assert fit.success and fit.params == pytest.approx([1, 0.05], rel=1e-7)


def test_the_slope_at_a_special_case_is_unknown():
    def box_cox(x, a, power):
        return a * np.log(x) + power if power == 0 else a * (x**power - 1) / power + power

    got = exact(box_cox, X, [2, 0])
    assert np.isnan(got[:, 1]).all() and bits(got[:, 0]) == bits(np.log(X))
    assert_slopes_are_right(box_cox, X, [2, 0.3])


def test_no_rule_is_needed_where_no_derivative_is():
    def model(x, a):
        return a * special.struve(1.0, x) * (special.struve(1.0, a * x) > -9)

    assert bits(exact(model, X, [1], per_fit=True)) == bits(special.struve(1.0, X))


def test_a_system():
    traced = compile(lambda x: x**2 - x[::-1])._system(np.ones(3), (), (), exact=True)
    assert jacobian(traced, (), [1, 2, 3]).tolist() == [[2, 0, -1], [0, 3, 0], [-1, 0, 6]]


def test_columns_and_jacobian_leave_each_other_alone():
    p, q = np.array([1.1, 0.7]), np.array([1.5, 0.7])
    traced = compile(lambda x, a, b: np.exp(a * x) / (b + a))._curve(X, p, X.shape, exact=True)
    got = answers(traced, X, (0, p), (-1, p), (1, q), (-1, p), (1, q))
    assert bits(got[1]) == bits(got[3]) and bits(got[2]) == bits(got[4])
