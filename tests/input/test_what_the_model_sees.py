"""An x that is more than float64 arrays: tables, dates, units and gaps."""

import array
import collections

import astropy.units as u
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

import pyminpack as mp
from support.curves import assert_same_fits, line

T = np.linspace(1, 10, 20)
NOISE = np.random.default_rng(0).normal(0, 0.01, T.size)
UNITS = pint.UnitRegistry()
EPOCH = 1_700_000_000 * 10**9
TABLE = pd.DataFrame(
    {"u": T, "v": T**2, "note": "text", "spare": np.nan}, index=100 + np.arange(20)
)
SORTED = pd.Series(T, np.arange(20)[::-1])  # as after sort_values
Pair = collections.namedtuple("Pair", "u v")

pytestmark = pytest.mark.filterwarnings("ignore::pyminpack.TracingWarning")

# x, and a model that needs it as it is.
NEEDED = {
    "table": (TABLE, lambda d, a, b: a * d["u"] + b * d.v),
    "std": (TABLE.u, lambda x, a, b: a * x / x.std() + b),
    "iloc": (TABLE.u, lambda x, a, b: a * (x - x.iloc[0]) + b),
    "values": (TABLE.u, lambda x, a, b: a * x.values + b),
    "range": (range(20), lambda i, a, b: a * T[i] + b),
    "named tuple": (Pair(T, T**2), lambda x, a, b: a * x.u + b * x.v),
    "tuple with a flag": ((T, "double"), lambda x, a, b: a * x[0] * len(x[1]) + b),
    "dates": (
        np.datetime64("2024-01-01") + np.arange(20),
        lambda x, a, b: a * ((x - x[0]) / np.timedelta64(1, "D")) + b,
    ),
    "durations": (
        pd.Series(pd.to_timedelta(T, "min")),
        lambda x, a, b: a * x.dt.total_seconds() + b,
    ),
    "nanoseconds": (EPOCH + 37 * np.arange(20), lambda x, a, b: a * (x - EPOCH) + b),
    "astropy degrees": (9 * T * u.deg, lambda x, a, b: a * np.sin(x) + b),
    "pint degrees": (9 * T * UNITS.degree, lambda x, a, b: a * np.sin(x) + b),
    "data array": (xr.DataArray(T, dims="t"), lambda x, a, b: a * (x - x.mean("t")) + b),
    "complex": (1j * T, lambda s, a, b: a * abs(1 / (1 + s)) + b),
}


def bare(values):
    return np.asarray(getattr(values, "magnitude", values), float)


@pytest.mark.parametrize("case", NEEDED)
def test_the_model_sees_the_x_that_it_understands(case):
    x, model = NEEDED[case]
    y = bare(model(x, 2.0, 3.0)) + NOISE
    expected = mp.lmdif(lambda p: bare(model(x, *p)) - y, [1.5, 1]).x
    fit, fits = mp.fit(model, x, y, [1.5, 1]), mp.fit_many(model, x, [y, y], [1.5, 1])
    assert fit.params.tobytes() == fits.params[1].tobytes() == expected.tobytes()
    for curve in fit.predict(), fit.predict(x), fits[0].predict():
        np.testing.assert_array_equal(curve, bare(model(x, *expected)))


@pytest.mark.parametrize("case", ["table", "std", "dates", "nanoseconds", "astropy degrees"])
@pytest.mark.parametrize("lengths", [(20, 20), (20, 13)])
def test_each_fit_may_have_its_own_such_x(case, lengths):
    x, model = NEEDED[case]
    xs = [x[-length:] for length in lengths]
    ys = [bare(model(x, 2.0, 3.0)) + NOISE[: len(x)] for x in xs]
    fits = mp.fit_many(model, xs, ys, [1.5, 1], x_per_fit=True)
    for i in range(2):
        assert_same_fits(fits, mp.fit(model, xs[i], ys[i], [1.5, 1]), i)


@pytest.mark.parametrize(
    ("x", "model"),
    [
        (TABLE.u, line),
        (TABLE.u, lambda x, a, b: a + b * (x - x[0])),
        (TABLE.u, lambda x, a, b: a + b * np.append(x[1:] - x[:-1], 9)),
        (TABLE[["u", "v"]], lambda x, a, b: a * x[:, 0] + b * x[:, 1]),
        (SORTED, lambda x, a, b: a + b * (x - x[0])),
        (SORTED, lambda x, a, b: a + b * (x - x[0]) / x.mean() / np.std(x)),
        (SORTED, lambda x, a, b: a + b * x / x[np.argmax(x[:15])]),
        (pd.Series(T), lambda x, a, b: a * x + b * x[::-1] ** 2),
        (xr.DataArray(T, {"t": T}), lambda x, a, b: a * x + b * x[::-1] ** 2),
        (array.array("d", T), lambda x, a, b: a * np.exp(-x / b)),
        (np.c_[T, T**2].view(np.matrix), lambda x, a, b: x @ np.array([a, b])),
        (T * u.s, lambda x, a, b: a * np.exp(-x / b)),
    ],
)
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_model_written_for_arrays_gets_arrays_and_runs_natively(x, model):
    y = model(np.asarray(x), 2, 3) + NOISE
    fit = mp.fit(model, x, y, [1, 1])
    assert fit.engine == "native"
    assert_same_fits(fit, mp.fit(model, np.asarray(x), y, [1, 1]))


@pytest.mark.parametrize("dtype", ["f4", "i2", "i8"])
def test_narrow_numbers_in_a_table_are_widened_like_an_arrays(dtype):
    x = pd.Series(np.arange(20) * 1000, dtype=dtype)
    wide = x.astype(float)
    for model in (lambda x, a, b: a * x**5 / 1e20 + b), (lambda x, a, b: a * x / x.std() + b):
        y = model(wide, 2, 3) + NOISE
        assert_same_fits(mp.fit(model, x, y, [1, 1]), mp.fit(model, wide, y, [1, 1]))


def test_large_integers_neither_wrap_round_nor_are_rounded():
    x, steps = EPOCH + 10**16 * np.arange(20), 37 * np.arange(20)
    square = mp.fit(lambda x, a, b: a * (x * x) / 1e36 + b, x, 2 * (x / 1e18) ** 2 + 3, [1, 1])
    np.testing.assert_allclose(square.params, [2, 3])
    y = 2 * steps + 3
    both = mp.fit(lambda x, a, b: a * (x - x[0]) + b * (x * x / EPOCH**2), EPOCH + steps, y, [1, 1])
    np.testing.assert_allclose(both.params, [2, 3])


def test_a_table_that_the_model_writes_to_is_left_alone():
    def model(d, a, b):
        d["u"] -= 1
        return a * d["u"] + b

    table = TABLE.copy()
    np.testing.assert_allclose(mp.fit(model, table, 2 * T + 3, [1, 1]).params, [2, 5])
    assert table.equals(TABLE)


@pytest.mark.parametrize("case", ["dates", "nanoseconds"])
def test_an_x_that_neither_converts_nor_suits_the_model_gets_the_remedy(case):
    def model(x, a, b):
        x -= 0.5
        return a * x + b

    with pytest.raises((TypeError, ValueError), match=r"x .*x - x\.min\(\)"):
        mp.fit(model, NEEDED[case][0], T, [1, 1])


def test_an_empty_cell_that_the_model_needs_is_a_gap():
    table, model = TABLE.copy(), NEEDED["table"][1]
    table.loc[104, "v"], keep = np.nan, np.arange(20) != 4
    y = 2 * T + 3 * T**2 + NOISE
    with pytest.raises(ValueError, match=r"x\[4\] is missing.*omit"):
        mp.fit(model, table, y, [1, 1])
    fit = mp.fit(model, table, y, [1, 1], nan_policy="omit")
    assert_same_fits(fit, mp.fit(model, table[keep], y[keep], [1, 1]))
    with pytest.raises(ValueError, match=r"x has gaps.*dropna"):
        mp.fit(lambda d, a, b: a + b * d.v / len(d), table, y, [1, 1], nan_policy="omit")


@pytest.mark.parametrize(("volt", "millivolt"), [(u.V, u.mV), (UNITS.V, UNITS.mV)])
def test_sigma_is_put_in_the_unit_of_y(volt, millivolt):
    y, sigma = 2 + 3 * T + NOISE, 10 * T * millivolt
    plain = bare(sigma.to(volt))
    expected = mp.fit(line, T, y, [1, 1], sigma=plain, absolute_sigma=True)
    assert_same_fits(mp.fit(line, T, y * volt, [1, 1], sigma=sigma, absolute_sigma=True), expected)
    mixed = [y * volt, (y * volt).to(millivolt)]
    fits = mp.fit_many(line, T, mixed, [1, 1], sigma=sigma, absolute_sigma=True)
    np.testing.assert_allclose(fits.params, [expected.params] * 2, rtol=1e-7)
    matrix = np.diag(100 * T**2) * millivolt**2
    fit = mp.fit(line, T, y * volt, [1, 1], sigma=matrix, absolute_sigma=True)
    np.testing.assert_allclose(fit.stderr, expected.stderr, rtol=1e-6)


def test_a_spread_of_temperatures_has_no_offset():
    y = UNITS.Quantity(2 + 3 * T + NOISE, "degC")
    expected = mp.fit(line, T, y.magnitude, [1, 1], sigma=0.5, absolute_sigma=True)
    for unit in "degC", "K":
        sigma = UNITS.Quantity(0.5, unit)
        assert_same_fits(mp.fit(line, T, y, [1, 1], sigma=sigma, absolute_sigma=True), expected)


def test_a_model_that_returns_a_quantity_is_put_in_the_unit_of_y():
    fit = mp.fit(lambda x, a, b: (a + b * x) * u.V, T, (2 + 3 * T) * 1000 * u.mV, [1, 1])
    np.testing.assert_allclose(fit.params, [2, 3])


def test_a_new_x_is_put_in_the_unit_of_the_datas():
    fit = mp.fit(line, T * u.ms, 2 + 3 * T, [1, 1])
    np.testing.assert_allclose(fit.predict([0.004] * u.s), [14])


def test_a_unit_that_cannot_be_honoured_is_never_dropped_in_silence():
    y = 2 + 3 * T
    with pytest.raises(ValueError, match=r"sigma has the unit s.*y's unit, V"):
        mp.fit(line, T, y * u.V, [1, 1], sigma=1 * u.s)
    with pytest.warns(UserWarning, match=r"fixed\['a'\] has the unit cm"):
        mp.fit(line, T, y * u.m, [1, 1], fixed={"a": 200 * u.cm})
    with pytest.warns(UserWarning, match="such as degrees"):
        mp.fit(lambda x, a, b: a * np.sin(x + b), T * u.deg, y, [1, 1])
    labelled = xr.DataArray(y, dims="t", attrs={"units": "V"})
    with pytest.warns(UserWarning, match="sigma has the units 'mV'"):
        mp.fit(line, T, labelled, [1, 1], sigma=labelled.assign_attrs(units="mV"))


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: a + b * (x - x.mean()),
        lambda x, a, b: a + b * x / len(x),
        lambda x, a, b: a + b * (x[-1] - x),
        lambda x, a, b: a + b * np.cumsum(x[::-1])[::-1],
    ],
)
def test_a_gap_in_x_gives_the_answer_of_the_short_curve(model, masked):
    lengths = [20, 12, 17]
    gaps = np.arange(20) >= np.array(lengths)[:, None]
    y = np.array([np.resize(model(T[:k], 3, 2) + NOISE[:k], 20) for k in lengths])
    x = np.ma.array([T] * 3, mask=gaps) if masked else np.where(gaps, np.nan, T)
    fits = mp.fit_many(model, x, y, [1, 1], x_per_fit=True, nan_policy="omit")
    for i, k in enumerate(lengths):
        short = mp.fit(model, T[:k], y[i, :k], [1, 1])
        assert_same_fits(fits, short, i)
        alone = mp.fit(model, x[i], y[i], [1, 1], nan_policy="omit")
        assert_same_fits(alone, short)
        np.testing.assert_array_equal(alone.residuals[:k], short.residuals)


def test_a_gap_in_x_with_a_captured_array():
    x, keep = np.where(np.arange(20) == 5, np.nan, T), np.arange(20) != 5
    fit = mp.fit(lambda x, a, b: a * x + b * T**2, x, 2 * T + T**2, [1, 1], nan_policy="omit")
    np.testing.assert_allclose(fit.params, [2, 1])
    assert fit.dof == keep.sum() - 2
    with pytest.raises(ValueError, match="mark the missing points in y"):
        mp.fit(lambda x, a, b: a * x.mean() + b * T, x, T, [1, 1], nan_policy="omit")


def test_series_that_list_their_points_in_other_orders():
    x, y, sigma = TABLE.u, 2 + 3 * TABLE.u + NOISE, TABLE.v
    expected = mp.fit(line, T, y.to_numpy(), [1, 1], sigma=T**2)
    assert_same_fits(mp.fit(line, x, y, [1, 1], sigma=sigma[::-1]), expected)
    assert_same_fits(mp.fit(line, x, y.to_numpy(), [1, 1], sigma=sigma[::-1]), expected)
    assert_same_fits(mp.fit(line, pd.Series(T), y, [1, 1], sigma=sigma), expected)
    with pytest.raises(ValueError, match="x has the labels of y in another order"):
        mp.fit(line, x[::-1], y, [1, 1])
    with pytest.warns(UserWarning, match="x and y have different labels"):
        mp.fit(line, x.iloc[1:], y.iloc[:-1], [1, 1])


def test_with_as_many_fits_as_points_a_vector_of_x_is_unclear():
    def model(x, a):
        return a * x[0] * x[1]

    gain = T[::-1]
    y = 2 * gain[:, None] * T
    with pytest.raises(ValueError, match=r"x\[0\]\[:, None\].*x\[0\]\[None, :\]"):
        mp.fit_many(model, (T, gain), y, [1], x_per_fit=True)
    fits = mp.fit_many(model, (T[None, :], gain[:, None]), y, [1], x_per_fit=True)
    np.testing.assert_allclose(fits.params, 2)
    with pytest.warns(UserWarning, match=r"x\[1\]\[:, None\].*read as the first"):
        released = mp.fit_many(model, (np.tile(T, (20, 1)), gain), y, [1], x_per_fit=True)
    np.testing.assert_allclose(released.params, 2)


def test_flags_in_series_are_added_as_numbers():
    x, y = (pd.Series(T > 3), pd.Series(T > 6)), 2.0 * (T > 3) + 2 * (T > 6) + 1
    fit = mp.fit(lambda x, a, b: a * (x[0] + x[1]) + b, x, y, [1, 1])
    np.testing.assert_allclose(fit.params, [2, 1])


def test_indexing_is_by_position_in_dates_and_large_integers_too():
    steps = 37 * np.arange(20)
    stamps = pd.Series(EPOCH + steps, SORTED.index)
    dates, tick = stamps.astype("M8[ns]"), np.timedelta64(1, "ns")
    for x, unit in (stamps, 1), (stamps.tolist(), 1), (dates, tick):
        fit = mp.fit(lambda x, a, b, k=unit: a * ((x - x[0]) / k) + b, x, 2 * steps + 3, [1, 1])
        np.testing.assert_allclose(fit.params, [2, 3])
        np.testing.assert_allclose(fit.predict(x), 2 * steps + 3)


def test_a_model_that_mixes_the_ways_of_arrays_and_of_pandas_gets_a_warning():
    def model(x, a, b):
        return a * (x - x[0]) / x.std() + b

    with pytest.warns(UserWarning, match=r"two ways.*to_numpy.*iloc"):
        np.testing.assert_allclose(mp.fit(model, SORTED, model(T, 2, 3), [1, 1]).params, [2, 3])


def test_dimensions_of_x_are_broadcast_by_name():
    x = xr.DataArray(T, dims="row"), xr.DataArray(T**2, dims="column")
    fit = mp.fit(lambda x, a, b: a * x[0] + b * x[1], x, 2 * T[:, None] + 3 * T**2, [1, 1])
    np.testing.assert_allclose(fit.params, [2, 3])


def test_a_model_that_takes_none_is_given_none():
    def model(x, a, b):
        return line(T if x is None else x, a, b)

    np.testing.assert_allclose(mp.fit(model, None, pd.Series(2 + 3 * T), [1, 1]).params, [2, 3])
    with pytest.warns(UserWarning, match="x=None could stand for the labels"):
        np.testing.assert_allclose(mp.fit(model, None, 2 + 3 * TABLE.u, [1, 1]).params, [2, 3])


@pytest.mark.parametrize(
    ("ohm", "milliamp", "volt"), [(u.Ohm, u.mA, u.V), (UNITS.ohm, UNITS.mA, UNITS.V)]
)
def test_the_unit_of_x_carries_through_to_that_of_y(ohm, milliamp, volt):
    def model(current, r):
        return current * (r * ohm)

    x, y = T * milliamp, 2 * T * volt
    np.testing.assert_allclose(mp.fit(model, x, y, [1]).params, 2000)
    fits = mp.fit_many(model, [x, x[1:]], [y, y[1:]], [1], x_per_fit=True)
    np.testing.assert_allclose(fits.params, 2000)


def test_a_factor_between_units_that_the_model_does_not_name_gets_a_warning():
    with pytest.warns(UserWarning, match="gives mm from x, and y is in m"):
        np.testing.assert_allclose(mp.fit(lambda x, a: a * x, T * u.mm, 2 * T * u.m, [1]).params, 2)


def test_a_dict_is_copied_like_an_array():
    def model(d, a, b):
        d["u"] -= 1
        return a * d["u"] + b

    x = {"u": T.copy()}
    fit = mp.fit(model, x, 2 * T + 3, [1, 1])
    np.testing.assert_allclose(fit.params, [2, 5])
    fit.predict(x)
    assert np.array_equal(x["u"], T)


HOLES = np.isin(np.arange(20), [8, 18])
TABLES = {
    "frame": pd.DataFrame,
    "frame with text": lambda columns: pd.DataFrame(columns).assign(note="text"),
    "nullable": lambda columns: pd.DataFrame(columns, dtype="Float64"),
    "dict": dict,
    "dict of series": lambda columns: {k: pd.Series(v) for k, v in columns.items()},
    "dict of masked": lambda columns: {
        k: np.ma.masked_equal(np.nan_to_num(v, nan=-9), -9) for k, v in columns.items()
    },
    "dataset": lambda columns: xr.Dataset({k: ("i", v) for k, v in columns.items()}),
    "records": lambda columns: np.rec.fromarrays(list(columns.values()), names=list(columns)),
}


def window(d, a, b):
    t = np.asarray(d["t"], float)
    return a + b * np.where((t > 4) & (t < 6), t, 0)


@pytest.mark.parametrize("kind", TABLES)
def test_the_gaps_that_count_are_those_that_the_model_reads(kind):
    columns = {"t": np.where(HOLES, np.nan, T), "spare": np.where(T < 3, np.nan, T)}
    x, y = TABLES[kind](columns), window({"t": T}, 2, 3) + NOISE
    expected = mp.fit(window, {"t": T[~HOLES]}, y[~HOLES], [1, 1])
    assert_same_fits(mp.fit(window, x, y, [1, 1], nan_policy="omit"), expected)
    for m in 20, 15:
        xs, ys = [x, TABLES[kind]({"t": T[:m], "spare": columns["spare"][:m]})], [y, y[:m]]
        fits = mp.fit_many(window, xs, ys, [1, 1], x_per_fit=True, nan_policy="omit")
        assert_same_fits(fits, expected, 0)
        assert fits.dof[1] == m - 2
        fits = mp.fit_many(window, xs, ys, [1, 1], x_per_fit=True)
        assert fits.success.tolist() == ["masked" in kind, True]
    if kind in ("dict", "dict of series"):  # version 0.1 let a model fill the gaps of a dict
        with pytest.warns(UserWarning, match=r"x\[8\] is missing, but the model gives a number"):
            assert mp.fit(window, x, y, [1, 1]).dof == T.size - 2
    elif "masked" not in kind:
        with pytest.raises(ValueError, match=r"x\[8\] is missing"):
            mp.fit(window, x, y, [1, 1])


def test_a_column_may_be_empty_in_the_rows_that_do_not_use_it():
    x = pd.DataFrame({"early": np.where(T < 5, T, np.nan), "late": np.where(T < 5, np.nan, T)})
    fit = mp.fit(lambda d, a, b: a + b * np.where(T < 5, d.early, d.late), x, 2 + 3 * T, [1, 1])
    assert fit.dof == 18


def test_a_missing_category_is_a_gap():
    x, y = TABLE.assign(kind=pd.Categorical(["p", "q", None, "p"] * 5)), 2 * T + [3, 0, 3, 3] * 5
    fit = mp.fit(lambda d, a, b: a * d.u + b * (d.kind == "p"), x, y, [1, 1], nan_policy="omit")
    np.testing.assert_allclose(fit.params, [2, 3])


def test_each_fit_may_lack_some_dates():
    dates, model = NEEDED["dates"]
    x, y = np.where(HOLES, np.array("NaT", dates.dtype), dates), model(dates, 2, 3) + NOISE
    fits = mp.fit_many(model, [x, dates], [y, y], [1, 1], x_per_fit=True, nan_policy="omit")
    assert_same_fits(fits, mp.fit(model, dates[~HOLES], y[~HOLES], [1, 1]), 0)


def test_a_gap_that_changes_the_other_points_of_a_table_costs_that_fit():
    xs = [TABLE, TABLE.assign(u=np.where(HOLES, np.nan, T))]
    with pytest.warns(UserWarning, match=r"dropna.*fit\[1\]"):
        fits = mp.fit_many(
            lambda d, a, b: a + b * d.u / len(d),
            xs,
            [T, T],
            [1, 1],
            x_per_fit=True,
            nan_policy="omit",
        )
    assert fits.status.tolist() == [mp.Status.CONVERGED, mp.Status.INVALID_DATA]


@pytest.mark.parametrize("first", [T * np.nan, np.where(T > 1, np.nan, T), 0 * T, T[:2]])
def test_a_useless_first_curve_does_not_hide_that_the_model_mixes_its_points(first):
    x = np.where(T > 6, np.nan, T)
    xs, ys = [first] * 20 + [x], [T[: first.size]] * 20 + [3 + 2 * (x - np.nanmean(x))]
    fits = mp.fit_many(
        lambda x, a, b: a + b * (x - x.mean()), xs, ys, [1, 1], x_per_fit=True, nan_policy="omit"
    )
    np.testing.assert_allclose(fits.params[-1], [3, 2])


def test_the_labels_inside_a_dict_or_a_dataset_are_compared_with_ys():
    def model(d, a, b):
        return a + b * d["u"]

    y, backwards = 2 + 3 * TABLE.u, TABLE[["u"]][::-1]
    with pytest.raises(ValueError, match="x has the labels of y in another order"):
        mp.fit(model, dict(backwards.items()), y, [1, 1])
    with pytest.raises(ValueError, match="x is not aligned with y"):
        mp.fit(model, backwards.to_xarray(), y.to_xarray(), [1, 1])
    with pytest.raises(ValueError, match=r"x\[0\] has the labels of y\[0\] in another order"):
        mp.fit_many(model, [dict(backwards.items())] * 2, [y, y], [1, 1], x_per_fit=True)


@pytest.mark.parametrize("units", [u, UNITS], ids=["astropy", "pint"])
def test_a_model_that_may_be_written_for_bare_degrees_or_percent_gets_a_warning(units):
    angle = 15 * T
    y = 3 * np.cos(np.radians(angle))
    with pytest.warns(UserWarning, match="x has a unit.*pass its bare numbers"):
        mp.fit(lambda x, a: a * np.cos(x * np.pi / 180), angle * units.deg, y, [1])
    with pytest.warns(UserWarning, match="x has a unit.*pass its bare numbers"):
        mp.fit(lambda x, tau: np.exp(-x / tau), T * units.percent, np.exp(-T / 2), [1])
    fit = mp.fit(lambda x, a: a * np.cos(x[0]) * x[1], (angle * units.deg, T), y * T, [1])
    np.testing.assert_allclose(fit.params, 3)


def test_a_model_that_returns_the_rows_in_another_order_is_refused():
    def by_group(d, a):
        return pd.concat([a * group["u"] for _, group in d.groupby("odd")])

    table = TABLE.assign(odd=np.arange(20) % 2)
    with pytest.raises(ValueError, match=r"model returns the rows of x.*reindex\(x.index\)"):
        mp.fit(by_group, table, 2 * T, [1])
    fit = mp.fit(lambda d, a: by_group(d, a).reindex(d.index), table, 2 * T, [1])
    np.testing.assert_allclose(fit.params, 2)


def test_the_remedy_suits_the_kind_of_x():
    with pytest.raises(TypeError, match=r"KeyError\('w'\).*Mend the model"):
        mp.fit(lambda d, a: a * d["w"], TABLE, T, [1])
    with pytest.raises(TypeError, match="x can be a name only if y is a DataArray"):
        mp.fit(line, "u", TABLE["v"], [1, 1])
