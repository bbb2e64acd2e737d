"""The shapes and types that a batch takes."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pyminpack as mp
from pyminpack import Status
from support.curves import START, X, assert_same_fits, line, peak, peaks
from support.original import assert_same_bits


@pytest.mark.parametrize("axis", [0, 1, 2, -1, -3])
def test_any_batch_shape_and_axis(axis):
    y = peaks(12)
    sigma = np.random.default_rng(0).uniform(1, 2, y.shape)
    x = X + np.linspace(0, 0.1, 12)[:, None]
    flat = mp.fit_many(peak, x, y, START, sigma=sigma, x_per_fit=True)
    x, y, sigma = (np.moveaxis(a.reshape(3, 4, 64), -1, axis).copy() for a in (x, y, sigma))
    fits = mp.fit_many(peak, x, y, START, sigma=sigma, x_per_fit=True, axis=axis)
    assert (fits.params.shape, fits.cov.shape, fits.nfev.shape) == ((3, 4, 4), (3, 4, 4, 4), (3, 4))
    assert_same_fits(flat, fits, np.arange(12).reshape(3, 4))


@pytest.mark.parametrize("batch", [(0,), (3, 0), (0, 2)])
def test_an_empty_batch(batch):
    fits = mp.fit_many(peak, X, np.empty((*batch, 64)), START)
    assert (fits.params.shape, fits.cov.shape) == ((*batch, 4), (*batch, 4, 4))
    assert fits.success.shape == batch
    assert str(fits).startswith("0 fits")


def test_a_batch_of_no_dimensions():
    y = peaks(1)[0]
    assert_same_fits(mp.fit_many(peak, X, y, START), mp.fit(peak, X, y, START))


@pytest.mark.parametrize("dtype", ["f4", "i2", "u1", ">f8", "f2"])
def test_other_types_are_promoted(dtype):
    y = (20 * peaks(9)).astype(dtype)
    x = np.arange(64).astype(dtype)

    def model(x, *p):
        assert x.dtype == np.float64
        return peak(x / 6.3 - 5, *p)

    start = (50, 0, 1, 20)
    expected = mp.fit_many(model, x.astype(float), y.astype(float), start)
    assert_same_fits(mp.fit_many(model, x, y, start), expected)
    assert_same_fits(expected, mp.fit(model, x, y[3], start), 3)


@pytest.mark.parametrize("kind", [list, tuple, pd.Series, np.ma.array])
def test_other_containers(kind):
    y = peaks(1)[0]
    assert_same_fits(mp.fit(peak, kind(X), kind(y), kind(START)), mp.fit(peak, X, y, START))


def test_a_memory_map_is_converted_a_chunk_at_a_time(tmp_path):
    x = np.linspace(0, 1, 500)
    y = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", np.int16, (500, 100, 100))
    y[:] = np.arange(500)[:, None, None]
    y.flush()
    tracemalloc.start()
    fits = mp.fit_many(
        line, x, np.load(tmp_path / "y.npy", mmap_mode="r"), (1, 1), axis=0, workers=2
    )
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < y.size * 8 / 4
    np.testing.assert_allclose(fits["b"], 499)


def test_starts_and_predictors_for_each_fit():
    def model(x, a, b):
        t, gain = x
        return gain * a * np.exp(-b * t)

    rng = np.random.default_rng(2)
    t, gain = rng.uniform(0, 3, (7, 20)), rng.uniform(1, 2, 7)
    y = model((t, gain[:, None]), 2, 0.5) + rng.normal(0, 0.01, t.shape)
    starts = rng.uniform(0.5, 1.5, (7, 2))
    fits = mp.fit_many(model, (t, gain), y, starts, x_per_fit=True)
    assert fits.engine == "native"
    for i in range(7):
        assert_same_fits(fits, mp.fit(model, (t[i], gain[i]), y[i], starts[i]), i)
    stacked = np.stack(np.broadcast_arrays(t, gain[:, None]), axis=1)
    by_name = {"b": starts[:, 1], "a": starts[:, 0]}
    assert_same_fits(fits, mp.fit_many(model, stacked, y, by_name, x_per_fit=True))


def test_x_is_shared_unless_said_otherwise():
    x = np.stack([X, X**2])
    y = np.stack([2 * X + X**2, 3 * X])
    fits = mp.fit_many(lambda x, a, b: a * x[0] + b * x[1], x, y, (1, 1))
    np.testing.assert_allclose(fits.params, [[2, 1], [3, 0]], atol=1e-7)


def test_x_may_be_any_object():
    fit = mp.fit(lambda x, a, b: a + b * x["t"], {"t": X}, 1 + 2 * X, (0, 0))
    np.testing.assert_allclose(fit.params, [1, 2])


def test_an_image_is_one_curve():
    grid = tuple(np.meshgrid(np.arange(5.0), np.arange(4.0)))
    fit = mp.fit(lambda xy, a, b: a * xy[0] + b * xy[1], grid, 2 * grid[0] - grid[1], (1, 1))
    np.testing.assert_allclose(fit.params, [2, -1])
    assert fit.residuals.shape == (4, 5)


def test_a_bad_curve_harms_no_other():
    y, starts = peaks(2000), np.tile(START, (2000, 1))
    good = mp.fit_many(peak, X, y, starts)
    y[0], y[7], y[300, 5], y[301] = np.nan, 1.0, np.inf, 1e300 * (-1.0) ** np.arange(64)
    starts[900, 1], starts[901, 2] = np.nan, 0.0
    starts[901, 1] = X[3]
    fits = mp.fit_many(peak, X, y, starts)
    assert fits.status[[0, 300, 900]].tolist() == [Status.INVALID_DATA] * 3
    assert np.isnan(fits.params[[0, 300, 900]]).all()
    assert fits.status[901] == Status.NOT_FINITE
    assert Status.CONVERGED not in fits.status[[7, 301]]
    rest = np.setdiff1d(np.arange(2000), [0, 7, 300, 301, 900, 901])
    assert_same_fits(fits, good, rest, rest)


def test_the_callers_arrays_are_never_changed():
    def vandal(x, a, b):
        x -= 1
        return a + b * x

    x, y, start, sigma = X.copy(), np.tile(2 * X, (3, 1)), np.ones((3, 2)), np.ones((3, 64))
    with pytest.warns(mp.TracingWarning):
        fits = mp.fit_many(vandal, x, y, start, sigma=sigma)
    np.testing.assert_allclose(fits.params, [[2, 2]] * 3)
    np.testing.assert_allclose(mp.fit(vandal, x, y[0], start[0]).params, [2, 2])
    assert_same_bits(x, X)
    assert_same_bits(y[1], 2 * X)
    assert (start == 1).all() and (sigma == 1).all()


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"model": 3}, TypeError, "model must be callable"),
        ({"model": lambda x, a, mu, s, c: x[1:]}, ValueError, r"\(63,\)"),
        ({"model": lambda x, a, mu, s, c: x * 1j}, TypeError, "complex"),
        ({"y": 1.0}, ValueError, "y"),
        ({"y": "text"}, TypeError, "y must hold real"),
        ({"y": np.ones((3, 3)), "x": X[:3]}, ValueError, "y has 3 points"),
        ({"x": X * 1j}, TypeError, "x must hold real"),
        ({"p0": (1, 2)}, ValueError, "p0 has 2 values.*a, mu, s, c"),
        ({"p0": ()}, ValueError, "p0"),
        ({"p0": (1, np.nan, 1, 1)}, ValueError, r"p0\[1\] is nan"),
        ({"p0": np.ones((4, 4))}, ValueError, r"p0 has shape \(4, 4\)"),
        ({"p0": {"z": 1}}, ValueError, "'z'.*a, mu, s, c"),
        ({"axis": 2}, ValueError, "axis"),
        ({"dim": "t"}, TypeError, "dim"),
        ({"x_per_fit": True}, ValueError, "x_per_fit"),
        ({"workers": 0}, ValueError, "workers"),
        ({"workers": 1.5}, TypeError, "workers"),
        ({"jac": "auto"}, ValueError, "jac"),
        ({"jac": lambda x, *p: np.ones((4, 64))}, ValueError, r"\(4, 64\).*\(64, 4\)"),
        ({"sigma": np.ones(3)}, ValueError, r"sigma\[:, None\]"),
        ({"loss": "l1"}, ValueError, "loss"),
        ({"f_scale": 0}, ValueError, "f_scale"),
        ({"loss": "poisson", "sigma": 1}, ValueError, "sigma"),
        ({"nan_policy": "drop"}, ValueError, "nan_policy"),
        ({"diag": [1, 2]}, ValueError, "diag"),
        ({"fixed": ["z"]}, ValueError, "fixed names 'z'"),
        ({"fixed": [9]}, ValueError, "fixed"),
        ({"bounds": [(0, 1)] * 4}, ValueError, "bounds must be a pair"),
        ({"bounds": ([0, 0], 9)}, ValueError, "bounds has 2 values"),
        ({"bounds": (np.nan, 9)}, ValueError, "bounds"),
    ],
)
def test_bad_input_is_named(change, error, words):
    with pytest.raises(error, match=words):
        mp.fit_many(**{"model": peak, "x": X, "y": peaks(3), "p0": START, **change})


def test_fit_refuses_a_stack_of_curves():
    with pytest.raises(ValueError, match="use fit_many"):
        mp.fit(peak, X, peaks(3), START)


def test_sizes_beyond_32_bits_do_not_wrap():
    with pytest.raises(ValueError, match="limits"):
        mp.fit_many(lambda x, a: a, None, np.broadcast_to(1.0, (2, 2**31 + 5)), [1])
    with pytest.raises(MemoryError):
        mp.fit_many(peak, X, np.broadcast_to(peaks(1), (2**50, 64)), START)
