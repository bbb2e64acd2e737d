"""``p0``, ``bounds`` and ``fixed``: labels, flags, and models with unusual signatures."""

import collections
import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pyminpack as mp
from pyminpack import Status
from support.curves import assert_same_fits

T = np.linspace(0, 10, 30)
START = (4.0, 1.0, 0.3)


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


Y = decay(T, 5, 2, 0.5) + np.random.default_rng(0).normal(0, 0.05, (3, T.size))
BACKWARDS = {"c": 0.3, "tau": 1.0, "a": 4.0}


@pytest.mark.parametrize(
    "p0",
    [
        pd.Series(BACKWARDS),
        collections.namedtuple("Start", BACKWARDS)(**BACKWARDS),
        np.array(tuple(BACKWARDS.values()), [(name, float) for name in BACKWARDS]),
        xr.DataArray(list(BACKWARDS.values()), {"name": list(BACKWARDS)}),
        xr.Dataset(BACKWARDS),
        pd.Series(START, ["first", "second", "third"]),
        pd.Series(START, ["A", "tau", "offset"]),
        collections.namedtuple("Start", "amp tau off")(*START),
    ],
    ids=lambda p0: type(p0).__name__,
)
def test_a_labelled_start_is_read_by_name(p0):
    assert_same_fits(mp.fit(decay, T, Y[0], p0), mp.fit(decay, T, Y[0], START))
    assert_same_fits(mp.fit_many(decay, T, Y, p0), mp.fit_many(decay, T, Y, START))


def test_a_table_of_starts_is_matched_to_the_fits_and_the_parameters():
    starts = np.array(START) * [[1.0], [1.1], [1.2]]
    table = pd.DataFrame(starts, ["p", "q", "r"], ["a", "tau", "c"]).iloc[[2, 0, 1], ::-1]
    y, expected = pd.DataFrame(Y, ["p", "q", "r"]), mp.fit_many(decay, T, Y, starts)
    for p0 in table, table.T, table.assign(chisq=0.0), dict(table.items()):
        assert_same_fits(mp.fit_many(decay, T, y, p0), expected)
    rows = [dict(zip(("c", "tau", "a"), row[::-1], strict=True)) for row in starts]
    assert_same_fits(mp.fit_many(decay, T, Y, rows), expected)


def test_a_misspelt_label_is_refused():
    with pytest.raises(ValueError, match="p0 names 'tua'"):
        mp.fit(decay, T, Y[0], pd.Series({"c": 0, "tua": 1, "a": 4}))


def test_bounds_follow_the_labels_of_a_start_that_are_not_the_models():
    def model(t, *p):
        return decay(t, *p)

    start, top = pd.Series(START, [*"ABC"]), pd.Series({"C": 9, "B": 1.5, "A": 9})
    assert mp.fit(model, T, Y[0], start, bounds=(0, top)).at_bound.tolist() == [False, True, False]


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_flags_by_name(kind):
    fit = mp.fit(decay, T, Y[0], (4, 2.5, 0.3), fixed=kind({"tau": True, "c": False}))
    assert fit.fixed.tolist() == [False, True, False]
    assert fit["tau"] == 2.5 and fit["c"] != 0


def test_flags_and_values_may_share_a_dict():
    fit = mp.fit(decay, T, Y[0], (4, 2.5, 0.3), fixed={"tau": np.True_, "c": 1})
    assert fit.params[1:].tolist() == [2.5, 1.0]


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        ([0, 0, 1], "positions or flags"),
        (np.array([1, 0, 1]), "positions or flags"),
        (pd.Series({"a": 0, "tau": 0, "c": 1}), "values or flags"),
        ([True, "c"], "mixes flags"),
        ({"c": [True, False, True]}, "flag for each fit"),
    ],
)
def test_what_could_be_flags_or_not_is_refused(fixed, words):
    with pytest.raises((ValueError, TypeError), match=words):
        mp.fit_many(decay, T, Y, START, fixed=fixed)


def test_two_positions_that_look_like_flags_get_a_warning():
    with pytest.warns(UserWarning, match="read as positions"):
        assert mp.fit(lambda x, a, b: a + b * x, T, Y[0], (1, 1), fixed=[0, 1]).fixed.all()


@pytest.mark.parametrize("labelled_y", [False, True])
def test_each_side_of_bounds_is_read_by_itself(labelled_y):
    y = xr.DataArray(Y - 1, {"t": T}, ("fit", "t")) if labelled_y else Y - 1
    tau = xr.DataArray([1.5], {"param": ["tau"]})
    for given, plain in [
        ((0, tau), (0, [np.inf, 1.5, np.inf])),
        ((tau / 2, [10, 1.5, 4]), ([-np.inf, 0.75, -np.inf], [10, 1.5, 4])),
        (({"c": 0}, [None, 1.5, None]), ([-np.inf, -np.inf, 0], [np.inf, 1.5, np.inf])),
        (pd.DataFrame({"low": {"c": 0}, "high": {"c": 1}}), {"c": (0, 1)}),
    ]:
        found = mp.fit_many(decay, T, y, START, bounds=given).params
        np.testing.assert_array_equal(
            found, mp.fit_many(decay, T, Y - 1, START, bounds=plain).params
        )


def keyword_only(t, a, *, tau, c, label="decay"):
    return decay(t, a, tau, c)


def with_a_middle_one(t, a, power, tau, c):
    return decay(t, a, tau, c) * power


@pytest.mark.parametrize("p0", [START, BACKWARDS])
@pytest.mark.parametrize(
    "model",
    [keyword_only, mp.compile(keyword_only), functools.partial(with_a_middle_one, power=1.0)],
)
def test_parameters_that_go_by_keyword(model, p0):
    fit = mp.fit(model, T, Y[0], p0)
    assert (fit.names, fit.engine) == (("a", "tau", "c"), "native")
    assert_same_fits(fit, mp.fit(decay, T, Y[0], START))
    assert_same_fits(mp.fit_many(model, T, Y, p0), mp.fit_many(decay, T, Y, START))
    np.testing.assert_array_equal(fit.predict([1, 2]), decay(np.array([1.0, 2]), *fit.params))


def test_a_parameter_with_a_default_keeps_it_unless_it_is_named():
    def model(t, a=5.0, tau=1.0, c=0.5):
        return decay(t, a, tau, c)

    fit = mp.fit(model, T, Y[0], {"tau": 1})
    assert fit.names == ("tau",)
    assert fit["tau"] == mp.fit(decay, T, Y[0], (5, 1, 0.5), fixed=["a", "c"])["tau"]


def test_a_bad_start_or_sigma_costs_that_curve_alone():
    good, starts, sigma = mp.fit_many(decay, T, Y, START), np.tile(START, (3, 1)), np.ones(Y.shape)
    starts[1, 1], sigma[1, 7] = -1, 0
    for change in (
        {"p0": starts, "bounds": (-0.5, 9)},
        {"sigma": sigma},
        {"bounds": {"a": (0, [9, -1, 9])}},
    ):
        fits = mp.fit_many(decay, T, Y, **{"p0": START} | change)
        assert fits.status[1] == Status.INVALID_DATA and np.isnan(fits.params[1]).all()
        assert_same_fits(fits, good, [0, 2], [0, 2])
        with pytest.raises(ValueError, match=r"\[1"):
            mp.fit_many(decay, T, Y, **{"p0": START} | change, nan_policy="raise")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sigma": np.arange(30.0)}, r"sigma\[0\] is 0"),
        ({"bounds": (2, 9)}, "tau = 1.0 is not in"),
        ({"p0": {"a": [4, 5, 6], "tau": -1, "c": 0}, "bounds": (0, 9)}, "tau = -1.0 is not in"),
        ({"p0": np.tile(START, (3, 1)), "bounds": (9, 0)}, "lower <= upper"),
    ],
)
def test_what_all_fits_share_still_raises(change, words):
    with pytest.raises(ValueError, match=words):
        mp.fit_many(decay, T, Y, **{"p0": START} | change)


@pytest.mark.parametrize(
    "labelled",
    [
        pd.Series({"Tau": 2}),
        collections.namedtuple("One", "Tau")(2),
        xr.DataArray([2], {"k": ["Tau"]}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_foreign_label_is_neither_a_position_nor_for_all(labelled):
    for change in {"fixed": labelled}, {"bounds": (0, labelled)}:
        with pytest.raises(ValueError, match="names 'Tau'"):
            mp.fit(decay, T, Y[0], (1, 1, 1), **change)


def test_a_foreign_label_for_each_parameter_is_read_in_order():
    labels = ["A", "tau", "offset"]
    top, flags = pd.Series([9, 1.5, 9], labels), pd.Series([False, False, True], labels)
    expected = mp.fit(decay, T, Y[0], START, bounds=(0, [9, 1.5, 9]), fixed=["c"])
    assert_same_fits(mp.fit(decay, T, Y[0], START, bounds=(0, top), fixed=flags), expected)


def test_the_parameters_of_lmfit_keep_their_settings():
    lmfit = pytest.importorskip("lmfit")
    p0 = lmfit.create_params(a=4, tau={"value": 1, "max": 1.5}, c={"value": 0.3, "vary": False})
    expected = mp.fit(decay, T, Y[0], START, bounds={"tau": (None, 1.5)}, fixed=["c"])
    assert_same_fits(mp.fit(decay, T, Y[0], p0), expected)
    with pytest.warns(UserWarning, match="bounds is used in place of the min and max"):
        mp.fit(decay, T, Y[0], p0, bounds=(0, 9))
    p0["a"].expr = "2 * tau"
    with pytest.raises(ValueError, match=r"p0\['a'\] is tied"):
        mp.fit(decay, T, Y[0], p0)


@pytest.mark.parametrize("kind", ["pandas", "xarray"])
def test_a_list_may_hold_each_parameters_values_for_all_fits(kind):
    y = pd.DataFrame(Y, ["u", "v", "w"])  # as many fits as parameters
    y = y if kind == "pandas" else xr.DataArray(y, dims=("well", "t"))
    top = y.max(axis=1)
    for p0, upper in ([top, 1, 0.3], [top + 1, 9, 1]), ([top, top / 4, top / 9], [top + 1] * 3):
        fits = mp.fit_many(decay, T, y, p0, bounds=(0, upper))
        start, high = (np.transpose(np.broadcast_arrays(*items)) for items in (p0, upper))
        expected = mp.fit_many(decay, T, Y, start, bounds=(0, high))
        np.testing.assert_array_equal(fits.params, expected.params)


def test_names_in_another_case_are_not_read_by_position_out_of_their_places():
    with pytest.raises(ValueError, match="p0 names 'Tau'"):
        mp.fit(decay, T, Y[0], pd.Series({"Tau": 1.0, "A": 4.0, "C": 0.3}))
    with pytest.raises(ValueError, match="bounds names 'Tau'"):
        mp.fit(decay, T, Y[0], START, bounds=(0, pd.Series({"Tau": 4.5, "A": 9, "C": 1})))
    in_place = pd.Series(START, ["A", "Tau", "C"])
    assert_same_fits(mp.fit(decay, T, Y[0], in_place), mp.fit(decay, T, Y[0], START))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"fixed": pd.Series({"a": None, "tau": 2.0})}, r"fixed\['a'\] is nan; leave it out"),
        ({"bounds": (0, pd.Series({"a": None, "tau": 9}))}, "bounds of a.*write -inf or inf"),
        ({"bounds": [(0, 9)] * 3}, "bounds must be a pair.*a dict"),
        ({"sigma": np.where(T > 0, 1, np.nan)}, r"sigma\[0\] is nan.*masking"),
    ],
)
def test_empty_cells_and_lists_of_pairs_get_a_remedy(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        mp.fit(decay, T, Y[0], START, **options)
