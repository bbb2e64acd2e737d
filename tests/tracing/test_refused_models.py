"""What cannot be traced is refused with its reason, and real errors pass through."""

import contextlib
import itertools
import math

import numpy as np
import pytest
from scipy import integrate, special

from pyminpack._tracing import Untraceable, compile, graph
from pyminpack._tracing.machine import native

X = np.linspace(0.1, 4, 20)
START = np.array([1.2, 0.7])
BUFFER = np.zeros(20)


def trace(model, x=X, **options):
    return compile(model)._curve(x, START, X.shape, **options)


def swallows_the_refusal(x, a, b):
    with contextlib.suppress(BaseException):
        if a > 100:
            return x
    return a * x + b


def branches_only_on_floats(x, a, b):
    return x if isinstance(a, float) and a > 100 else a * x + b


def differs_for_stand_ins(x, a, b):
    return a * x + b * bool(getattr(a, "__array_interface__", 0))


def catches_overflow(x, a, b):
    try:
        return np.exp(a * x) + b
    except FloatingPointError:
        return x


def raises_on_overflow(x, a, b):
    with np.errstate(over="raise"):
        return np.exp(a * x) + b


def reuses_a_buffer(x, a, b):
    return np.add(a * x, b, out=BUFFER)


def writes_behind_a_plain_view(x, a, b):
    y = np.zeros(20)
    view = y.view()
    y += a * (x > 100 * b)
    return view + a


REFUSED = [
    (lambda x, a, b: a * x if a > 0 else b * x, "`if` on a parameter"),
    (lambda x, a, b: max(a, b) * x, "`if` on a parameter"),
    (lambda x, a, b: math.exp(a) * x, r"float\(\) of a parameter"),
    (lambda x, a, b: x ** int(a), r"int\(\) of a parameter"),
    (lambda x, a, b: x * round(a, 30), r"round\(\) of a parameter"),
    (lambda x, a, b: x * len({a, b}), r"hash\(\) of a parameter"),
    (lambda x, a, b: x * len(f"{a:.1f}"), r"format\(\) of a parameter"),
    (lambda x, a, b: x * a.item(), r"\.item of a parameter"),
    (lambda x, a, b: np.convolve(a * x, x, "same"), "numpy.convolve"),
    (lambda x, a, b: np.fft.ifft(np.fft.fft(a * x)).real, "numpy.fft"),
    (lambda x, a, b: np.interp(x - a, x, x), "numpy.interp"),
    (lambda x, a, b: x * x[x > a].sum(), "index that depends on a parameter"),
    (lambda x, a, b: np.exp(1j * a * x).real, "complex"),
    (lambda x, a, b: (a * x).astype(np.float32), "float32"),
    (lambda x, a, b: (a * x).astype(int) * b, "int64"),
    (lambda x, a, b: np.exp((a * x)[::-1]), "reversed view"),
    (lambda x, a, b: (a * x).reshape(4, 5).T.ravel("K"), "order"),
    (lambda x, a, b: ((a * x).reshape(2, 10) ** np.array([[2.0], [3]])).ravel(), "exponent"),
    (lambda x, a, b: np.ma.masked_less(x, 1) * a, "parameter|MaskedArray"),
    (lambda x, a, b: np.frompyfunc(math.exp, 1, 1)(a * x).astype(float), "object"),
    (lambda x, a, b: integrate.odeint(lambda y, t: -a * y, b, x)[:, 0], "parameter"),
    (swallows_the_refusal, "`if` on a parameter"),
    (branches_only_on_floats, "`if` on a parameter"),
    (differs_for_stand_ins, "results that differ"),
    (catches_overflow, "floating-point errors"),
    (raises_on_overflow, "floating-point errors"),
    (reuses_a_buffer, "write to an array"),
    (writes_behind_a_plain_view, "write to an array"),
]


@pytest.mark.parametrize("per_fit", [False, True])
@pytest.mark.parametrize(("model", "reason"), REFUSED)
def test_the_reason_is_given(model, reason, per_fit):
    with pytest.raises(Untraceable, match=f"{reason}|data that differs" if per_fit else reason):
        trace(model, per_fit=per_fit)


def test_a_branch_on_x_is_refused_only_if_x_varies():
    def model(x, a, b):
        return a * x if x[0] > 0 else b * x

    assert trace(model).agrees(X, START)
    with pytest.raises(Untraceable, match="`if` on data that differs between fits"):
        trace(model, per_fit=True)


def test_random_and_stateful_models_are_refused():
    rng, counter, last = np.random.default_rng(0), itertools.count(), [1.0]

    def remembers(x, a, b):
        previous, last[0] = last[0], a
        return previous * x + b

    for model in (
        lambda x, a, b: a * x + 1e-9 * rng.random(),
        lambda x, a, b: a * x + b * next(counter),
        remembers,
    ):
        with pytest.raises(Untraceable, match="random or keeps state"):
            trace(model)


@pytest.mark.parametrize("per_fit", [False, True])
def test_a_model_that_changes_x_is_refused_and_x_is_intact(per_fit):
    def model(x, a, b):
        x -= 1
        return a * x

    x = X.copy()
    with pytest.raises(Untraceable):
        trace(model, x, per_fit=per_fit)
    assert np.array_equal(x, X)


def test_special_functions_that_would_report_errors_are_refused():
    with special.errstate(all="raise"), pytest.raises(Untraceable, match="report errors"):
        trace(lambda x, a, b: special.gamma(a * x))


def test_an_exception_of_the_model_passes_through():
    error = KeyError("mine")

    def model(x, a, b):
        raise error

    with pytest.raises(KeyError) as caught:
        trace(model)
    assert caught.value is error


def test_wrong_results_are_errors():
    with pytest.raises(ValueError, match=r"\(19,\).*\(20,\)"):
        trace(lambda x, a, b: a * x[1:])
    for model in lambda x, a, b: a * x * 1j, lambda x, a, b: None, lambda x, a, b: "text":
        with pytest.raises(TypeError, match="model"):
            trace(model)
    with pytest.raises(ValueError, match="3 values; expected 2"):
        compile(lambda x: [x[0], x[1], 0])._system(START, (), ())


def test_limits(monkeypatch):
    def model(x, a, b):
        for _ in range(50):
            x = a * x + b
        return x

    for owner, limit in (graph, "MAX_OPERATIONS"), (native, "MAX_WORDS"), (native, "MAX_MEMORY"):
        with monkeypatch.context() as patch:
            patch.setattr(owner, limit, 60)
            with pytest.raises(Untraceable, match="more than 60 "):
                trace(model)
