"""Functions of NumPy, written out in operations that can be traced and that give the same bits."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.standins import value_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def _piecewise(
    recorder: Recorder, x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any
) -> Any:
    x = recorder.function(np.asanyarray, x)
    if not x.ndim:
        rows = recorder.function(np.reshape, recorder.lift(condlist), (-1, 1))
        return _piecewise(recorder, x.reshape(1), rows, funclist, *args, **options).reshape(())
    is_one = condlist.ndim == x.ndim if hasattr(condlist, "ndim") else not np.ndim(condlist[0])
    conditions = [
        recorder.function(np.asarray, it, bool) for it in ([condlist] if is_one else condlist)
    ]
    if len(funclist) == len(conditions) + 1:
        conditions.append(~np.any(recorder.lift(conditions), axis=0))
    y = recorder.function(np.zeros_like, x)
    for condition, piece in zip(conditions, map(recorder.shadow.replace, funclist), strict=True):
        if not callable(piece):
            y[condition] = piece
        elif recorder.varies(condition) or condition.any():
            y[condition] = piece(x[condition], *args, **options)
    return y


def _select(recorder: Recorder, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = recorder.function(np.where, condition, choice, default)
    return default


def _isclose(recorder: Recorder, a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8) -> Any:
    a, b = recorder.lift(a), recorder.lift(b)
    if np.iscomplexobj(a) or np.iscomplexobj(b):
        recorder.refuse("numpy.isclose or allclose of complex numbers, as in a cache")
    is_near = np.less_equal(np.abs(np.subtract(a, b)), atol + rtol * np.abs(b))
    return (is_near & np.isfinite(b)) | np.equal(a, b)


def _angle(recorder: Recorder, z: Any, deg: bool = False) -> Any:
    z = recorder.function(np.asanyarray, z)
    angle = np.arctan2(z.imag, z.real)
    return angle * (180 / np.pi) if deg else angle


def _nan_to_num(
    recorder: Recorder, x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    x, most = recorder.lift(x), np.finfo(np.float64).max
    if np.iscomplexobj(x):
        recorder.refuse("numpy.nan_to_num of complex numbers", "take the parts separately")
    result = np.where(np.equal(x, np.inf), most if posinf is None else posinf, x)
    result = np.where(np.equal(x, -np.inf), -most if neginf is None else neginf, result)
    result = np.where(np.isnan(x), nan, result).astype(np.float64)
    return result if result.ndim else result[()]


def _mean(recorder: Recorder, a: Any, axis: Any = None, **options: Any) -> Any:
    a = recorder.lift(a)
    total = recorder.function(np.sum, a, axis, **options)
    count = np.int64(1) * a.size // total.size
    if recorder.varies(count):
        # NumPy warns of the mean of nothing.
        recorder.guard(recorder.formula(count).equals(0))
    return total / count


def _var(recorder: Recorder, a: Any, *, ddof: int = 0) -> Any:
    a = recorder.lift(a)
    if a.dtype != np.float64:
        recorder.refuse(f"the variance of {a.dtype}", "use float64")
    return np.sum(np.square(a - _mean(recorder, a))) / np.maximum(a.size - ddof, 0)


def _floats(recorder: Recorder, a: Any, name: str, takes_integers: bool = False) -> Any:
    a = recorder.function(np.asarray, a)
    if takes_integers and a.dtype.kind in "ib":
        a = a.astype(np.float64)
    if a.dtype != np.float64:
        recorder.refuse(f"numpy.{name} of {a.dtype}", "use float64")
    if a.ndim > 1 and not value_of(a).flags.c_contiguous:
        recorder.refuse(f"numpy.{name} of an array that is not in C order", "copy it first")
    return a


def _average(recorder: Recorder, a: Any, axis: Any = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(recorder, a, axis)
    a, weights = (_floats(recorder, it, "average", takes_integers=True) for it in (a, weights))
    if type(axis) is int and a.ndim > 1 and weights.shape == (a.shape[axis],):
        weights = weights.reshape([-1 if k == axis % a.ndim else 1 for k in range(a.ndim)])
    elif a.ndim * weights.ndim != 1 and a.shape != weights.shape:
        recorder.refuse("numpy.average with weights of another shape", "divide two sums")
    total = weights.sum(axis)
    recorder.guard(recorder.formula(total).equals(0))
    return (a * weights).sum(axis) / total


def _nansum(recorder: Recorder, a: Any, axis: Any = None) -> Any:
    a = _floats(recorder, a, "nansum")
    return np.sum(np.where(np.isnan(a), 0.0, a), axis)


def _nanmean(recorder: Recorder, a: Any, axis: Any = None) -> Any:
    a = _floats(recorder, a, "nanmean")
    count = np.sum(~np.isnan(a) * 1.0, axis)
    recorder.guard(recorder.formula(count).equals(0))
    return _nansum(recorder, a, axis) / count


def _nan_extreme(extreme: Any, loser: float) -> Callable[..., Any]:
    def follow(recorder: Recorder, a: Any, axis: Any = None) -> Any:
        a = _floats(recorder, a, f"nan{extreme.__name__}")
        result = extreme(np.where(np.isnan(a), loser, a), axis)
        # NumPy warns if all are NaN, and which zero it takes depends on their places.
        recorder.guard(recorder.formula(result).equals(loser))
        recorder.guard(recorder.formula(a).is_negative_zero())
        return result

    return follow


def _unwrap(
    recorder: Recorder, p: Any, discont: Any = None, axis: int = -1, *, period: Any = 2 * np.pi
) -> Any:
    p, half = _floats(recorder, p, "unwrap"), period / 2
    if p.ndim != 1 or axis not in (0, -1) or len(p) < 2:
        recorder.refuse("numpy.unwrap of other than a vector", "apply it to one row at a time")
    steps = np.diff(p)
    short = np.mod(steps + half, period) - half
    short = np.where((short == -half) & (steps > 0), half, short)
    jumps = np.where(abs(steps) < (half if discont is None else discont), 0.0, short - steps)
    return np.concatenate([p[:1], p[1:] + np.cumsum(jumps)])


def _ediff1d(recorder: Recorder, ary: Any, to_end: Any = None, to_begin: Any = None) -> Any:
    ary = _floats(recorder, ary, "ediff1d").ravel()
    pieces = [it for it in (to_begin, ary[1:] - ary[:-1], to_end) if it is not None]
    return np.concatenate([_floats(recorder, it, "ediff1d", True).ravel() for it in pieces])


def _linspace(
    recorder: Recorder,
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    *,
    axis: int = 0,
) -> Any:
    start, stop = (np.multiply(recorder.lift(end), 1.0) for end in (start, stop))
    if start.ndim or stop.ndim or num < 2 or axis not in (0, -1):
        recorder.refuse("numpy.linspace between arrays, or of fewer than two points")
    step = (stop - start) / (num - bool(endpoint))
    # NumPy has another formula for a step that underflows.
    recorder.guard(recorder.formula(step).equals(0))
    y = np.arange(float(num)) * step + start
    if endpoint:
        y[-1] = stop
    return y


def _logspace(
    recorder: Recorder,
    start: Any,
    stop: Any,
    num: int = 50,
    endpoint: bool = True,
    base: Any = 10.0,
) -> Any:
    if np.ndim(base := recorder.lift(base)):
        recorder.refuse("numpy.logspace with an array of bases", "use numpy.power")
    return np.power(base, recorder.function(np.linspace, start, stop, num, endpoint))


def _round(recorder: Recorder, a: Any, decimals: int = 0) -> Any:
    a, factor = recorder.lift(a), 10.0**decimals
    if a.dtype != np.float64 or not 0 <= decimals <= 22:
        recorder.refuse("numpy.round with these arguments", "use numpy.rint")
    return np.rint(a * factor) / factor


def _pad(
    recorder: Recorder, array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0
) -> Any:
    array, width = recorder.function(np.asarray, array), recorder.compute(np.array, pad_width)
    width = recorder.values(width)
    if mode in ("edge", "reflect", "symmetric", "wrap"):
        return recorder.rearrange(lambda value: np.pad(value, width, mode), array)  # type: ignore[call-overload]
    if mode != "constant" or np.ndim(constant_values):
        recorder.refuse("numpy.pad in this mode", "use numpy.concatenate")
    places = np.pad(np.arange(array.size).reshape(array.shape), width, constant_values=-1)
    filler = recorder.function(np.full, 1, constant_values, array.dtype)
    return recorder.function(np.concatenate, [array.ravel(), filler])[places]


def _insert(recorder: Recorder, arr: Any, obj: Any, values: Any, axis: Any = None) -> Any:
    arr = recorder.lift(arr)
    if recorder.varies(obj) or arr.dtype != np.float64 or np.iscomplexobj(values):
        recorder.refuse("numpy.insert with these arguments", "use numpy.concatenate")
    obj = recorder.values(obj)
    return recorder.rearrange(lambda both: np.insert(both[0], obj, both[1], axis), [arr, values])


def _putmask(recorder: Recorder, a: Any, mask: Any, values: Any) -> None:
    if np.shape(values) not in ((), np.shape(a)):
        recorder.refuse("numpy.putmask with values that repeat", "use numpy.where")
    recorder.overwrite(a, recorder.function(np.where, mask, values, a))


def _copyto(recorder: Recorder, dst: Any, src: Any, *, where: Any = True) -> None:
    recorder.overwrite(dst, src if where is True else recorder.function(np.where, where, src, dst))


def _fromiter(recorder: Recorder, iter: Any, dtype: Any, count: int = -1) -> Any:
    items = list(iter if count < 0 else itertools.islice(iter, count))
    if recorder.varies(items):
        return recorder.function(np.array, items, dtype)
    return recorder.compute(np.fromiter, items, dtype, count)


class Joiner:
    """Takes the place of ``np.r_`` or ``np.c_``."""

    def __init__(self, recorder: Recorder, real: Any) -> None:
        self._recorder, self._real = recorder, real

    def __getitem__(self, key: Any) -> Any:
        recorder, real = self._recorder, self._real
        items = key if type(key) is tuple else (key,)
        if any(type(item) is str for item in items):
            return real[key]
        pieces = [real[item] if type(item) is slice else item for item in items]
        return recorder.rearrange(lambda values: real[tuple(values)], pieces)


HANDLERS: dict[Any, Callable[..., Any]] = {
    np.piecewise: _piecewise,
    np.select: _select,
    np.isclose: _isclose,
    np.allclose: lambda recorder, *args, **options: bool(
        np.all(_isclose(recorder, *args, **options))
    ),
    np.angle: _angle,
    np.nan_to_num: _nan_to_num,
    np.mean: _mean,
    np.var: _var,
    np.std: lambda recorder, a, **options: np.sqrt(_var(recorder, a, **options)),
    np.average: _average,
    np.ptp: lambda recorder, a, axis=None: np.subtract(
        recorder.function(np.max, a, axis), recorder.function(np.min, a, axis)
    ),
    np.nansum: _nansum,
    np.nanmean: _nanmean,
    np.nanmax: _nan_extreme(np.max, -np.inf),
    np.nanmin: _nan_extreme(np.min, np.inf),
    np.unwrap: _unwrap,
    np.ediff1d: _ediff1d,
    np.linspace: _linspace,
    np.logspace: _logspace,
    **dict.fromkeys([np.round, np.around], _round),
    np.pad: _pad,
    np.insert: _insert,
    np.putmask: _putmask,
    np.copyto: _copyto,
    np.fromiter: _fromiter,
}
