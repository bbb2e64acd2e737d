"""The straight lines and piecewise polynomials of ``scipy.interpolate``.

Each formula works on plain arrays too, and is used only if it has SciPy's bits in a trial.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

import pyminpack._tracing.masks as masks
from pyminpack._tracing.experiments import sample
from pyminpack._tracing.standins import Selection
from pyminpack._tracing.substitutes import Substitute

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_NAMES = frozenset(["interp1d", "PPoly", "CubicSpline", "PchipInterpolator", "Akima1DInterpolator"])
_ADVICE = "use numpy.interp, or a CubicSpline through fixed values"


def is_class(kind: Any) -> bool:
    is_named = issubclass(type(kind), type) and kind.__name__ in _NAMES
    return is_named and str(kind.__module__).startswith("scipy.interpolate")


def _is_line(kind: type) -> bool:
    return kind.__name__ == "interp1d"


def make(recorder: Recorder, kind: Any, /, *args: Any, **options: Any) -> Interpolant:
    args += tuple(options.pop(name) for name in ("x", "y")[len(args) :] if _is_line(kind))
    if not _is_line(kind) or not recorder.varies(args[:2]):
        return Interpolant(recorder, recorder.compute(kind, *args, **options))
    x, y = (recorder.function(np.array, it) for it in args[:2])
    if len(args) > 3 or not options.get("copy", True) or x.ndim != 1:
        recorder.refuse("interp1d with these options", _ADVICE)
    real = recorder.compute(kind, *recorder.values([x, y]), *args[2:], **options)
    return Interpolant(recorder, real, (x, y))


def _piece(knots: Any, points: Any, side: str) -> Any:
    return np.minimum(np.maximum(np.searchsorted(knots, points, side), 1), len(knots) - 1) - 1  # type: ignore[call-overload]


def _by_powers(points: Any, knots: Any, coefficients: Any) -> Any:
    i = _piece(knots, points, "right")
    offset, total, power = points - knots[i], 0.0, 1.0
    for row in coefficients[::-1]:
        total, power = total + row[i] * power, power * offset
    return total


def _by_slope(points: Any, x: Any, y: Any) -> Any:
    i = _piece(x, points, "left")
    return (y[i + 1] - y[i]) / (x[i + 1] - x[i]) * (points - x[i]) + y[i]


def _by_weights(points: Any, x: Any, y: Any) -> Any:
    i = _piece(x, points, "left")
    width = x[i + 1] - x[i]
    return (points - x[i]) / width * y[i + 1] + (x[i + 1] - points) / width * y[i]


@functools.cache
def _formula(kind: Any, extrapolates: bool) -> Any:
    """The one that this version of SciPy uses, or None."""
    x, y, points = np.sort(sample(9, 0)), sample(9, 1), sample(200, 2)
    points = np.append(2 * points if extrapolates else np.clip(points, x[0], x[-1]), x)
    if _is_line(kind):
        real = kind(x, y, fill_value="extrapolate" if extrapolates else np.nan)
        candidates: Any = np.interp, _by_slope, _by_weights
    else:
        y = sample(32, 1).reshape(4, 8)
        real, candidates = kind.construct_fast(y, x), (_by_powers,)
    return next((it for it in candidates if np.array_equal(it(points, x, y), real(points))), None)


class Interpolant(Substitute):
    """What may vary is the x and y of an interp1d."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if self._varying:
            self._recorder.refuse(f"the attribute {name} of an interp1d that varies", _ADVICE)
        found = getattr(self._real, name)
        if name in ("derivative", "antiderivative"):
            return lambda *args, **options: self._recorder.shadow.replace(found(*args, **options))
        return found

    def __call__(self, x: Any, *args: Any, **options: Any) -> Any:
        recorder, real = self._recorder, self._real
        if not recorder.varies([x, self._varying]):
            return recorder.compute(real, x, *args, **options)
        if args or options:
            recorder.refuse("an interpolant that is called with options", _ADVICE)
        if type(x) is Selection:
            return masks.pointwise(recorder, self, (x,))
        points = recorder.function(np.asarray, x, np.float64)
        recorder.saw_length = True
        recorder.guard(recorder.formula(points).is_nan())
        follow = self._line if _is_line(type(real)) else self._polynomial
        return follow(points.ravel()).reshape(points.shape)

    def _follow(self, points: Any, table: Any, ndim: int, extrapolates: bool) -> tuple[Any, ...]:
        """The values, and which points are below and above the table."""
        recorder = self._recorder
        kind: Any = type(self._real)
        x, y = (recorder.wrap(it, aliased=True) if type(it) is np.ndarray else it for it in table)
        if y.ndim != ndim or y.dtype != np.float64 or x.dtype not in (np.float64, np.int64):
            recorder.refuse("an interpolant of other than one vector of float64", _ADVICE)
        if not (formula := _formula(kind, extrapolates)):
            recorder.refuse(f"{kind.__name__}, as this version of SciPy rounds it", _ADVICE)
        return formula(points, x, y), points < x[0], points > x[-1]

    def _line(self, points: Any) -> Any:
        recorder, real = self._recorder, self._real
        if real._kind != "linear":
            recorder.refuse(f"interp1d of the kind {real._kind}", _ADVICE)
        table = self._varying or (real.x, real.y)
        # The formula was chosen when it was made, whatever has been set since.
        extrapolates = real._call.__name__ != "_call_linear_np"
        values, below, above = self._follow(points, table, 1, extrapolates)
        if real._extrapolate:
            return values
        if real.bounds_error:
            recorder.guard(recorder.formula(below | above))
            return values
        low, high = (float(it.item()) for it in (real._fill_value_below, real._fill_value_above))
        return recorder.function(np.where, below, low, np.where(above, high, values))

    def _polynomial(self, points: Any) -> Any:
        real = self._real
        if real.extrapolate == "periodic":
            self._recorder.refuse("a periodic spline", "take x modulo the period yourself")
        values, below, above = self._follow(points, (real.x, real.c), 2, True)
        return values if real.extrapolate else np.where(below | above, np.nan, values)
