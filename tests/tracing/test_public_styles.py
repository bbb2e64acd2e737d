"""Models in the styles of public code have the bits of the real call, and exact derivatives."""

import abc
import cmath
import dataclasses
import math
import types
from math import exp, sqrt

import numpy as np
import pandas as pd
import pytest
from scipy import fft, integrate, interpolate, ndimage, signal, special, stats

from pyminpack._tracing import Untraceable
from support.tracing import (
    answers,
    assert_curve_is_exact,
    assert_slopes_are_right,
    bits,
    in_parts,
    jacobian,
)

X = np.linspace(0.05, 4, 36)
START = [1.23, 0.71]
TINY = 1e-15
RESPONSE = np.exp(-((X - 0.8) ** 2) / 0.1)
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="its FFT is not a ufunc")
# A shared x is traced as an input too wherever it can be, so the two seldom differ.
for_both_kinds_of_x = pytest.mark.parametrize(
    "per_fit", [False, pytest.param(True, marks=pytest.mark.slow)]
)


def check(model, per_fit, unseen=0.0):
    assert_curve_is_exact(model, X, START, per_fit=per_fit, unseen=unseen, points=30)
    assert_slopes_are_right(model, X, START, per_fit)


# ---- Branches, and Python's own numbers ----


def special_case(x, a, tau):
    if tau == 0:
        return np.zeros_like(x)
    return a * np.exp(-x / tau)


def ordered(x, a, b):
    if a < b:
        a, b = b, a
    if np.isclose(a, b) or not b:
        return x * np.exp(-a * x)
    return (np.exp(-a * x) - np.exp(-b * x)) / (b - a)


def damped(t, w, zeta):
    if zeta < 1:
        return np.exp(-zeta * w * t) * np.cos(w * np.sqrt(1 - zeta**2) * t)
    elif zeta > 1:
        return np.exp(-zeta * w * t) * np.cosh(w * np.sqrt(zeta**2 - 1) * t)
    return np.exp(-w * t) * (1 + w * t)


def penalised(x, a, b):
    if not (0 < a < 2 and b > 0):
        return 1e10
    return a * x**b


def clamps_each(x, a, b):
    return np.array([max(0, a * t - 2 * b) for t in x]) + b


def asks_what_max_gave(x, a, b):
    width = max(1, a)
    return x * width if isinstance(width, float) else b + x


def asks_which_min_gave(x, a, b):
    return a * x + b if min(a, b) is a else b * x**2 + a


BRANCHES = [
    asks_which_min_gave,
    lambda x, a, b: x * b if max(a, TINY) is TINY else x * a + b,
    special_case,
    ordered,
    damped,
    penalised,
    asks_what_max_gave,
    lambda x, a, b: b(x) if hasattr(b, "__call__") or not hasattr(x, "ndim") else a * x + b,  # noqa: B004
    lambda x, a, b: a * np.exp(-x / max(TINY, b)) / max(TINY, 2 * b**2),
    lambda x, a, b: x ** max(1, a) + x ** -max(TINY, b) + np.power(a * x, min(b, 2.0)),
    lambda x, a, b: 1 / (x * -max(0, a)) + min(max(b, 0), 1) * x + max([a, b, 0.5]),
    lambda x, a, b: max(TINY, a) * max(TINY, b) + x * np.sqrt(max(0, a) + max(0.0, b)),
    lambda x, a, b: np.where(x > 1, max(0, a), x) + np.full(36, max(0.5, b)),
    lambda x, a, b: x * (max(1, a) > b) + x * min(q for q in (a, b)),
    lambda x, a, b: sorted([a, b])[0] * x + (a if a > 0 else -a) + (b or 1.0),
    lambda x, a, b: x * b if (a * x > 3).any() else x + a if all(x * b < 9) else x,
    lambda x, a, b: float(a) * x + np.float64(b) * float(b * 2) + a.item() * sum(b * x),
    lambda x, a, b: x * sum((a * x).tolist()[:2]) + sum(map(float, (a, b))),
]


@for_both_kinds_of_x
@pytest.mark.parametrize("model", BRANCHES)
def test_both_sides_of_each_branch(model, per_fit):
    check(model, per_fit)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: x * sum([float(a), float(b)], 0.1) + sum([0.1, 0.2, 0.3], float(a)),
        lambda x, a, b: x * sum([1, True, 0.1, float(a), 3, float(b), 0.7, a, 0.3, float(b)]),
        lambda x, a, b: x * sum(float(a) / n for n in range(1, 9)) + sum([0.1, 0.2, 0.3, b]),
        lambda x, a, b: x * sum([max(a, 0.7), max(b, 0.4), 0.1, 0.3]),
        lambda x, a, b: x * sum(max(0, a * t - b) for t in x),
    ],
)
def test_sum_adds_as_this_python_does(model):
    check(model, per_fit=False)


def sets_parts(x, a, b):
    z = np.zeros(len(x), complex)
    z.real, z.imag = a * x, b
    return abs(z)


def copies_where(x, a, b):
    y = np.zeros_like(x)
    np.copyto(y, a * (x - b), where=x > b)
    return y


def with_gaps(x, a, b):
    y = a * np.where(x > 1, np.exp(-b * x), np.nan)
    return x * np.nanmean(y) + np.nanmin(y) * np.nanmax(y) + np.nansum([y, b * x], axis=0)


@pytest.mark.parametrize(
    "model",
    [
        sets_parts,
        copies_where,
        with_gaps,
        lambda x, a, b: np.c_[x * a, np.exp(-b * x), x] @ np.r_[a, 1:2, b] + np.r_[0, x[1:] * b],
        lambda x, a, b: np.average(a * x, weights=range(36)) + x * np.average(x, weights=x**b),
        lambda x, a, b: x * np.ptp(np.cos(a * x)) + np.average(np.outer(x, [a, b]), axis=1),
        lambda x, a, b: np.unwrap(np.angle(np.exp(5j * a * x))) + np.unwrap(b * x % 1, period=1),
        lambda x, a, b: np.multiply(*divmod(x, a)) + np.divmod(x, b)[1] + divmod(7, b)[1],
        lambda x, a, b: np.fromiter((a * np.exp(-b * t) for t in x), float),
    ],
)
def test_conveniences_of_numpy(model):
    check(model, per_fit=False, unseen=0.3)


def validates(x, a, b):
    if a <= 0:
        raise ValueError(f"a must be positive, not {a}")
    assert b < 1.5
    return a * np.log(x + a) + b


def recurrence(t, k, gain):
    y = np.zeros(len(t))
    for i in range(1, len(t)):
        decay = math.exp(-k * (t[i] - t[i - 1]))
        y[i] = max(0, y[i - 1] * decay + gain * (1 - decay))
    return y


def catches_its_own_errors(x, a, b):
    try:
        rate = 1 / float(a) + math.log(b)
    except (ZeroDivisionError, ValueError):
        rate = 0.0
    return np.exp(-rate * x)


def imports_inside(x, a, b):
    import math as m
    from math import cos

    import numpy

    return numpy.array([m.sin(a), cos(b)]).sum() * x


def wraps_its_phase(x, a, b):
    while a > 1:
        a -= 1
    return np.sin(x + 2 * np.pi * a) * b


GUARDED = [
    validates,
    recurrence,
    clamps_each,
    catches_its_own_errors,
    imports_inside,
    wraps_its_phase,
    lambda x, a, b: x * exp(-a) / sqrt(2 * math.pi * b) + math.pow(a, b) + math.log(a, 2 + b),
    lambda x, a, b: x * (1 / max(0.0, a)) + max(0, b) ** 2 + float(a) ** float(b),
    lambda x, a, b: x * (float(a) % 0.5 + 3 // float(b)) + math.atan2(a, b) + math.erf(b),
    lambda x, a, b: x ** int(a) + math.floor(3 * b) * x + round(a) * b + a * (int(b) // 2),
    lambda x, a, b: x if math.isnan(a) or math.isclose(a, b) else math.radians(a) * x * b,
    lambda x, a, b: (y := np.exp(-a * x) + b) / max(y) - min(x),
]


@for_both_kinds_of_x
@pytest.mark.parametrize("model", GUARDED)
def test_where_python_would_raise_is_left_to_it(model, per_fit):
    check(model, per_fit, unseen=0.65)


UNARY = "exp exp2 expm1 log log2 log10 log1p sqrt cbrt sin cos tan asin acos atan sinh cosh tanh"


@pytest.mark.parametrize("name", [*UNARY.split(), "asinh", "acosh", "atanh", "erfc", "degrees"])
def test_each_function_of_math(name):
    function, offset = getattr(math, name), name == "acosh"
    assert_curve_is_exact(lambda x, a: function(a + offset), None, [0.4], points=150, unseen=0.4)
    assert_slopes_are_right(lambda x, a: function(a + offset), None, [0.4])


# ---- Complex numbers ----


def randles(w, r, c):
    z = np.zeros(len(w), dtype=complex)
    z += 0.1
    for k in 1, 2:
        z += 1 / (1 / (k * r) + 1j * w * c)
    z[0] = r
    return z * np.exp(1j * c)


def resonator(f, q, phi):
    coupling = abs(q) * np.exp(-1j * phi)
    return (1 - (q / coupling) / (1 + 2j * q * (f - 2) / 2)) * complex(q, phi)


COMPLEX = [
    randles,
    resonator,
    lambda w, r, t: r / (1 + 1j * w * t),
    lambda w, r, t: abs(1 / (1 + 1j * w * t)) * r + np.angle(r + 1j * w, deg=True) / 90,
    lambda w, r, n: r / (1 + (1j * w * r) ** n),
    lambda w, r, t: r * np.tanh(np.sqrt(1j * w * t)) / (1j * w * t) ** 0.5,
    lambda w, a, b: (w + 1j * a) ** 2 - (b - 1j * w) ** -1 + (a * 1j + w) ** 3,
    lambda w, a, b: special.wofz((w - a + 1j * b) / (b * np.sqrt(2))).real * a,
    lambda w, a, b: special.loggamma(a + b * 0.5j).real * w + (a * 1j * w).conj().imag,
    lambda w, a, b: w * ((a + 1j * b) * (b + 2j) / (a - 1j)) + abs(a + b * 1j),
    lambda w, a, b: w * np.complex128(0.3 + 0.7j) * (np.complex128(0.3 + 0.7j) * (a + b * 1j)),
    lambda w, a, b: w * np.multiply(a + 1j * b, b + 0.3j) + np.abs(a + 1j * b) + (a + 1j * b) ** 2,
    lambda w, a, b: w * (1j * a * (1j * b + 2) / (1j * a + 1)) + abs(1j * a + 1),
    lambda w, a, b: w * (1j * a + 1) ** 3 + (1j * b + 1) ** -2 + (1j * a + 2) ** b,
    lambda w, a, b: np.sum(a / (1 + 1j * np.outer(w, [b, 2 * b, a])), axis=1),
    lambda w, a, b: np.sum([a / (1 + 1j * w * t) for t in (b, 2 * b)], axis=0),
    lambda w, a, b: np.where(w > a, np.sqrt(b - w + 0j), w) + np.cumsum(a * 1j * w),
    lambda w, a, b: np.polyval([a, b, 1], 1j * w) + np.sqrt((a - w).astype(complex)),
    lambda w, a, b: special.iv(0, np.sqrt(1j * w * a)) / special.iv(1, np.sqrt(1j * w * b)),
]


@for_both_kinds_of_x
@pytest.mark.parametrize("model", COMPLEX)
def test_complex_arithmetic(model, per_fit):
    check(in_parts(model), per_fit, unseen=0.4)


# ---- Masks ----


def lagged(x, lag, k):
    y = np.zeros_like(x)
    late = x > lag
    y[late] = 1 - np.exp(-k * (x[late] - lag))
    y[~late] -= 0.1 * x[~late] ** k
    return y


def by_positions(x, a, b):
    y = np.full(x.shape, b)
    (where,) = np.where(x > a)
    if len(where) > 0:
        y[where] = np.where(x[where] > 2 * a, np.sqrt(x[where]), np.clip(x[where], 0, 3 * b))
    y[np.nonzero(x < a / 2)] *= 2
    return y


def nested(x, a, b):
    y, inside = a * x, x > 0.3
    inside &= x < 3 * a
    part = y[inside]
    part[part > 3 * b] = b
    y[inside] = np.polyval([a, 1], part) + np.zeros_like(part)
    return y


def on_a_grid(x, a, b):
    r = np.hypot(*np.meshgrid(np.arange(6.0), np.arange(6))) * a + x.reshape(6, 6)
    z = np.ones(r.shape)
    if np.any(r > 4):
        z[np.where(r > 4)] = np.sinc(b * r[r > 4])
    return z


def from_an_index(x, a, b):
    y, k = np.zeros(len(x)), np.searchsorted(x, a)
    y[k:] = b * (x[k:] - a)
    y[:k] = -x[:k]
    tail = y[k:]
    y += 1
    tail *= np.exp(-x[k:])
    return y


def safely_divided(x, a, b):
    return np.divide(b, x - a, out=np.zeros_like(x), where=x > a + 0.5)


MASKS = [
    lagged,
    by_positions,
    nested,
    on_a_grid,
    from_an_index,
    safely_divided,
    lambda x, a, b: np.piecewise(x, [x < a], [lambda t: b * t, lambda t: b * a + (t - a) ** 2]),
    lambda x, a, b: np.piecewise(x, [x < b, (x >= b) & (x < 2 * a)], [a, np.exp, 0.5]),
    lambda x, a, b: np.piecewise(x, x < a, [lambda t, c: c * t], b),
    lambda x, a, b: x * (b * x)[x > a].sum() + np.sum(x > b) + x[x > a].size,
    lambda x, a, b: np.nan_to_num(np.sqrt(x - a)) + np.round(b * x, 1) + np.std(b * x),
]


@for_both_kinds_of_x
@pytest.mark.parametrize("model", MASKS)
def test_masks(model, per_fit):
    check(model, per_fit)


def delayed_by_channels(x, a, b):
    y, k = np.zeros_like(x), round(4 * a)
    y[k:] = np.exp(-x / b)[: len(x) - k]
    return np.insert(y[1:], 3, a)


def complex_pieces(x, a, b):
    y, late = np.zeros(len(x), complex), x > 3 * a
    y[late] = (x[late] + 1j * b) * (a - 1j * x[late]) + x[late] ** (b * x[late])
    return abs(y + 1)


@for_both_kinds_of_x
@pytest.mark.parametrize(
    "model",
    [
        complex_pieces,
        delayed_by_channels,
        lambda x, a, b: np.append(b * x[x > a], np.full(np.sum(x <= a), b)),
        lambda x, a, b: np.hstack([b * np.ones(len(x[x < a])), x[x >= a] * 1j]).view(float),
        lambda x, a, b: np.concatenate([b * x[x < a], np.exp(-b * x[x >= a])]),
        lambda x, a, b: x - np.mean((b * x)[x > a]) + np.max((b * x)[x < 2 * a]),
    ],
)
def test_masks_whose_count_or_order_matters(model, per_fit):
    check(model, per_fit, unseen=0.5)


# ---- Convolutions, integrals and shifts ----


def shifted_by_channels(x, shift, tau):
    channel, n = np.arange(len(x)), len(x)
    whole = np.floor(shift)
    before = RESPONSE[np.fmod(np.fmod(channel - whole - 1, n) + n, n).astype(int)]
    response = (1 - shift + whole) * np.roll(RESPONSE, int(whole)) + (shift - whole) * before
    full = np.convolve(response, np.exp(-x / tau))
    return full[:n] + np.append(full[n:], 0)


def smoothed(x, a, width):
    kernel = stats.norm.pdf(np.linspace(-2, 2, 15), scale=width)
    padded = np.pad(np.tanh(x - a), 7, mode="edge")
    return np.convolve(padded, kernel / kernel.sum(), "valid") + np.pad(a * x[2:], 1)


SIGNALS = [
    shifted_by_channels,
    smoothed,
    lambda x, a, b: np.convolve(RESPONSE, a * np.exp(-x / b))[: len(x)],
    lambda x, a, b: np.convolve(np.sin(a * x), [b, 1, a, 0.3], "same"),
    lambda x, a, b: np.convolve(a * x[:14], np.cos(b * x), mode="same") + np.convolve(x, b),
    lambda x, a, b: np.correlate(np.cos(a * x), b * x[:12], "full"),
    lambda x, a, b: np.cumsum(np.exp(-a * x)) * b + np.cumprod(1 + b * x / 99),
    lambda x, a, b: np.outer(x, [a, b]).cumsum(axis=0)[:, 1] + np.gradient(np.sin(a * x), 0.1),
    lambda x, a, b: (y := x**a + b) / integrate.trapezoid(y, x) + integrate.trapezoid(y, dx=b),
    lambda x, a, b: integrate.trapezoid(np.exp(-np.outer(x, np.linspace(0, a, 9))), dx=b),
    lambda x, a, b: integrate.cumulative_trapezoid(np.exp(-a * x) * b, x, initial=0),
    lambda x, a, b: np.interp(x - a, X, RESPONSE) * b,
    lambda x, a, b: np.interp(x, X[::5] * b + a / 2, RESPONSE[::5] * a, left=0, right=b),
    lambda x, a, b: np.interp(x, [0, a, 4], [0, b, -0.0]),
    lambda x, a, b: np.roll(RESPONSE * b, round(3 * a)) + x[np.argmax(np.sin(a * x))],
    lambda x, a, b: stats.norm.pdf(x, a, b) + stats.norm.cdf(x, loc=b, scale=a),
    lambda x, a, b: stats.norm(a, b).sf(x) * stats.norm.cdf(a) + stats.norm(1, 2).logpdf(b * x),
    lambda x, a, b: signal.convolve(np.exp(-a * x), b * RESPONSE, "same"),
]
TRANSFORMS = [
    lambda x, a, b: np.real(np.fft.ifft(np.fft.fft(RESPONSE) * np.fft.fft(a * np.exp(-x / b)))),
    lambda x, a, b: np.fft.irfft(np.fft.rfft(np.exp(-a * x), 75) * np.exp(1j * b), 75)[:36],
    lambda x, a, b: abs(np.fft.fft(np.cos(a * x) + 1j * b, 20, norm="ortho")),
    lambda x, a, b: fft.ifft(fft.fft(np.exp(-a * x)) * fft.fft(b * RESPONSE)).real,
    lambda x, a, b: signal.fftconvolve(np.exp(-a * x), b * RESPONSE[:20], mode="same"),
]


@for_both_kinds_of_x
@pytest.mark.parametrize(
    "model", [*SIGNALS, *(pytest.param(model, marks=needs_numpy_2) for model in TRANSFORMS)]
)
def test_convolutions_integrals_and_shifts(model, per_fit):
    check(model, per_fit, unseen=0.6)


def test_a_shift_of_zero_has_a_slope():
    traced = assert_curve_is_exact(
        lambda x, s: np.interp(x - s, X, X**2), X, [0.0], exact=True, unseen=0.2
    )
    assert jacobian(traced, X, [0.0])[:-1, 0] == pytest.approx(-(X[1:] + X[:-1]))


# ---- Objects ----


class Kinetics:
    rates = (1.0, 2.0)

    def __init__(self):
        self.response, self.calls = RESPONSE, 0
        self.parts = [self.filled, self.scaled]
        self.inner = types.SimpleNamespace(fill=self.filled)

    def filled(self, x, a):
        y = np.zeros(len(x))
        y[1:] = a * x[1:]
        return y

    @staticmethod
    def scaled(x, a):
        return x * float(a)

    @classmethod
    def summed(cls, x, a):
        return sum(cls.scaled(x, a * rate) for rate in cls.rates)

    def model(self, x, a, b):
        self.calls += 1
        self.last = y = self.filled(x, a) + self.summed(x, b) + self.inner.fill(x, b)
        y[x > a] += self.response[x > a]
        return y + sum(part(x, a) for part in self.parts)

    __call__ = model


KINETICS = Kinetics()


def closing_over(kinetics):
    return lambda x, a, b: kinetics(x, a, b) + kinetics.filled(x, b)


@for_both_kinds_of_x
@pytest.mark.parametrize(
    "model",
    [
        KINETICS,
        KINETICS.model,
        closing_over(KINETICS),
        lambda x, a, b: KINETICS.filled(x, a) + Kinetics.scaled(x, b),
    ],
)
def test_helpers_that_are_reached_through_objects(model, per_fit):
    check(model, per_fit)
    assert type(getattr(KINETICS, "last", X)) is np.ndarray


class Element(abc.ABC):
    def __init__(self, value):
        self.value = float(value)

    @abc.abstractmethod
    def impedance(self, w): ...

    @classmethod
    def from_log(cls, value):
        return cls(math.exp(value))

    def __add__(self, other):
        return Chain([self, other])


class Capacitor(Element):
    def __init__(self, value):
        super().__init__(max(value, TINY))

    def impedance(self, w):
        assert type(self) is self.__class__ is Capacitor
        return 1 / (1j * w * math.sqrt(self.value))


@dataclasses.dataclass(frozen=True, slots=True)
class Chain:
    elements: list

    @property
    def scale(self):
        return math.log1p(self.elements[0].value)

    def __call__(self, w):
        return self.scale + sum(element.impedance(w) for element in self.elements)


@dataclasses.dataclass(frozen=True)
class Limits:
    lowest: float = 0.0


def test_naming_a_data_class_does_not_turn_max_into_a_branch():
    check(lambda x, a, b: np.array([max(Limits.lowest, a * t - b) for t in x]), per_fit=False)


class Faster(Kinetics):
    def __call__(self, x, a, b):
        return super().model(x, math.exp(a), b)


@pytest.mark.parametrize(
    "model", [lambda w, a, b: abs((Capacitor(a) + Capacitor.from_log(b))(w)), Faster()]
)
def test_objects_that_the_model_makes_and_methods_of_a_base(model):
    check(model, per_fit=False, unseen=0.3)


def accumulates_a_series(d, a, b):
    y = d["u"] * a
    y += b * d.v
    return np.where((y > 2) & (d.u < 3), y, 0) + y.to_numpy()


@pytest.mark.parametrize(
    "model",
    [
        accumulates_a_series,
        lambda d, a, b: a * np.exp(-d["u"] / b) + d["n"] ** b,
        lambda d, a, b: np.maximum(d.u, a * d.v) + np.power(d.u, b).values + (X * a - d.u.std()),
    ],
)
def test_columns_of_a_data_frame(model):
    table = pd.DataFrame({"u": X, "v": np.cos(X), "n": range(1, 37)}, index=range(99, 63, -1))
    assert_curve_is_exact(model, table, START, unseen=0.1 * (np.__version__ < "2"))
    assert_slopes_are_right(model, table, START)


# ---- Polynomials, SciPy's functions in Python, and masks along an axis ----


def blanks(key):
    def model(x, a, b):
        table = np.outer([a, b, 1.0], x) if key != "rows" else np.outer(x, [a, b, 1.0])
        late = x > 2 * a
        table[{"columns": (slice(None), late), "last": (..., late), "rows": late}[key]] = b
        return table.sum(axis=int(key == "rows"))

    return model


COMPOSED = {
    "poly1d": lambda x, *p: np.poly1d(p)(x),
    "poly1d of a list": lambda x, a, b: np.poly1d([a, 0, b, 2])(x - b) + np.poly1d([1, 2])(a),
    "Polynomial": lambda x, *p: np.polynomial.Polynomial(p)(x),
    "Chebyshev": lambda x, a, b: np.polynomial.Chebyshev([a, 1, b, a], domain=[0, 4])(x),
    "Legendre": lambda x, a, b: np.polynomial.Legendre([a, b, 3], [0, 5])(b * x),
    "lambertw": lambda x, a, b: a * special.lambertw(b * np.exp(x)).real,
    "lambertw below": lambda x, a, b: x * special.lambertw(-0.1 * a * b, k=-1).real,
    "simpson": lambda x, a, b: a * x / integrate.simpson(np.exp(-b * x), x=x),
    "simpson, odd": lambda x, a, b: x * integrate.simpson(np.exp(-b * x[1:]), x=a * x[1:]),
    "simpson by rows": lambda x, a, b: integrate.simpson(np.exp(-b * np.outer(x, X)), dx=0.1) + a,
    "logspace": lambda x, a, b: np.logspace(-b, a, len(x)) + np.logspace(0, 1, len(x), base=b),
    "logsumexp": lambda x, a, b: special.logsumexp([a + 0 * x, b * x, b * x], axis=0),
    "logsumexp of all": lambda x, a, b: a * x - special.logsumexp(b * x),
    "softmax": lambda x, a, b: special.softmax(-a * (x - b) ** 2),
    "factorial": lambda x, a, b: (
        x * a / special.factorial(a * a) + special.factorial(b * b * x * x)
    ),
    "short rows": lambda x, *p: (p * np.exp(-np.outer(x, p))).sum(1) + np.outer(x, p).prod(1),
    "rows of 7 and 8": lambda x, a, b: sum(
        np.sin(np.outer(a * x, b + X[:k])).sum(-1) for k in (7, 8)
    ),
    "ediff1d": lambda x, a, b: np.ediff1d(np.exp(-b * x), to_begin=a),
    "fftshift": lambda x, a, b: np.fft.fftshift(a * x) + np.fft.ifftshift(np.exp(b * x)),
    "average": lambda x, a, b: np.average(np.outer(x, a + X), axis=1, weights=np.exp(-b * X)),
    "powers in a column": lambda x, a, b: np.sum(b ** np.arange(5)[:, None] * (a * x), axis=0),
    "cmath.exp": lambda x, a, b: (cmath.exp(1j * a - b) * np.exp(1j * x) * cmath.exp(b)).imag,
    "ufuncs of a tuple": lambda x, *p: np.exp(p)[0] * x + np.power(10, p)[1],
    "reduce of a list": lambda x, a, b: np.minimum.reduce([a * x, b + x]),
    "vectorize": np.vectorize(lambda t, a, b: a * math.exp(-b * t) if b > 0 else a),
    "vectorize inside": lambda x, a, b: np.vectorize(lambda t: max(0, a * t - b), [float])(x),
    "vectorize of math": lambda x, a, b: b * np.vectorize(math.erf)(a * x),
    "filter along": lambda x, a, b: ndimage.gaussian_filter1d(a * np.exp(-b * x), 2, axis=0),
    "vectorize by name": lambda x, a, b: np.vectorize(lambda t, c: math.erf(t - c))(a * x, c=b),
    **{
        f"filter, {mode}": lambda x, a, b, mode=mode: ndimage.gaussian_filter1d(
            a * np.exp(-b * x), 1.7, mode=mode
        )
        for mode in ("reflect", "mirror", "nearest", "wrap", "constant")
    },
    **{f"mask of {key}": blanks(key) for key in ("columns", "last", "rows")},
}


@for_both_kinds_of_x
@pytest.mark.parametrize("name", COMPOSED)
def test_functions_that_are_composed_of_others(name, per_fit):
    try:
        check(COMPOSED[name], per_fit, unseen=0.2)
    except Untraceable as reason:
        if "this version of SciPy" not in str(reason):
            raise
        pytest.skip(str(reason))


# ---- Interpolants and distributions ----

KNOTS = np.linspace(-1, 3, 9) ** 3
INTERPOLANTS = {
    "filled": interpolate.interp1d(KNOTS, np.sin(KNOTS), bounds_error=False, fill_value=(1, 2)),
    "extrapolated": interpolate.interp1d(KNOTS[::-1], np.sin(KNOTS), fill_value="extrapolate"),
    "raising": interpolate.interp1d(KNOTS, np.sin(KNOTS)),
    "cubic": interpolate.CubicSpline(KNOTS, np.sin(KNOTS)),
    "bounded": interpolate.PchipInterpolator(KNOTS, np.sin(KNOTS), extrapolate=False),
    "akima": interpolate.Akima1DInterpolator(KNOTS, np.sin(KNOTS)),
}


@for_both_kinds_of_x
@pytest.mark.parametrize("name", INTERPOLANTS)
def test_an_interpolant_at_points_that_vary(name, per_fit):
    template = INTERPOLANTS[name]
    check(lambda x, a, b: template(a * x - b) + template(b), per_fit, unseen=0.6)


def test_a_line_through_a_table_that_varies():
    def model(x, a, b):
        moved = interpolate.interp1d(a * KNOTS, np.sin(KNOTS), fill_value="extrapolate")
        return moved(x) + interpolate.interp1d(x=[0, 2, 5], y=[a, b, 1], kind="linear")(x)

    check(model, per_fit=False, unseen=0.4)


SPLINES = [INTERPOLANTS["cubic"], INTERPOLANTS["filled"]]
FAMILIES = {"decay": stats.expon, "peak": stats.norm}
POSITIVE, FAMILY, FROZEN = {stats.expon, stats.gamma}, stats.expon, stats.expon(0, 2)
CUT_NORMAL = type(stats.norm)(a=-4.0, b=4.0, name="cut")


def shifted(template, x, by):
    return template(x - by)


def late_template(x, a, b):
    y, late = np.zeros_like(x), x > a
    y[late] = b * SPLINES[0](x[late] - a)
    return y


@pytest.mark.parametrize(
    "model",
    [
        late_template,
        lambda x, a, b: a * SPLINES[0].derivative()(x - b) + SPLINES[0].x[0],
        lambda x, a, b: sum(a * shifted(spline, x, b) for spline in SPLINES),
        lambda x, a, b: FAMILIES["peak"].pdf(x, a, b) + FAMILIES["decay"](a, b).cdf(x),
        lambda x, a, b: CUT_NORMAL.pdf(x, a, b),
    ],
)
def test_splines_and_distributions_wherever_they_are_kept(model):
    check(model, per_fit=False, unseen=0.4)


@pytest.mark.parametrize(
    "question",
    [
        lambda a: isinstance(FAMILY, stats.rv_continuous),
        lambda a: isinstance(FAMILY(a), type(FROZEN)) and type(FAMILY(a)) is type(FROZEN),
        lambda a: FAMILY in POSITIVE and FAMILY(a) not in POSITIVE,
        lambda a: FAMILIES["decay"] == FAMILY != FAMILIES["peak"],
        lambda a: any(FAMILY is it for it in POSITIVE),
        lambda a: callable(FAMILY) and not callable(FROZEN) and not callable(FAMILY(a)),
        lambda a: type(SPLINES[0]) is interpolate.CubicSpline,
        lambda a: type(np.poly1d([a, 1])) is np.poly1d,
    ],
)
def test_a_model_cannot_tell_a_substitute_from_the_object(question):
    def model(x, a, b):
        return a * x + (np.maximum(b, 0.5) if question(a) else b)  # the same near the start

    traced = assert_curve_is_exact(model, X, START, unseen=0.1, points=2)
    (got,) = answers(traced, X, (0, np.array([1.0, 0.0])))
    assert bits(got) == bits(X + 0.5)


@for_both_kinds_of_x
@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, b: stats.gamma.pdf(x, a, scale=b) + stats.gamma(2, b, a).cdf(x),
        lambda x, a, b: stats.lognorm.pdf(x, s=a, loc=b) + stats.lognorm.logpdf(x, b, 0, a),
        lambda x, a, b: stats.skewnorm.pdf(x, a, b) + stats.expon.sf(x=x, loc=a, scale=b),
        lambda x, a, b: stats.norm.ppf(x / 5, a, b) + stats.logistic.cdf(a, b),
        lambda x, a, b: np.tanh(stats.cauchy.ppf(np.linspace(0, 1, 36), a, b)),
        lambda x, a, b: stats.poisson.pmf(np.arange(36) - 1, a) + stats.poisson(b).pmf(2) * x,
    ],
)
def test_distributions(model, per_fit):
    check(model, per_fit, unseen=0.1)


@pytest.mark.parametrize("shape", [0.5, 2.0, 3.0])
@pytest.mark.parametrize("loc", [-1.0, 0.5])
def test_a_distribution_rounds_its_power_by_whether_all_points_are_inside(shape, loc):
    def model(x, c, loc):
        return stats.weibull_min.pdf(x, c, loc)

    x = np.linspace(0.05, 4, 2000)
    traced = assert_curve_is_exact(model, x, START, unseen=0.1, points=2)
    (got,) = answers(traced, x, (0, np.array([shape, loc])))
    assert bits(got) == bits(model(x, shape, loc))
