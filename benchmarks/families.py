"""Everyday models, with seeded data in the units that people really use.

A family is a model and, for each parameter, its kind and the range of its true value on an axis of
length 1 with a signal of size 1. `draw` then changes the units: nanoseconds, gigahertz,
picoamperes, Julian dates, Unix time. A fitter that is right should not notice.

The reference for each curve is SciPy's minimum on the plain axis, where any solver is at ease.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
from numpy import arctan, cos, exp, log, pi, sin, sqrt, tanh
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import erf

Array = NDArray[np.float64]


class Family(NamedTuple):
    """The kinds are y (a signal), at (a place), x (a length), /x (a rate), y/x and 1."""

    model: Callable[..., Any]
    parameters: list[tuple[str, float, float]]  # the kind, and the least and greatest value

    @property
    def is_located(self) -> bool:
        """Whether the origin of x can be moved."""
        return any(kind == "at" for kind, _, _ in self.parameters)


_HEIGHT, _FLOOR, _MIDDLE = ("y", 0.5, 2.0), ("y", -1.0, 1.0), ("at", 0.3, 0.7)

FAMILIES = {
    "gaussian": Family(
        lambda x, a, c, w, b: a * exp(-0.5 * ((x - c) / w) ** 2) + b,
        [_HEIGHT, ("at", 0.2, 0.8), ("x", 0.02, 0.15), ("y", -1, 3)],
    ),
    "dip": Family(
        lambda x, a, c, w, b: b - a * w**2 / ((x - c) ** 2 + w**2),
        [_HEIGHT, ("at", 0.2, 0.8), ("x", 0.02, 0.1), ("y", 2, 5)],
    ),
    "edge": Family(
        lambda x, a, c, w, b: a * erf((x - c) / w) + b,
        [_HEIGHT, _MIDDLE, ("x", 0.03, 0.2), ("y", -1, 3)],
    ),
    "logistic": Family(
        lambda x, top, c, k, low: low + (top - low) / (1 + exp(-k * (x - c))),
        [("y", 1, 3), _MIDDLE, ("/x", 8, 40), ("y", -0.3, 0.3)],
    ),
    "two peaks": Family(
        lambda x, a, c, w, b, d, v: a * exp(-(((x - c) / w) ** 2)) + b * exp(-(((x - d) / v) ** 2)),
        [
            _HEIGHT,
            ("at", 0.2, 0.4),
            ("x", 0.04, 0.12),
            _HEIGHT,
            ("at", 0.55, 0.8),
            ("x", 0.04, 0.12),
        ],
    ),
    "decay": Family(lambda x, a, k, b: a * exp(-k * x) + b, [_HEIGHT, ("/x", 2, 15), _FLOOR]),
    "growth": Family(lambda x, a, k: a * exp(k * x), [("y", 0.01, 0.1), ("/x", 2, 6)]),
    "two decays": Family(
        lambda x, a, s, b, t: a * exp(-x / s) + b * exp(-x / t),
        [_HEIGHT, ("x", 0.03, 0.07), _HEIGHT, ("x", 0.4, 1)],
    ),
    "saturation": Family(lambda x, top, half: top * x / (half + x), [_HEIGHT, ("x", 0.03, 0.5)]),
    "hill": Family(
        lambda x, top, half, h: top * x**h / (half**h + x**h),
        [_HEIGHT, ("x", 0.15, 0.5), ("1", 1, 4)],
    ),
    "ringing": Family(
        lambda x, a, f, phase, t, b: a * cos(2 * pi * f * x + phase) * exp(-x / t) + b,
        [_HEIGHT, ("/x", 2, 12), ("1", -3, 3), ("x", 0.3, 2), _FLOOR],
    ),
    "stretched": Family(
        lambda x, a, t, beta: a * exp(-((x / t) ** beta)),
        [_HEIGHT, ("x", 0.1, 0.4), ("1", 0.5, 2)],
    ),
    "peak on a slope": Family(
        lambda x, a, c, w, b, s: a / (1 + ((x - c) / w) ** 2) + b + s * (x - c),
        [_HEIGHT, _MIDDLE, ("x", 0.03, 0.1), _FLOOR, ("y/x", -1, 1)],
    ),
    "wave": Family(
        lambda x, a, c, period, b: a * sin(2 * pi * (x - c) / period) + b,
        [_HEIGHT, ("at", 0.4, 0.6), ("x", 0.2, 0.4), _FLOOR],
    ),
    "flare": Family(
        lambda x, a, c, rise, fall: a * exp(-(x - c) / fall) / (1 + exp(-(x - c) / rise)),
        [_HEIGHT, ("at", 0.2, 0.4), ("x", 0.01, 0.03), ("x", 0.15, 0.4)],
    ),
    "fano": Family(
        lambda x, a, c, w, q: a * (q * w + x - c) ** 2 / (w**2 + (x - c) ** 2),
        [_HEIGHT, _MIDDLE, ("x", 0.02, 0.08), ("1", 0.5, 3)],
    ),
    "gompertz": Family(
        lambda x, a, c, k: a * exp(-exp(-k * (x - c))), [_HEIGHT, ("at", 0.2, 0.5), ("/x", 6, 20)]
    ),
    "hinge": Family(
        lambda x, b, c, s: b + s * np.maximum(x - c, 0), [_FLOOR, _MIDDLE, ("y/x", 1, 4)]
    ),
    "phase": Family(
        lambda x, a, c, w, b: a * arctan((x - c) / w) + b,
        [_HEIGHT, _MIDDLE, ("x", 0.02, 0.1), _FLOOR],
    ),
    "transit": Family(
        lambda x, b, a, c, half, w: b - a * (tanh((x - c + half) / w) - tanh((x - c - half) / w)),
        [("y", 5, 20), ("y", 0.1, 0.4), ("at", 0.4, 0.6), ("x", 0.1, 0.25), ("x", 0.02, 0.05)],
    ),
    "recovery": Family(lambda x, a, t: a * (1 - exp(-x / t)), [_HEIGHT, ("x", 0.05, 0.5)]),
    "low pass": Family(lambda x, a, t: a / sqrt(1 + (t * x) ** 2), [_HEIGHT, ("/x", 2, 20)]),
    "lognormal": Family(
        lambda x, a, c, s: a * exp(-0.5 * (log(x / c) / s) ** 2),
        [_HEIGHT, ("x", 0.1, 0.4), ("1", 0.2, 0.8)],
    ),
    "planck": Family(
        lambda x, a, t: a * (x / t) ** 3 / (exp(x / t) - 1), [_HEIGHT, ("x", 0.06, 0.2)]
    ),
}

LENGTHS = [1, 10, 300, 2e-8, 4e-3, 5e6]
SIGNALS = [1, 100, 3e4, 1e-3, 2e-11]
# An origin and a length: a spectral line in metres, a resonator, Julian dates, Unix time.
FAR_AXES = [(6.56e-7, 4e-9), (5e9, 4e6), (2460000.5, 0.4), (1.7e9, 300)]


class Units(NamedTuple):
    origin: float = 0.0
    length: float = 1.0
    signal: float = 1.0


@dataclass(frozen=True)
class Curve:
    """Data of one family, kept on the plain axis and shown in ``units``."""

    family: Family
    units: Units
    plain_x: Array
    plain_y: Array
    plain_truth: Array
    plain_near: Array

    @property
    def model(self) -> Callable[..., Any]:
        return self.family.model

    @property
    def x(self) -> Array:
        return self.units.origin + self.units.length * self.plain_x

    @property
    def y(self) -> Array:
        return self.units.signal * self.plain_y

    @property
    def unit(self) -> Array:
        """Of each parameter."""
        _, x, y = self.units
        sizes = {"y": y, "at": x, "x": x, "/x": 1 / x, "y/x": y / x, "1": 1}
        return np.array([sizes[kind] for kind, _, _ in self.family.parameters], float)

    @property
    def _shift(self) -> Array:
        return np.array([self.units.origin * (p[0] == "at") for p in self.family.parameters])

    @property
    def truth(self) -> Array:
        return self._shift + self.unit * self.plain_truth

    @property
    def near(self) -> Array:
        """A start as read off a plot."""
        return self._shift + self.unit * self.plain_near

    def plain(self, params: Array) -> Array:
        return (params - self._shift) / self.unit

    def _polish(self, params: Array) -> Any:
        """The minimum downhill of a point."""
        x = (self.x - self.units.origin) / self.units.length

        def misfit(p: Array) -> Any:
            return np.clip(
                np.nan_to_num(self.model(x, *p) - self.plain_y, nan=1e100), -1e100, 1e100
            )

        with np.errstate(all="ignore"):
            return least_squares(misfit, self.plain(params), method="lm", ftol=1e-14, xtol=1e-14)

    @cached_property
    def _best(self) -> Any:
        return self._polish(self.truth)

    @property
    def best(self) -> float:
        """The least sum of squares."""
        return float(2 * self._best.cost * self.units.signal**2)

    @property
    def stderr(self) -> Array:
        """The standard errors at the best minimum."""
        m, n = self._best.jac.shape
        inverse = np.linalg.pinv(self._best.jac)
        errors: Array = self.unit * sqrt(np.sum(inverse**2, axis=1) * 2 * self._best.cost / (m - n))
        return errors

    def chisq(self, params: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.sum((self.model(self.x, *params) - self.y) ** 2))

    def is_right(self, params: Array) -> bool:
        """Whether these parameters reach the best minimum, to a fraction of a standard error."""
        return self.chisq(params) <= 1.001 * self.best

    def is_minimum(self, params: Array) -> bool:
        """Whether there is nothing lower downhill of them, though there may be elsewhere."""
        if not np.isfinite(params).all():
            return False
        return bool(
            2 * self._polish(params).cost * self.units.signal**2 >= 0.999 * self.chisq(params)
        )

    def is_false_success(self, fit: Any) -> bool:
        """A success that is no minimum, or lies on a plateau. Another local minimum is not one."""
        if not fit.success or self.is_right(fit.params):
            return False
        return bool(np.any(fit.undetermined)) or not self.is_minimum(fit.params)


def draw(family: Family, rng: np.random.Generator, points: int = 80, noise: float = 0.02) -> Curve:
    """One curve in random units. Its noise is a fraction of its range."""
    axes = [(0.0, length) for length in LENGTHS] + (FAR_AXES if family.is_located else [])
    units = Units(*axes[rng.integers(len(axes))], float(rng.choice(SIGNALS)))
    low, high = np.array([parameter[1:] for parameter in family.parameters], float).T
    truth = rng.uniform(low, high, low.size)
    near = truth + 0.1 * np.minimum(high - low, abs(truth)) * rng.uniform(-1, 1, truth.size)
    x = np.arange(1.0, points + 1) / points
    clean = family.model(x, *truth)
    y = clean + noise * np.ptp(clean) * rng.normal(size=points)
    return Curve(family, units, x, y, truth, near)


def curves(name: str, count: int, seed: int = 0) -> Iterator[Curve]:
    """The first ``count`` curves of a family's own stream."""
    rng = np.random.default_rng([seed, crc32(name.encode())])
    return (draw(FAMILIES[name], rng) for _ in range(count))
