"""What comes out of pandas and astropy in practice, often with as many curves as points."""

from collections import deque

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from astropy.table import Table

import pyminpack as mp
from support.curves import assert_same_fits


def uptake(t, top, half):
    return top * t / (half + t)


RNG = np.random.default_rng(3)
T, START, WELLS = np.linspace(0.5, 9, 6), [4.0, 2.0], list("ABCDEF")
X = T * RNG.uniform(0.9, 1.1, (6, 6))
Y = uptake(X, 5, RNG.uniform(1, 3, (6, 1))) + RNG.normal(0, 0.03, (6, 6))
SIGMA, STARTS = RNG.uniform(0.5, 2, (6, 6)), START * RNG.uniform(0.8, 1.2, (6, 2))
GAP = np.arange(6) == 2


def each(x, y, p0=START, **options):
    return mp.fit_many(uptake, x, y, p0, x_per_fit=True, **options)


def test_groups_of_one_length_are_matched_by_their_keys():
    x, y, sigma, p0 = (pd.Series(rows.tolist(), WELLS) for rows in (X, Y, SIGMA, STARTS))
    expected = each(X, Y, STARTS, sigma=SIGMA)
    assert_same_fits(each(x[::-1], y, p0[::-1], sigma=sigma[::-1]), expected)
    table = pd.DataFrame(STARTS, WELLS, ["top", "half"])
    assert_same_fits(each(x, y, table[::-1], sigma=sigma), expected)


def test_levels_of_an_index_are_matched_by_name():
    index = pd.MultiIndex.from_tuples(
        [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)], names=[*"ij"]
    )
    sigma = pd.DataFrame(SIGMA, index).swaplevel().sort_index()
    assert_same_fits(each(X, pd.DataFrame(Y, index), sigma=sigma), each(X, Y, sigma=SIGMA))


def test_the_labels_of_x_say_which_way_a_table_lies():
    table, expected = pd.DataFrame(Y.T, T, WELLS), mp.fit_many(uptake, T, Y, START)
    for x in table.index, table.index.to_series():
        assert_same_fits(mp.fit_many(uptake, x, table, START), expected)
    for x, y in (T, table), (T, xr.DataArray(table)), (pd.Series(T), table.reset_index(drop=True)):
        with pytest.warns(UserWarning, match="Pass axis=0 or axis=-1"):
            mp.fit_many(uptake, x, y, START)
    with pytest.raises(TypeError, match="axis=0"):
        mp.fit_many(uptake, None, table, START)
    for labels in pd.CategoricalIndex(T), T.astype(object):
        assert_same_fits(
            mp.fit_many(uptake, None, pd.DataFrame(Y, columns=labels), START), expected
        )


@pytest.mark.parametrize("lengths", [[6, 6, 6], [6, 4, 5]])
def test_lists_mean_the_same_whether_or_not_their_lengths_differ(lengths):
    xs, ys = ([row[:n] for row, n in zip(rows, lengths, strict=False)] for rows in (X, Y))
    sigma = [0.1, 0.2, 0.3]
    expected = each(xs, ys, sigma=[np.full(n, s) for n, s in zip(lengths, sigma, strict=True)])
    series = list(map(pd.Series, ys, xs))
    arrays = [xr.DataArray(y, {"t": x}) for x, y in zip(xs, ys, strict=True)]
    for x, y in (xs, ys), (None, series), ("t", arrays):
        assert_same_fits(each(x, y, sigma=sigma), expected)
    pairs = [(x, 1.0) for x in xs]
    fits = mp.fit_many(
        lambda x, *p: uptake(x[0] * x[1], *p), pairs, ys, START, sigma=sigma, x_per_fit=True
    )
    assert_same_fits(fits, expected)


def test_what_could_be_meant_either_way_is_reported():
    with pytest.warns(UserWarning, match="as many curves"):
        each(list(X), list(Y), sigma=list(SIGMA[0]))
    with pytest.warns(UserWarning, match="transposes each image"):
        mp.fit_many(uptake, X, Y[None], START, axis=(-1, -2))
    with pytest.raises(ValueError, match="pass x_per_fit=True"):
        mp.fit_many(uptake, list(X), list(Y), START)


def test_a_sorted_column_beside_a_fresh_series_is_paired_by_position():
    x = pd.Series(T[::-1]).sort_values()
    with pytest.warns(UserWarning, match="paired by position"):
        found = mp.fit(uptake, x, pd.Series(Y[0]), START)
    assert_same_fits(found, mp.fit(uptake, T, Y[0], START))


@pytest.mark.parametrize("table", [dict, Table])
def test_a_gap_in_a_column_counts_if_the_model_needs_it(table):
    unused = np.ma.array(T, mask=~GAP)
    expected = mp.fit(uptake, T[~GAP], Y[0, ~GAP], START)
    for t, policy in (np.ma.array(T, mask=GAP), "raise"), (np.where(GAP, np.nan, T), "omit"):
        x = table({"t": t, "other": unused})
        found = mp.fit(lambda d, *p: uptake(d["t"], *p), x, Y[0], START, nan_policy=policy)
        assert found.dof == 3 and np.array_equal(found.params, expected.params)


def test_missing_values_among_objects_and_masks_in_other_collections():
    masked = np.ma.array(Y, mask=np.tile(GAP, (6, 1)))
    objects = pd.DataFrame(masked.filled(np.nan)).convert_dtypes().to_numpy(object)
    for y in objects, deque(masked), dict(enumerate(masked)).values():
        assert_same_fits(each(X, y, nan_policy="omit"), each(X, masked))


@pytest.mark.parametrize(("unit", "spread"), [(u.ABmag, u.mag), (u.deg_C, u.K), (u.deg_C, u.deg_C)])
def test_sigma_has_the_unit_of_a_difference(unit, spread):
    assert_same_fits(each(X, Y * unit, sigma=SIGMA * spread), each(X, Y, sigma=SIGMA))


def test_records_are_read_by_name():
    records = np.rec.fromarrays(STARTS.T[::-1], names="half,top")
    assert_same_fits(each(X, Y, records), each(X, Y, STARTS))
    assert_same_fits(each(X, Y, records[0]), each(X, Y, STARTS[0]))


def test_other_collections_are_refused_with_the_remedy():
    groups = pd.Series(T).groupby(GAP)
    for y, remedy in ({"A": Y[0]}, "Series"), (iter(Y), r"list\(y\)"), (groups, r"agg\(list\)"):
        with pytest.raises(TypeError, match=remedy):
            each(X, y)


def test_the_axes_of_a_table_may_be_named_as_in_pandas():
    expected = mp.fit_many(uptake, T, Y, START).params
    for table, axis in (pd.DataFrame(Y), "columns"), (pd.DataFrame(Y.T), "index"):
        fits = mp.fit_many(uptake, T, table, START, axis=axis)
        np.testing.assert_array_equal(fits.params, expected)
