"""Models whose trace could be wrong only far from the start, where no check of it would look."""

import collections
import dataclasses
import functools
import types
import warnings

import numpy as np
import pandas as pd
import pytest

import pyminpack as mp
from pyminpack._tracing import Untraceable, compile
from support.tracing import assert_curve_is_exact

X = np.linspace(0.1, 4, 20)
START = np.array([1.2, 0.7])
# The cap of each model below has no effect near the start, and a great one here.
FAR = np.array([500.0, 0.7])
CAP = 100.0
LIMIT = 0.0
shared = types.ModuleType("shared")


def capped(x, a, b, cap):
    return np.minimum(a, cap) * x + b


def in_a_class():
    class Settings:
        cap = 100.0

    return lambda x, a, b: capped(x, a, b, Settings.cap), functools.partial(
        setattr, Settings, "cap"
    )


def in_a_module():
    package = types.ModuleType("package")
    package.settings = types.ModuleType("package.settings")
    change = functools.partial(setattr, package.settings, "cap")
    return lambda x, a, b: capped(x, a, b, package.settings.cap), change


def in_a_slot():
    settings = dataclasses.make_dataclass("Settings", ["cap"], slots=True)(100.0)
    return lambda x, a, b: capped(x, a, b, settings.cap), functools.partial(
        setattr, settings, "cap"
    )


def in_a_named_tuple():
    kind, held = collections.namedtuple("Settings", "cap"), []

    def change(cap):
        held.clear()  # so that the new one is likely to get the old one's address
        held.append(kind(cap))

    return lambda x, a, b: capped(x, a, b, held[0].cap), change


def in_an_ordered_dict():
    settings = collections.OrderedDict()
    return lambda x, a, b: capped(x, a, b, settings["cap"]), lambda cap: settings.update(cap=cap)


def in_a_function_attribute():
    def model(x, a, b):
        return capped(x, a, b, model.cap)

    return model, functools.partial(setattr, model, "cap")


def behind_a_property_of_a_base_class():
    class Base:
        most = 100.0

        @property
        def cap(self):
            return self.most

    class Model(Base):
        def __call__(self, x, a, b):
            return self.curve(x, a, b)

        def curve(self, x, a, b):
            return capped(x, a, b, self.cap)

    return Model(), functools.partial(setattr, Base, "most")


def in_the_closure_of_a_second_method():
    held = [100.0]

    class Model:
        def curve(self, x, a, b):
            return capped(x, a, b, self.cap())

        @staticmethod
        def cap():
            return held[0]

    return Model().curve, functools.partial(held.__setitem__, 0)


@pytest.mark.parametrize(
    "make",
    [
        in_a_class,
        in_a_module,
        in_a_slot,
        in_a_named_tuple,
        in_an_ordered_dict,
        in_a_function_attribute,
        behind_a_property_of_a_base_class,
        in_the_closure_of_a_second_method,
    ],
)
def test_a_compiled_model_follows_a_changed_setting(make):
    function, change = make()
    model = compile(function)
    for cap in 100.0, 200.0, 300.0:
        change(cap)
        traces = [model._curve(X, START, X.shape) for _ in range(3)]
        assert all(traced.agrees(X, FAR) for traced in traces)
        assert traces[0].program is traces[2].program


def clamp_arrays(y):
    return np.minimum(y, CAP) if type(y) is np.ndarray else y


def asks_for_the_type(x, a, b):
    return clamp_arrays(a * x) + b


def asks_for_an_attribute(x, a, b):
    return capped(x, a, b, CAP if hasattr(a * x, "__array_interface__") else np.inf)


def asks_the_globals(x, a, b):
    cap = globals().get("CAP", np.inf) if "CAP" in globals() else np.inf
    return capped(x, *np.array([a, b]), cap)


def passes_through_a_module(x, a, b):
    shared.a, b = np.array([a, b])
    return np.where(shared.a > CAP, 0, b * x)


@pytest.mark.parametrize("per_fit", [False, True])
@pytest.mark.parametrize(
    "model", [asks_for_the_type, asks_for_an_attribute, asks_the_globals, passes_through_a_module]
)
def test_the_trace_takes_the_real_branch(model, per_fit):
    assert assert_curve_is_exact(model, X, START, per_fit=per_fit).agrees(X, FAR)


class Helpers:
    def clamp(self, y):
        return np.minimum(y, CAP) if type(y) is np.ndarray else y

    def is_over(self):
        return LIMIT > CAP

    def exp(self, y):
        try:
            return np.exp(y)
        except FloatingPointError:
            return y


HELPERS = Helpers()


def passes_through_a_global(x, a, b):
    global LIMIT
    LIMIT, b = np.array([a, b])
    return np.where(HELPERS.is_over(), 0, b * x)


def catches_a_warning(x, a, b):
    with warnings.catch_warnings(action="error"), np.errstate(over="warn"):
        try:
            return np.exp(a * x) + b
        except Warning:
            return x


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda x, a, b: [HELPERS].pop().clamp(a * x) + b, r"type\(\) in Helpers.clamp"),
        (lambda x, a, b: HELPERS.exp(a * x) + b, "floating-point errors"),
        (lambda x, a, b: np.where(pd.isna(np.sqrt(CAP - a)), 0, b * x), "pandas.isna"),
        (lambda x, a, b: x if (a > CAP) is np.True_ else b * x, "identity"),
        (passes_through_a_global, "stored in a global"),
        (catches_a_warning, "floating-point errors"),
    ],
)
def test_a_branch_that_cannot_be_followed_is_refused(model, reason):
    with pytest.raises(Untraceable, match=reason):
        compile(model)._curve(X, START, X.shape)


def test_a_model_that_uses_up_its_x_gets_a_fresh_one_each_time():
    def model(x, a, b):
        x -= 0.09
        if x[0] < 0:
            raise AssertionError("x was shifted twice")
        return a * x + b

    fit = mp.fit(model, X, 2 * X, START)
    assert fit.engine == "python" and fit.params == pytest.approx([2, 0.18])
