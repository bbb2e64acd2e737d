"""Everyday problems, rescaled, shifted and started at random, are judged as they deserve.

The truth is the residual in the problem's own units. A result between the bars for good and bad may
be judged either way.
"""

import numpy as np
import pytest

import pyminpack as mp
from support import drivers, samples

T, U = np.linspace(-1, 1, 20), np.linspace(0, 5, 30)

EQUATIONS = {
    "square root": (lambda z: z * z - 2, [1]),
    "fixed point": (lambda z: np.cos(z) - z, [1]),
    "exponential": (lambda z: np.exp(z) - 3, [1]),
    "logarithm": (lambda z: np.log(z) + 3, [0.1]),
    "Kepler": (lambda z: z - 0.9 * np.sin(z) - 0.3, [1]),
    "steep": (lambda z: np.exp(10 * z) - 2, [1]),
    "double root": (lambda z: (z - 1) ** 2, [2]),
    "root at zero": (np.sin, [0.5]),
    "triple root at zero": (lambda z: z**3, [1]),
    "Newton's cycle": (lambda z: z**3 - 2 * z + 2, [0.5]),
    "no root, parabola": (lambda z: z * z + 1, [1]),
    "no root, wave": (lambda z: np.cos(z) + 2, [1]),
    "no root, asymptote": (lambda z: np.exp(z) + 1, [1]),
    "circle and line": (lambda z: [z[0] ** 2 + z[1] ** 2 - 4, z[0] - z[1]], [1, 2]),
    "circle and far line": (lambda z: [z[0] ** 2 + z[1] ** 2 - 1, z[0] + z[1] - 3], [1, 2]),
    "predator and prey": (lambda z: [z[0] * (1 - z[1]), z[1] * (z[0] - 2)], [0.3, 0.3]),
    "the same line twice": (lambda z: [z[0] + z[1] - 1, 2 * z[0] + 2 * z[1] - 2], [1, 2]),
    "one of two has no root": (lambda z: [z[0] - 1, z[1] ** 2 + 1], [3, 1]),
}


def peak(p):
    return p[0] * np.exp(-((5 * T - p[1]) ** 2) / (2 * p[2] ** 2)) + p[3]


# A model, its best parameters, and a part of the data that it cannot follow.
FITS = {
    "line": (lambda p: p[0] + p[1] * T, [1, 2], 0),
    "even model, odd data": (lambda p: p[0] + p[1] * T**2, [1, 0], 0.01 * T**3),
    "cubic with zeros": (lambda p: np.polyval(p, T), [0, 2, 0, 1], 0),
    "decay": (lambda p: p[0] * np.exp(-U / p[1]) + p[2], [2, 1, 0], 0),
    "two decays": (
        lambda p: p[0] * np.exp(-p[1] * U) + p[2] * np.exp(-p[3] * U),
        [2, 3, 1, 0.3],
        0,
    ),
    "peak": (peak, [3, 0.5, 1, 1], 0),
    "centred peak": (peak, [3, 0, 1, 1], 0.05 * np.cos(40 * T)),
    "saturation": (lambda p: p[0] * U / (p[1] + U), [2, 1], 0),
    "sine": (lambda p: p[0] * np.sin(p[1] * U + p[2]), [1, 2, 0.3], 0),
    "redundant product": (lambda p: p[0] * p[1] * T + p[2], [1, 2, 1], 0),
    "square held at zero": (lambda p: p[0] * T + p[1] ** 2, [1, 0], -0.1 * T**2),
}


def exact_jacobian(fun):
    return lambda z: np.transpose([np.imag(fun(z + 1e-30j * e)) * 1e30 for e in np.eye(len(z))])


def solve_in_other_units(rng, driver, fun, start):
    """The result, its point in the problem's own units, and the error that xtol allows there."""
    f_scale, x_scale, shift, n = 1.0, 1.0, 0.0, len(start)
    match int(rng.integers(5)):
        case 0:
            f_scale = 10 ** rng.uniform(-15, 15)
        case 1:
            x_scale = 10 ** rng.uniform(-12, 12)
        case 2:
            x_scale = 10 ** rng.uniform(-4, 4, n)
        case 3:
            shift = 10 ** rng.uniform(0, 4, n)
        case 4:
            start = start * 10 ** rng.uniform(-1, 2)
    with np.errstate(all="ignore"):
        result = drivers.run(
            driver,
            lambda x: f_scale * np.asarray(fun(x / x_scale - shift)),
            lambda x: f_scale * exact_jacobian(fun)(x / x_scale - shift) / x_scale,
            (start + shift) * x_scale,
        )
    return result, result.x / x_scale - shift, 1.5e-8 * (1 + np.max(shift))


@pytest.mark.parametrize("name", EQUATIONS)
def test_equations(name):
    fun, start = EQUATIONS[name]
    for seed, rng in samples.generators(60):
        start_here = start * rng.uniform(0.5, 2, len(start))
        result, z, error = solve_in_other_units(rng, drivers.HYBRID[seed % 4], fun, start_here)
        with np.errstate(all="ignore"):
            residual = np.abs(fun(z)).max()
        if residual < (error if result.info == 1 else 1e-14):
            assert result.success, seed
        elif not residual < max(1e-3, 300 * error):
            assert not result.success, seed


@pytest.mark.parametrize("name", FITS)
def test_fits(name):
    model, best, misfit = FITS[name]
    best, good = np.array(best, dtype=float), 0
    for seed, rng in samples.generators(60):
        y = model(best) + misfit
        y += samples.pick(rng, 0, 1e-7, 0.02) * rng.standard_normal(len(y))

        def fun(p, y=y):
            return model(p) - y

        start = np.where(best, best * rng.uniform(0.7, 1.4, len(best)), samples.pick(rng, 0, 0.3))
        driver = ("lmdif", "lmdif1", "lmder", "lmstr")[seed % 4]
        result, p, error = solve_in_other_units(rng, driver, fun, start)
        with np.errstate(all="ignore"):
            norm = np.linalg.norm(fun(p))
            least = mp.lmder(fun, exact_jacobian(fun), best + 1e-3).fnorm
            nearby = mp.lmder(fun, exact_jacobian(fun), p, factor=1e-3, maxfev=3).fnorm
        if norm <= 1.0001 * least + error and result.info != 5:
            assert result.success, seed
            good += 1
        elif norm > 1.1 * nearby + 1e-5 + 300 * error:
            assert not result.success, seed
    assert good >= 30
