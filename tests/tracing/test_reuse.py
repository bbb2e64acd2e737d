"""A trace is reused when nothing has changed, and never when something has."""

import collections
import dataclasses
import functools
import gc
import math
import sys
import threading
import tracemalloc
import types
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
import scipy.special

import pyminpack as mp
from pyminpack._tracing import Untraceable, pure_curve, reuse, trace_curve, trace_system
from pyminpack._tracing.watches import watch_of

X = np.linspace(0.1, 4, 20)
START = np.array([1.2, 0.3])
FAR = np.array([900.0, 0.3])  # only here does a cap matter

# Each defines `model`, which is capped at a value that `change(cap)` sets.
PROVED = {
    "a global": """
        def model(x, a, b): return np.minimum(a * x + b, CAP)
        def change(cap): globals()["CAP"] = cap
    """,
    "a global in a nested function": """
        def model(x, a, b): return sum(np.minimum(a * x, (lambda: CAP)()) for _ in range(2))
        def change(cap): globals()["CAP"] = cap
    """,
    "a closure": """
        def make(held=0.0):
            def change(cap):
                nonlocal held
                held = cap
            return lambda x, a, b: capped(x, a, b, held), change
        model, change = make()
    """,
    "a default": """
        def model(x, a, b, cap=0.0): return capped(x, a, b, cap)
        def change(cap): model.__defaults__ = (cap,)
    """,
    "a keyword default": """
        def model(x, a, b, *, cap=0.0): return capped(x, a, b, cap)
        def change(cap): model.__kwdefaults__["cap"] = cap
    """,
    "an array in a default": """
        def model(x, a, b, caps=np.zeros(3)): return capped(x, a, b, caps[1])
        def change(cap): model.__defaults__[0][1] = cap
    """,
    "the code": """
        def model(x, a, b): pass
        def change(cap): model.__code__ = eval(f"lambda x, a, b: capped(x, a, b, {cap})").__code__
    """,
    "a helper": """
        def model(x, a, b): return capped(x, a, b, helper())
        def change(cap): globals()["helper"] = lambda: cap
    """,
    "a recursive helper": """
        def helper(k): return helper(k - 1) if k else CAP
        def model(x, a, b): return capped(x, a, b, helper(3))
        def change(cap): globals()["CAP"] = cap
    """,
    "a helper in a list": """
        helpers = [None]
        def model(x, a, b): return capped(x, a, b, helpers[0]())
        def change(cap): helpers[0] = lambda: cap
    """,
    "the base of a read-only view": """
        base = np.zeros(40)
        view = np.broadcast_to(base[::2], 20)
        def model(x, a, b): return capped(x, a, b, view)
        def change(cap): base[:] = cap
    """,
    "nested containers": """
        held = {"a": ([0.0, {"b": 0.0}],)}
        def model(x, a, b): return capped(x, a, b, held["a"][0][1].get("b"))
        def change(cap): held["a"][0][1]["b"] = cap
    """,
    "the order of a dict": """
        held = {cap: cap for cap in (100.0, 200.0, 300.0)}
        def model(x, a, b): return capped(x, a, b, [*held.values()][-1])
        def change(cap): held[cap] = held.pop(cap)
    """,
    "a partial's keyword": """
        model = functools.partial(capped, cap=0.0)
        def change(cap): model.keywords["cap"] = cap
    """,
    "a function's attribute": """
        def model(x, a, b): return capped(x, a, b, model.cap)
        def change(cap): model.cap = cap
    """,
    "a module": """
        config = types.ModuleType("config")
        def model(x, a, b): return capped(x, a, b, config.cap)
        def change(cap): config.cap = cap
    """,
    "a patch of numpy": """
        def model(x, a, b): return np.fabs(a * x + b)
        def change(cap): patch(np, "fabs", lambda y: np.minimum(y, cap))
    """,
    "a patch that takes the name of a function of numpy": """
        def model(x, a, b): return np.sinc(a * x + b)
        def change(cap): patch(np, "sinc", functools.wraps(np.sinc)(lambda y: np.minimum(y, cap)))
    """,
    "a constant of math": """
        def model(x, a, b): return capped(x, a, b, math.tau)
        def change(cap): patch(math, "tau", cap)
    """,
    "a global that hides a builtin": """
        def model(x, a, b): return abs(a * x + b)
        def change(cap): globals()["abs"] = cap > 100 and (lambda y: np.minimum(y, cap)) or np.abs
    """,
    "a namespace in a namespace": """
        held = types.SimpleNamespace(inner=None, log=print)
        def model(x, a, b): return capped(x, a, b, held.inner.cap)
        def change(cap): held.inner = types.SimpleNamespace(cap=cap)
    """,
    "a named tuple": """
        Held = collections.namedtuple("Held", "cap")
        def model(x, a, b): return capped(x, a, b, held.cap)
        def change(cap): globals()["held"] = Held(cap)
    """,
    "a slot of a callable object": """
        class Model:
            __slots__ = ("cap",)
            def __call__(self, x, a, b): return capped(x, a, b, self.cap)
        model = Model()
        def change(cap): model.cap = cap
    """,
    "a callable object in a closure": """
        class Model:
            def __call__(self, x, a, b): return capped(x, a, b, self.size)
        inner = Model()
        model = (lambda f: lambda x, *p: f(x, *p[:1], **dict(zip("b", p[1:]))))(inner)
        def change(cap): inner.size = cap
    """,
    "a compiled helper": """
        helper = mp.compile(lambda x, a, b: capped(x, a, b, CAP))
        def model(x, a, b): return helper(x, a, b)
        def change(cap): globals()["CAP"] = cap
    """,
    "a property": """
        class Model:
            cap = property(lambda self: 2 * self._half)
            def curve(self, x, a, b): return sum(capped(x, a, b, self.cap) for _ in "a")
        model = Model().curve
        def change(cap): model.__self__._half = cap / 2
    """,
    "a property that comes to hide an attribute": """
        class Model:
            def curve(self, x, a, b): return capped(x, a, b, self.cap)
        model = Model().curve
        model.__self__.cap = 100.0
        def change(cap): cap > 100 and setattr(Model, "cap", property(lambda self: cap))
    """,
    "an attribute that comes to hide a method": """
        class Model:
            def cap(self): return 100.0
            def curve(self, x, a, b): return capped(x, a, b, self.cap())
        model = Model().curve
        def change(cap): cap > 100 and setattr(model.__self__, "cap", lambda: cap)
    """,
    "the class of an object": """
        class Model:
            def curve(self, x, a, b): return capped(x, a, b, self.cap)
        model = Model().curve
        def change(cap): model.__self__.__class__ = type("Other", (Model,), {"cap": cap})
    """,
    "a base class, through a class method": """
        class Base: pass
        class Model(Base):
            @classmethod
            def curve(cls, x, a, b): return cls.helper(x, a, b, cls.cap)
            helper = staticmethod(capped)
        model = Model.curve
        def change(cap): Base.cap = cap
    """,
    "an object with a cached property": """
        class Detector:
            @functools.cached_property
            def gain(self): return 1.0
        held = Detector()
        held.gain
        def model(x, a, b): return capped(x, a * held.gain, b, held.saturation)
        def change(cap): held.saturation = cap
    """,
}
UNPROVED = {
    "a large array": """
        held = np.zeros(200_000)
        def model(x, a, b): return capped(x, a, b, held[-1])
        def change(cap): held[-1] = cap
    """,
    "a long list": """
        held = [0.0] * 5000
        def model(x, a, b): return capped(x, a, b, held[-1])
        def change(cap): held[-1] = cap
    """,
    "a list that holds itself": """
        held = [0.0]
        held.append(held)
        def model(x, a, b): return capped(x, a, b, held[1][0])
        def change(cap): held[0] = cap
    """,
    "an array of objects": """
        held = np.array([[0.0], None], object)
        def model(x, a, b): return capped(x, a, b, held[0][0])
        def change(cap): held[0][0] = cap
    """,
    "the environment": """
        import os
        def model(x, a, b): return capped(x, a, b, float(os.environ["PYMINPACK_TEST_CAP"]))
        def change(cap): patches.setenv("PYMINPACK_TEST_CAP", str(cap))
    """,
    "a file": """
        def model(x, a, b): return capped(x, a, b, float(np.loadtxt(str(folder) + "/cap")))
        def change(cap): (folder / "cap").write_text(str(cap))
    """,
    "a computed name": """
        held = types.SimpleNamespace()
        def model(x, a, b): return capped(x, a, b, getattr(held, "c" + "ap"))
        def change(cap): held.cap = cap
    """,
    "an import": """
        def model(x, a, b):
            from math import tau
            return capped(x, a, b, tau)
        def change(cap): patch(math, "tau", cap)
    """,
    "an object under another name": """
        held = types.SimpleNamespace()
        def model(x, a, b):
            alias = held
            return capped(x, a, b, alias.size)
        def change(cap): held.size = cap
    """,
    "an object chosen by a condition": """
        held, other = types.SimpleNamespace(), types.SimpleNamespace(size=1.0)
        def model(x, a, b): return capped(x, a, b, (held if x.ndim else other).size + 0) + 0
        def change(cap): held.size = cap
    """,
    "a function's attribute under another name": """
        def helper(): pass
        def model(x, a, b): return capped(x, a, b, [helper][0].size)
        def change(cap): helper.size = cap
    """,
    "an operator of a callable object": """
        class Held:
            def __call__(self): return 0.0
            def __getitem__(self, key): return lambda: CAP
        held = Held()
        def model(x, a, b): return capped(x, a, b, held[0]())
        def change(cap): globals()["CAP"] = cap
    """,
    "a self that is assigned to": """
        class Model:
            size = 1.0
            def curve(self, x, a, b):
                self = self.other
                return capped(x, a, b, self.size)
        model = Model().curve
        Model.other = types.SimpleNamespace()
        def change(cap): Model.other.size = cap
    """,
    "__getattr__": """
        class Held:
            def __getattr__(self, name): return CAP if name == "cap" else object.__dict__[name]
        held = Held()
        def model(x, a, b): return capped(x, a, b, held.cap)
        def change(cap): globals()["CAP"] = cap
    """,
    "__getattribute__": """
        class Held:
            cap = 1.0
            def __getattribute__(self, name):
                return CAP if name == "cap" else object.__getattribute__(self, name)
        held = Held()
        def model(x, a, b): return capped(x, a, b, held.cap)
        def change(cap): globals()["CAP"] = cap
    """,
    "a module's __getattr__": """
        config = types.ModuleType("config")
        def model(x, a, b): return capped(x, a, b, config.cap)
        def change(cap): config.__getattr__ = lambda name: cap
    """,
    "a descriptor": """
        class Cap:
            def __get__(self, instance, kind): return CAP
        class Held: cap = Cap()
        def model(x, a, b): return capped(x, a, b, Held.cap)
        def change(cap): globals()["CAP"] = cap
    """,
    "a property of a metaclass": """
        class Meta(type): cap = property(lambda cls: CAP)
        class Held(metaclass=Meta): cap = 1.0
        def model(x, a, b): return capped(x, a, b, Held.cap)
        def change(cap): globals()["CAP"] = cap
    """,
    "a subclass of dict": """
        class Held(dict):
            def __missing__(self, key): return CAP
        held = Held()
        def model(x, a, b): return capped(x, a, b, held["cap"])
        def change(cap): globals()["CAP"] = cap
    """,
    "a subclass of float": """
        class Held(float):
            def __neg__(self): return CAP
        held = Held(1.0)
        def model(x, a, b): return capped(x, a, b, -held)
        def change(cap): globals()["CAP"] = cap
    """,
    "a cache that is cleared": """
        helper = functools.cache(lambda: CAP)
        def model(x, a, b): return capped(x, a, b, helper())
        def change(cap): globals().update(CAP=cap), helper.cache_clear()
    """,
    "a ufunc made from a function": """
        helper = np.frompyfunc(lambda k: CAP, 1, 1)
        def model(x, a, b): return capped(x, a, b, helper(0))
        def change(cap): globals()["CAP"] = cap
    """,
    "the seed of the random numbers": """
        def model(x, a, b): return capped(x, a, b, 100 + np.random.default_rng(SEED).random())
        def change(cap): globals()["SEED"] = int(cap)
    """,
    "a thread's own variable": """
        held = threading.local()
        def model(x, a, b): return capped(x, a, b, held.cap)
        def change(cap): held.cap = cap
    """,
    "identity": """
        first = (100.0,)
        def model(x, a, b): return capped(x, a, b, 100.0 if first is second else 200.0)
        def change(cap): globals()["second"] = first if cap == 100 else tuple([100.0])
    """,
    "x's own attributes": """
        class Model:
            def __call__(self, x, a, b): return capped(x, a, b, vars(self)["cap"])
        model = Model()
        def change(cap): model.cap = cap
    """,
}


def capped(x, a, b, cap):
    return np.minimum(a * x + b, cap)


@pytest.fixture
def recordings(monkeypatch):
    spy = mock.Mock(wraps=reuse.record)
    monkeypatch.setattr(reuse, "record", spy)
    return spy


def holds(watch, model):
    return mp._core.is_as_before(watch, model, (), ())


def is_right(model, x=X, p=FAR):
    """Whether the trace at START has the model's bits at p."""
    (got,) = trace_curve(model, x, START, np.shape(x)).run(x, ((0, p),))
    return got == model(x, *p).tobytes()


@pytest.mark.parametrize("wrap", [lambda model: model, mp.compile], ids=["plain", "compiled"])
@pytest.mark.parametrize("name", [*PROVED, *UNPROVED])
def test_a_change_that_shows_only_far_from_the_start_is_followed(
    name, wrap, recordings, monkeypatch, tmp_path
):
    modules = collections, functools, math, threading, types
    names = {module.__name__: module for module in modules} | {"np": np, "mp": mp}
    names |= {"capped": capped, "patch": monkeypatch.setattr, "patches": monkeypatch}
    names |= {"folder": tmp_path, "__name__": "a_script"}
    exec("if True:" + (PROVED | UNPROVED)[name], names)
    model, answers, watches = wrap(names["model"]), set(), []
    for cap in 100.0, 200.0, 300.0, 100.0:
        names["change"](cap)
        assert is_right(model)
        answers.add(model(X, *FAR).tobytes())
        recordings.reset_mock()
        assert is_right(model, X + 1)
        assert recordings.called == (name in UNPROVED)
        for watch, answer in watches:
            assert not holds(watch, names["model"]) or answer == model(X, *FAR).tobytes()
        if name in PROVED and (watch := watch_of(names["model"])) is not None:
            assert holds(watch, names["model"])
            watches.append((watch, model(X, *FAR).tobytes()))
    assert watches or name not in ("a global", "a closure", "a default", "a helper", "a module")
    assert len(answers) > 1


@pytest.mark.parametrize(
    "pair",
    [(0.0, -0.0), (1, True), (2, 2.0), (np.float32(0.1), float(np.float32(0.1))), ((1,), [1])],
)
def test_values_that_are_equal_but_not_the_same_are_told_apart(pair):
    def make(k):
        def model(x, a, b):
            if isinstance(k, (bool, list)):
                return b * x
            return a * x * (3 if isinstance(k, (int, tuple)) else k / 3)

        return model

    assert all(is_right(make(k)) for k in pair)
    watch = watch_of(make(pair[0]))
    assert watch is None or (holds(watch, make(pair[0])) and not holds(watch, make(pair[1])))


def test_one_nan_is_told_from_another():
    for value in np.nan, -np.nan, float("nan"):

        def model(x, a, b, value=value):
            return capped(x, a, b, 99 + np.copysign(1, value) + 5 * (value in (None, np.nan)))

        assert is_right(model)
    assert not mp._core.is_as_before((), None, (np.nan,), (float("nan"),))


def test_a_length_that_is_read_from_the_imaginary_part_is_followed():
    for x in X, X[:9].copy():
        assert is_right(lambda x, a, b: capped(x, a, b, 20.0 * len(x.imag)), x)


def test_an_array_that_changes_shape_or_type_is_followed():
    held = [np.arange(4.0)]
    for change in np.ravel, lambda a: a.reshape(2, 2), np.transpose, lambda a: a.view(np.int64):
        held[0] = change(held[0])
        assert is_right(lambda x, a, b: a * x + b * np.sum(held[0][1]))


def test_a_lambda_made_anew_is_not_traced_again(recordings):
    for m in 20, 20, 7, 5000:
        x, scale = np.linspace(0, m, m), 2.5
        fit = mp.fit(lambda x, a, b: scale * a * x + b, x, 5 * x + 1, START)  # noqa: B023
        assert fit.engine == "native" and fit.params == pytest.approx([2, 1])
    assert recordings.call_count == 1


def test_a_model_that_is_recorded_again_keeps_its_program():
    def model(x, a, b):
        return a * x + getattr(np, "exp")(b)  # noqa: B009

    first, second = (trace_curve(model, X + k, START + k, X.shape) for k in range(2))
    assert first.program is second.program


def test_a_model_that_changes_what_it_captures_is_not_taken_to_be_unchanged():
    count = np.zeros(1)

    def model(x, a, b):
        np.add(count, 1, count)
        return capped(x, a, b, 100.0 if count[0] < 10 else 200.0)

    is_right(model)
    count[0] = 20
    assert is_right(model)
    count[0] = 0
    assert pure_curve(model, X, START, X.shape) is None


def test_a_program_that_a_real_call_has_refuted_is_not_used_again(recordings):
    held = [1.0]

    def model(x, a, b):
        return a * x + b * held[0]

    traced = trace_curve(model, X, START, X.shape)
    held[0] = 2.0
    assert not traced.agrees(X, START)
    held[0] = 1.0
    assert trace_curve(model, X, START, X.shape).graph is not traced.graph


def test_a_model_that_needs_to_know_x_follows_a_write_to_x(recordings):
    def model(x, a, b):
        return capped(x, a, b, 100 * np.median(x))

    x = X.copy()
    for _ in range(3):
        x += 1
        assert is_right(model, x)
        recordings.reset_mock()
        assert is_right(model, x.copy()) and not recordings.called


def test_a_number_that_is_part_of_x_needs_no_trace_of_its_own(recordings):
    model = mp.compile(lambda x, a, b: a * np.exp(-x[0] / x[1]) + b)
    for scale in 1.0, 2.0, 3.0:
        fit = mp.fit(model, (X, scale), 2 * np.exp(-X / scale) + 1, START)
        assert fit.params == pytest.approx([2, 1])
    assert recordings.call_count == 1


def test_an_x_that_is_no_array_is_followed():
    @dataclasses.dataclass
    class Held:
        cap: float

        def __getitem__(self, key):
            return getattr(self, key)

    def model(x, a, b):
        return capped(X, a, b, x["cap"])

    for x, change in ({}, dict.__setitem__), (Held(0), setattr):
        for cap in 100.0, 200.0:
            change(x, "cap", cap)
            assert trace_curve(model, x, START, X.shape).agrees(x, FAR)


def test_a_system_is_traced_once_for_each_value_of_its_constants(recordings):
    def fun(x, cap, c):
        return np.minimum(x, cap) - c

    for cap in 100.0, 200.0, 100.0:
        for c in np.ones(2), np.zeros(2):
            assert trace_system(fun, START, (cap, c), (False, True)).agrees((cap, c), FAR)
    assert recordings.call_count == 2


def test_a_refusal_is_remembered_only_while_nothing_changes(recordings):
    needs_numbers = [True]

    def model(x, a, b):
        return a * x + (np.median([a, b]) if needs_numbers[0] else b)

    for _ in range(2):
        recordings.reset_mock()
        with pytest.raises(Untraceable):
            trace_curve(model, X, START, X.shape)
    assert not recordings.called
    needs_numbers[0] = False
    assert is_right(model)


def test_an_error_in_a_call_that_only_checks_does_not_reach_the_caller():
    def model(x, a, b):
        if type(a) is np.float64 and a > START[0] * 1.001:
            raise ValueError("a is too large")
        return a * x + b

    assert mp.fit(model, X, X + 0.5, START).params == pytest.approx([1, 0.5])


# ---- The state of errors, threads and memory ----


@pytest.mark.parametrize("wrap", [lambda model: model, mp.compile], ids=["plain", "compiled"])
def test_errors_of_scipy_special_are_as_for_a_model_never_traced(wrap):
    def function(x, a, b):
        return a * scipy.special.gamma(b * x + 1)

    model, y = wrap(function), function(X, 2, 0.5)
    before = mp.fit(model, X, y, START)
    with scipy.special.errstate(all="raise"):
        during = mp.fit(model, X, y, START)
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(mp.fit, model, X, y, START).result().success
    after = mp.fit(model, X, y, START)
    assert (before.engine, during.engine, after.engine) == ("native", "python", "native")
    assert before.params.tolist() == during.params.tolist() == after.params.tolist()


def test_numpys_error_state_makes_no_difference():
    def model(x, a, b):
        return a * np.exp(-1000 * x) + b * x

    expected = mp.fit(model, X, X, START).params.tolist()
    for fresh in model, mp.compile(model):
        with np.errstate(all="raise"):
            fit = mp.fit(fresh, X, X, START)
            assert set(np.geterr().values()) == {"raise"}
        assert fit.engine == "native" and fit.params.tolist() == expected


def test_threads_with_models_of_one_code_do_not_mix_them_up(monkeypatch):
    monkeypatch.setattr("pyminpack._tracing.compiled._COMMON", reuse.Store(7, 1 << 20))

    def work(k):
        cap = 100.0 + k % 5
        return is_right(lambda x, a, b: capped(x, a, b, cap), np.linspace(1, 2, 5 + k % 11))

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert all(pool.map(work, range(300)))
    finally:
        sys.setswitchinterval(interval)


def test_a_change_by_another_thread_during_a_trace_leaves_no_wrong_program(monkeypatch):
    held, record = [100.0], reuse.record

    def model(x, a, b):
        return capped(x, a, b, held[0])

    def interrupted(*arguments):
        held[0] += 50
        return record(*arguments)

    with monkeypatch.context() as patches:
        patches.setattr(reuse, "record", interrupted)
        trace_curve(model, X, START, X.shape)
    held[0] = 100.0
    assert is_right(model)


def test_neither_a_model_nor_its_data_is_kept_alive():
    class Model:
        def __call__(self, x, a, b):
            return a * x * self.weights + b

    model, x = Model(), X.copy()
    model.weights = np.cos(X)
    trace_curve(model, x, START, X.shape)
    references = [weakref.ref(thing) for thing in (model, model.weights, x, Model)]
    del model, x, Model
    gc.collect()
    assert [reference() for reference in references] == [None] * 4


def test_what_is_kept_stays_within_its_limit(monkeypatch):
    monkeypatch.setattr("pyminpack._tracing.compiled._COMMON", reuse.Store(256, 4 << 20))
    x = np.linspace(0, 1, 10_000)
    tracemalloc.start()
    try:
        for k in range(60):
            trace_curve(lambda x, a, b, w=x + k: a * w + b * np.sqrt(w), x, START, x.shape)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 4 << 20
    finally:
        tracemalloc.stop()


def test_the_latest_trace_that_is_too_large_for_the_store_is_kept(monkeypatch, recordings):
    monkeypatch.setattr("pyminpack._tracing.compiled._COMMON", reuse.Store(256, 100))
    first, second = (lambda x, a, b, k=k: a * x**k + b for k in (2, 3))
    counts = []
    for model in first, first, second, second, first:
        assert is_right(model)
        counts.append(recordings.call_count)
    assert counts == [1, 1, 2, 2, 3]


# ---- For callers that must not be noticed ----


def test_a_pure_model_is_traced_when_it_is_seen_again():
    weights = np.cos(X)
    answers = [pure_curve(lambda x, a, b: a * weights + b, X, START, X.shape) for _ in range(2)]
    assert answers[0] is None and answers[1].agrees(X, FAR)


@pytest.mark.parametrize(
    "statement",
    [
        "calls.append(1)",
        "calls.extend([1])",
        "alias = calls; alias += [1]",
        "count[0] += 1",
        "np.median(count, overwrite_input=True)",
        "np.add(count, 1, out=count)",
        "np.add(count, 1, count)",
        "np.clip(count + 1, 0, 9, count)",
        "(count + 1).clip(0, 9, count)",
        "add = np.add; add(count, 1, count)",
        "np.add(*[count, 1, count])",
        "count.fill(1)",
        "global total; total += 1",
        "held.calls += 1",
        "print(a)",
        "x += 1",
        "np.random.random()",
    ],
)
def test_a_model_with_a_side_effect_leaves_none(statement, capsys):
    names = {"np": np, "calls": [], "count": np.zeros(1), "total": 0}
    names["held"] = types.SimpleNamespace(calls=0)
    exec(f"def model(x, a, b):\n {statement}\n return a * x + b", names)
    x = X.copy()
    assert [pure_curve(names["model"], x, START, X.shape) for _ in range(3)] == [None] * 3
    assert not (names["calls"] or names["count"] or names["total"] or names["held"].calls)
    assert not capsys.readouterr().out and np.array_equal(x, X)
