"""The search together with the other options of a fit."""

import ctypes
import math

import numpy as np
import pandas as pd
import pytest

import pyminpack as mp
from pyminpack._running import search
from pyminpack._running.search import expressions, plans, strategies

X = np.linspace(400, 700, 90)
TRUTH = 40.0, 610.0, 9.0, 5.0
NOISE = np.random.default_rng(0).normal(size=X.size)


def peak(x, a, c, w, b):
    return a * np.exp(-0.5 * ((x - c) / w) ** 2) + b


def untraceable(x, a, c, w, b):
    return peak(x, *np.frombuffer(np.array([a, c, w, b], float).tobytes()))


Y = peak(X, *TRUTH) + NOISE
BOTH = pytest.mark.parametrize("model", [peak, untraceable])


def assert_same_fit(fit, expected):
    assert fit.success and fit.chisq == pytest.approx(expected.chisq, rel=1e-5)
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-3)


@BOTH
def test_a_plain_fit_from_the_start_that_won_repeats_the_result(model):
    fit = mp.fit(model, X, Y)
    assert fit.engine == ("native" if model is peak else "python")
    assert_same_fit(fit, mp.fit(model, X, Y, TRUTH))
    again = mp.fit(model, X, Y, fit.p0)
    assert again.params.tobytes() == fit.params.tobytes() and again.chisq == fit.chisq


@pytest.mark.parametrize("p0", [{"c": 600}, [None, None, 12, None], {"a": 30}, {"c": 420, "w": 1}])
def test_some_starts(p0):
    assert_same_fit(mp.fit(peak, X, Y, p0), mp.fit(peak, X, Y, TRUTH))


@pytest.mark.parametrize("first", [450, 610])
def test_a_given_start_says_which_peak_is_which(first):
    def two(x, a, c, w, a2, c2, w2):
        return peak(x, a, c, w, 0) + peak(x, a2, c2, w2, 0)

    y = two(X, 40, 610, 9, 25, 450, 14) + NOISE
    fit = mp.fit(two, X, y, {"c": first + 5})
    assert (fit["c"], fit["c2"]) == pytest.approx((first, 1060 - first), abs=1)


@pytest.mark.parametrize("places", [(520, 545, 575), (575, 520, 545)])
def test_given_places_settle_the_order_in_a_whole_batch(places):
    def three(x, a, c, w, a2, c2, w2, a3, c3, w3):
        return peak(x, a, c, w, 0) + peak(x, a2, c2, w2, 0) + peak(x, a3, c3, w3, 0)

    rng = np.random.default_rng(0)
    truths = rng.uniform(
        (20, 505, 4, 20, 540, 4, 20, 570, 4), (60, 515, 7, 60, 555, 7, 60, 595, 7), (12, 9)
    )
    y = three(X, *truths.T[..., None]) + rng.normal(size=(12, X.size))
    fits = mp.fit_many(three, X, y, dict(zip(["c", "c2", "c3"], places, strict=True)))
    assert (fits.params[:, 1::3].argsort(axis=1) == np.argsort(places)).all()


def test_a_given_time_is_not_moved_to_a_decay_of_another_order_of_magnitude():
    def decays(t, a, fast, b, slow):
        return a * np.exp(-t / fast) + b * np.exp(-t / slow)

    t = np.geomspace(1e-3, 100, X.size)
    fit = mp.fit(decays, t, decays(t, 50, 0.02, 40, 9) + NOISE, {"slow": 4})
    assert fit["slow"] == pytest.approx(9, rel=0.1)


@BOTH
def test_search_leaves_a_poor_start_and_keeps_a_good_one(model):
    poor, good = (10, 430, 5, 0), (30, 600, 12, 0)
    plain = mp.fit(model, X, Y, good)
    assert mp.fit(model, X, Y, poor).chisq > 10 * plain.chisq
    assert_same_fit(mp.fit(model, X, Y, poor, search=True), plain)
    kept = mp.fit(model, X, Y, good, search=True)
    assert tuple(kept.p0) == good and kept.params.tobytes() == plain.params.tobytes()


@pytest.mark.parametrize(
    "options", [{}, {"loss": "cauchy"}, {"maxfev": 12}, {"bounds": (-1e3, 1e3)}]
)
def test_search_never_ends_worse_than_the_given_start(options):
    rng = np.random.default_rng(2)
    noise, starts = rng.normal(size=(12, 30)), rng.uniform((-3, 400, 1, 0), (3, 490, 9, 1), (12, 4))
    plain = mp.fit_many(peak, X[:30], noise, starts, **options)
    searched = mp.fit_many(peak, X[:30], noise, starts, search=True, **options)
    assert (searched.chisq <= plain.chisq).all() and (searched.chisq < plain.chisq).any()


@pytest.mark.parametrize(
    "bounds",
    [
        ((1, 500, 2, 1), (100, 650, 30, 20)),
        ((0, 0, 0, 6), np.inf),
        ((0, 0, 0, 4), (99, 900, 99, 4)),
        ((-np.inf, -np.inf, -np.inf, -3), (30, 620, -1, np.inf)),
    ],
)
def test_the_model_is_never_called_outside_the_bounds(bounds):
    seen = []

    def watched(x, a, c, w, b):
        seen.append(np.frombuffer(np.array([a, c, w, b], float).tobytes()))
        return peak(x, *seen[-1])

    lower, upper = np.broadcast_arrays(*bounds)
    expected = mp.fit(
        peak, X, Y, np.clip((40, 610, math.copysign(9, upper[2]), 5), lower, upper), bounds=bounds
    )
    for model in watched, peak:
        assert_same_fit(mp.fit(model, X, Y, bounds=bounds), expected)
    assert len(seen) > 100 and ((lower <= seen) & (seen <= upper)).all()


@BOTH
@pytest.mark.parametrize("fixed", [{"b": 4.0}, {"w": 10.0}, {"a": 35.0, "b": 5.0}])
def test_fixed_parameters_stay(model, fixed):
    fit = mp.fit(model, X, Y, fixed=fixed)
    assert all(fit[name] == value for name, value in fixed.items())
    assert_same_fit(fit, mp.fit(peak, X, Y, TRUTH, fixed=fixed))


def test_weights_and_gaps_hide_a_larger_peak():
    y, is_spoiled = Y + peak(X, 500, 450, 8, 0), abs(X - 450) < 40
    for data, options in [
        (y, {"sigma": np.where(is_spoiled, 1e4, 1)}),
        (y, {"sigma": np.diag(np.where(is_spoiled, 1e8, 1.0)) + 0.1}),
        (np.where(is_spoiled, np.nan, y), {"nan_policy": "omit"}),
        (np.ma.array(y, mask=is_spoiled), {}),
    ]:
        assert_same_fit(mp.fit(peak, X, data, **options), mp.fit(peak, X, data, TRUTH, **options))


@BOTH
def test_gaps_in_x(model):
    x = np.where(np.arange(X.size) % 7, X, np.nan)
    assert_same_fit(
        mp.fit(model, x, Y, nan_policy="omit"), mp.fit(model, x, Y, TRUTH, nan_policy="omit")
    )


@pytest.mark.parametrize("f_scale", [1.5, "auto"])
def test_a_robust_loss_is_not_drawn_to_spikes(f_scale):
    y = Y.copy()
    y[[10, 30, 41]] += 300, 500, -400
    assert abs(mp.fit(peak, X, y)["c"] - 610) > 50
    options = {"loss": "cauchy", "f_scale": f_scale}
    expected = mp.fit(peak, X, y, TRUTH, **options).params
    np.testing.assert_allclose(mp.fit(peak, X, y, **options).params, expected, rtol=0.01)
    from_spike = mp.fit(peak, X, y, (500, X[30], 1, 5), search=True, **options)
    np.testing.assert_allclose(from_spike.params, expected, rtol=0.01)


def hill(x, top, half, slope, low):
    return low + (top - low) / (1 + (half / x) ** slope)


@pytest.mark.parametrize("p0", [None, (3, 3e-7, 1, 0.2)])
def test_a_scale_from_the_residuals_is_not_that_of_a_fit_to_the_outliers(p0):
    x, truth = np.geomspace(1e-9, 1e-4, 24), (3, 3e-7, 1, 0.2)
    y = hill(x, *truth) + np.random.default_rng(0).normal(0, 0.05, (4, 24))
    for curve, spoiled in zip(y, [[0, 1], [22, 23], [0, 9], [0, 2]], strict=True):
        curve[spoiled] += 10
    options = {"loss": "cauchy", "f_scale": "auto"}
    plain = mp.fit_many(hill, x, y, truth, **options)
    fits = mp.fit_many(hill, x, y, p0, search=True, **options)
    np.testing.assert_allclose(fits["half"], plain["half"], rtol=0.02)
    assert p0 is None or fits.params.tobytes() == plain.params.tobytes()


def impedance(w, r, inductance, c):
    return r + 1j * w * inductance + 1 / (1j * w * c)


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy"])
@pytest.mark.parametrize("is_misled", [False, True])
def test_a_robust_search_does_not_rest_on_a_plateau(loss, is_misled, monkeypatch):
    if is_misled:  # so that every candidate is far too large
        plan = (plans.Step(2, ((expressions.random("slack"), 1),)),)
        monkeypatch.setattr(
            search, "strategy_for", lambda *_: strategies.Strategy((0, 1), (plan,), plan)
        )
    w, truth = np.geomspace(1e5, 1e9, 50), (0.3, 5e-9, 4e-7)
    sigma = 0.02 * abs(impedance(w, *truth))
    y = impedance(w, *truth) + sigma * (NOISE[:50] + 1j * NOISE[40:])
    fit = mp.fit(impedance, w, y, sigma=sigma, loss=loss)
    assert fit.success and fit["c"] == pytest.approx(4e-7, rel=0.02)


def test_a_scale_from_few_points_is_not_that_of_a_fit_to_the_outlier():
    def response(x, low, top, half, slope):
        return low + (top - low) / (1 + (x / half) ** slope)

    rng, x, truth = np.random.default_rng(0), 1e-5 / 3.0 ** np.arange(10), (5, 100, 5e-8, 1.2)
    y = response(x, *truth) + rng.normal(0, 4, (20, 10)) + 150 * np.tile(np.eye(10), (2, 1))
    options = {"loss": "cauchy", "f_scale": "auto", "bounds": ([-20, 50, 0, 0], [50, 150, 1, 10])}
    best = mp.fit_many(response, x, y, truth, **options).chisq
    assert (mp.fit_many(response, x, y, **options).chisq <= 1.1 * best).all()


def test_few_counts():
    truth = 6, 610, 12, 0.05
    counts = np.random.default_rng(3).poisson(peak(X, *truth), (20, X.size))
    fits = mp.fit_many(peak, X, counts, loss="poisson")
    assert fits.success.all()
    assert (fits.chisq <= 1.001 * mp.fit_many(peak, X, counts, truth, loss="poisson").chisq).all()


def test_a_jacobian_of_the_callers_own():
    def jac(x, a, c, w, b):
        u, bell = (x - c) / w, peak(x, 1, c, w, 0)
        return np.column_stack([bell, a * bell * u / w, a * bell * u * u / w, np.ones(x.size)])

    for model, given in (peak, jac), (untraceable, jac), (peak, "exact"):
        fit = mp.fit(model, X, Y, jac=given)
        assert fit.njev > 0
        assert_same_fit(fit, mp.fit(peak, X, Y, TRUTH))


def test_a_native_function():
    pointer, whole = ctypes.POINTER(ctypes.c_double), ctypes.c_int

    @ctypes.CFUNCTYPE(whole, ctypes.c_void_p, whole, whole, pointer, pointer, pointer, whole, whole)
    def native(data, m, n, p, values, jacobian, rows, flag):
        with np.errstate(all="ignore"):
            np.ctypeslib.as_array(values, (m,))[:] = peak(X, *np.array(p[:n]))
        return 0

    fit = mp.fit(mp.NativeFunction(native, X.size), X, Y, [None] * 4)
    assert_same_fit(fit, mp.fit(peak, X, Y, TRUTH))


def test_a_table_as_x_still_shows_the_sizes():
    table = pd.DataFrame({"name": "a", "x": X * 1e9})
    fit = mp.fit(lambda d, a, c, w, b: untraceable(d["x"].values, a, c, w, b), table, Y)
    assert fit.engine == "python" and fit["c"] == pytest.approx(610e9, rel=1e-3)


def test_a_predictor_is_found_behind_many_others():
    constants = {f"setting {k}": k for k in range(20)}
    table = pd.DataFrame({"row": range(X.size), **constants, "x": X * 1e-9})
    fit = mp.fit(lambda d, a, c, w, b: untraceable(d["x"].values, a, c, w, b), table, Y)
    assert fit.engine == "python" and fit["c"] == pytest.approx(610e-9, rel=1e-3)


@BOTH
def test_an_exception_discards_only_that_candidate(model):
    def fussy(x, a, c, w, b):
        if w <= 2 or not 400 < c < 700:
            raise RuntimeError("unphysical")
        return model(x, a, c, w, b)

    expected = mp.fit(peak, X, Y, TRUTH)
    assert_same_fit(mp.fit(fussy, X, Y), expected)
    assert_same_fit(mp.fit(fussy, X, Y, (1, 401, 300, 0), search=True), expected)


@pytest.mark.parametrize("fit", [mp.fit, mp.fit_many])
def test_a_model_that_always_raises_shows_its_error(fit):
    with pytest.raises(KeyError, match="typo"):
        fit(lambda x, a, b: {}["typo"], X, Y if fit is mp.fit else [Y, Y])


def test_an_interrupt_is_not_taken_for_a_bad_candidate():
    calls = []

    def model(x, a, c, w, b):
        calls.append(None)
        if len(calls) == 500:
            raise KeyboardInterrupt
        return untraceable(x, a, c, w, b)

    with pytest.raises(KeyboardInterrupt):
        mp.fit(model, X, Y)
    assert len(calls) == 500


def test_a_model_that_is_never_finite_fails_plainly():
    fit = mp.fit(lambda x, a, k: a * np.sqrt(-1 - (k * x) ** 2), X, Y)
    assert fit.status == mp.Status.NOT_FINITE


@pytest.mark.parametrize("level", [0.0, 3.0])
def test_flat_data(level):
    assert mp.fit(peak, X, np.full(X.size, level)).chisq < 1e-25


def test_parameters_that_cannot_be_counted():
    with pytest.raises(ValueError, match=r"p0=\[None\] \* 3"):
        mp.fit(lambda x, *p: peak(x, *p), X, Y)


def test_a_plateau_advises_a_search_only_if_there_was_none():
    def rise(x, a, k):
        return a * np.tanh(k * x)

    x = np.linspace(1, 5, 20)
    searched, started = mp.fit(rise, x, 1 + 0.1 / x), mp.fit(rise, x, 1 + 0.1 / x, [1, 50])
    assert "plateau" in searched.message and "search=True" not in searched.message
    assert "search=True" in started.message


def test_a_curve_of_one_point_is_searched():
    fit = mp.fit(lambda x, phase: np.exp(1j * phase * x[1]), np.arange(3.0), 1j)
    assert fit.chisq < 1e-20
