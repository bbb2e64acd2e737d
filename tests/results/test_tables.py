"""Tables, selections, Datasets and notebooks."""

import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyminpack as mp
from support.curves import START, X, assert_same_fits, line, peak, peaks
from support.original import assert_same_bits


def cube():
    coords = {"t": X, "row": [10, 20, 30], "col": list("abcd"), "depth": ("row", [1.5, 2.5, 3.5])}
    y = xr.DataArray(peaks(12).reshape(3, 4, 64).transpose(0, 2, 1), coords, ("row", "t", "col"))
    y[0, 0, 1] = np.nan
    return y


def plain():
    return mp.fit_many(peak, X, cube().values, START, axis=1)


def test_a_table_has_a_row_for_each_fit():
    fits = plain()
    table = fits.to_dataframe(interval=0.9)
    assert list(table)[:5] == ["a", "a_stderr", "a_lower", "a_upper", "mu"]
    assert list(table)[-5:] == ["chisq", "redchi", "dof", "success", "status"]
    assert table.loc[(2, 1), "mu_upper"] == fits[2, 1].interval(0.9)[1][1]
    assert (table.status == mp.Status.CONVERGED).sum() == 11 and "INVALID_DATA" in table.to_csv()
    assert fits[2, 1].to_dataframe().iloc[0].equals(fits.to_dataframe().iloc[9].rename(0))
    groups = table.groupby("status", observed=True).size()
    assert [*map(str, groups.index)] == ["CONVERGED", "INVALID_DATA"]
    table.iloc[:, 0] = 0.0
    assert fits["a"][2, 1] > 1


def test_a_table_keeps_the_index_and_gives_way_to_the_users_names():
    index = pd.MultiIndex.from_product([["u", "v"], [3, 1]], names=["plate", "dof"])
    y = pd.DataFrame(peaks(4), index, X)
    table = mp.fit_many(lambda x, chisq, b: chisq + b * x, X, y, [1, 1]).to_dataframe()
    assert table.index.equals(index) and table.index.names == index.names
    assert {"chisq", "chisq_stderr", "fit_chisq", "fit_dof"} <= {*table}
    assert mp.fit_many(line, X, y.T, [1, 1], axis=0).to_dataframe().index.equals(index)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[1:],
        np.s_[:, 2],
        np.s_[..., ::-2],
        [2, 0, 0],
        np.s_[[0, 2], [1, 3]],
        [True, False, True],
        np.eye(3, 4, dtype=bool),
        [],
    ],
    ids=repr,
)
def test_fits_are_selected_as_in_numpy(key):
    fits = plain()
    some, numbers = fits[key], np.arange(12).reshape(3, 4)[key]
    assert type(some) is mp.FitManyResult and some.shape == numbers.shape
    assert_same_bits(some.cov, fits.cov.reshape(12, 4, 4)[numbers])
    assert_same_bits(some.residuals, fits.residuals.reshape(12, 64)[numbers])
    assert some.to_dataframe().equals(fits.to_dataframe().iloc[numbers.ravel()])
    assert some[::-1][::-1].to_dataframe().equals(some.to_dataframe())


def test_a_labelled_mask_is_matched_by_label():
    fits = mp.fit_many(peak, X, pd.DataFrame(peaks(5), list("vwxyz"), X), START)
    table = fits.to_dataframe()
    high = table.a > table.a.median()
    assert fits[high.sort_values()].to_dataframe().equals(table[high])
    with pytest.raises(IndexError, match="other labels"):
        fits[high.set_axis(list("abcde"))]
    for key, error in (
        ([True], IndexError),
        ([7], IndexError),
        (None, TypeError),
        (["a"], TypeError),
    ):
        with pytest.raises(error):
            fits[key]


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_has_the_methods_of_a_result(lazy):
    y, fits = cube().chunk(row=2) if lazy else cube(), plain()
    dataset = mp.fit_many(peak, "t", y, START)
    assert all((variable.chunks is not None) == lazy for variable in dataset.data_vars.values())
    dataset = dataset.compute()
    lower, _ = dataset.interval()
    assert lower.dims == ("row", "col", "param") and lower.depth.equals(y.depth)
    assert_same_bits(lower, fits.interval()[0])
    assert_same_bits(dataset.derive(lambda a, s: a * s)[1], fits.derive(lambda a, s: a * s)[1])
    assert dataset.residuals.dims == ("row", "col", "t") and dataset.residuals.t.equals(y.t)
    for name in "residuals", "r2", "aic", "p0":
        np.testing.assert_array_equal(getattr(dataset, name), getattr(fits, name))
    table = dataset.fits[dataset.success.T].to_dataframe()
    assert table.index.names == ["row", "col"] and len(table) == 11
    assert table.loc[(20, "c"), ["mu", "depth"]].tolist() == [fits["mu"][1, 2], 2.5]


def test_the_methods_follow_a_dataset_through_selections():
    dataset = mp.fit_many(peak, "t", cube(), START)
    for change in (
        lambda d: d.sel(row=[30, 10], col="c"),
        lambda d: d.isel(row=1, col=2),
        lambda d: d.copy(deep=True).transpose("col", "row", ...),
        lambda d: d.stack(place=("row", "col")).transpose("place", ...),
    ):
        expected = change(dataset.interval()[1].to_dataset())["upper"]
        xr.testing.assert_equal(change(dataset).interval()[1], expected)
    blanked = dataset.where(dataset.chisq < dataset.chisq.median())
    assert blanked.fits.success.sum() == 5 == blanked.derive(lambda a: a)[1].count()
    xr.testing.assert_equal(blanked.interval()[0], dataset.interval()[0].where(blanked.chisq > 0))
    again = pickle.loads(pickle.dumps(dataset))
    assert_same_fits(again.fits, plain())
    with pytest.raises(ValueError, match="no longer has its model"):
        again.interval()
    with pytest.raises(ValueError, match="no longer holds whole fits"):
        dataset.sel(param="a").interval()


def test_the_users_names_come_first_in_a_dataset():
    y = cube().rename(row="aic", col="interval", depth="marks")
    dataset = mp.fit_many(peak, "t", y, START)
    assert dataset.aic.equals(y.aic) and dataset.interval.equals(y.interval)
    assert_same_bits(dataset.fit_aic, dataset.fits.aic)
    other = xr.Dataset({"residuals": ("x", [1.0])})
    assert other.residuals.item() == 1 and not hasattr(other, "interval")


def test_names_stay_text_in_a_notebook():
    names = ["<script>alert(1)</script>", "$a$ & b"]

    def model(x, **p):
        return p[names[0]] + p[names[1]] * x

    for fitter, y in (mp.fit, peaks(1)[0]), (mp.fit_many, peaks(3)):
        result = fitter(model, X, y, dict.fromkeys(names, 0.0), bounds=(-1, 1))
        page = ElementTree.fromstring(result._repr_html_())
        assert [row[0].text for row in page.iter("tr")] == ["parameter", *names]
        assert f"Warning: {names[0]}" in page[-1].text and "tex2jax_ignore" in page.get("class")


def test_reports_tell_of_refinement_narrow_losses_and_lone_hits():
    stamps, y = 1.7e9 + np.arange(10.0), 10 + 2 * np.arange(10.0)
    assert "was refined" in str(mp.fit(line, stamps, y, [1, 1]))
    assert "in 2, which were refined" in str(mp.fit_many(line, stamps, [y, y], [1, 1]))
    fits = mp.fit_many(peak, X, peaks(3), START, loss="huber", f_scale=1e-3)
    assert "in 3 of the fits, f_scale" in str(fits) and 'f_scale="auto"' in str(fits[0])
    fits = mp.fit_many(peak, X, peaks(3))
    fits.hits[:] = 1, 1, 2
    assert "best minimum in 2 of the fits" in str(fits)
    assert "only one start" in str(fits[0]) and "only one start" not in str(fits[2])


@pytest.mark.parametrize("is_lazy", [False, True])
def test_joined_datasets_do_not_lend_each_other_their_model_and_x(is_lazy):
    y = cube()[1:].chunk() if is_lazy else cube()[1:]
    first, second = (mp.fit_many(peak, x, y, START, axis=1) for x in (X, 1.5 * X))
    joined = xr.concat([first, second], "run")
    assert_same_bits(joined.isel(run=0).fits.predict(), first.fits.predict())
    for ask in joined.interval, joined.fits.predict, joined.fits[1, 0, 0].band:
        with pytest.raises(ValueError, match="Datasets that are joined"):
            ask()


@pytest.mark.parametrize(
    "options",
    [{"fixed": ["c"]}, {"absolute_sigma": True}, {"loss": "huber"}, {"bounds": (-9, 9)}],
    ids=repr,
)
def test_joined_datasets_do_not_lend_each_other_their_options(options, tmp_path):
    pair = [mp.fit_many(peak, "t", cube()[:1], START, **given) for given in ({}, options)]
    for first, second in pair, pair[::-1]:
        joined = xr.concat([first, second], "run", data_vars="all")
        assert_same_bits(joined.isel(run=0).interval(), first.interval())
        joined.isel(run=1).save(tmp_path / "fits.npz")
        for name in "aic", "fixed", "f_scale":
            found = getattr(mp.load(tmp_path / "fits.npz"), name)
            np.testing.assert_array_equal(found, getattr(second.fits, name))
        with pytest.raises(ValueError, match="when Datasets are joined"):
            joined.isel(run=1).interval()
        if "bounds" not in options:
            with pytest.raises(
                ValueError, match=f"joins fits that differ in {next(iter(options))}"
            ):
                joined.save(tmp_path / "fits.npz")


def test_labels_that_are_numbers_are_saved_as_numbers(tmp_path):
    index = pd.Index([10, 2], dtype=object, name=np.int64(3))
    mp.fit_many(peak, X, pd.DataFrame(peaks(2), index), START).save(tmp_path / "fits.npz")
    loaded = mp.load(tmp_path / "fits.npz").to_dataframe().index
    assert list(loaded) == [10, 2] and loaded.name == 3
