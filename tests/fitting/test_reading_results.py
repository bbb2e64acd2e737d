"""Reports, pictures and pickles."""

import pickle

import matplotlib
import numpy as np
import pytest

import pyminpack as mp
from support.curves import START, X, assert_same_fits, line, peak, peaks
from support.original import assert_same_bits

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    matplotlib.pyplot.close("all") if hasattr(matplotlib, "pyplot") else None


def test_the_report_of_a_fit():
    def model(x, a, b, c, d, e):
        return a + b * x + c * x**2 + 0 * d + e

    y = 1 + 2 * X - X**2 + np.sin(7 * X)
    fit = mp.fit(model, X, y, (1, 1, 1, 1, 0), bounds={"c": (-0.9, 2)}, fixed=["e"])
    lines = str(fit).splitlines()
    assert lines[0] == "Converged, but the data do not determine every parameter."
    assert lines[2:] == [
        "  a = 0.14 ± 0.13",
        "  b = 2.009 ± 0.045",
        "  c = -0.9 (on a bound)",
        "  d = 1 ± inf",
        "  e = 0 (fixed)",
        "Warning: c ended on a bound, and the other errors take it as fixed.",
        "Warning: the data do not determine d.",
    ]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1234.5678, 0.0996, "1234.57 ± 0.10"),
        (12345.678, 234, "12350 ± 230"),
        (3.2109e-9, 4.4e-12, "(3.2109 ± 0.0044)e-9"),
        (-1e-5, 0.5, "0.00 ± 0.50"),
    ],
)
def test_a_value_is_rounded_to_its_error(value, error, text):
    fit = mp.fit(lambda x, a: a, None, [value], [1], sigma=error, absolute_sigma=True, jac="exact")
    assert f"  a = {text}" in str(fit).splitlines()


def test_the_report_of_a_failure_has_no_errors():
    text = str(mp.fit(peak, X, peaks(1)[0], START, maxfev=2))
    assert text.startswith("Not converged: maxfev") and "±" not in text


def test_the_report_warns_of_strong_correlation():
    assert "a and b are correlated at -0.9996" in str(mp.fit(line, X + 100, peaks(1)[0], (1, 1)))


def test_the_report_of_a_batch():
    y = np.arange(1.0, 102)[:, None] * X
    y = np.vstack([y, X * np.nan])
    lines = str(mp.fit_many(lambda x, slope: slope * x, X, y, [1], bounds=(0, 100.5))).splitlines()
    assert [line.split() for line in lines[:5]] == [
        ["102", "fits", "(native", "engine)"],
        ["CONVERGED", "101"],
        ["INVALID_DATA", "1"],
        ["min", "5%", "median", "95%", "max"],
        ["slope", "1", "6", "51", "96", "100.5"],
    ]
    assert lines[5] == "Warning: slope is on a bound in 1 of them."


def test_one_fit_of_a_batch():
    y = peaks(6).reshape(2, 3, 64)
    fits, alone = mp.fit_many(peak, X, y, START), mp.fit(peak, X, y[1, 2], START)
    assert_same_fits(fits[-1, 2], alone)
    assert_same_bits(fits[1, -1].residuals, alone.residuals)
    assert_same_bits(fits.band()[1][1, 2], alone.band()[1])
    assert fits["mu"][1, 2] == alone["mu"]
    for key, error in [(0, IndexError), ((2, 0), IndexError), ("z", KeyError), (1.5, TypeError)]:
        with pytest.raises(error):
            fits[key]


def test_results_can_be_pickled():
    y = peaks(3)
    fit = mp.fit(peak, X, y[0], START)
    assert_same_bits(pickle.loads(pickle.dumps(fit)).predict(), fit.predict())
    for fitter, data in [(mp.fit, y[0]), (mp.fit_many, y)]:
        result = fitter(lambda x, a, b: a + b * x, X, data, (1, 1))
        copy = pickle.loads(pickle.dumps(result))
        assert_same_fits(copy, result)
        with pytest.raises(ValueError, match="no longer has its model"):
            copy.predict()


def test_the_picture_of_a_fit():
    y = peaks(1)[0]
    fit = mp.fit(peak, X, y, START, sigma=0.1)
    top, bottom = fit.plot().axes
    assert {text.get_text() for text in top.get_legend().texts} == {"data", "fit", "95% confidence"}
    x, curve = next(line for line in top.lines if line.get_label() == "fit").get_data()
    assert len(x) > 400
    np.testing.assert_allclose(curve, peak(x, *fit.params))
    assert_same_bits(bottom.lines[-1].get_ydata(), fit.residuals)


@pytest.mark.parametrize(
    ("model", "x", "shape"),
    [
        (lambda x, a, b: a * np.cumsum(x) + b * x.size, X, (64,)),
        (lambda x, a, b: a * X + b, X, (64,)),
        (lambda x, a, b: a * x[0] + b * x[1], (X, X**2), (64,)),
        (lambda x, a, b: a * x + b, X.reshape(8, 8), (8, 8)),
        (lambda x, a, b: np.log(-a * a) * x + b, X, (64,)),
    ],
)
def test_other_fits_are_drawn_at_their_own_points(model, x, shape):
    fit = mp.fit(model, x, peaks(1).reshape(shape), (1, 1))
    figure = fit.plot()
    figure.canvas.draw()
    if len(shape) == 2:
        assert_same_bits(figure.axes[1].images[0].get_array(), fit.predict())
    else:
        drawn = next(line for line in figure.axes[0].lines if line.get_label() == "fit")
        assert_same_bits(drawn.get_ydata(), fit.predict())


def test_the_pictures_of_a_batch():
    y = peaks(24)
    y[5] = np.nan
    fits = mp.fit_many(peak, X, y.reshape(4, 6, 64), START)
    maps = {ax.get_title(): ax.images[0].get_array() for ax in fits.plot().axes if ax.images}
    assert list(maps) == ["a", "mu", "s", "c", "chisq"]
    assert_same_bits(maps["mu"].filled(np.nan), fits["mu"])
    assert mp.fit_many(peak, X, y.reshape(4, 2, 3, 64), START).plot().axes[0].images[
        0
    ].get_size() == (4, 6)
    bars = mp.fit_many(peak, X, y, START, fixed=["c"]).plot().axes[3].patches
    assert sum(bar.get_height() for bar in bars) == 23
