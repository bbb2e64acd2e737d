"""Unbounded curve_fit runs a pure model natively, and nothing but its speed shows that."""

import concurrent.futures
import functools
import math
import warnings

import numpy as np
import pytest

from pyminpack import _core, compat
from support.original import assert_same_bits

RNG = np.random.default_rng(3)
X = np.linspace(-5, 5, 64)
NOISE = RNG.normal(0, 0.1, 64)
SIGMA = RNG.uniform(0.05, 0.2, 64)
P0 = (2.5, 0, 1.2, 0.8)
T = np.linspace(0.5, 6, 23)


def peak(x, a, mu, s, c):
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


Y = peak(X, 3, 0.4, 0.9, 1) + NOISE
DECAY = 3 * np.exp(-T / 2) + NOISE[:23] / 5
TABLE = np.column_stack([X, Y])


@pytest.fixture
def finished(monkeypatch):
    """For each native attempt, whether it gave the answer."""
    log, attempt = [], _core.curve_fit

    def noted(*arguments):
        found = attempt(*arguments)
        log.append(found is not None)
        return found

    monkeypatch.setattr(_core, "curve_fit", noted)
    return log


def outcome(f, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = compat.curve_fit(f, *args, full_output=True, **options)
        except Exception as error:
            result = type(error), str(error)
    return result, [(w.category, str(w.message), w.filename, w.lineno) for w in caught]


def assert_identical(ours, expected):
    assert type(ours) is type(expected)
    if isinstance(ours, dict):
        assert_identical([*ours.items()], [*expected.items()])
    elif isinstance(ours, tuple | list):
        for pair in zip(ours, expected, strict=True):
            assert_identical(*pair)
    elif isinstance(ours, np.ndarray):
        assert (ours.dtype, ours.shape) == (expected.dtype, expected.shape)
        assert_same_bits(ours, expected)
    else:
        assert ours == expected


def as_through_python(model, *args, **options):
    """Hold every call against that of a model with a side effect. Returns the common outcome."""
    calls = []

    @functools.wraps(model)
    def impure(*arguments):
        calls.append(1)
        return model(*arguments)

    expected = outcome(impure, *args, **options)
    if len(expected[0]) == 5:
        assert len(calls) == expected[0][2]["nfev"]
    # A model is traced when it is seen for the second time.
    for _ in range(3):
        assert_identical(outcome(model, *args, **options), expected)
    return expected


@pytest.mark.parametrize("constants", ["argonne", "ieee"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"p0": None},
        {"p0": [2, 0, 1, 1]},
        {"p0": [P0]},
        {"absolute_sigma": True},
        *({"sigma": s} for s in (0.3, [0.3], 2, SIGMA, np.float32(SIGMA), SIGMA[::-1])),
        {"sigma": SIGMA, "absolute_sigma": 1},
        {"xdata": list(X), "ydata": np.float32(Y)},
        {"xdata": TABLE[:, 0], "ydata": TABLE[:, 1]},
        {"ydata": np.where(X > 4, np.nan, Y), "nan_policy": "omit", "sigma": SIGMA},
        {"check_finite": False, "method": "lm", "bounds": (-np.inf, np.inf), "col_deriv": 1},
        *({"ftol": 1e-3}, {"xtol": 1e-2}, {"gtol": 0.1}, {"ftol": 0, "xtol": 0}),
        *({"epsfcn": 1e-6}, {"epsfcn": -1}, {"factor": 0.1}, {"diag": [1, 2, 3, 4, 5]}),
        *({"maxfev": 7}, {"maxfev": -1}, {"Dfun": None}),
    ],
    ids=lambda options: "-".join(options),
)
def test_options_give_the_same_outcome_natively(options, constants, finished):
    call = {"xdata": X, "ydata": Y, "p0": P0, "constants": constants} | options
    as_through_python(peak, **call)
    assert finished[-2:] == [True, True]


@pytest.mark.parametrize(
    "options",
    [
        *({"ftol": -1}, {"factor": 0}, {"diag": [1, 0, 1, 1]}, {"diag": [1]}, {"maxfev": 5.0}),
        *({"xtol": "1"}, {"constants": "other"}, {"absolute_sigma": np.ones(2)}),
        *({"p0": np.float32(P0)}, {"p0": [np.nan, 0, 1, 1]}, {"p0": [0, 0, 1, 1]}, {"p0": [1, 1]}),
        *({"sigma": s} for s in (0, 1e-308, 1e-160, 1e170, np.inf, np.diag(SIGMA))),
        *({"ydata": y} for y in (Y[:, None], Y[1:], 1.0, 1e160 * Y, 0 * Y)),
        {"ydata": np.where(X > 4, np.nan, Y), "check_finite": False},
        {"xdata": X[30:34], "ydata": Y[30:34]},
    ],
    ids=lambda options: "-".join(options),
)
def test_odd_calls_give_the_same_outcome(options):
    as_through_python(peak, **{"xdata": X, "ydata": Y, "p0": P0} | options)


@pytest.mark.parametrize("m", [5, 7, 130, 20_001])
@pytest.mark.parametrize(
    "model",
    [
        lambda x, a: a / x,
        lambda x, a, b: a * x**b,
        lambda x, a, b, c: a * np.tanh(b * x) + c * np.log(x),
        lambda x, a, b: a + b * (x - x.mean()),
        lambda x, a, b: a * np.abs(1 / (1 + 1j * x * math.exp(b))),
        lambda x, a, b: np.where(x < 2, a * x, 2 * a + b * (x - 2)),
    ],
)
def test_other_models_and_lengths(model, m, finished):
    x = np.linspace(0.5, 6, m)
    y = model(x, *[1.2, 0.8, 0.5][: model.__code__.co_argcount - 1]) + np.resize(NOISE, m) / 9
    as_through_python(model, x, y)
    assert finished[-1]


def test_several_predictors_and_many_parameters(finished):
    x = RNG.normal(size=(12, 90))
    y = np.tanh(np.full(12, 0.2) @ x) + np.resize(NOISE, 90)

    def model(x, *p):
        return np.tanh(sum(c * row for c, row in zip(p, x, strict=True)))

    as_through_python(model, x, y, np.full(12, 0.1))
    assert finished[-1]


def unused_on_one_branch(x, a, tau):
    if 1.01 < tau < 1.9:
        np.log(0.0)
    return a * np.exp(-x / tau)


def unused_logarithm(x, a, tau):
    np.log(tau - 1.5)
    return a * np.exp(-x / tau)


def on_one_branch(x, a, tau):
    if tau < 1.5:
        return a * np.exp(-x / tau) + np.exp(np.log(0.0))
    return a * np.exp(-x / tau)


def own_error_state(x, a, tau):
    with np.errstate(under="warn"):
        return a * np.exp(-x / tau) + np.exp(-900 / tau)


NOISY = {
    "overflow at a trial": (lambda x, a, k: a * np.exp(-k * x**3), [1e-3, 9]),
    "overflow that vanishes": (lambda x, a, k: a / (1 + np.exp(x * 150 / k)) + k / x, [1, 1]),
    "at the start alone": (lambda x, a, b: a * np.exp(-x / b) + np.exp(-1 / (a - 1) ** 2), [1, 1]),
    "side not chosen": (lambda x, a, b: np.where(x > 2, a * np.log(x - 2), b), [1, 1]),
    "before a loop that clears flags": (lambda x, a, b: np.fmax(np.sqrt(x - b), a / x), [1, 1]),
    "in constants": (lambda x, a, b: a * np.exp(-x / b) + np.exp(np.log(0.0)), [1, 1]),
    "in x alone": (lambda x, a, b: a * np.exp(-x / b) + np.exp(-1 / (x - 0.5)), [1, 1]),
    "in unused arithmetic": (unused_logarithm, [1, 1]),
    "on a branch that the answer does not take": (on_one_branch, [1, 1]),
    "in unused constants on a branch": (unused_on_one_branch, [1, 1]),
    "under its own error state": (own_error_state, [1, 1]),
}


@pytest.mark.parametrize("name", NOISY)
def test_numpys_warnings_are_the_same_in_kind_place_and_number(name):
    model, p0 = NOISY[name]
    assert as_through_python(model, T, DECAY, p0)[1]
    for state in "ignore", "raise":
        with np.errstate(all=state):
            as_through_python(model, T, DECAY, p0)


def test_underflow_is_reported_if_that_is_asked_for(finished):
    wide = (peak, 20 * X, peak(20 * X, 3, 0.4, 2, 1) + NOISE, (3, 0.4, 2, 1))
    assert not as_through_python(*wide)[1]
    assert finished[-1]
    with np.errstate(under="warn"):
        assert as_through_python(*wide)[1]


def test_errors_of_the_math_module_are_raised_whatever_numpy_ignores():
    def model(x, a, b):
        return a * np.exp(-x / b) + 1 / (1 + math.exp(400 * b))

    with np.errstate(all="ignore"):
        assert as_through_python(model, T, DECAY, [1, 1])[0][0] is OverflowError


def test_scipys_error_state_is_respected():
    special = pytest.importorskip("scipy.special")

    def model(x, a, b):
        return a * np.exp(-x / b) + special.erfc(40 * b)

    assert not as_through_python(model, T, DECAY, [1, 1])[1]
    with special.errstate(all="warn"):
        assert as_through_python(model, T, DECAY, [1, 1])[1]


def test_a_model_with_side_effects_gets_exactly_the_counted_calls(capsys, finished):
    def talking(x, a, b):
        print(a)
        return a * np.exp(-x / b)

    for _ in range(3):
        nfev = compat.curve_fit(talking, T, DECAY, full_output=True)[2]["nfev"]
        assert len(capsys.readouterr().out.split()) == nfev
    assert not finished


def test_a_model_that_writes_to_x_does_so_as_often_as_through_python():
    def shifting(x, a, b):
        x += 2.0**-40
        return a * np.exp(-x / b)

    for _ in range(3):
        x = T.copy()
        nfev = compat.curve_fit(shifting, x, DECAY, full_output=True)[2]["nfev"]
        assert x[0] == T[0] + nfev * 2.0**-40


def test_what_the_model_captures_may_change_between_fits(finished):
    floor = np.zeros(1)

    def model(x, a, b):
        return a * np.exp(-x / b) + floor[0]

    for floor[0] in 0.0, 0.1, 0.0:
        as_through_python(model, T, DECAY)
        assert finished[-1]


def test_one_function_serves_other_numbers_lengths_and_layouts(finished):
    def make(floor):
        return lambda x, a, b: a * np.exp(x) ** (-1 / b) + floor

    for floor, m in (0.0, 23), (0.0, 9), (0.1, 9), (0.0, 23), (-0.1, 14):
        as_through_python(make(floor), T[:m], DECAY[:m])
        assert finished[-1]
        finished.clear()
        as_through_python(make(floor), T[::-1], DECAY[::-1])
        assert not finished


@pytest.mark.parametrize(
    ("model", "x"),
    [
        (lambda x, a, b: a + b * (x - 2**60), 2**60 + np.arange(23)),
        (lambda x, a, b: a + b * x.astype(float), np.arange(23).astype("m8[s]")),
    ],
    ids=["large integers", "times"],
)
def test_an_x_that_stays_unconverted_may_follow_ordinary_ones(model, x, finished):
    expected = compat.curve_fit(model, x, DECAY)
    for _ in range(3):
        outcome(model, 1e17 * T, DECAY)
    assert finished
    assert_identical(compat.curve_fit(model, x, DECAY), expected)


def test_threads_fit_side_by_side():
    def work(k):
        return compat.curve_fit(peak, X[k:], Y[k:], P0, full_output=True)

    expected = [as_through_python(peak, X[k:], Y[k:], P0)[0] for k in range(8)]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        assert_identical(list(pool.map(work, [*range(8)] * 20)), expected * 20)
