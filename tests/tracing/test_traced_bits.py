"""A traced program gives the bits of the Python function."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import special

from pyminpack._tracing import compile
from support.random_models import random_model
from support.tracing import answers, assert_curve_is_exact, assert_same_bits, bits

X = np.linspace(0, 4, 36)
WEIGHTS = np.sqrt(np.arange(36.0))
DESIGN = np.cos(np.arange(72.0)).reshape(36, 2)
SQUARE = np.cos(np.arange(9.0)).reshape(3, 3)


def accumulated(x, *params):
    y = np.zeros_like(x)
    for k, amplitude in enumerate(params):
        y += amplitude * np.exp(-k * x)
    return y


def written_through_an_alias(x, a, b):
    y = np.zeros(len(x))
    alias, tail = y, y[20:]
    y += a * x
    before = y.copy()
    tail *= b
    np.exp(y[:5], out=y[:5])
    return alias + before


def written_through_a_reshape(x, a, b):
    y = x * a
    grid, flat = y.reshape(6, 6), y.reshape(6, 6).T.ravel()
    grid[:, 1] = b
    grid[2] += grid[:, 3]
    flat[0] = 7
    return y + flat


def scalar_is_not_changed_in_place(x, a, b):
    c = a
    c += b
    return a * x + c


def cut_off(x, a, b):
    y = b * x
    y[x > a] = 0
    return y


def asks_for_types(x, a, b):
    assert isinstance(a, float) and np.isscalar(b) and isinstance(a * x, np.ndarray)
    return a * x.size + b * x * np.ndim(x)


def helper(x, params):
    p = np.asarray(params, dtype=float)
    return p[0] ** 2 * x + (p**2)[1]


class Instance:
    def __call__(self, x, *params):
        return helper(x, params)


MODELS = [
    accumulated,
    written_through_an_alias,
    written_through_a_reshape,
    scalar_is_not_changed_in_place,
    cut_off,
    asks_for_types,
    Instance(),
    Instance().__call__,
    functools.partial(lambda x, *p, scale: scale * helper(x, p), scale=3),
    lambda x, *p: np.array(p)[::-1][:1] * x + np.array(p)[-1],
    lambda x, *p: np.sum([q * x**k for k, q in enumerate(p * 6)], axis=0),
    lambda x, a, b: x,
    lambda x, a, b: +a + 0 * x,
    lambda x, a, b: a * WEIGHTS + [b] * 36,
    lambda x, a, b: a * np.arange(36) - np.float32(0.1) * x * b,
    lambda x, a, b: x % a + x // b + np.sign(x - a) + np.floor(b * x),
    lambda x, a, b: (x > a) * 1.5 + ((x > a) + (x < b)) * b + ((x > a) * (x > b)) * a,
    lambda x, a, b: (1 - (x > a)) * b / (-2 * (x > b)),
    lambda x, a, b: np.where(x > a, 1, -1) * b + (x > b).astype(int) + (x <= b).astype(float),
    lambda x, a, b: np.where(np.logical_xor(x - a, x > b) | np.isnan(a) ^ np.isinf(b), a, x),
    lambda x, a, b: np.where(np.logical_not(x * a) | ~np.isfinite(b / x), a, b),
    lambda x, a, b: np.where(a == b, a, b) ** 2 + np.where(a * x, x, -x) * (a != x) * (b >= x),
    lambda x, a, b: np.select([x < a, x < 2 * b], [a * x, b], np.nan),
    lambda x, a, b: np.clip(x, a, 2 * b) + (a * x).clip(0, None) + np.clip(a, None, x),
    lambda x, a, b: np.full_like(x, a) + np.full(36, b) + np.ones_like(a * x),
    lambda x, a, b: np.concatenate([a * x[:10], [b, 2.0], np.roll(b * x[12:], 3)]),
    lambda x, a, b: (np.exp(-a * x[:6, None]) * np.sin(b * x[None, :6])).ravel(),
    lambda x, a, b: np.exp(a * x.reshape(4, 9).T) + b,
    lambda x, a, b: (y := np.exp(a * x)) / y.sum() + y.mean() * b + y.max() - np.min(y * b),
    lambda x, a, b: np.exp(np.outer(x, [a, b] * 5)).sum(axis=1),
    lambda x, a, b: np.prod(np.stack([x + a, x - b]), axis=0) + np.max([a * x, x + b], axis=0),
    lambda x, *p: np.exp(DESIGN @ np.array(p)) * x,
    lambda x, *p: np.dot(np.asfortranarray(DESIGN), p) + np.array(p) @ DESIGN.T * x,
    lambda x, a, b: x * np.dot(a * x, x + b) + np.linalg.norm(a * x),
    lambda x, a, b: np.sinc(a * x) + np.polyval([a, b, 1], x) + np.append(np.diff(b * x), a),
    lambda x, *p: np.polynomial.polynomial.polyval(x, p),
    lambda x, a, b: special.eval_legendre(3, a * x) + special.jv(2, b * x),
    lambda x, a, b: (
        x**2 * a + x**-1 + (b * x) ** 0.5 + (a * x) ** 0 + (b * x) ** 1 + (a * x) ** 2.5
    ),
    lambda x, a, b: np.power(a * x, 2) + np.power(b * x, 0.5) + np.power(a * x, -1.0),
    lambda x, a, b: (a * x) ** np.float64(2) + (b * x) ** np.array(0.5) + (a * x) ** np.int64(-1),
    lambda x, a, b: (b * x) ** a,
    lambda x, a, b: x**a + np.power(x, b),
    lambda x, a, b: pow(x, a) + b**x + x ** (a * x),
]


@pytest.mark.parametrize("per_fit", [False, True])
@pytest.mark.parametrize("model", MODELS)
def test_constructs(model, per_fit):
    assert_curve_is_exact(model, X, [1.2, 0.7], per_fit=per_fit)


def in_two_parts(x, a, b):
    y = np.empty_like(x)
    y[x < 2] = a * x[x < 2]
    y[x >= 2] = b
    y[x > 9] = a * x[x > 9]
    return y


@pytest.mark.parametrize(
    "model",
    [
        in_two_parts,
        lambda x, a, b: a * np.interp(x, [0, 4], [1, 2]) + b * np.cumsum(x) / float(x[-1]),
        lambda x, *p: np.array(p)[0] * np.convolve(x, x, "same") + (p[1] if x[0] < 1 else 0),
        lambda x, a, b: np.piecewise(x, [x < 1], [lambda t: a * t, lambda t: b + t]),
    ],
)
def test_anything_may_be_computed_from_a_shared_x(model):
    assert_curve_is_exact(model, X, [1.2, 0.7])


@pytest.mark.parametrize(
    "power",
    [
        lambda a, b: a**2,
        lambda a, b: a**0.5,
        lambda a, b: a**b,
        lambda a, b: 1.7**a,
        lambda a, b: np.float64(1.7) ** a,
        lambda a, b: np.power(np.float64(1.7), a),
        lambda a, b: np.power(a, 2),
        lambda a, b: np.power(a, b),
        lambda a, b: np.asarray(a) ** 2,
        lambda a, b: a ** np.int64(2),
        lambda a, b: (np.array([a, b]) ** 2)[0],
        lambda a, b: np.array([a, b])[0] ** 2,
        lambda a, b: (np.array([a]) ** b)[0],
    ],
)
def test_each_way_to_raise_a_scalar_to_a_power(power):
    # The ways differ as seldom as 8 times in 10,000.
    traced = compile(lambda x, a, b: power(a, b))._curve(None, np.array([1.2, 0.7]), ())
    points = np.random.default_rng(1).uniform(0.1, 3, (6000, 2))
    points[::2, 1] = 2
    got = answers(traced, None, *((0, p) for p in points))
    assert bits(got) == bits([power(*p) for p in points])


def _ufuncs(module):
    found = {item for item in vars(module).values() if isinstance(item, np.ufunc)}
    real = (u for u in found if "d" * u.nin + "->d" in u.types and not u.signature and u.nin < 6)
    return sorted(real, key=lambda ufunc: ufunc.__name__)


@pytest.mark.parametrize("ufunc", _ufuncs(np), ids=lambda ufunc: ufunc.__name__)
def test_every_ufunc_of_numpy(ufunc):
    def model(x, a, b):
        return ufunc(*[a * x, b][: ufunc.nin]) + ufunc(*[b, a - x][: ufunc.nin])

    assert_curve_is_exact(model, X + 0.1, [0.3, 0.7], points=40)


@pytest.mark.filterwarnings("ignore")
def test_every_ufunc_of_scipy_special():
    for ufunc in _ufuncs(special):

        def model(x, a, b, ufunc=ufunc):
            return ufunc(*[2.0, 3.0, 1.0, b, a * x][-ufunc.nin :])

        assert_curve_is_exact(model, X[1:6], [0.3, 0.7], points=2, awkward=[0.5])


@pytest.mark.parametrize("m", [*range(1, 42), 63, 64, 65, 40_000])
def test_every_length(m):
    def model(x, a, mu, s, c):
        return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c

    assert_curve_is_exact(model, np.linspace(-5, 5, m), [2.5, 0.1, 1.2, 0.8], points=2)


@pytest.mark.parametrize("seed", range(150))
def test_generated_models(seed):
    model = random_model(seed, special=True)
    for per_fit in False, True:
        options = {"per_fit": per_fit, "exact": seed % 2 == 0, "points": 6}
        assert_curve_is_exact(model.function, model.x, model.start, **options)


def filled(x, c, v):
    out = np.empty(3)
    out[0] = x[0] * x[1] - c
    out[1:] = x[1:] ** 2 - v[:2]
    return out


def overwrites_its_unknowns(x, c, v):
    x -= v
    x[0] *= c
    return x


SYSTEMS = [
    filled,
    overwrites_its_unknowns,
    lambda x, c, v: [x[0] ** 2 + x[1] - c, np.exp(x[1]) - v[0], 1.0],
    lambda x, c, v: (x[2], x[0] * c, sum(x * v)),
    lambda x, c, v: np.array([x[0] - c, x[1] * x[2], np.sum(x**2) - v[-1]]),
    lambda x, c, v: np.stack([x[0] + c, x[1], x[2]]) * v,
    lambda x, c, v: SQUARE @ x - np.tanh(c * x) + np.outer(v, v).dot(x),
    lambda x, c, v: np.hstack([x[1:] - x[:-1], x.prod() - c]),
]


@pytest.mark.parametrize("per_system", [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("fun", SYSTEMS)
def test_systems(fun, per_system):
    start, args = np.array([1.0, 2.0, 0.5]), (np.float64(1.5), np.array([0.3, 0.2, 0.9]))
    traced = compile(fun)._system(start, args, per_system, exact=True)
    args = tuple(arg * 1.7 if varies else arg for arg, varies in zip(args, per_system, strict=True))
    assert_same_bits(traced, args, lambda x: fun(x.copy(), *args), start)
    assert traced.agrees(args, start + 1)


def test_models_of_the_measured_data_sets():
    rng = np.random.default_rng(0)
    b, g = rng.uniform(0, 1000, 65), rng.normal(size=(65, 3))

    def tensor(x, c, xx, yy, zz, xy, xz, yz):
        b, g = x
        d = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
        return np.exp(c - b * np.sum((g @ d) * g, axis=1))

    def t1(x, s0, r1):
        angle, e = np.deg2rad(x[0]), np.exp(-x[1] * r1)
        return s0 * np.sin(angle) * (1 - e) / (1 - e * np.cos(angle))

    def doublet(x, a, c, sigma, gamma, d, r, b0, b1):
        peaks = [special.voigt_profile(x - c + shift, sigma, gamma) for shift in (0, d)]
        return a * (peaks[0] + r * peaks[1]) + b0 + b1 * (x - 90)

    assert_curve_is_exact(tensor, (b, g), [5, 1e-3, 1e-3, 1e-3, 1e-4, 1e-4, 1e-4], exact=True)
    assert_curve_is_exact(t1, np.array([[2, 5, 12], [0.005] * 3]), [9e3, 1], per_fit=True)
    start = [4e4, 92.2, 0.1, 0.2, 3.67, 0.75, 5e3, 1]
    assert_curve_is_exact(doublet, np.linspace(84, 96, 50), start, exact=True)


def test_exp_over_its_whole_range():
    rng = np.random.default_rng(0)
    edges = np.array([0, 1e-300, 1e-17, 700, 708.4, 709.8, 745.2, 750, 1e300, np.inf, np.nan])
    x = [rng.uniform(-reach, reach, 250_000) for reach in (0.002, 1, 30, 800)]
    x = np.concatenate([*x, edges, -edges, np.log(2) * np.arange(-1100, 1100)])
    traced = compile(lambda x, a: np.exp(a * x))._curve(x, np.ones(1), x.shape)
    assert all(traced.agrees(x, [a]) for a in (1, -1, 0.9, 1 + 1e-15))


def test_squares_of_scalars_over_their_whole_range():
    traced = compile(lambda x, a: a**2)._curve(None, np.ones(1), ())
    points = np.exp2(np.random.default_rng(0).uniform(-80, 80, (100_000, 1)))
    got = answers(traced, None, *((0, p) for p in points))
    assert bits(got) == bits([a**2 for a in points.ravel()])


@pytest.mark.parametrize("isa", ["baseline", "best"])
def test_again_without_avx512(isa):
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    widest = " ".join(name for name in found if "512" in name or name == "X86_V4")
    environment = {**os.environ, "PYMINPACK_ISA": isa, "NPY_DISABLE_CPU_FEATURES": widest}
    chosen = "constructs or length or power or ufunc_of_numpy or whole_range"
    command = [sys.executable, "-m", "pytest", "-qxpno:cacheprovider", __file__, "-k", chosen]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, env=environment, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
