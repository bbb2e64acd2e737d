"""What cannot be traced is refused with its reason, and real errors pass through."""

import cmath
import contextlib
import itertools
import math
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, ndimage, signal, special, stats

import pyminpack as mp
from pyminpack import compat
from pyminpack._tracing import Untraceable, compile, graph, ufuncs
from pyminpack._tracing.machine import find_loop, native

X = np.linspace(0.1, 4, 20)
START = np.array([1.2, 0.7])
BUFFER = np.zeros(20)


def trace(model, x=X, **options):
    return compile(model)._curve(x, START, X.shape, **options)


def swallows_the_refusal(x, a, b):
    with contextlib.suppress(BaseException):
        if len(str(a)) > 100:
            return x
    return a * x + b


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


def fills_an_array_from_elsewhere(x, a, b):
    y = np.frombuffer(bytearray(160))
    y[0] = a
    return y


# Each with its cause and its remedy.
REFUSED = [
    (lambda x, a, b: [a if t < b else t for t in x], "more than 16 times; use numpy.where"),
    (lambda x, a, b: x * math.gamma(a), "math.gamma .*; use scipy.special.gamma"),
    (lambda x, a, b: x * cmath.sqrt(1j * a).real, "plain complex; use NumPy, not cmath"),
    (lambda x, a, b: x * len(range(int(a))), "count or position that depends on a parameter"),
    (lambda x, a, b: x * round(a, 30), r"round\(\) of a parameter to some digits; use numpy.round"),
    (lambda x, a, b: x * len({a, b}), r"hash\(\) of a parameter"),
    (lambda x, a, b: x * len(f"{a:.1f}"), "parameter turned into text; print outside"),
    (lambda x, a, b: np.sort(a * x), "numpy.sort of a value that varies"),
    (lambda x, a, b: x * np.sort([a, b])[0], r"inside numpy.sort; order .* with sorted\(\)"),
    (lambda x, a, b: np.interp(a * x, X[::-1], X), "not sorted; sort the table"),
    (lambda x, a, b: x * x[x > a][0], "how many there are; work on the whole array"),
    (lambda x, a, b: x * np.sum(x[x > a] * x[x > 1.01 * a]), "two different masks"),
    (lambda x, a, b: x * np.append(x[x > a], 0).sum(), "how many there are"),
    (lambda x, a, b: (a * x).astype(np.float32), "float32; stay in float64"),
    (lambda x, a, b: np.exp((a * x)[::-1]), "reversed view.*; copy the view first"),
    (lambda x, a, b: (a * x).reshape(4, 5).T.ravel("K"), "order"),
    (lambda x, a, b: ((a * x).reshape(2, 10) ** np.array([[2.0], [3]])).ravel(), "exponent"),
    (lambda x, a, b: np.ma.masked_less(X, 1) * a, "MaskedArray"),
    (lambda x, a, b: np.frompyfunc(lambda t: t, 1, 1)(a * x).astype(float), "object"),
    (lambda x, a, b: x * (a * pd.Series(X)).sum(), r"pandas Series.*; call \.to_numpy"),
    (lambda x, a, b: a * pd.Series(X) + pd.Series(X)[::-1], "aligns two pandas Series"),
    (
        lambda x, a, b: integrate.odeint(lambda y, t: -a * y, b, X)[:, 0],
        "inside scipy.integrate.odeint; write the solution in closed form",
    ),
    (lambda x, a, b: x * integrate.quad(lambda t: a * t, 0, 1)[0], "integrate.quad; sum over"),
    (lambda x, a, b: interpolate.UnivariateSpline(X, X)(x - a), "interpolate.*numpy.interp"),
    (lambda x, a, b: interpolate.interp1d(X, a * X, "cubic")(X), "interp1d of the kind"),
    (lambda x, a, b: ndimage.gaussian_filter1d(x, a), "filter whose width varies; use numpy.conv"),
    (lambda x, a, b: np.vectorize(lambda t: a * t if t > X[0] else 0)(X), "pass otypes"),
    (lambda x, a, b: stats.skewnorm.cdf(X, a), "scipy.stats.*; write the formula"),
    (lambda x, a, b: stats.beta.pdf(X, a, b), "scipy.stats.*; write the formula"),
    (lambda x, a, b: special.fresnel(a * x)[0], "2 results of scipy.special.fresnel; use ufuncs"),
    (lambda x, a, b: signal.sawtooth(a * x), "inside scipy.signal.*sawtooth; write the wave"),
    (lambda x, a, b: x * np.max(a * x, initial=0), "reduction with the option initial"),
    (lambda x, a, b: np.poly1d([a, b]).deriv()(x), "poly1d of parameters that is used other"),
    (lambda x, a, b: x * special.logsumexp(a * x, b=x), "logsumexp with weights"),
    (swallows_the_refusal, "turned into text"),
    (catches_overflow, "floating-point errors"),
    (raises_on_overflow, "floating-point errors"),
    (reuses_a_buffer, "write to an array"),
    (writes_behind_a_plain_view, "write to an array"),
    (fills_an_array_from_elsewhere, "array that is not followed; make the array in this function"),
]


@pytest.mark.filterwarnings("default::RuntimeWarning")
@pytest.mark.parametrize("per_fit", [False, True])
@pytest.mark.parametrize(("model", "reason"), REFUSED)
def test_the_place_the_cause_and_the_remedy_are_given(model, reason, per_fit):
    with pytest.raises(Untraceable, match=reason) as caught:
        trace(model, per_fit=per_fit)
    place = str(caught.value).partition(": ")[0]
    assert place in [f"{__file__}, line {line}" for *_, line in model.__code__.co_lines()]


def test_the_reason_reaches_the_caller_with_the_line_of_the_helper():
    def helper(y):
        y = y + 1
        return np.sort(y)

    def model(x, a, b):
        return helper(a * x) + b

    reason = f"line {helper.__code__.co_firstlineno + 2}: numpy.sort"
    assert reason in mp.fit(model, X, X, START).fallback
    with pytest.warns(mp.TracingWarning, match=reason):
        mp.fit_many(model, X, [X, X], START)


def sets_coefficients(x, a, b):
    line = np.polynomial.Polynomial([a, b])
    line.coef = np.maximum([a, b], 0)
    return line(x)


def sets_a_scale(x, a, b):
    frozen = stats.norm(loc=a, scale=b)
    frozen.kwds["scale"] = abs(b)
    return frozen.pdf(x)


def sets_an_option(x, a, b):
    spline = interpolate.CubicSpline(X, X**2)
    spline.extrapolate = False
    return a * spline(np.clip(x, b, 3))


@pytest.mark.parametrize("model", [sets_coefficients, sets_a_scale, sets_an_option])
def test_a_write_to_a_substitute_is_never_lost(model):
    with pytest.raises(Untraceable, match=r"the attribute (coef|kwds|extrapolate) of"):
        trace(model)


def test_a_forced_branch_leaves_splines_and_their_list_as_they_were():
    spline, other = (interpolate.CubicSpline(X, X**k) for k in (2, 3))
    splines, among_others = [spline], [spline, None]

    def sets(x, a, b):
        if b < 0:
            among_others[0].extrapolate = False
        return a * spline(x - b)

    def swaps(x, a, b):
        if b < 0:
            splines[0] = other
        return a * splines[0](x - b)

    for model in sets, swaps:
        with pytest.raises(Untraceable, match="only one side of a branch"):
            trace(model)
    assert spline.extrapolate and splines == [spline]


def signed_root(x, a, b):
    try:
        return a * x + np.sqrt(b)
    except Exception:
        return a * x - np.sqrt(-b)


def with_its_own_filter(x, a, b):
    with warnings.catch_warnings(action="error"):
        return signed_root(x, a, b)


def with_a_bare_handler(x, a, b):
    try:
        return a * x + np.sqrt(b)
    except KeyError:
        raise
    except:  # noqa: E722
        return a * x - np.sqrt(-b)


def suppresses(x, a, b):
    with contextlib.suppress(ArithmeticError):
        return a * x + np.sqrt(b)
    return a * x - np.sqrt(-b)


def reads_its_warnings(x, a, b):
    with warnings.catch_warnings(record=True, action="always") as heard:
        root = np.sqrt(b)
    return a * x + (-np.sqrt(-b) if heard else root)


@pytest.mark.parametrize(
    ("model", "mode", "action"),
    [
        (signed_root, "raise", "ignore"),
        (signed_root, "warn", "error"),
        (with_its_own_filter, "warn", "ignore"),
        (with_a_bare_handler, "raise", "ignore"),
        (suppresses, "raise", "ignore"),
        (reads_its_warnings, "warn", "ignore"),
    ],
)
def test_a_model_that_can_catch_errors_of_arithmetic_is_the_one_lmdif_sees(model, mode, action):
    y = 2 * X - 1
    with warnings.catch_warnings(action="ignore"):
        for _ in range(3):  # a trace may be kept from calls in which nothing could be caught
            mp.fit(model, X, 2 * X + 1, START)
    with warnings.catch_warnings(action=action), np.errstate(invalid=mode):
        warnings.simplefilter("ignore", mp.TracingWarning)
        expected = mp.lmdif(lambda p: model(X, *p) - y, START).x
        fit = mp.fit(model, X, y, START, refine=False)
        fits = mp.fit_many(model, X, [y, y], START, refine=False)
    assert expected == pytest.approx([2, -1]) and "floating-point errors" in fit.fallback
    assert fit.params.tolist() == fits.params[1].tolist() == expected.tolist()


def test_so_is_a_system():
    def fun(x, c):
        return [signed_root(0.0, 0.0, x[0]) - c]

    with np.errstate(invalid="raise"), pytest.warns(mp.TracingWarning, match="floating-point"):
        roots = mp.solve_many(fun, [1.0], args=(np.array([2.0, -2.0]),))
    assert roots.x.ravel() == pytest.approx([4, -4])


def test_a_handler_that_no_such_error_can_reach_stays_native():
    def narrow(x, a, b):
        try:
            return a * x + math.sqrt(b)
        except (ValueError, ZeroDivisionError):
            return x

    def hushed(x, a, b):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            return signed_root(x, a, b)

    with np.errstate(all="raise"):
        trace(narrow)
    with warnings.catch_warnings(action="default"):
        trace(signed_root), trace(hushed)


def test_other_models_that_run_through_python_are_silent():
    with np.errstate(all="raise"):
        fit = mp.fit(lambda x, a, b: np.sort(a * x) + b + 1 / np.exp(999 * x), X, X, START)
    assert fit.engine == "python" and fit.success


def test_tracing_for_curve_fit_adds_no_warning():
    def model(x, a, b):
        return a * x + np.mean(x[x > b])

    counts = set()
    for _ in range(4):
        with warnings.catch_warnings(record=True, action="always") as heard:
            filters = list(warnings.filters)
            compat.curve_fit(model, X, X, [1.0, 12.0])
            assert warnings.filters == filters
        counts.add(len(heard))
    assert len(counts) == 1


def test_what_a_constructor_does_is_looked_at():
    class Checked:
        def __init__(self, value):
            self.value = 0.0 if pd.isna(value) else value

    class Logged:
        def __init__(self, value):
            if value < 0:
                log.append("negative")

    log = []
    with pytest.raises(Untraceable, match="isna"):
        trace(lambda x, a, b: x * Checked(np.sqrt(a)).value)
    with pytest.raises(Untraceable, match="only one side of a branch"):
        trace(lambda x, a, b: Logged(a) and x * b)
    assert not log


@pytest.mark.skipif(sys.version_info < (3, 12), reason="sum() adds plainly")
def test_a_compensated_sum_that_cannot_be_followed_is_refused():
    with pytest.raises(Untraceable, match=r"sum\(\) of Python's floats"):
        trace(lambda x, a, b: x * next(iter([sum]))([float(a), float(b), 0.5]))


def test_a_model_that_can_tell_a_stand_in_is_caught_by_the_real_calls():
    with pytest.raises(Untraceable, match="results that differ"):
        trace(differs_for_stand_ins)


def test_a_ufunc_whose_loop_cannot_be_called_falls_back(monkeypatch):
    def refuse_cbrt(*arguments):
        if any(ufunc is np.cbrt for ufunc, _ in arguments[6]):
            raise ValueError("the program is refused: a ufunc has no such loop")
        return program(*arguments)

    program = native.Program
    monkeypatch.setattr(native, "Program", refuse_cbrt)
    find_loop.cache_clear()
    ufuncs._resolve.cache_clear()
    fit = mp.fit(lambda x, a, b: np.cbrt(a * x) + b, X, np.cbrt(2 * X), START)
    assert fit.engine == "python" and "cbrt has no loop" in fit.fallback
    assert fit.params == pytest.approx([2, 0], abs=1e-7)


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
