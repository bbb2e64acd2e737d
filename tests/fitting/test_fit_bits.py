"""Every fit that is not refined has the bits that the original gives on that curve alone."""

import os
import subprocess
import sys

import numpy as np
import pytest

import pyminpack as mp
from support.curves import (
    START,
    X,
    assert_is_original,
    assert_is_original_or_better,
    assert_same_fits,
    original_fit,
    peak,
    peak_jacobian,
    peaks,
    through_python,
)
from support.original import assert_same_bits, libminpack, reference
from support.random_models import random_model


@pytest.mark.parametrize("seed", range(120))
def test_generated_models(seed):
    model = random_model(seed, special=seed % 4 == 0)
    rng = np.random.default_rng(seed)
    y = model.curves(int(rng.integers(1, 14)), seed)
    sigma = rng.uniform(0.5, 2, y.shape) if seed % 3 == 0 else None
    fits = mp.fit_many(model.function, model.x, y, model.start, sigma=sigma, workers=1 + seed % 3)
    assert fits.engine == "native"
    for i, fit in enumerate(fits):
        weights = 1.0 if sigma is None else 1 / sigma[i]
        original = original_fit(model.function, model.x, y[i], model.start, weights)
        assert_is_original_or_better(fit, original, model.source)


@pytest.mark.parametrize(
    "options", [{}, {"jac": "exact"}, {"bounds": (-0.5, 3.2)}, {"loss": "huber"}]
)
def test_size_order_and_workers_change_nothing(options):
    y = peaks(700)
    whole = mp.fit_many(peak, X, y, START, workers=1, **options)
    order = np.random.default_rng(1).permutation(len(y))
    for workers, size in [(2, 700), (5, 333), (1, 5), (3, 2), (1, 1)]:
        part = mp.fit_many(peak, X, y[order[:size]], START, workers=workers, **options)
        assert_same_fits(whole, part, order[:size])
    assert_same_fits(whole, mp.fit(peak, X, y[17], START, **options), 17)


@pytest.mark.parametrize(
    "options",
    [
        {"ftol": 1e-3},
        {"xtol": 1e-3, "ftol": 0.0},
        {"gtol": 1e-2},
        {"ftol": 0.0, "xtol": 0.0},
        {"maxfev": 9},
        {"epsfcn": 1e-8},
        {"factor": 0.01},
        {"diag": [1, 10, 0.1, 3]},
    ],
)
def test_solver_options(options):
    y = peaks(9)
    for curve, fit in zip(y, mp.fit_many(peak, X, y, START, **options), strict=True):
        assert_is_original(fit, original_fit(peak, X, curve, START, **options))


def test_ieee_constants():
    y = peaks(9)
    for curve, fit in zip(y, mp.fit_many(peak, X, y, START, constants="ieee"), strict=True):
        options = {"constants": "ieee", "library": reference()}
        assert_is_original(fit, mp.lmdif(lambda p, y=curve: peak(X, *p) - y, START, **options))


def tied(x, a, b, c):
    return a * x + b * x[::-1] + c * 0


def redundant(x, a, b, c):
    return a * b * np.exp(-c * x**2)


@pytest.mark.parametrize("scale", [1e-160, 1e-19, 1e-10, 1.0, 1e17, 1e150])
@pytest.mark.parametrize("model", [tied, redundant, peak])
def test_lanes_hand_rare_branches_to_the_scalar_kernel(model, scale):
    y, start = peaks(10), (START if model is peak else (1.0, 1.0, 1.0))
    sigma = np.where(np.arange(10) % 3 == 0, 1 / scale, 1.0)[:, None]
    for i, fit in enumerate(mp.fit_many(model, X, y, start, sigma=sigma, refine=False)):
        assert_is_original(fit, original_fit(model, X, y[i], start, 1 / sigma[i]))


@pytest.mark.parametrize("refine", [False, True])
def test_wild_starts(refine):
    rng = np.random.default_rng(5)
    y, starts = peaks(150), rng.normal(0, 4, (150, 4))
    for i, fit in enumerate(mp.fit_many(peak, X, y, starts, refine=refine)):
        assert refine or not fit.refined
        assert_is_original_or_better(fit, original_fit(peak, X, y[i], starts[i]))


@pytest.mark.parametrize(("m", "n"), [(1, 1), (5, 5), (9, 1), (40, 13), (5000, 3)])
def test_shapes(m, n):
    def model(x, *p):
        return sum(np.sin(a + (k + 1) * x) for k, a in enumerate(p))

    rng = np.random.default_rng(m)
    x = np.linspace(0.1, 3, m)
    y = model(x, *np.full(n, 0.3)) + rng.normal(0, 0.01, (6, m))
    for curve, fit in zip(y, mp.fit_many(model, x, y, np.full(n, 0.2)), strict=True):
        assert_is_original(fit, original_fit(model, x, curve, np.full(n, 0.2)))


def test_a_jacobian_of_ones_own_gives_lmder():
    y, sigma = peaks(5), np.linspace(1, 2, X.size)
    fits = mp.fit_many(peak, X, y, START, jac=peak_jacobian, sigma=sigma)
    assert fits.engine == "python"
    for curve, fit in zip(y, fits, strict=True):
        original = mp.lmder(
            lambda p, y=curve: (peak(X, *p) - y) * (1 / sigma),
            lambda p: peak_jacobian(X, *p) * (1 / sigma)[:, None],
            START,
            library=libminpack(),
        )
        assert_is_original(fit, original)


def test_exact_derivatives_take_the_path_of_written_ones():
    y = peaks(50)
    exact = mp.fit_many(peak, X, y, START, jac="exact")
    written = mp.fit_many(peak, X, y, START, jac=peak_jacobian)
    assert exact.engine == "native"
    np.testing.assert_array_equal(exact.njev, written.njev)
    # The two formulas round differently.
    np.testing.assert_allclose(exact.params, written.params, rtol=0, atol=1e-12)


def test_the_fallback_gives_the_same_fits_and_warns_once():
    y = peaks(150)
    with pytest.warns(mp.TracingWarning, match="cannot be traced") as caught:
        slow = mp.fit_many(through_python(peak), X, y, START, workers=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert slow.engine == "python"
    assert_same_fits(slow, mp.fit_many(peak, X, y, START))


def test_a_branch_on_a_parameter_is_followed():
    def model(x, a, b):
        return a * x if b < 1.5 else a * x + b

    y = 2 * X + 3
    fit = mp.fit(model, X, y, (1.0, 2.0))
    assert_is_original(fit, original_fit(model, X, y, (1.0, 2.0)))
    np.testing.assert_allclose(mp.fit(model, X, y, (1.0, 2.0), jac="exact").params, [2, 3])
    with pytest.raises(ValueError, match="jac='exact' needs a model that can be traced"):
        mp.fit(through_python(model), X, y, (1.0, 2.0), jac="exact")


def test_a_trace_that_fails_at_a_solution_is_abandoned():
    def two_faced(x, a, b):
        # Its stand-ins see one formula; so do real calls, until far from the start.
        return a * x + b + (1 if getattr(a, "__array_interface__", 0) and a > 50 else 0)

    y = np.tile(100 * X + 3, (4, 1))
    with pytest.warns(mp.TracingWarning):
        fits = mp.fit_many(two_faced, X, y, (1.0, 1.0))
    assert_is_original(fits[2], original_fit(two_faced, X, y[2], (1.0, 1.0)))


def test_the_baseline_code_gives_the_same_fits(tmp_path):
    script = (
        "import sys, numpy as np, pyminpack as mp; from support.curves import *\n"
        "assert mp._core.isa == 'baseline'\n"
        "fits = mp.fit_many(peak, X, peaks(99), START, bounds=(-0.5, 3.5))\n"
        "np.savez(sys.argv[1], params=fits.params, cov=fits.cov)"
    )
    tests = os.path.dirname(os.path.dirname(__file__))
    environment = {**os.environ, "PYMINPACK_ISA": "baseline", "PYTHONPATH": tests}
    subprocess.run([sys.executable, "-c", script, tmp_path / "f.npz"], env=environment, check=True)
    fits = mp.fit_many(peak, X, peaks(99), START, bounds=(-0.5, 3.5))
    with np.load(tmp_path / "f.npz") as baseline:
        assert_same_bits(fits.params, baseline["params"])
        assert_same_bits(fits.cov, baseline["cov"])
