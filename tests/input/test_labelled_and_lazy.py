"""xarray and dask."""

import os
import signal
import threading
import time

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster, futures_of

import pyminpack as mp
from support.curves import START, X, assert_same_fits, peak, peaks, through_python


def cube():
    coords = {"t": X, "row": [10, 20, 30], "col": list("abcd"), "depth": ("row", [1.5, 2.5, 3.5])}
    return xr.DataArray(peaks(12).reshape(3, 4, 64).transpose(0, 2, 1), coords, ("row", "t", "col"))


class Named:
    """A Dataset's variables as attributes, whatever methods have the same names."""

    def __init__(self, dataset):
        vars(self).update({name: values.values for name, values in dataset.items()})


def test_a_dataset_keeps_the_coordinates():
    y = cube()
    expected = mp.fit_many(peak, X, y.values, START, axis=1)
    for x in (None, "t", y.t, X):
        dataset = mp.fit_many(peak, x, y, START, dim="t")
        assert_same_fits(Named(dataset), expected)
    assert dataset.params.dims == ("row", "col", "param")
    assert dataset.params.sel(row=20, col="c", param="mu") == expected["mu"][1, 2]
    assert dataset.depth.equals(y.depth) and "t" not in dataset.coords


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_a_dataset_can_be_saved(engine, tmp_path):
    dataset = mp.fit_many(peak, None, cube(), START, dim="t", bounds={"a": (0, 3)})
    dataset.to_netcdf(tmp_path / "fits.nc", engine=engine)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "fits.nc", engine=engine), dataset)


@pytest.mark.parametrize("lazy", [False, True])
def test_labelled_arguments_are_matched_by_name(lazy):
    y = cube().chunk(row=2, t=40) if lazy else cube()
    x, sigma, top = y.t + y.depth / 100, abs(y.transpose()) ** 0.5, 1.2 * y.depth + 1
    start = {"a": y.max("t").T / 2, "mu": 0, "s": 1, "c": 1}
    dataset = mp.fit_many(peak, x, y, start, dim="t", sigma=sigma, bounds={"a": (0, top)})
    assert (dataset.params.chunks is not None) == lazy
    expected = mp.fit_many(
        peak,
        x.values.T[:, :, None],
        y.values,
        {**start, "a": y.values.max(axis=1) / 2},
        sigma=sigma.values.T,
        bounds={"a": (0, top.values[:, None])},
        axis=1,
        x_per_fit=True,
    )
    assert_same_fits(Named(dataset.compute()), expected)


def test_one_result_starts_the_next_fit():
    y = cube()
    first = mp.fit_many(peak, None, y, START, dim="t")
    second = mp.fit_many(peak, None, y, first.params.T[::-1], dim="t")
    assert_same_fits(Named(second), mp.fit_many(peak, X, y.values, first.params.values, axis=1))


def test_labels_that_do_not_match():
    y = cube()
    with pytest.raises(ValueError, match="dim is 'time'"):
        mp.fit_many(peak, X, y, START, dim="time")
    with pytest.raises(ValueError, match="sigma is not aligned"):
        mp.fit_many(peak, X, y, START, dim="t", sigma=y[::-1])
    with pytest.raises(ValueError, match="sigma has the dimension 'z'"):
        mp.fit_many(peak, X, y, START, dim="t", sigma=y.expand_dims("z"))


def test_a_dask_array_is_fitted_lazily_one_task_to_a_chunk(monkeypatch):
    y, starts = peaks(600).reshape(20, 30, 64), np.tile(START, (30, 1))
    y[3, 4, 5] = np.nan
    lazy_y = da.from_array(y, chunks=(10, 15, 64))

    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        fits = mp.fit_many(peak, X, lazy_y, starts, nan_policy="omit", sigma=lazy_y * 0 + 2)
        assert "lazy" in str(fits)
        assert fits.params.chunks == ((10, 10), (15, 15), (4,))
        assert all(map(dask.is_dask_collection, (fits.success, fits["a"], fits.correlation)))
    tasks = [key for key in fits.params.__dask_graph__() if key[0].startswith("fit_many")]
    assert len(tasks) == 4
    expected = mp.fit_many(peak, X, y, starts, nan_policy="omit", sigma=2, workers=1)

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert_same_fits(fits.compute(scheduler="sync"), expected)
    assert fits.compute(scheduler="sync").engine == fits.engine == "native"
    with dask.config.set(scheduler="sync"):
        assert_same_fits(fits[3, 4], expected[3, 4])


def test_a_masked_dask_array_along_another_axis():
    y = np.ma.masked_greater(peaks(10).T, 4)
    lazy = mp.fit_many(peak, X, da.from_array(y, chunks=(20, 3), asarray=False), START, axis=0)
    assert_same_fits(lazy.compute(), mp.fit_many(peak, X, y, START, axis=0))


def test_a_lazy_batch_is_checked_and_warns_at_once():
    y = da.from_array(peaks(6), chunks=(2, 64))
    with pytest.raises(ValueError, match="loss"):
        mp.fit_many(peak, X, y, START, loss="l1")
    with pytest.warns(mp.TracingWarning):
        fits = mp.fit_many(through_python(peak), X, y, START)
    assert fits.compute().engine == "python"


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_cluster_gives_the_local_bits_even_if_a_worker_dies(tmp_path):
    y = peaks(2400)
    model = mp.compile(lambda x, a, mu, s, c: a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c)
    expected = mp.fit_many(model, X, y, START)
    gate = tmp_path / "open"

    def held_back(block, block_id=None):
        while block_id[0] >= 6 and not gate.exists():
            time.sleep(0.02)
        return block

    lazy_y = da.from_array(y, chunks=(200, 64))
    options = {"n_workers": 2, "threads_per_worker": 8, "local_directory": tmp_path}
    with (
        LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster) as client,
    ):
        assert_same_fits(mp.fit_many(model, X, lazy_y, START).compute(), expected)

        fits = mp.fit_many(model, X, lazy_y.map_blocks(held_back, meta=y[:0]), START)
        running = client.persist(fits.params)
        try:
            deadline = time.monotonic() + 120
            while not (done := [future for future in futures_of(running) if future.done()]):
                assert time.monotonic() < deadline
                time.sleep(0.02)
            (holder, *_), *_ = client.who_has(done).values()
            os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
        finally:
            gate.touch()
        np.testing.assert_array_equal(running.compute(), expected.params)
