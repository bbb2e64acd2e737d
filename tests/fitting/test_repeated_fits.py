"""A fit gives the same result whether or not fits like it have gone before."""

import contextlib
import copy
import functools
import gc
import inspect
import pickle
import sys

import numpy as np
import pytest

import pyminpack as mp

X = np.linspace(0.1, 5, 30)
Y = 3 * np.exp(-X / 1.5) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 30)
START = 2.0, 1.0, 0.0


def decay(t, height, tau, level):
    return height * np.exp(-t / tau) + level


def outcome(model, x=X, y=Y, p0=START, **options):
    """All that can be read from the result, or the error."""
    try:
        fit = mp.fit(model, x, y, p0, **options)
    except (TypeError, ValueError) as error:
        return repr(error)
    told = [fit.names, fit.status, fit.info, fit.nfev, fit.njev, fit.dof, fit.engine, fit.message]
    for each in fit, pickle.loads(pickle.dumps(fit)), copy.copy(fit):
        arrays = each.params, each.cov, each.stderr, each.chisq, each.residuals, each.predict(X + 1)
        told += [np.asarray(array).tobytes() for array in arrays]
    return told, np.array(fit.band(X)).tobytes(), str(fit)


def spoiled(array, value):
    return np.where(np.arange(len(array)) == 1, value, array)


BOUNDS = [
    (0, 2.5),
    (None, np.inf),
    [[0, None, -np.inf], (2.5, 9, None)],
    (np.array([-np.inf, 1, 0]), np.array([np.inf, 9, 1, 9, 0.4])[::2]),
    (np.zeros(3, int), [2.5]),
    {"level": (None, 0.3), "height": [2, 2]},
    {},
    # The rest are refused.
    (1, 5),
    (np.nan, 5),
    (0, np.array([5, np.nan, 5])),
    ([0, 0], 5),
    [(0, 5)] * 3,
    {"width": (0, 1)},
    {"tau": (0, 1, 2)},
    {"tau": ([0, 0], 5)},
]
VARIANTS = [
    {},
    {"x": X[:17], "y": Y[:17]},
    {"x": X[::-1], "y": Y[::-1]},
    {"x": X[:2], "y": Y[:2]},
    {"x": X[:20]},
    {"x": spoiled(X, np.nan)},
    {"x": spoiled(X, np.inf)},
    {"x": spoiled(X, np.nan), "nan_policy": "omit"},
    *({"y": spoiled(Y, np.nan), "nan_policy": policy} for policy in ("raise", "omit", "propagate")),
    {"y": spoiled(Y, np.inf)},
    {"y": np.ma.masked_greater(Y, 3)},
    {"sigma": 1 + X},
    {"sigma": 1 + X, "absolute_sigma": True},
    *({"sigma": spoiled(1 + X, value)} for value in (0, -1, np.nan, np.inf)),
    {"p0": [1, 2, 1]},
    {"p0": np.ones(3, np.float32)},
    {"p0": (1.0, np.nan, 0.0)},
    {"p0": (1.0, 1.0)},
    {"p0": (True, 2**70, 0)},
    {"p0": np.array([0.0, 9, 1, 9, 2])[::-2]},
    {"x": X.astype(">f8")},
    {"y": Y[:1], "x": X[:1]},
    {"p0": {"height": 1, "level": 0, "tau": 3}},
    {"jac": "exact"},
    {"jac": "other"},
    {"maxfev": 5},
    {"maxfev": 5.0},
    {"retry": True},
    {"retry": 1},
    {"loss": "huber", "f_scale": 0.01},
    {"loss": "huber", "f_scale": "auto"},
    {"loss": "poisson"},
    {"diag": np.array([1.0, 2, 3])},
    *({"bounds": bounds} for bounds in BOUNDS),
    {"bounds": (0, 2.5), "p0": (2.0, None, 0.0)},
    {"bounds": (0, 2.5), "p0": np.array([2, np.nan, 0])},
    {"p0": np.array([2, -np.inf, 0])},
    {"fixed": ["tau"]},
]


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda variant: "-".join(variant))
@pytest.mark.parametrize("model", [decay, functools.partial(decay)], ids=["watched", "other"])
def test_the_fits_before_make_no_difference(model, variant, monkeypatch):
    with monkeypatch.context() as patches:
        patches.setattr("pyminpack._fit.repeat_fit", lambda *arguments: None)
        expected = outcome(model, **variant)
    for before in {}, {"retry": True, "maxfev": 5}, variant:
        for _ in range(2):
            with contextlib.suppress(TypeError, ValueError):
                mp.fit(model, **{"x": X, "y": Y, "p0": START} | before)
        assert outcome(model, **variant) == expected


def test_a_result_holds_copies_of_the_data():
    for _ in range(3):
        x, y, sigma, p0 = X.copy(), Y.copy(), 1 + X, np.array(START)
        fit = mp.fit(decay, x, y, p0, sigma=sigma)
        for array in x, y, sigma, p0:
            array[:] = 7
        assert np.array_equal(fit.predict(), decay(X, *fit.params))
        assert np.array_equal(fit.band(), mp.fit(decay, X, Y, START, sigma=1 + X).band())


def test_bounds_that_change_in_place_are_followed_without_being_read_afresh(monkeypatch):
    upper = np.array([2.5, 9, 9])
    mp.fit(decay, X, Y, START)
    monkeypatch.setattr("pyminpack._fit.read_fit", None)
    for upper[0] in 2.5, 2.2, 2.8:
        for bounds in (0, upper), {"height": (None, upper[0])}:
            assert mp.fit(decay, X, Y, START, bounds=bounds).params[0] == upper[0]


def test_names_follow_the_signature():
    def model(x, *p):
        return decay(x, *p)

    for _ in range(3):
        assert mp.fit(model, X, Y, START).names == ("p0", "p1", "p2")
    model.__signature__ = inspect.signature(decay)
    assert mp.fit(model, X, Y, START).names == ("height", "tau", "level")
    del model.__signature__
    model.__wrapped__ = decay
    assert mp.fit(model, X, Y, START).names == ("height", "tau", "level")


@pytest.mark.parametrize("wrap", [lambda model: model, mp.compile], ids=["plain", "compiled"])
@pytest.mark.parametrize("engine", ["native", "python"])
def test_the_models_last_call_is_at_the_answer(engine, wrap):
    class Model:
        def __call__(self, t, top, tau, level):
            self.top = top
            return decay(t, top if engine == "native" else np.median([top]), tau, level)

    model = Model()
    wrapped = wrap(model)
    for scale in 1, 2, 3:
        fit = mp.fit(wrapped, X, scale * Y, START)
        assert fit.engine == engine
        assert type(model.top) is np.float64 and model.top == fit.params[0]


@pytest.mark.parametrize("wrap", [lambda model: model, mp.compile], ids=["plain", "compiled"])
def test_a_setting_that_matters_only_far_from_the_start_is_followed(wrap):
    class Detector:
        saturation = 30.0

        @functools.cached_property
        def gain(self):
            return 2.0

    detector = Detector()
    model = wrap(lambda x, a: np.minimum(detector.gain * a * x, detector.saturation))
    for detector.saturation in 30.0, 30.0, 30.0, 400.0, 30.0:
        fit = mp.fit(model, X, model(X, 50.0), [0.1])
        assert fit.engine == "native" and fit.params == pytest.approx([50])


def test_a_loop_sees_each_change_even_if_the_answer_does_not_show_it():
    def model(t, a):
        return np.minimum(np.exp(a) * t, cap)

    counts = set()
    for cap in [20.0] * 4 + [1e4] * 4 + [20.0] * 4:  # noqa: B007
        fit = mp.fit(model, X, 3 * X, [-2.0])
        original = mp.lmdif(lambda p: model(X, *p) - 3 * X, [-2.0])
        assert (fit.nfev, fit.params[0]) == (original.nfev, original.x[0])
        counts.add((fit.nfev, fit.params[0]))
    assert len(counts) == 2


def test_a_loop_leaks_nothing():
    def fits():
        unusable = {"y": spoiled(Y, np.nan), "nan_policy": "propagate"}
        for variant in {}, {"sigma": X}, {"bounds": (0, 9)}, {"bounds": (None, None)}, unusable:
            for _ in range(50):
                mp.fit(decay, **{"x": X, "y": Y, "p0": START} | variant)
        gc.collect()
        return sys.getallocatedblocks(), sys.getrefcount(X), sys.getrefcount(np.exp)

    fits()
    assert np.subtract(fits(), fits()).min() > -40
