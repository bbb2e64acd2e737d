"""Residuals, goodness of fit, bands and derived quantities, for every kind of input."""

import ctypes
import math
import pickle
import tracemalloc

import astropy.units as u
import dask.array as da
import matplotlib
import numpy as np
import pandas as pd
import pytest

import pyminpack as mp
from support.curves import START, X, line, peak, peak_jacobian, peaks, through_python
from support.original import assert_same_bits

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::pyminpack.TracingWarning")

T = np.linspace(0, 10, 20)


def decay(t, height, tau, floor):
    return height * np.exp(-t / tau) + floor


def noise(*shape):
    return np.random.default_rng(0).normal(0, 0.1, shape)


def impedance(omega, r, tau):
    return r / (1 + 1j * omega * tau)


def plane(grid, a, b):
    return a * grid[0] + b * grid[1]


def of_table(table, a, b):
    return a * table["u"] + b * table["v"]


def of_dates(day, a, b):
    return a + b * ((day - np.datetime64("2020-01-01")) / np.timedelta64(1, "D"))


def of_angles(angle, a, b):
    return a * np.sin(angle) + b


def by_keyword(t, height, *, tau, floor=0.5):
    return decay(t, height, tau, floor)


GRID, DECAYS = tuple(np.indices((4, 5), float)), decay(T, 5, 2, 0.5) + noise(3, 20)
GAPS = np.where(np.arange(60).reshape(3, 20) % 17 == 3, np.nan, DECAYS)
# The model, x, three curves, p0 and options.
KINDS = {
    "plain": (decay, T, DECAYS, [4, 1, 0], {}),
    "python": (through_python(decay), T, DECAYS, [4, 1, 0], {}),
    "jacobian": (peak, X, peaks(3), START, {"jac": peak_jacobian}),
    "weights": (decay, T, DECAYS, [4, 1, 0], {"sigma": 0.1 + T / 50, "jac": "exact"}),
    "gaps": (decay, T, GAPS, [4, 1, 0], {"nan_policy": "omit", "fixed": {"floor": 0.5}}),
    "bound": (decay, T, DECAYS, [4, 1, 0], {"bounds": {"tau": (0, 1.9)}, "diag": [1, 2, 3]}),
    "robust": (decay, T, DECAYS, [4, 1, 0], {"loss": "soft_l1", "f_scale": "auto"}),
    "counts": (decay, T, np.round(3 * DECAYS - 1), [9, 1, 1], {"loss": "poisson"}),
    "search": (decay, T, DECAYS, None, {}),
    "keywords": (by_keyword, T, DECAYS, {"height": 4, "tau": 1}, {}),
    "redundant": (lambda x, a, b, c: a * b * x + c, T, DECAYS, [1, 2, 3], {}),
    "complex": (impedance, T, impedance(T, 5, 1) + noise(3, 20, 2) @ [1, 1j], [4, 2], {"sigma": 2}),
    "image": (plane, GRID, plane(GRID, 1, 2) + noise(3, 4, 5), [1, 1], {}),
    "table": (of_table, pd.DataFrame({"u": T, "v": T**0}), DECAYS, [1, 1], {}),
    "dates": (of_dates, np.datetime64("2020-01-01") + np.arange(20), DECAYS, [1, 1], {}),
    "angles": (of_angles, 9 * T * u.deg, DECAYS, [1, 1], {}),
}


def measures(result):
    first = result.names[0]
    return {
        "residuals": result.residuals, "predict": result.predict(), "r2": result.r2,
        "lower": result.band()[0], "upper": result.interval()[1], "aic": result.aic,
        "bic": result.bic, "redchi": result.redchi, "p0": result.p0, "f_scale": result.f_scale,
        "derived": result.derive(lambda **p: p[first] ** 2 * np.arange(2))[1],
    }  # fmt: skip


def assert_same_measures(ours, theirs, row=None):
    for name, value in ours.items():
        np.testing.assert_array_equal(value if row is None else value[row], theirs[name], name)


@pytest.mark.parametrize("kind", KINDS)
def test_one_fit_a_batch_and_a_pickle_agree(kind):
    model, x, y, p0, options = KINDS[kind]
    fits = mp.fit_many(model, x, y, p0, axis=tuple(range(1, y.ndim)), **options)
    fit = mp.fit(model, x, y[1], p0, **options)
    expected = measures(fit)
    assert fit.success and np.isfinite(expected["lower"]).all()
    weights = 1 / np.asarray(options.get("sigma", 1))
    np.testing.assert_allclose(fit.residuals, (fit.predict() - y[1]) * weights, atol=1e-14)
    assert_same_measures(measures(fits), expected, 1)
    assert_same_measures(measures(fits[1]), expected)
    np.testing.assert_array_equal(fits.band(x)[0][1], expected["lower"])
    if kind not in ("python", "redundant"):
        for one in fit, fits[1]:
            assert_same_measures(measures(pickle.loads(pickle.dumps(one))), expected)


@pytest.mark.parametrize(
    ("kind", "label"),
    [("complex", "x"), ("table", "point"), ("dates", "x"), ("angles", "x (deg)"), ("gaps", "x")],
)
def test_every_kind_is_drawn(kind, label):
    model, x, y, p0, options = KINDS[kind]
    fit = mp.fit(model, x, y[0], p0, **options)
    bottom = fit.plot().axes[1]
    matplotlib.pyplot.close("all")
    drawn = [line.get_ydata() for line in bottom.lines[1:]]
    assert bottom.get_xlabel() == label
    np.testing.assert_array_equal(
        drawn, [fit.residuals.real, fit.residuals.imag][: 1 + (kind == "complex")]
    )


def test_curves_of_different_lengths_give_lists():
    lengths = [20, 12, 2, 20, 0]
    xs, ys = [T[:m] for m in lengths], [DECAYS[k % 3, :m] for k, m in enumerate(lengths)]
    fits = mp.fit_many(decay, xs, ys, [4, 1, 0], x_per_fit=True)
    found = measures(fits)
    assert [len(curve) for curve in found["residuals"]] == lengths
    assert np.isnan(found["predict"][2]).all() and fits.predict([0.0, 1.0]).shape == (5, 2)
    for row in 0, 1, 3:
        assert_same_measures(found, measures(mp.fit(decay, xs[row], ys[row], [4, 1, 0])), row)
    assert_same_measures(measures(fits[[3, 1]]), measures(fits[1]), 1)


def test_a_lazy_batch_has_it_all():
    lazy = mp.fit_many(decay, T, da.from_array(DECAYS, (2, -1)), [4, 1, 0])
    fits = mp.fit_many(decay, T, DECAYS, [4, 1, 0])
    assert isinstance(lazy.aic, da.Array)
    assert_same_measures(measures(lazy), measures(fits))
    assert_same_bits(lazy.compute().predict(T[:3]), fits.predict(T[:3]))
    assert lazy[lazy.success].to_dataframe().equals(fits.to_dataframe())


def test_a_native_function_has_it_all():
    doubles, integer = ctypes.POINTER(ctypes.c_double), ctypes.c_int

    @ctypes.CFUNCTYPE(integer, doubles, integer, integer, *[doubles] * 3, integer, integer)
    def compiled(x, m, n, p, values, *_):
        for i in range(m):
            values[i] = p[0] + p[1] * x[i]
        return 0

    fits = mp.fit_many(mp.NativeFunction(compiled, T.size), T, DECAYS, [1, 1])
    assert_same_measures(measures(fits), measures(mp.fit_many(line, T, DECAYS, [1, 1])))


def test_an_empty_batch():
    fits = mp.fit_many(decay, T, DECAYS, [4, 1, 0])
    for empty in fits[~fits.success], mp.fit_many(decay, T, DECAYS[:0], [4, 1, 0]):
        assert {len(value) for value in measures(empty).values()} == {0}
        assert empty.to_dataframe().empty and str(empty).startswith("0 fits")


@pytest.mark.parametrize("sigma", [None, 0.1 + T / 50])
def test_lmfit_has_the_same_figures(sigma):
    lmfit = pytest.importorskip("lmfit")
    fit = mp.fit(decay, T, GAPS[0], [4, 1, 0], sigma=sigma, nan_policy="omit")
    weights = None if sigma is None else 1 / sigma
    model = lmfit.Model(decay, nan_policy="omit")
    theirs = model.fit(GAPS[0], t=T, height=4, tau=1, floor=0.1, weights=weights)
    ours = fit.r2, fit.redchi, fit.aic, fit.bic
    assert {type(figure) for figure in ours} == {float}
    np.testing.assert_allclose(ours, (theirs.rsquared, theirs.redchi, theirs.aic, theirs.bic), 1e-7)


def test_known_noise_enters_the_criteria_as_it_is():
    fit = mp.fit(decay, T, DECAYS[0], [4, 1, 0], sigma=0.1, absolute_sigma=True, fixed=["floor"])
    assert (fit.aic, fit.bic) == pytest.approx((fit.chisq + 4, fit.chisq + 2 * math.log(20)))


def test_a_derived_quantity_has_the_error_of_a_parameter_that_stands_for_it():
    fit = mp.fit(decay, T, DECAYS[0], [4, 1, 0])
    other = mp.fit(lambda t, area, tau, c: decay(t, area / tau, tau, c), T, DECAYS[0], [9, 2, 0])
    for area in (
        lambda tau, height: height * tau,
        lambda height, /, *, tau, unit=1: math.exp(math.log(height * tau)) * unit,
        lambda height, tau: np.prod(np.sort([height, tau])),
        lambda *p: p[0] * p[1] if p[0] > 0 else 0,
    ):
        expected = other["area"], other.stderr[0]
        assert fit.derive(area) == pytest.approx(expected, rel=1e-4)
        many = mp.fit_many(decay, T, DECAYS, [4, 1, 0]).derive(area)
        assert (many[0][0], many[1][0]) == fit.derive(area)


def test_a_fit_outside_a_functions_domain_costs_only_itself():
    fits = mp.fit_many(line, T, [1 + T, 1 - T], [1, 2])
    np.testing.assert_allclose(fits.derive(lambda b: math.sqrt(b))[0], [1, np.nan])
    np.testing.assert_allclose(fits[::-1].derive(lambda b: math.sqrt(b))[0], [np.nan, 1])
    with pytest.raises(ValueError):
        fits.derive(lambda b: math.sqrt(b - 5))


@pytest.mark.parametrize("library", ["astropy", "pint"])
def test_a_derived_quantity_does_not_lose_a_unit(library):
    units = u if library == "astropy" else pytest.importorskip("pint").get_application_registry()
    fits = mp.fit_many(line, T, [1 + T, 1 - T], [1, 2])
    for result in fits, fits[0]:
        for function in lambda b: b * units.ms / (1 * units.s), lambda a, b: [a, b * units.ms]:
            with pytest.raises(ValueError, match=r"function returned a quantity in m.*to_value"):
                result.derive(function)
    ratio = fits.derive(lambda b: (b * units.ms / (1 * units.s)).to(""))[0]
    np.testing.assert_allclose(ratio, [1e-3, -1e-3])


def test_a_derived_quantity_of_a_time_stamp():
    fit = mp.fit(peak, X + 1.7e9, peaks(1)[0], (2.5, 1.7e9, 1.2, 0.8))
    value, error = fit.derive(lambda mu: np.sin(3 * (mu - 1.7e9)))
    assert error == pytest.approx(3 * math.sqrt(1 - value**2) * fit.stderr[1], rel=1e-3)


def test_derived_errors_where_parameters_have_none():
    def model(x, a, b, c, d, e):
        return a + b * x + c * x**2 + d + e

    y = 1 + 2 * X - X**2 + np.sin(7 * X)
    fit = mp.fit(model, X, y, (1, 1, 1, 1, 0), bounds={"c": (-0.9, 2)}, fixed=["e"])
    assert fit.derive(lambda b, e: b + e)[1] == pytest.approx(fit.stderr[1])
    assert math.isnan(fit.derive(lambda b, c: b + c)[1])
    assert fit.derive(lambda b, d: b + d)[1] == math.inf
    with pytest.raises(ValueError, match=r"function takes 'z'.*a, b, c, d, e"):
        fit.derive(lambda z: z)


@pytest.mark.parametrize("origin", [1e4, 1e7, 1.7e9])
@pytest.mark.parametrize("options", [{}, {"sigma": 1 + T, "loss": "huber", "fixed": ["c"]}])
def test_the_origin_of_x_changes_no_error(origin, options):
    def model(x, a, b, c=0):
        return a + b * x + c

    y, p0 = np.vstack([line(T, 10, 2) + noise(2, 20), T * np.nan]), [1, 1, 0][: 2 + bool(options)]
    near, far = (mp.fit_many(model, T + shift, y, p0, **options) for shift in (0, origin))
    np.testing.assert_allclose(np.subtract(*far.band()), np.subtract(*near.band()), 0.01)
    assert_same_bits(far[1].band(T + origin)[0], far.band()[0][1])
    np.testing.assert_allclose(far.derive(lambda a, b: a + b * origin)[1], near.stderr[:, 0], 0.01)
    bare = pickle.loads(pickle.dumps(far)).derive(lambda a, b: a + b * origin)[1]
    assert np.isnan(bare[:2]).all() == (origin > 1e8)
    slopes = [np.subtract(*fits.interval())[:, 1] for fits in (near, far)]
    np.testing.assert_allclose(*slopes, 0.01)


def test_the_band_covers_the_tail_beside_a_bound():
    t = np.linspace(0, 20, 30)
    truth = decay(t, 5, 2, 0.012)
    fits = mp.fit_many(decay, t, truth + noise(600, 30), [4, 1, 0.1], bounds={"floor": (0, None)})
    lower, upper = fits.band()
    assert ((lower <= truth) & (truth <= upper)).mean(axis=0).min() >= 0.9


def test_the_band_of_low_counts_is_honest():
    t = np.linspace(0, 10, 50)
    truth = decay(t, 10, 2, 0.02)
    y = np.random.default_rng(0).poisson(truth, (300, 50))
    fits = mp.fit_many(decay, t, y, [8, 1.5, 0.5], loss="poisson")
    lower, upper = fits[fits.success].band()
    assert np.min(upper - lower) > 0.01
    assert ((lower <= truth) & (truth <= upper)).mean(axis=0).min() >= 0.9


@pytest.mark.parametrize("changed", ["y", "sigma", "x", "model"])
def test_changed_data_is_refused(changed):
    given = {
        "y": DECAYS.copy(),
        "sigma": 1 + 0 * DECAYS,
        "x": np.tile(T, (3, 1)),
        "model": np.ones(20),
    }
    x, y, sigma, gain = (given[name] for name in ("x", "y", "sigma", "model"))
    fits = mp.fit_many(
        lambda t, a, b: gain * line(t, a, b), x, y, [1, 1], sigma=sigma, x_per_fit=True
    )
    one = fits[0]
    given[changed][..., 7] *= 1.001
    for result in fits, one:
        for read in ("residuals", "r2", "interval", *["predict", "band"] * (changed == "x")):
            with pytest.raises(ValueError, match="have changed since the fit"):
                getattr(result, read)()
    with pytest.raises(ValueError, match="have changed since the fit"):
        one.plot()


@pytest.mark.parametrize("is_ragged", [False, True])
@pytest.mark.parametrize("change", [np.negative, np.flip])
def test_curves_at_each_fits_own_x_need_only_that_x(is_ragged, change):
    x, y = T * [[1], [2], [3]], DECAYS.copy()
    if is_ragged:
        x, y = ([rows[0, 1:], *rows[1:]] for rows in (x, y))
    fits = mp.fit_many(line, x, y, [1, 1], x_per_fit=True)
    results = fits, fits[1], fits[[2, 1]]
    expected = [(result.predict(), *result.band()) for result in results]
    y[1][...] = 0
    for result, curves in zip(results, expected, strict=True):
        np.testing.assert_equal((result.predict(), *result.band()), curves)
    x[1][...] = change(x[1])
    assert_same_bits(fits[2].predict(), expected[0][0][2])
    for result in results:
        with pytest.raises(ValueError, match="have changed since the fit"):
            result.predict()


def test_what_needs_no_data_outlives_it():
    y = DECAYS.copy()
    fits, fit = mp.fit_many(decay, T, y, [4, 1, 0]), mp.fit(decay, T, y[0], [4, 1, 0])
    band, expected = fits.band(), measures(mp.fit(decay, T, y[0], [4, 1, 0]))
    y[...] = np.nan
    assert_same_bits(fits.band(), band)
    assert_same_measures(measures(fit), expected)
    with pytest.raises(ValueError, match="no longer has its model and data"):
        pickle.loads(pickle.dumps(fits[0])).interval()


def test_memory_beyond_the_answer_does_not_grow_with_the_batch():
    def extra(count):
        fits = mp.fit_many(line, X, np.broadcast_to(peaks(1), (count, 64)), [1, 1], workers=1)
        tracemalloc.start()
        answers = fits.interval(), fits.r2, fits.derive(lambda a, b: a * b)
        held, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert answers
        return most - held

    assert extra(12_000) < extra(4096) + 1e6 < 40e6


def test_how_a_fit_came_about():
    plain, searched = mp.fit(decay, T, DECAYS[0], [4, 1, 0]), mp.fit(decay, T, DECAYS[0])
    assert (plain.hits, plain.fallback, plain.f_scale) == (None, None, 1)
    assert plain.p0.tolist() == [4, 1, 0] and searched.hits > 1
    assert_same_bits(mp.fit(decay, T, DECAYS[0], searched.p0).params, searched.params)
    assert "line" in mp.fit(lambda t, a: np.sort(a * t), T, T, [2]).fallback
    assert "jac" in mp.fit(peak, X, peaks(1)[0], START, jac=peak_jacobian).fallback
    assert 0.05 < mp.fit(decay, T, DECAYS[0], [4, 1, 0], loss="huber", f_scale="auto").f_scale < 0.3


@pytest.mark.parametrize("curve", [T[:2], T[:0], np.full(5, np.nan), np.full(5, np.inf)])
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_a_fit_that_was_not_attempted_can_be_pickled(curve, nan_policy):
    x, y = [T, T[: curve.size]], [decay(T, 5, 2, 1), curve]
    fit = mp.fit_many(decay, x, y, [4, 1, 0], x_per_fit=True, nan_policy=nan_policy)[1]
    again = pickle.loads(pickle.dumps(fit))
    assert math.isnan(again.r2) and np.isnan(again.interval()).all()
    np.testing.assert_array_equal(again.residuals, fit.residuals)
