"""Functions of NumPy, written out in operations that can be traced and that give the same bits."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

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


def _linspace(
    recorder: Recorder, start: Any, stop: Any, num: int = 50, endpoint: bool = True
) -> Any:
    start, stop = (np.multiply(recorder.lift(end), 1.0) for end in (start, stop))
    if start.ndim or stop.ndim or num < 2:
        recorder.refuse("numpy.linspace between arrays, or of fewer than two points")
    step = (stop - start) / (num - bool(endpoint))
    # NumPy has another formula for a step that underflows.
    recorder.guard(recorder.formula(step).equals(0))
    y = np.arange(float(num)) * step + start
    if endpoint:
        y[-1] = stop
    return y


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
    np.linspace: _linspace,
    **dict.fromkeys([np.round, np.around], _round),
    np.pad: _pad,
    np.insert: _insert,
    np.putmask: _putmask,
}
