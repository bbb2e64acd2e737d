"""A searched curve gets the same bits however it is fitted."""

import warnings

import dask.array as da
import numpy as np
import pytest

import pyminpack as mp

COUNT = 7
X = np.linspace(0, 10, 45)
RNG = np.random.default_rng(5)


def ringing(t, a, tau, f, b):
    return a * np.exp(-t / tau) * np.cos(f * t) + b


def unscaled(t, a, tau, f, b):
    """With no linear parameter, so that the candidates depend on y."""
    return np.sqrt(ringing(t, a, tau, f, 0) ** 2 + b * b)


TRUTHS = RNG.uniform((2, 2, 1, 3), (3, 6, 5, 4), (COUNT, 4))
Y = ringing(X, *TRUTHS.T[..., None]) + RNG.normal(0, 0.1, (COUNT, X.size))
Y[2] = 3 + RNG.normal(0, 0.1, X.size)  # takes more rounds than the others
GAPS = np.where(RNG.random(Y.shape) < 0.1 * (np.arange(COUNT) % 2)[:, None], np.nan, Y)
OWN_SCALE = {"loss": "huber", "f_scale": "auto"}


def bits(fit):
    return fit.p0.tobytes(), fit.params.tobytes(), float(fit.chisq), int(fit.hits)


def each(fits):
    return [bits(fits[i]) for i in range(len(fits.chisq))]


@pytest.mark.parametrize(
    ("model", "y", "options"),
    [
        (ringing, Y, {}),
        (unscaled, Y[:3], {}),
        (ringing, GAPS, {"nan_policy": "omit"}),
        (ringing, Y, {"bounds": (0, 8)}),
        (ringing, Y, {"bounds": {"f": (0, 300)}}),
        (ringing, Y, {"p0": {"f": 3}}),
        (ringing, Y, {"p0": {"a": -2}}),
        (ringing, Y[:3] + np.sin(X), {"loss": "cauchy", "f_scale": 0.1}),
        (ringing, Y[:3] + np.sin(X), {"p0": (1, 1, 1, 1), "search": True, **OWN_SCALE}),
        (ringing, Y, {"p0": (1, 1, 1, 1), "search": True}),
        (ringing, Y[:3], OWN_SCALE),
        (ringing, np.round(10 * Y), {"loss": "poisson"}),
    ],
)
def test_alone_and_in_a_batch(model, y, options):
    alone = [bits(mp.fit(model, X, curve, **options)) for curve in y]
    assert each(mp.fit_many(model, X, y, **options)) == alone


def test_in_any_order_and_on_any_number_of_workers():
    rows = RNG.integers(COUNT, size=100)
    expected = each(mp.fit_many(ringing, X, Y, workers=1))
    assert each(mp.fit_many(ringing, X, Y[rows], workers=3)) == [expected[i] for i in rows]


def test_under_dask():
    lazy = mp.fit_many(ringing, X, da.from_array(Y, chunks=(3, -1)))
    fits, expected = lazy.compute(), mp.fit_many(ringing, X, Y)
    for name in "p0", "params", "hits":
        np.testing.assert_array_equal(getattr(fits, name), getattr(expected, name))


def test_with_everything_of_its_own():
    x = X * 10.0 ** np.arange(COUNT)[:, None]
    sigma, level = RNG.uniform(0.1, 0.2, Y.shape), TRUTHS[:, 3]
    upper = np.column_stack([TRUTHS[:, 0] + 1, np.full((COUNT, 3), np.inf)])
    fits = mp.fit_many(
        ringing, x, Y, sigma=sigma, fixed={"b": level}, bounds=(0, upper), x_per_fit=True
    )
    assert each(fits) == [
        bits(
            mp.fit(ringing, x[i], Y[i], sigma=sigma[i], fixed={"b": level[i]}, bounds=(0, upper[i]))
        )
        for i in range(COUNT)
    ]


def test_curves_of_different_lengths():
    xs, ys = zip(
        *[(X[: 30 + 5 * (i % 3)], Y[i, : 30 + 5 * (i % 3)]) for i in range(COUNT)], strict=True
    )
    alone = [bits(mp.fit(ringing, x, y)) for x, y in zip(xs, ys, strict=True)]
    assert each(mp.fit_many(ringing, list(xs), list(ys), x_per_fit=True)) == alone


def test_through_python():
    def decay(t, a, tau):
        return a * np.exp(-t / np.frombuffer(np.float64(tau).tobytes()))

    y = np.exp(-X / np.array([[1], [4], [2]])) + RNG.normal(0, 0.02, (3, X.size))
    alone = [bits(mp.fit(decay, X, curve)) for curve in y]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mp.TracingWarning)
        shared = mp.fit_many(decay, X, y)
        own = mp.fit_many(decay, np.tile(X, (3, 1)), y, x_per_fit=True)
    assert shared.engine == "python" and each(shared) == each(own) == alone


def test_a_bad_curve_costs_no_other():
    y = Y.copy()
    y[[0, 4], 3] = np.nan
    fits = mp.fit_many(ringing, X, y, nan_policy="propagate")
    good = [1, 2, 3, 5, 6]
    assert (fits.status[[0, 4]] == mp.Status.INVALID_DATA).all() and not fits.hits[[0, 4]].any()
    assert fits.params[good].tobytes() == mp.fit_many(ringing, X, Y[good]).params.tobytes()


def test_hits_tell_a_sure_minimum_from_a_lucky_one():
    assert mp.fit(ringing, X, Y[0]).hits >= 3
    # So fast a frequency is never drawn, so only the given start can reach it.
    t = np.sort(RNG.uniform(0, 10, 45))
    truth = 2, 5, 900, 0
    y = ringing(t, *truth) + RNG.normal(0, 0.01, t.size)
    assert mp.fit(ringing, t, y, (2, 5, 900.01, 0), search=True).hits == 1
