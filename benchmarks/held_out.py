"""Families that played no part in tuning the search for starts, so that they can measure it.

Each holds the fields of a `families.Family`. One that is ever used for tuning belongs in
families.py.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import arcsinh, cos, cosh, exp, log, log1p, pi, sin, sqrt, tanh
from scipy.special import erfc, expit, gammainc, j0

_HEIGHT, _FLOOR, _MIDDLE = ("y", 0.5, 2.0), ("y", -1.0, 1.0), ("at", 0.3, 0.7)
_WIDTH = ("x", 0.03, 0.12)

HELD_OUT: dict[str, tuple[Callable[..., Any], list[tuple[str, float, float]]]] = {
    "pseudo-voigt": (
        lambda x, a, c, w, f, b: (
            a * (f / (1 + ((x - c) / w) ** 2) + (1 - f) * 2 ** -(((x - c) / w) ** 2)) + b
        ),
        [_HEIGHT, _MIDDLE, _WIDTH, ("1", 0.2, 0.8), _FLOOR],
    ),
    "tailed peak": (
        lambda x, a, c, s, t: (
            a * exp(0.5 * (s / t) ** 2 - (x - c) / t) * erfc((s / t - (x - c) / s) / sqrt(2))
        ),
        [_HEIGHT, ("at", 0.2, 0.5), ("x", 0.02, 0.06), ("x", 0.08, 0.25)],
    ),
    "moffat": (
        lambda x, a, c, w, beta: a * (1 + ((x - c) / w) ** 2) ** -beta,
        [_HEIGHT, _MIDDLE, _WIDTH, ("1", 1, 3)],
    ),
    "soliton": (
        lambda x, a, c, w, b: a / cosh((x - c) / w) ** 2 + b,
        [_HEIGHT, _MIDDLE, _WIDTH, _FLOOR],
    ),
    "slit": (
        lambda x, a, c, w: a * np.sinc((x - c) / w) ** 2,
        [_HEIGHT, _MIDDLE, ("x", 0.06, 0.2)],
    ),
    "split peak": (
        lambda x, a, c, u, v: a * exp(-0.5 * ((x - c) / np.where(x < c, u, v)) ** 2),
        [_HEIGHT, _MIDDLE, ("x", 0.02, 0.06), ("x", 0.08, 0.2)],
    ),
    "dispersion": (
        lambda x, a, c, w, b: a * w * (x - c) / ((x - c) ** 2 + w**2) + b,
        [_HEIGHT, _MIDDLE, _WIDTH, _FLOOR],
    ),
    "two dips": (
        lambda x, b, a, c, d, w: (
            b * (1 - a / (1 + ((x - c - d) / w) ** 2) - a / (1 + ((x - c + d) / w) ** 2))
        ),
        [_HEIGHT, ("1", 0.1, 0.4), ("at", 0.4, 0.6), ("x", 0.08, 0.25), ("x", 0.02, 0.05)],
    ),
    "two steps": (
        lambda x, a, c, b, d, w: a * expit((x - c) / w) + b * expit((x - d) / w),
        [_HEIGHT, ("at", 0.2, 0.4), _HEIGHT, ("at", 0.6, 0.8), ("x", 0.01, 0.04)],
    ),
    "richards": (
        lambda x, a, c, k, v: a * (1 + v * exp(-k * (x - c))) ** (-1 / v),
        [_HEIGHT, _MIDDLE, ("/x", 10, 30), ("1", 0.5, 3)],
    ),
    "soft knee": (
        lambda x, b, s, c, w: b + s * w * log1p(exp((x - c) / w)),
        [_FLOOR, ("y/x", 1, 4), _MIDDLE, ("x", 0.03, 0.1)],
    ),
    "wave packet": (
        lambda x, a, c, w, f: a * exp(-(((x - c) / w) ** 2)) * cos(2 * pi * f * (x - c)),
        [_HEIGHT, _MIDDLE, ("x", 0.1, 0.25), ("/x", 5, 15)],
    ),
    "two tones": (
        lambda x, a, f, b, g: a * sin(2 * pi * f * x) + b * sin(2 * pi * g * x),
        [_HEIGHT, ("/x", 2, 8), _HEIGHT, ("/x", 10, 20)],
    ),
    "rabi": (
        lambda x, a, w, t, b: a * (1 - exp(-x / t) * cos(w * x)) + b,
        [_HEIGHT, ("/x", 15, 80), ("x", 0.3, 1), _FLOOR],
    ),
    "bessel": (lambda x, a, k, b: a * j0(k * x) + b, [_HEIGHT, ("/x", 10, 50), _FLOOR]),
    "absorbed dose": (
        lambda x, a, u, v: a * u / (u - v) * (exp(-v * x) - exp(-u * x)),
        [_HEIGHT, ("/x", 12, 30), ("/x", 2, 5)],
    ),
    "inhibition": (
        lambda x, a, k, i: a * x / (k + x + x**2 / i),
        [_HEIGHT, ("x", 0.03, 0.1), ("x", 0.2, 0.6)],
    ),
    "tight binding": (
        lambda x, a, p, k: a * (p + x + k - sqrt((p + x + k) ** 2 - 4 * p * x)) / (2 * p),
        [_HEIGHT, ("x", 0.2, 0.5), ("x", 0.01, 0.05)],
    ),
    "correlation": (
        lambda x, a, t, b: a / (1 + x / t) / sqrt(1 + x / (25 * t)) + b,
        [_HEIGHT, ("x", 0.03, 0.2), _FLOOR],
    ),
    "gamma rise": (
        lambda x, a, k, t: a * gammainc(k, x / t),
        [_HEIGHT, ("1", 2, 6), ("x", 0.04, 0.1)],
    ),
    "oscillator": (
        lambda x, a, f, q: a / sqrt((1 - (x / f) ** 2) ** 2 + (x / (f * q)) ** 2),
        [_HEIGHT, ("x", 0.3, 0.7), ("1", 3, 15)],
    ),
    "langevin": (
        lambda x, a, k, s: a * (1 / tanh(k * x) - 1 / (k * x)) + s * x,
        [_HEIGHT, ("/x", 8, 30), ("y/x", -0.5, 0.5)],
    ),
    "broken power": (
        lambda x, a, c, u, v: a / ((x / c) ** -u + (x / c) ** v),
        [_HEIGHT, ("x", 0.15, 0.4), ("1", 0.5, 2), ("1", 1.5, 3)],
    ),
    "overpotential": (
        lambda x, a, i, limit: a * (arcsinh(x / i) - log(1 - x / limit)),
        [_HEIGHT, ("x", 0.02, 0.1), ("x", 1.02, 1.3)],
    ),
}
