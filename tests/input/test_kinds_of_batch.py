"""Curves of different lengths, stacks of images, complex data, and tables."""

import threading
import time
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.nddata import CCDData

import pyminpack as mp
from pyminpack import Status
from support.curves import START, X, assert_same_fits, line, peak, peaks, through_python
from support.original import assert_same_bits, libminpack


def ragged(lengths, seed=0):
    rng = np.random.default_rng(seed)
    xs = [np.sort(rng.uniform(-5, 5, length)) for length in lengths]
    return xs, [peak(x, 3, 0.2, 1, 1) + rng.normal(0, 0.1, x.size) for x in xs]


def centred(x, a, mu, s, c):
    return peak(x - x.mean(), a, mu, s, c)


@pytest.mark.filterwarnings("ignore::pyminpack.TracingWarning")
@pytest.mark.parametrize(
    ("model", "engine"), [(peak, "native"), (centred, "native"), (through_python(peak), "python")]
)
def test_curves_of_different_lengths_have_the_bits_of_fit(model, engine):
    rng = np.random.default_rng(1)
    xs, ys = ragged(rng.integers(30, 36, 40))
    sigmas = [0.1 if i % 3 else rng.uniform(0.1, 0.2, x.size) for i, x in enumerate(xs)]
    ys[5] = np.ma.masked_greater(ys[5], 3.5)
    starts, options = START * rng.uniform(0.9, 1.1, (40, 4)), {"bounds": (-9, [3, 9, 9, 9])}
    fits = mp.fit_many(model, xs, ys, starts, sigma=sigmas, x_per_fit=True, workers=3, **options)
    assert (fits.engine, fits.shape) == (engine, (40,))
    for i in range(40):
        alone = mp.fit(model, xs[i], ys[i], starts[i], sigma=sigmas[i], **options)
        assert_same_fits(fits, alone, i)
        assert_same_bits(fits[i].residuals, alone.residuals)


@pytest.mark.parametrize("lengths", [(30, 41, 35), (30, 30, 30)])
@pytest.mark.parametrize(
    "kind",
    [
        tuple,
        lambda items: [v.tolist() for v in items],
        lambda items: list(map(pd.Series, items)),
        pd.Series,
    ],
)
def test_the_lists_may_be_any_sequence(kind, lengths):
    xs, ys = ragged(lengths)
    fits = mp.fit_many(peak, kind(xs), kind(ys), START, x_per_fit=True)
    for i in range(3):
        assert_same_fits(fits, mp.fit(peak, xs[i], ys[i], START), i)


def test_several_predictors_and_bin_edges_of_different_lengths():
    def model(x, a, b):
        edges, gain = x
        return gain * a * np.diff(edges) + b

    edges, gains = [np.arange(k + 1.0) ** 2 for k in (5, 9, 7)], [1.0, 2.0, 3.0]
    ys = [model(x, 2, 3) for x in zip(edges, gains, strict=True)]
    for x in (edges, gains), list(zip(edges, gains, strict=True)):
        fits = mp.fit_many(model, x, ys, [1, 1], x_per_fit=True)
        np.testing.assert_allclose(fits.params, [[2, 3]] * 3)


def test_a_bad_curve_in_a_list_costs_that_curve_alone():
    xs, ys = ragged([0, 2, 30, 31, 32, 33])
    ys[3][4], xs[4][0] = np.nan, np.nan
    fits = mp.fit_many(peak, xs, ys, START, x_per_fit=True, sigma=[1, 1, 1, 1, 1, 0])
    few, bad = Status.TOO_FEW_POINTS, Status.INVALID_DATA
    assert fits.status.tolist() == [few, few, Status.CONVERGED, bad, bad, bad]
    with pytest.raises(ValueError, match=r"y\[3\]\[4\] is nan"):
        mp.fit_many(peak, xs[:4], ys[:4], START, x_per_fit=True, nan_policy="raise")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x_per_fit": False}, "x_per_fit=True"),
        ({"x": X}, "x must be a list with an item for each of the 3"),
        ({"sigma": [1, np.ones(4), 1]}, r"sigma\[1\] has shape \(4,\)"),
        ({"x": [X[:30], X[:40], X[:35]]}, r"x of curve 1, but y\[1\] has shape \(41,\)"),
        ({"axis": 0}, r"axis=\(1,\)"),
        ({"p0": np.ones((2, 4))}, "p0 has shape"),
    ],
)
def test_lists_that_do_not_match_are_named(change, words):
    xs, ys = ragged([30, 41, 35])
    with pytest.raises(ValueError, match=words):
        mp.fit_many(peak, **{"x": xs, "y": ys, "p0": START, "x_per_fit": True} | change)


def test_one_long_curve_does_not_multiply_the_memory():
    xs, ys = ragged([40, 41] * 500 + [100_000])
    tracemalloc.start()
    fits = mp.fit_many(peak, xs, ys, START, x_per_fit=True, workers=2)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fits.success[-1] and peak_bytes < 50 * xs[-1].nbytes  # padded, it would be 2000


def spot(grid, a, row, column, c):
    return a * np.exp(-((grid[0] - row) ** 2 + (grid[1] - column) ** 2) / 3) + c


GRID = np.indices((6, 7), float)
IMAGES = spot(GRID, 9, 2.5, 3.2, 1) + np.random.default_rng(0).normal(0, 0.1, (7, 6, 7))
NEAR = (8, 3, 3, 0)


@pytest.mark.parametrize("axis", [(1, 2), (0, 1), (2, 0), (-2, -1)])
def test_a_stack_of_images(axis):
    sigma = 1 + GRID[0]
    stack = np.moveaxis(IMAGES, (1, 2), axis)
    fits = mp.fit_many(spot, GRID, stack, NEAR, axis=axis, sigma=sigma)
    lazy = mp.fit_many(spot, GRID, da.from_array(stack, 4), NEAR, axis=axis, sigma=sigma)
    assert fits.engine == "native" and fits[2].residuals.shape == (6, 7)
    assert_same_fits(lazy.compute(scheduler="sync"), fits)
    for i, image in enumerate(IMAGES):
        assert_same_fits(fits, mp.fit(spot, GRID, image, NEAR, sigma=sigma), i)


def test_images_with_a_flattened_model_their_own_grids_or_their_own_sizes():
    expected = mp.fit_many(spot, GRID, IMAGES, NEAR, axis=(1, 2))
    flat = mp.fit_many(lambda g, *p: spot(g, *p).ravel(), GRID, IMAGES, NEAR, axis=(1, 2))
    assert_same_fits(flat, expected)
    own = tuple(np.broadcast_to(g, IMAGES.shape) for g in GRID)
    assert_same_fits(mp.fit_many(spot, own, IMAGES, NEAR, axis=(1, 2), x_per_fit=True), expected)
    grids, images = [GRID, GRID[:, :5]], [IMAGES[0], IMAGES[1, :5]]
    fits = mp.fit_many(spot, grids, images, NEAR, axis=(1, 2), x_per_fit=True)
    assert_same_fits(fits, mp.fit(spot, grids[1], images[1], NEAR), 1)


def test_labelled_images():
    coords = {"row": np.arange(6.0), "column": np.arange(7.0)}
    stack = xr.DataArray(IMAGES, coords, ("frame", "row", "column")).transpose("column", ...)
    expected = mp.fit_many(spot, GRID, IMAGES, NEAR, axis=(1, 2)).params
    for x in None, ("row", "column"), (stack.row, stack.column), GRID:
        dataset = mp.fit_many(spot, x, stack, NEAR, dim=("row", "column"))
        assert dataset.params.dims == ("frame", "param")
        assert_same_bits(dataset.params.values, expected)
    assert_same_bits(mp.fit(spot, None, stack[:, 0].T, NEAR).params, expected[0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"axis": (1, 1)}, "each once"),
        ({"x": GRID[:, 0]}, "returned shape"),
        ({"sigma": np.ones(7)}, "sigma has shape"),
    ],
)
def test_images_that_do_not_match_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        mp.fit_many(spot, **{"x": GRID, "y": IMAGES, "p0": NEAR, "axis": (1, 2)} | change)


def test_the_coordinate_named_by_x_says_which_dimension_is_fitted():
    t = np.arange(5.0)
    y = xr.DataArray(1 + 2 * t[:, None, None] + np.zeros((5, 3, 5)), {"t": t}, ("t", "lat", "lon"))
    for x in "t", y.t:
        dataset = mp.fit_many(line, x, y, [1, 1])
        assert dataset.params.dims == ("lat", "lon", "param")
        np.testing.assert_allclose(dataset.params.sel(param="b"), 2)
    with pytest.raises(ValueError, match="'t' or 'lat'; pass dim"):
        mp.fit_many(line, ("t", "lat"), y, [1, 1])


OMEGA = np.logspace(2, 6, 30)


def impedance(omega, r, c):
    return r / (1 + 1j * omega * r * c)


def spectra(count):
    noise = np.random.default_rng(0).normal(0, 1, (count, OMEGA.size, 2)) @ [1, 1j]
    return impedance(OMEGA, 200, 1e-6) + noise


@pytest.mark.parametrize("sigma", [None, 1 + OMEGA / 1e5, 2 + 3j])
def test_real_and_imaginary_parts_are_residuals(sigma):
    z, spread = spectra(5), np.broadcast_to(1.0 if sigma is None else sigma, OMEGA.shape)
    parts = [spread.real, spread.imag if np.iscomplexobj(spread) else spread]
    fits = mp.fit_many(impedance, OMEGA, z, (150, 2e-6), sigma=sigma)
    assert fits.engine == "native" and (fits.dof == 58).all()
    for i in range(5):

        def misfit(p, i=i):
            gap = impedance(OMEGA, *p) - z[i]
            return np.concatenate([gap.real * (1 / parts[0]), gap.imag * (1 / parts[1])])

        assert_same_bits(fits.params[i], mp.lmdif(misfit, (150, 2e-6), library=libminpack()).x)
        assert_same_fits(fits, mp.fit(impedance, OMEGA, z[i], (150, 2e-6), sigma=sigma), i)


def test_complex_data_with_gaps_derivatives_and_lists():
    def slopes(omega, r, c):
        square = (1 + 1j * omega * r * c) ** 2
        return np.column_stack([1 / square, -1j * omega * r**2 / square])

    z, keep = spectra(1)[0], np.arange(30) != 3
    short = mp.fit(impedance, OMEGA[keep], z[keep], (150, 2e-6))
    gappy = np.where(keep, z, complex(1, np.nan))
    assert_same_fits(mp.fit(impedance, OMEGA, gappy, (150, 2e-6), nan_policy="omit"), short)
    with pytest.raises(ValueError, match=r"y\[3\].imag is nan"):
        mp.fit(impedance, OMEGA, gappy, (150, 2e-6))
    fits = mp.fit_many(impedance, [OMEGA, OMEGA[keep]], [z, z[keep]], (150, 2e-6), x_per_fit=True)
    assert_same_fits(fits, short, 1)
    for jac in "exact", slopes:
        fit = mp.fit(impedance, OMEGA[keep], z[keep], (150, 2e-6), jac=jac)
        np.testing.assert_allclose(fit.params, short.params, rtol=1e-6)
    assert_same_bits(
        short.predict([5.0]).view(float), impedance(np.array([5.0]), *short.params).view(float)
    )


def test_a_table_is_a_batch_whose_labels_are_kept():
    y, sigma = peaks(3), np.array([0.1, 0.2, 0.3])
    table = pd.DataFrame(y, pd.Index(["p", "q", "r"], name="well"), X)
    expected = mp.fit_many(peak, X, y, START, sigma=sigma[:, None], absolute_sigma=True)
    options = {"sigma": pd.Series(sigma, table.index)[::-1], "absolute_sigma": True}
    for x, given, axis in (X, table, None), (None, table, None), (None, table.T, 0):
        fits = mp.fit_many(peak, x, given, START, axis=axis, **options)
        assert_same_fits(fits, expected)


def test_shared_arguments_are_copied_before_lazy_fits_run():
    x, start, sigma, top = X.copy(), np.array(START), np.ones(64), np.full(4, 9.0)
    expected = mp.fit_many(peak, x, peaks(4), start)
    for model, given in (peak, x), (lambda d, *p: peak(d["x"], *p), {"x": x}):
        x[:], start[:], sigma[:], top[:] = X, START, 1, 9
        y = da.from_array(peaks(4), (2, 64))
        lazy = mp.fit_many(model, given, y, start, sigma=sigma, bounds=(-9, top))
        x *= 2
        start[:], sigma[::2], top[:] = 1, 9, 1
        fits = lazy.compute(scheduler="sync")
        assert_same_fits(fits, expected)
    assert_same_bits(fits.predict({"x": X}), expected.predict())


def test_dask_calls_an_untraceable_model_one_at_a_time():
    scratch = np.empty(64)

    def model(x, *p):
        scratch[:] = through_python(peak)(x, *p)
        time.sleep(0)
        return scratch.copy()

    with pytest.warns(mp.TracingWarning):
        lazy = mp.fit_many(model, X, da.from_array(peaks(24), (2, 64)), START)
    assert_same_fits(lazy.compute(num_workers=4), mp.fit_many(peak, X, peaks(24), START))


def test_a_progress_bar_leaves_no_thread():
    before = set(threading.enumerate())
    mp.fit_many(peak, X, peaks(30), START, progress=True)
    assert set(threading.enumerate()) <= before


def test_the_arguments_of_systems_keep_their_masks_and_labels():
    def fun(x, a, b):
        return a * x - b

    a, b = pd.Series([1.0, 2.0, 4.0], [*"pqr"]), pd.Series([1.0, 4.0, 12.0], [*"pqr"])
    np.testing.assert_allclose(mp.solve_many(fun, [1.0], (a, b[::-1])).x[:, 0], [1, 2, 3])
    across = xr.DataArray(a.values, dims="i"), xr.DataArray(b.values, dims="j")
    np.testing.assert_allclose(
        mp.solve_many(fun, [1.0], across).x[..., 0], b.values / a.values[:, None]
    )
    starts = [np.ma.array([1.0]), np.ma.array([1.0], mask=True)]
    assert mp.solve_many(fun, starts, (1, 2)).status.tolist() == [0, Status.INVALID_DATA]


@pytest.mark.parametrize(
    ("use", "arg", "remedy"),
    [
        (lambda row: row["a"], pd.DataFrame({"a": [1.0, 2.0]}), "each column as an argument"),
        (lambda row: row.a, pd.DataFrame({"a": [1.0, 2.0]}), "each column as an argument"),
        (lambda known: known["a"], pd.Series({"a": 1.0, "b": 2.0}), "capture it in fun"),
        (lambda i: X[i], [0, 1], r"convert it with int\(\)"),
        (lambda data: data["a"], xr.Dataset({"a": ("i", [1.0, 2.0])}), "one of its variables"),
    ],
)
@pytest.mark.filterwarnings("ignore::pyminpack.TracingWarning")
def test_a_system_that_fails_on_a_converted_argument_is_told_the_remedy(use, arg, remedy):
    with pytest.raises((IndexError, AttributeError, TypeError), match=rf"args\[0\].*{remedy}"):
        mp.solve_many(lambda x, arg: x - use(arg), [1.0], (arg,))


def test_a_system_can_look_up_a_table_by_its_argument():
    roots = mp.solve_many(lambda x, i: x - X[int(i)], [1.0], ([5, 2],))
    np.testing.assert_allclose(roots.x[:, 0], X[[5, 2]])


def test_an_empty_tuple_is_no_x_for_curves_of_different_lengths():
    with pytest.raises(ValueError, match="x must be a list with an item"):
        mp.fit_many(lambda x, a: a * x, (), [np.ones(5), np.ones(4)], [1], x_per_fit=True)


@pytest.mark.parametrize("shape", [(4, 4), (4, 5)])
def test_images_in_a_list_are_matched_by_their_dimensions(shape):
    grid = np.indices(shape)
    image = xr.DataArray(2.0 * grid[0] + 3 * grid[1], dims=("row", "column"))
    fits = mp.fit_many(
        lambda g, a, b: a * g[0] + b * g[1], grid, [image, image.T], [1, 1], axis=(1, 2)
    )
    np.testing.assert_allclose(fits.params, [[2, 3]] * 2)


def test_frames_of_a_camera_keep_their_masks_and_units_in_a_list():
    hot = np.arange(X.size) == 3
    frame = CCDData(np.where(hot, 99, 2 + 3 * X), mask=hot, unit="V")
    fits = mp.fit_many(line, X, [frame, frame.convert_unit_to("mV")], [1, 1])
    np.testing.assert_allclose(fits.params, [[2, 3]] * 2)


def test_complex_data_as_objects_and_with_too_small_a_covariance():
    y = 2 + 3 * X + 0j
    assert_same_fits(mp.fit(line, X, y.astype(object), [1, 1]), mp.fit(line, X, y, [1, 1]))
    with pytest.raises(ValueError, match=r"covariance matrix of \(128, 128\)"):
        mp.fit(line, X, y, [1, 1], sigma=np.eye(64))


def test_systems_warn_of_integers_that_are_rounded():
    with pytest.warns(UserWarning, match=r"args\[0\] holds integers beyond 2\*\*53"):
        mp.solve_many(lambda x, a: x - a, [1.0], (2**60 + np.arange(2),))
