"""Saving and loading."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dateutil import tz

import pyminpack as mp
from support.curves import START, X, line, peak, peaks
from support.released import public_values

DATA = Path(__file__).parent / "data"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fits.npz"


@pytest.mark.parametrize(
    "options",
    [{}, {"p0": None, "loss": "huber", "f_scale": "auto"}, {"fixed": ["c"], "bounds": (-1, 3)}],
)
def test_a_result_comes_back_whole(options, path):
    y = peaks(6).reshape(2, 3, 64)
    y[0, 1] = np.nan
    fits = mp.fit_many(peak, X, y, **{"p0": START, **options})
    for result in fits, fits[fits.success], fits[:0], fits[0, 1], fits[1, 2]:
        result.save(path)
        loaded = mp.load(path)
        assert type(loaded) is type(result) and str(loaded) == str(result)
        expected, found = public_values(result), public_values(loaded)
        assert {*expected} - {*found} <= {"residuals", "predict()", "band()"}
        np.testing.assert_equal(found, {name: expected[name] for name in found})
        np.testing.assert_equal(
            loaded.derive(lambda a, s: a * s), result.derive(lambda a, s: a * s)
        )
        assert loaded.to_dataframe().equals(result.to_dataframe())
    assert os.listdir(path.parent) == [path.name]
    with pytest.raises(ValueError, match="no longer has its model and data"):
        loaded.interval()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["µ7", "b"], name="well"),
        pd.DatetimeIndex(["2020-01-01", "2020-07-09"], tz="Europe/Oslo"),
        pd.Index([np.nan, "nan"]),
        pd.MultiIndex.from_arrays([[1, 1], [0.5, 2]], names=["plate", 7]),
    ],
)
def test_labels_are_saved(index, path):
    mp.fit_many(line, X, pd.DataFrame(peaks(2), index, X), [1, 1]).save(path)
    pd.testing.assert_index_equal(mp.load(path).to_dataframe().index, index)


@pytest.mark.parametrize("zone", ["dateutil/Europe/Paris", tz.tzutc(), tz.tzoffset("mine", -5400)])
def test_times_keep_a_zone_of_dateutil(zone, path):
    index = pd.DatetimeIndex(["2020-01-01", "2020-07-09"], tz=zone)
    mp.fit_many(line, X, pd.DataFrame(peaks(2), index, X), [1, 1]).save(path)
    assert [*map(str, mp.load(path).to_dataframe().index)] == [*map(str, index)]


def test_a_zone_that_is_not_known_gives_utc_and_a_warning(path):
    index = pd.DatetimeIndex(["2020-01-01", "2020-07-09"], tz="Europe/Oslo")
    mp.fit_many(line, X, pd.DataFrame(peaks(2), index, X), [1, 1]).save(path)
    with np.load(path) as stored:
        arrays = {**stored, "labels": str(stored["labels"]).replace("Oslo", "Nowhere")}
    np.savez(path, **arrays)
    with pytest.warns(UserWarning, match="Europe/Nowhere .* in UTC"):
        assert mp.load(path).to_dataframe().index.equals(index.tz_convert("UTC"))


def test_a_dataset_is_saved_with_its_coordinates(path):
    coords = {"t": X, "row": ["a", "b"], "depth": (("column", "row"), np.eye(3, 2)), "run": 7}
    y = xr.DataArray(peaks(6).reshape(2, 3, 64), coords, ("row", "column", "t"))
    dataset = mp.fit_many(line, "t", y, [1, 1])
    dataset.save(path)
    table = mp.load(path).to_dataframe()
    assert table.equals(dataset.fits.to_dataframe()) and table.depth.tolist() == [1, 0, 0, 0, 1, 0]


def test_files_of_version_1_open():
    """Both are lines a + b x through (0, 1), (1, 3), (2, 4), the batch's second with a NaN."""
    fit, fits = mp.load(DATA / "fit-1.npz"), mp.load(DATA / "batch-1.npz")
    assert fits.to_dataframe().index.tolist() == ["good", "bad"]
    assert fits.status.tolist() == [mp.Status.CONVERGED, mp.Status.INVALID_DATA]
    for one in fit, fits[0]:
        assert one.names == ("a", "b") and one.dof == 1 and one.p0.tolist() == [1, 1]
        figures = [*one.params, one.chisq, one.r2, one.stderr[1] ** 2]
        np.testing.assert_allclose(figures, [7 / 6, 1.5, 1 / 6, 27 / 28, 1 / 12], 1e-6)
    np.testing.assert_allclose(fit.residuals, [1 / 6, -1 / 3, 1 / 6], 1e-6)


def test_the_format_is_still_that_of_version_1(path):
    y = pd.DataFrame([[1, 3, 4], [np.nan, 0, 0]], ["good", "bad"])
    mp.fit_many(line, [0, 1, 2], y, [1, 1]).save(path)
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    with np.load(path) as ours, np.load(DATA / "batch-1.npz") as stored:
        layouts = [{k: (v.dtype, v.shape) for k, v in file.items()} for file in (ours, stored)]
    assert layouts[0] == layouts[1]
    assert [name for name in layouts[0] if f"`{name}`" not in manual] == []


def test_a_cut_or_damaged_file_is_refused(path):
    whole = (DATA / "batch-1.npz").read_bytes()
    for length in 0, 3, 100, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"fits\.npz is cut short"):
            mp.load(path)
    expected = str(mp.load(DATA / "batch-1.npz"))
    for place in range(0, len(whole), 97):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            assert str(mp.load(path)) == expected
        except ValueError as error:
            assert "fits.npz" in str(error)


class Marker:
    """Makes a folder if it is ever unpickled."""

    def __init__(self, folder):
        self.folder = str(folder)

    def __reduce__(self):
        return os.mkdir, (self.folder,)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "version 2, which is newer.*upgrade"),
        ({"format": "other"}, "not a file of fits"),
        ({"format": None, "version": None}, "not a file of fits"),
        ({"cov": None}, "damaged: it lacks 'cov'"),
        ({"cov": np.eye(2)}, "damaged: cov"),
        ({"status": np.array([0, 77], np.intc)}, "damaged: status"),
        ({"labels": "{"}, "damaged"),
        ({"names": Marker}, "holds pickled objects"),
    ],
)
def test_another_kind_of_archive_is_refused(change, words, path):
    with np.load(DATA / "batch-1.npz") as stored:
        arrays = {**stored, **change}
    if arrays["names"] is Marker:
        arrays["names"] = np.array([Marker(path.parent / "ran")])
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    with pytest.raises(ValueError, match=words):
        mp.load(path)
    assert os.listdir(path.parent) == [path.name]


def test_a_foreign_file_is_refused(path):
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a file of fits"):
        mp.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    fit = mp.fit(line, X, peaks(1)[0], [1, 1])
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*fits\.npz"):
        fit.save(path)
    assert path.read_text() == "old" and os.listdir(path.parent) == [path.name]
