"""The derivatives of the Faddeeva function w and of the Voigt profile.

w' = 2i / sqrt(pi) - 2 z w. The profile is Re F(z), with z = x + i gamma and
F = w(z / (sigma sqrt 2)) / (sigma sqrt(2 pi)). Then F' = (i/pi - z F) / sigma^2 and
F'' = -(F + z F') / sigma^2, and the derivative by sigma is sigma Re F'', as for any Gaussian blur.
Far from the centre, and when sigma is 0, those formulas cancel, and the asymptotic series
F = (i/pi) (1/z + sigma^2/z^3 + 3 sigma^4/z^5 + ...) takes over.
With sigma^2 = 1/2, F is w / sqrt(pi).
"""

import math

from pyminpack._tracing.terms import ComplexTerm, Term

_FAR = 30.0  # |z| / sigma: here both ways are good to about 1e-10


def _series(t: ComplexTerm, coefficients: list[float]) -> ComplexTerm:
    total = t.lift(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * t + coefficient
    return total


def _slopes(f: ComplexTerm, z: ComplexTerm, sigma: Term) -> tuple[ComplexTerm, ComplexTerm]:
    """F' and F''."""
    variance, length = sigma * sigma, z.squared_length()
    first = (1j / math.pi - z * f) * (1 / variance)
    second = -(f + z * first) * (1 / variance)

    inverse = ComplexTerm(z.real / length, -z.imag / length)
    square = inverse * inverse
    t = square * variance
    far_first = square * _series(t, [1, 3, 15, 105, 945]) * (-1j / math.pi)
    far_second = square * inverse * _series(t, [2, 12, 90, 840, 9450]) * (1j / math.pi)
    is_far = (length > _FAR**2 * variance) & ~((sigma < 0) | (z.imag < 0))
    return far_first.where(is_far, first), far_second.where(is_far, second)


def of_faddeeva(w: ComplexTerm, z: ComplexTerm) -> ComplexTerm:
    root = math.sqrt(math.pi)
    return _slopes(w * (1 / root), z, z.real.lift(math.sqrt(0.5)))[0] * root


def _of_profile(v: Term, x: Term, sigma: Term, gamma: Term) -> tuple[ComplexTerm, ComplexTerm]:
    z = ComplexTerm(x, gamma)
    w = (z * (1 / (sigma * math.sqrt(2)))).call("wofz")
    return _slopes(ComplexTerm(v, w.imag / (sigma * math.sqrt(2 * math.pi))), z, sigma)


def by_x(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return _of_profile(v, x, sigma, gamma)[0].real


def by_sigma(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return sigma * _of_profile(v, x, sigma, gamma)[1].real


def by_gamma(v: Term, x: Term, sigma: Term, gamma: Term) -> Term:
    return -_of_profile(v, x, sigma, gamma)[0].imag
