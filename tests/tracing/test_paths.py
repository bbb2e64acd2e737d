"""Fits that cross branches, and what becomes of the paths that a program has not seen."""

import collections
import functools
import itertools
import logging
import math
import queue
import random
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import pyminpack as mp
from pyminpack._tracing import Untraceable, compile, paths
from support.random_models import random_model
from support.tracing import answers, assert_curve_is_exact, assert_slopes_are_right, bits

X = np.linspace(0.1, 4, 20)
START = np.array([1.2, 0.7])
FAR = np.array([500.0, 0.7])


def trace(model, start=START, **options):
    return compile(model)._curve(X, np.array(start, float), X.shape, **options)


def has_seen(traced, p):
    return answers(traced, X, (0, np.array(p, float)))[0] is not None


def assert_lmdifs_bits(model, x, ys, start):
    """Returns the answers."""
    fits = mp.fit_many(model, x, ys, start, refine=False)
    assert fits.engine == "native"
    for y, params, nfev in zip(ys, fits.params, fits.nfev, strict=True):
        with np.errstate(all="ignore"):
            reference = mp.lmdif(lambda p, y=y: model(x, *p) - y, start)
        assert bits(params) == bits(reference.x) and nfev == reference.nfev
    assert bits(mp.fit(model, x, ys[-1], start, refine=False).params) == bits(fits.params[-1])
    return fits.params


@pytest.mark.parametrize(
    "seed", [*range(30), *(pytest.param(k, marks=pytest.mark.slow) for k in range(30, 300))]
)
def test_generated_models(seed):
    model = random_model(seed, smooth=True, branched=True)
    options = {"per_fit": seed % 2 == 0, "points": 6, "unseen": 0.9}
    assert_curve_is_exact(model.function, model.x, model.start, **options)
    if "interp" not in model.source:  # which has a kink at every knot
        assert_slopes_are_right(model.function, model.x, model.start)
    # The branches lie at 1, so this start is on the other side of them.
    assert_lmdifs_bits(model.function, model.x, model.curves(3), 2 - model.truth)


def oscillator(t, w, zeta):
    if zeta < 1:
        return np.exp(-zeta * w * t) * np.cos(w * math.sqrt(1 - zeta**2) * t)
    return np.exp(-zeta * w * t) * np.cosh(w * math.sqrt(zeta**2 - 1) * t)


def test_fits_cross_from_one_branch_to_another():
    truths = [(1.0, zeta) for zeta in (0.5, 0.9, 1.1, 1.6)]
    found = assert_lmdifs_bits(oscillator, X, [oscillator(X, *p) for p in truths], START)
    np.testing.assert_allclose(found, truths, rtol=1e-6)
    assert all(has_seen(trace(oscillator), p) for p in truths)


def sorts_when_steep(x, a, b):
    return (np.sort(a * x) if a > 2 else a * x) + b


@pytest.mark.parametrize("jac", [None, "exact"])
def test_a_fit_that_reaches_an_unseen_path_is_redone(jac):
    ys = [a * X + 1 + 0.01 * np.sin(9 * X) for a in (1, 3, 1.5, 4)]
    assert not has_seen(trace(sorts_when_steep), FAR)
    found = assert_lmdifs_bits(sorts_when_steep, X, ys, START)
    fits = mp.fit_many(sorts_when_steep, X, ys, START, jac=jac)
    assert fits.success.all()
    np.testing.assert_allclose(fits.params, found, rtol=1e-7)


def test_so_is_a_system():
    def fun(x, c):
        return [(np.sort(x)[1] if x[0] > 2 else x[0]) - c, x[1] + math.exp(-x[0])]

    roots = mp.solve_many(fun, [1.0, 0.0], args=(np.array([1.5, 3.0, 0.5]),))
    for c, x in zip([1.5, 3.0, 0.5], roots.x, strict=True):
        assert bits(x) == bits(mp.hybrd(fun, [1.0, 0.0], args=(c,)).x)


def checks_its_slope(x, a, b):
    if a < 0:
        raise KeyError(f"negative slope {a}")
    return a * x + b


@pytest.mark.parametrize(
    ("model", "error"),
    [
        (checks_its_slope, KeyError),
        (lambda x, a, b: math.sqrt(a) ** 2 * x + b, ValueError),
        (lambda x, a, b: x / (1 / max(0.0, a)) + b, ZeroDivisionError),
    ],
)
def test_an_exception_reaches_the_caller_as_without_tracing(model, error):
    with pytest.raises(error) as expected:
        mp.lmdif(lambda p: model(X, *p) + X, START)
    assert mp.fit(model, X, X, START).engine == "native"
    for call in lambda: mp.fit(model, X, -X, START), lambda: mp.fit_many(model, X, [X, -X], START):
        with pytest.raises(error) as caught:
            call()
        assert caught.value.args == expected.value.args


def test_a_start_at_a_special_case_sees_the_usual_path():
    def model(x, a, tau):
        return np.full_like(x, a) if tau == 0 else a * np.exp(-x * (1 / float(tau)))

    assert_curve_is_exact(model, X, [1.2, 0.0], awkward=[0.0, 2.0])
    assert has_seen(trace(model, [1.2, 0.0]), START)


def test_paths_beyond_the_limit_are_guarded():
    def model(x, *p):
        return sum(np.sin(k * x) * (q if q > 0 else 2 * q) for k, q in enumerate(p, 1))

    traced = assert_curve_is_exact(model, X, np.ones(6), unseen=0.5)
    signs = 1 - 2 * ((np.arange(64)[:, None] >> np.arange(6)) & 1)
    seen = [has_seen(traced, p) for p in signs]
    assert sum(seen) == paths.MAX_PATHS
    assert all(seen[k] for k in (0, 1, 2, 4, 8, 16, 32))


def test_paths_that_raise_do_not_count_against_the_limit():
    def model(x, *p):
        for q in p:
            assert q > -9 and q < 9 and q != 5 and q != 6
        return x * (p[0] if p[-1] > 0 else -p[0])

    assert has_seen(trace(model, np.ones(12)), -np.ones(12))


def live_vectors(traced):
    live, pending = set(), [traced.values]
    while pending:
        if (node := pending.pop()) not in live:
            live.add(node)
            pending += node.args
    return sorted(node.op for node in live if node.size > 1)


def with_ifs(x, a, s):
    if s < 0:
        s = -s
    if a < 1e-9:
        a = 1e-9
    return a * np.exp(-x / s)


@pytest.mark.parametrize("model", [with_ifs, lambda x, a, s: max(0, a) * np.exp(-x / max(1e-9, s))])
def test_a_choice_between_scalars_costs_nothing_for_each_point(model):
    traced = trace(model)
    assert traced.guard is None and traced.pointwise
    assert live_vectors(traced) == live_vectors(trace(lambda x, a, s: a * np.exp(-x / s)))


def test_a_mask_serves_every_length_and_needs_no_test():
    def model(x, a, b):
        y = np.zeros_like(x)
        y[x > a] = b * x[x > a]
        return y

    def tested(x, a, b):
        return model(x, a, b) if (x > a).any() else np.zeros_like(x)

    assert trace(model).pointwise
    assert live_vectors(trace(tested)) == live_vectors(trace(model))


@pytest.mark.parametrize(
    "act",
    [
        lambda path: print("steep"),
        lambda path: warnings.warn("steep", stacklevel=1),
        lambda path: logging.getLogger("model").error("steep"),
        lambda path: path.write_text("steep"),
        lambda path: sys.exit(),
    ],
)
def test_a_path_that_was_not_taken_has_no_effect(act, tmp_path, capsys, caplog, recwarn):
    def model(x, a, b):
        if a > 100:
            act(tmp_path / "file")
        return a * x + b

    hooks = sys.gettrace(), sys.getprofile()
    traced = trace(model)
    assert has_seen(traced, START) and not has_seen(traced, FAR)
    assert not (capsys.readouterr().out or caplog.text or recwarn.list or any(tmp_path.iterdir()))
    assert (sys.gettrace(), sys.getprofile()) == hooks


class Latch:
    def __init__(self):
        self.gain, self.table, self.array, self.log = 1.0, {"gain": 1.0}, np.ones(1), []
        self.recent, self.image = collections.deque([0], 1), np.zeros(100_000)

    def state(self):
        arrays = self.array.tolist(), self.image.sum()
        return self.gain, dict(self.table), arrays, list(self.log), list(self.recent)


@pytest.mark.parametrize(
    "change",
    [
        lambda latch: setattr(latch, "gain", 2.0),
        lambda latch: latch.table.update(gain=2.0),
        lambda latch: latch.array.fill(2.0),
        lambda latch: latch.log.append("steep"),
        lambda latch: latch.recent.append("steep"),
        lambda latch: latch.image.fill(2.0),
    ],
)
def test_state_that_one_side_changes_is_refused_and_left_as_it_was(change):
    latch = Latch()

    def model(x, a, b):
        if a > 100:
            change(latch)
        return a * x * latch.gain + b

    with pytest.raises(Untraceable, match="only one side of a branch"):
        trace(model)
    assert latch.state() == Latch().state()


@pytest.mark.parametrize(
    ("make", "change", "read"),
    [
        (itertools.count, next, next),
        (lambda: (k for k in range(9)), next, next),
        (queue.Queue, lambda it: it.put(1), queue.Queue.qsize),
        (lambda: np.random.default_rng(0), lambda it: it.normal(), lambda it: it.normal()),
        (lambda: random.Random(0).gauss, lambda it: it(0, 1), lambda it: it(0, 1)),
        (lambda: np.random.seed(0), lambda _: np.random.rand(), lambda _: np.random.rand()),  # noqa: NPY002
    ],
)
def test_no_branch_is_forced_near_state_that_could_not_be_put_back(make, change, read):
    expected, thing = read(make()), make()

    def model(x, a, b):
        if a > 100:
            change(thing)
        return a * x + b

    traced = trace(model)
    assert has_seen(traced, START) and not has_seen(traced, FAR)
    assert read(thing) == expected


def test_state_that_the_model_never_names_and_caches_of_libraries_do_not_matter():
    class Line:
        def __init__(self):
            self.rng, self.gain = np.random.default_rng(0), 2.0

        def __call__(self, x, a, b):
            return (a if a < 100 else halved(a)) * x * self.gain + b

    halved = functools.singledispatch(lambda value: value / 2)
    assert has_seen(trace(Line()), FAR)


@pytest.mark.parametrize("x_per_fit", [False, True])
def test_a_batch_checks_each_path_on_which_a_fit_ended(x_per_fit):
    def model(x, a, b):
        if a > 0:
            return a * x + b
        return (a if pd.api.types.is_float(a) else 2 * a) * x + b

    slopes = np.where(np.arange(20) == 5, -3.0, 1.0)
    x = np.tile(X, (20, 1)) if x_per_fit else X
    with pytest.warns(mp.TracingWarning, match="differs from its trace"):
        fits = mp.fit_many(model, x, slopes[:, None] * X + 1, START, x_per_fit=x_per_fit, workers=1)
    np.testing.assert_allclose(fits.params[:, 0], slopes)


def test_a_batch_of_systems_checks_each_path_on_which_a_root_lies():
    def fun(x, c):
        return [(x[0] if x[0] > 0 or pd.api.types.is_float(x[0]) else 2 * x[0]) - c]

    wanted = np.where(np.arange(20) == 5, -3.0, 2.0)
    with pytest.warns(mp.TracingWarning, match="differs from its trace"):
        roots = mp.solve_many(fun, [1.0], (wanted,), workers=1)
    np.testing.assert_allclose(roots.x[:, 0], wanted)


def test_paths_are_told_apart_at_any_length():
    for x in X, X[:7], np.linspace(0, 4, 3000):
        fits = mp.fit_many(with_ifs, x, [np.exp(-x / 2), -np.exp(-x)] * 3, START)
        assert fits.engine == "native"


def test_a_single_fit_that_is_redone_is_reported_as_in_a_batch():
    fit = mp.fit(sorts_when_steep, X, 3 * X + 1, START)
    assert (fit.engine, fit.fallback) == ("native", None) and fit.params == pytest.approx([3, 1])


def test_a_model_may_count_its_calls():
    calls = []

    def model(x, a, b):
        calls.append(1)
        return a * x + (b if a < 100 else -b)

    assert has_seen(trace(model), FAR)


def test_a_model_that_logs_its_parameters_gets_every_call():
    log = []

    def model(x, a, b):
        log.append([float(a), float(b)])
        return a * x + b

    fit = mp.fit(model, X, 2 * X + 1, START)
    assert "logs the parameters" in fit.fallback
    assert len(log) >= fit.nfev and {type(value) for row in log for value in row} == {float}


@pytest.mark.filterwarnings("default::RuntimeWarning")
def test_an_error_of_the_stand_ins_that_the_model_catches_spoils_the_path():
    def model(x, a, b):
        try:
            return a * x + (b if a < 100 else [b, -b][int(b > 0) * int(a / a)])
        except Exception:
            return np.zeros_like(x)

    assert not has_seen(trace(model), FAR)


def test_a_branch_on_each_fits_own_x():
    def model(x, a, b):
        return a * x + b if x[0] > 0 else b * x + a

    xs = np.array([X, X - 1, X + 1])
    fits = mp.fit_many(model, xs, [model(x, 2, 3) for x in xs], START, x_per_fit=True)
    assert fits.engine == "native"
    np.testing.assert_allclose(fits.params, [[2, 3]] * 3)


def test_complex_data_has_exact_derivatives():
    def impedance(w, r, c, *, lead):
        return max(0, lead) + r / (1 + 1j * w * r * math.exp(c))

    truth = {"r": 2.0, "c": -1.0, "lead": 0.3}
    fit = mp.fit(impedance, X, impedance(X, **truth), {"r": 1, "c": 0, "lead": 0.1}, jac="exact")
    assert fit.engine == "native" and fit.params == pytest.approx([*truth.values()])
