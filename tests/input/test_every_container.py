"""Every argument in every container gives the bits of plain arrays, or says what to do."""

import random
import re
import warnings

import astropy.units as u
import dask
import dask.array as da
import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked

import pyminpack as mp

NAMES = ("a", "tau", "c")
FITS, POINTS = 4, 12
FIT_LABELS, POINT_LABELS = ["w", "x", "y", "z"], np.arange(POINTS) * 10 + 5
UNITS = pint.UnitRegistry()
REMEDY = re.compile(r"\b(pass|give|use|write|reindex|convert|expected|must)\b", re.IGNORECASE)


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


def plain_arguments(rng, many):
    """Whole numbers, which every type holds, and the dimensions of each."""
    lead, dims = ((FITS,), ("fit",)) if many else ((), ())

    def some(*shape):
        own = many and rng.random() < 0.6
        return (lead * own + shape), dims * own

    shape, own = some(POINTS)
    x = np.cumsum(rng.integers(1, 3, shape), axis=-1), (*own, "t")
    y = np.rint(decay(x[0], 90, 6, 10) + rng.normal(0, 2, (*lead, POINTS))), (*dims, "t")
    shape, own = some(POINTS)
    sigma = rng.integers(1, 5, shape), (*own, "t")
    shape, own = some(3)
    p0 = np.array([80, 4, 8]) + rng.integers(0, 3, shape), (*own, "param")
    shape, own = some(3)
    upper = np.array([85, 20, 30]) + rng.integers(0, 9, shape), (*own, "param")
    fixed = np.arange(3) == rng.integers(1, 4), ("param",)
    given = {"x": x, "y": y, "sigma": sigma, "p0": p0, "bounds": upper, "fixed": fixed}
    return {
        name: (v.astype(bool if name == "fixed" else float), d) for name, (v, d) in given.items()
    }


def labels(dim):
    return {"fit": FIT_LABELS, "t": POINT_LABELS, "param": list(NAMES)}[dim]


def shuffled(value, dims, rng):
    """The same labelled numbers, in another order along each dimension."""
    orders = {dim: rng.permutation(len(labels(dim))) for dim in dims}
    if isinstance(value, xr.DataArray):
        return value.isel(orders)
    return value.iloc[tuple(orders.values())] if len(dims) > 1 else value.iloc[orders[dims[0]]]


def as_pandas(array, dims, rng):
    kind = pd.DataFrame if array.ndim == 2 else pd.Series
    return kind(array, *map(labels, dims))


def as_data_array(array, dims, rng):
    return xr.DataArray(array, {dim: labels(dim) for dim in dims}, dims)


def strided(array, dims, rng):
    return np.repeat(array, 2, axis=-1)[..., ::2]


def of_type(kind):
    return lambda array, dims, rng: array if array.dtype == bool else array.astype(kind)


def with_unit(unit):
    return lambda array, dims, rng: array if array.dtype == bool else array * unit


# Those that keep the order of the numbers, so that they may also hold y.
IN_ORDER = {
    "list": lambda array, dims, rng: array.tolist(),
    "fortran": lambda array, dims, rng: np.asfortranarray(array),
    "strided": strided,
    **{kind: of_type(kind) for kind in ("f4", "i2", "u8", ">f8", "O")},
    "masked": lambda array, dims, rng: np.ma.array(array, mask=False),
    "pandas": as_pandas,
    "nullable": lambda array, dims, rng: as_pandas(array, dims, rng).convert_dtypes(),
    "xarray": as_data_array,
    "dask": lambda array, dims, rng: da.from_array(array, chunks=3),
    "xarray of dask": lambda array, dims, rng: as_data_array(array, dims, rng).chunk(2),
    "astropy": with_unit(u.V),
    "pint": with_unit(UNITS.volt),
}
REORDERED = {
    "shuffled pandas": lambda *given: shuffled(as_pandas(*given), *given[1:]),
    "shuffled xarray": lambda *given: shuffled(as_data_array(*given), *given[1:]),
    "transposed pandas": lambda *given: as_pandas(*given).T,
    "transposed xarray": lambda *given: as_data_array(*given).T,
}


def in_a_list(container):
    def rows(array, dims, rng):
        if array.ndim < 2:
            return container(array, dims, rng)
        return [container(row, dims[1:], rng) for row in array]

    return rows


IN_ORDER |= {f"list of {name}": in_a_list(kind) for name, kind in IN_ORDER.items()}
CONTAINERS = IN_ORDER | REORDERED | {f"list of {n}": in_a_list(k) for n, k in REORDERED.items()}


def fitted(given, many, per_fit):
    arguments = {**given, "bounds": (0, given["bounds"])}
    with dask.config.set(scheduler="sync"):
        if not many:
            found = mp.fit(decay, **arguments)
        else:
            found = mp.fit_many(decay, **arguments, x_per_fit=per_fit, workers=1).compute()
    names = "params", "stderr", "chisq", "dof"
    is_dataset = isinstance(found, xr.Dataset)
    return [np.asarray(found[n] if is_dataset else getattr(found, n)).tobytes() for n in names]


def try_containers(choice, many, seed):
    """True if it gave the plain bits, and False if it was properly refused."""
    rng = np.random.default_rng(seed)
    plain = plain_arguments(rng, many)
    per_fit = plain["x"][0].ndim == 2
    expected = fitted({name: array for name, (array, _) in plain.items()}, many, per_fit)
    given = {
        name: CONTAINERS[choice[name]](array, dims, rng) if name in choice else array
        for name, (array, dims) in plain.items()
    }
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", mp.TracingWarning)
            found = fitted(given, many, per_fit)
    except (TypeError, ValueError, UserWarning) as error:
        assert re.search(rf"\b({'|'.join(choice)})\b", str(error)), (choice, error)
        assert REMEDY.search(str(error)), (choice, error)
        return False
    assert found == expected, choice
    return True


@pytest.mark.parametrize("many", [False, True], ids=["fit", "fit_many"])
@pytest.mark.parametrize("name", ["x", "y", "sigma", "p0", "bounds", "fixed"])
def test_each_argument_in_each_container(name, many):
    """Only a unit on a parameter is turned down, or one on sigma when y has none."""
    for seed, container in enumerate(IN_ORDER):
        has_unit = container.endswith(("astropy", "pint")) and name in ("sigma", "p0", "bounds")
        assert try_containers({name: container}, many, seed) != has_unit, container


@pytest.mark.parametrize("many", [False, True], ids=["fit", "fit_many"])
@pytest.mark.parametrize("y", ["pandas", "xarray", "list of pandas"])
@pytest.mark.parametrize("name", ["x", "sigma", "p0", "bounds", "fixed"])
def test_labels_in_another_order(name, y, many):
    for seed, container in enumerate(sorted(CONTAINERS.keys() - IN_ORDER.keys())):
        if container.startswith("list") or not (many and y.startswith("list")):
            try_containers({"y": y, name: container}, many, seed)


@pytest.mark.parametrize("container", REORDERED)
def test_where_y_has_no_labels_those_of_x_serve(container):
    rng = np.random.default_rng(0)
    x, sigma = np.arange(1.0, POINTS + 1) + np.arange(FITS)[:, None], rng.uniform(1, 2, (4, 12))
    y, dims = decay(x, 90, 6, 10) + rng.normal(0, 2, x.shape), ("fit", "t")
    expected = mp.fit_many(decay, x, y, (80, 4, 8), sigma=sigma, x_per_fit=True)
    x, sigma = as_pandas(x, dims, rng), REORDERED[container](sigma, dims, rng)
    fits = mp.fit_many(decay, x, y, (80, 4, 8), sigma=sigma, x_per_fit=True)
    assert fits.params.tobytes() == expected.params.tobytes()


@pytest.mark.parametrize("trials", [60, pytest.param(1500, marks=pytest.mark.slow)])
def test_all_arguments_in_random_containers(trials):
    draw, accepted = random.Random(trials), 0
    for seed in range(trials):
        choice = {"y": draw.choice(sorted(IN_ORDER))}
        pool = sorted(CONTAINERS if choice["y"] in ("pandas", "xarray") else IN_ORDER)
        choice |= {name: draw.choice(pool) for name in ("x", "sigma", "p0", "bounds", "fixed")}
        accepted += try_containers(choice, seed % 3 > 0, seed)
    assert accepted > trials / 2


MASKED = {
    "numpy": lambda values, mask: np.ma.array(values, mask=mask),
    "list": lambda values, mask: list(np.ma.array(values, mask=mask)),
    "nested list": lambda values, mask: [
        list(row) if row.ndim else row for row in np.ma.array(values, mask=mask)
    ],
    "astropy": lambda values, mask: Masked(values, mask=mask),
    "column": lambda values, mask: MaskedColumn(values, mask=mask),
    "dask": lambda values, mask: da.from_array(np.ma.array(values, mask=mask), 3, asarray=False),
}


@pytest.mark.parametrize("container", MASKED)
@pytest.mark.parametrize("name", ["x", "y", "sigma"])
def test_a_mask_holds_in_any_container(name, container):
    rng = np.random.default_rng(1)
    x = np.tile(np.arange(1.0, POINTS + 1), (FITS, 1))
    plain = {"x": x, "y": decay(x, 90, 6, 10) + rng.normal(0, 2, x.shape), "sigma": x**0.5}
    mask = rng.random(x.shape) < 0.25
    hidden = np.where(mask, 1e6, plain[name])
    given = plain | {name: MASKED[container](hidden, mask)}
    fits = mp.fit_many(decay, **given, p0=(80, 4, 8), x_per_fit=True).compute(scheduler="sync")
    for i, keep in enumerate(~mask):
        expected = mp.fit(decay, **{k: v[i, keep] for k, v in plain.items()}, p0=(80, 4, 8))
        one = {k: v[i] for k, v in plain.items()} | {name: MASKED[container](hidden[i], mask[i])}
        for params in fits.params[i], mp.fit(decay, **one, p0=(80, 4, 8)).params:
            assert params.tobytes() == expected.params.tobytes()
