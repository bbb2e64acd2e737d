"""The derivatives of the Voigt profile.

The profile is Re F(z), with z = x + i gamma and F = wofz(z / (sigma sqrt 2)) / (sigma sqrt(2 pi)).
Then F' = (i/pi - z F) / sigma^2 and F'' = -(F + z F') / sigma^2, and the derivative by sigma is
sigma Re F'', as for any Gaussian blur. Far from the centre, and when sigma is 0, those formulas
cancel, and the asymptotic series F = (i/pi) (1/z + sigma^2/z^3 + 3 sigma^4/z^5 + ...) takes over.
"""

import math
import sys
from typing import TypeAlias

import numpy as np

from pyminpack._tracing.machine import find_loop
from pyminpack._tracing.terms import Term

_Complex: TypeAlias = tuple[Term, Term]
_FAR = 30.0  # |z| / sigma: here both ways are good to about 1e-10


def _product(a: _Complex, b: _Complex) -> _Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _wofz(real: Term, imaginary: Term, size: int) -> _Complex:
    graph = real.graph
    parts = [graph.spread(part.node, size) for part in (real, imaginary)]
    pairs = graph.take(parts, np.arange(2 * size).reshape(2, size).ravel("F"))
    loop = find_loop(sys.modules["scipy.special"].wofz, "D->D")
    w = graph.node("call", (pairs,), 2 * size, (loop, size))
    real, imaginary = (Term(graph, graph.take((w,), np.arange(k, 2 * size, 2))) for k in (0, 1))
    return real, imaginary


def _series(t: _Complex, coefficients: list[float]) -> _Complex:
    total = t[0] * coefficients[-1] + coefficients[-2], t[1] * coefficients[-1]
    for coefficient in coefficients[-3::-1]:
        real, imaginary = _product(total, t)
        total = real + coefficient, imaginary
    return total


def _slopes(v: Term, x: Term, sigma: Term, gamma: Term) -> tuple[Term, Term, Term]:
    """Re F', Im F' and Re F''."""
    variance, width = sigma * sigma, sigma * math.sqrt(2)
    f = v, _wofz(x / width, gamma / width, v.node.size)[1] / (sigma * math.sqrt(2 * math.pi))
    zf = _product((x, gamma), f)
    first = -zf[0] / variance, (1 / math.pi - zf[1]) / variance
    second = -(v + _product((x, gamma), first)[0]) / variance

    length = x * x + gamma * gamma
    inverse = x / length, -gamma / length
    square = _product(inverse, inverse)
    t = square[0] * variance, square[1] * variance
    far_first = _product(square, _series(t, [1, 3, 15, 105, 945]))
    far_second = _product(_product(square, inverse), _series(t, [2, 12, 90, 840, 9450]))
    is_far = (length > _FAR**2 * variance) * (1 - (sigma < 0)) * (1 - (gamma < 0))
    return (
        is_far.choose(far_first[1] / math.pi, first[0]),
        is_far.choose(far_first[0] / -math.pi, first[1]),
        is_far.choose(far_second[1] / -math.pi, second),
    )


def by_x(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return _slopes(v, x, sigma, gamma)[0]


def by_sigma(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return sigma * _slopes(v, x, sigma, gamma)[2]


def by_gamma(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return -_slopes(v, x, sigma, gamma)[1]
