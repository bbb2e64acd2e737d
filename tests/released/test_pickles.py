"""What version 0.1 stored opens whole, and today's pickles name nothing private."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pyminpack as mp
from support import released
from support.curves import assert_same_fits

DATA = Path(__file__).parent / "data"
VALUES = json.loads((DATA / "values.json").read_text())
RESULTS = [name for name in VALUES if name != "dataset" and not name.startswith("compiled")]


def opened(name):
    try:
        return pickle.loads((DATA / f"{name}.pickle").read_bytes())
    except ModuleNotFoundError as error:
        if not error.name.startswith(("numpy", "dask")):
            raise
        pytest.skip(f"the file names {error.name}, which this version lacks")


def assert_has_values(thing, expected):
    found = released.public_values(thing)
    for name, value in expected.items():
        if name in ("predict()", "band()", "residuals"):  # another processor's exp may differ
            np.testing.assert_allclose(found[name], value, rtol=1e-8, atol=1e-13, err_msg=name)
        else:
            np.testing.assert_equal(found[name], value, err_msg=name)


@pytest.mark.parametrize("name", RESULTS)
def test_a_released_result_has_its_values(name):
    thing = opened(name)
    assert type(thing) is getattr(mp, type(thing).__name__)
    assert_has_values(thing, VALUES[name])
    assert_has_values(pickle.loads(pickle.dumps(thing)), VALUES[name])


@pytest.mark.parametrize("name", [name for name in RESULTS if "predict()" in VALUES[name]])
def test_a_released_fit_is_reported_and_drawn(name):
    figure = pytest.importorskip("matplotlib.pyplot")
    fit = opened(name)
    assert str(fit).startswith(VALUES[name]["message"]) and f"{fit.names[-1]} " in str(fit)
    drawn = fit.plot().axes[1].lines[-1].get_ydata()
    figure.close("all")
    np.testing.assert_allclose(drawn, VALUES[name]["residuals"], atol=1e-13)


def test_a_released_fit_gains_intervals():
    today = mp.fit(released.decay, released.T, released.curves(), released.START)
    np.testing.assert_allclose(opened("fit").interval(), today.interval(), rtol=1e-6)
    assert opened("fit-many")[1, 2]["tau"] == opened("fit-of-batch")["tau"]


def test_a_released_pickle_opens_before_anything_is_imported():
    opened("fit")
    code = "import pickle, sys; print(repr(pickle.load(open(sys.argv[1], 'rb'))))"
    command = [sys.executable, "-c", code, str(DATA / "fit-many.pickle")]
    assert "6 of 6 succeeded" in subprocess.check_output(command, text=True)


def test_a_released_lazy_result_is_computed():
    pytest.importorskip("dask.array")
    try:
        lazy = opened("fit-many-lazy")
    except (AttributeError, TypeError, ValueError, KeyError) as error:
        if "pyminpack" in f"{error} {error.__traceback__.tb_next.tb_next}":
            raise
        pytest.skip(f"this dask cannot read the graph: {error}")
    expected = released.lazy_fits().compute()
    for fits in lazy.compute(), pickle.loads(pickle.dumps(lazy)).compute():
        np.testing.assert_allclose(fits.params, expected.params, rtol=1e-6)
        assert fits.success.all() and "4 fits" in str(fits)
    np.testing.assert_array_equal(lazy.stderr.compute()[2], lazy[2].stderr)


def test_a_released_trace_keeps_its_calls():
    bard = mp.problems.least_squares("Bard")
    today = mp.lmdif(bard.fun, bard.x0, trace=True).trace
    assert mp.conformance.diff(opened("lmdif").trace, today) is None


def test_a_dataset_keeps_its_variables():
    xr = pytest.importorskip("xarray")
    dataset = released.dataset()
    assert type(dataset) is xr.Dataset
    for name, (dims, dtype, values) in VALUES["dataset"].items():
        assert (list(dataset[name].dims), str(dataset[name].dtype)) == (dims, dtype)
        if dtype == "float64":
            np.testing.assert_allclose(dataset[name], values, rtol=1e-4)
    assert len(dataset.to_dataframe()) == 2 * 3 * 3**3
    assert b"pyminpack." not in pickle.dumps(dataset)


def private_names(thing):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(thing)) if type(word) is str]
    return [word for word in words if word.startswith("pyminpack") and "._" in word]


def test_pickles_name_only_what_is_public():
    things = released.stored()
    things |= {"status": mp.Status.STOPPED, "selection": things["fit-many"][0, :]}
    assert {name: found for name, t in things.items() if (found := private_names(t))} == {}
    assert private_names(mp._running.tables.Tables)


def test_a_lazy_result_is_pickled_lazily_and_publicly():
    pytest.importorskip("dask.array")
    lazy = released.lazy_fits()
    again = pickle.loads(pickle.dumps(lazy))
    assert not private_names(lazy) and "lazy" in str(again)
    assert_same_fits(again.compute(), lazy.compute())


def test_a_pickle_keeps_attributes_and_a_copy_keeps_the_data():
    fits = mp.fit_many(lambda x, a: a * x, [1, 2], [[2, 4.1], [3, 6.2]], [1])
    for result in fits, fits[0]:
        result.sample = "quartz"
        again = pickle.loads(pickle.dumps(result))
        assert again.sample == "quartz" and np.array_equal(again.r2, result.r2)
        for copied in copy.copy(result), copy.deepcopy(result):
            np.testing.assert_array_equal(copied.predict(), result.predict())
