"""Functions that SciPy writes in Python, other than those for signals."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.experiments import sample

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


def _by_its_own_code(recorder: Recorder, real: Any, /, *args: Any, **options: Any) -> Any:
    return recorder.shadow.rebind(inspect.unwrap(real))(*args, **options)


def _lambertw(recorder: Recorder, real: Any, z: Any, /, *args: Any, **options: Any) -> Any:
    # NumPy would choose the loop by a cast, which a ufunc of real numbers is not followed through.
    z = recorder.function(np.asarray, z, np.complex128)
    return _by_its_own_code(recorder, real, z, *args, **options)


def _simpson(recorder: Recorder, real: Any, /, *args: Any, **options: Any) -> Any:
    if "array_namespace" in inspect.unwrap(real).__code__.co_names:
        recorder.refuse("simpson, as this version of SciPy writes it", "use numpy.trapezoid")
    return _by_its_own_code(recorder, real, *args, **options)


def _shifted_sum(a: Any, axis: Any) -> tuple[Any, Any]:
    """The logarithm of a sum of exponentials, with its largest terms apart; and the largest."""
    top = np.max(a, axis, keepdims=True)
    is_top = a == top
    ties = np.sum(is_top * 1.0, axis, keepdims=True)
    rest = np.sum(np.exp(np.where(is_top, -np.inf, a) - top), axis, keepdims=True)
    return np.log1p(rest / ties) + np.log(ties) + top, top


@functools.lru_cache(maxsize=64)
def _is_shifted_sum(real: Any, shape: tuple[int, ...], axis: Any) -> bool:
    """Whether this version of SciPy takes that way. Rounding the trials makes ties."""
    trials = [sample(int(np.prod(shape)), seed).reshape(shape) for seed in range(12)]
    # With one term far above the rest, log1p keeps what log would lose.
    lopsided = np.where(np.arange(trials[0].size).reshape(shape) == 0, 0.0, trials[0] - 50)
    return all(
        _shifted_sum(a, axis)[0].tobytes() == real(a, axis, keepdims=True).tobytes()
        for a in [lopsided, *trials, *map(np.rint, trials[:4])]
    )


def _logsumexp(
    recorder: Recorder, real: Any, a: Any, axis: Any = None, *args: Any, keepdims: bool = False,
    **options: Any,
) -> Any:  # fmt: skip
    a = recorder.function(np.atleast_1d, recorder.lift(a))
    has_options = any(it is not None and it is not False for it in (*args, *options.values()))
    if has_options or a.dtype != np.float64:
        recorder.refuse(
            "logsumexp with weights, signs or other than float64", "use numpy.logaddexp"
        )
    if not _is_shifted_sum(real, a.shape, axis):
        recorder.refuse("logsumexp, as this version of SciPy rounds it", "use numpy.logaddexp")
    result, top = _shifted_sum(a, axis)
    # SciPy has another formula for these.
    recorder.guard(~recorder.formula(top).is_finite())
    return result if keepdims else np.squeeze(result, axis)[()]


def _softmax(recorder: Recorder, real: Any, x: Any, axis: Any = None) -> Any:
    x = recorder.function(np.asarray, x)
    terms = np.exp(x - np.max(x, axis, keepdims=True))
    return terms / np.sum(terms, axis, keepdims=True)


def _factorial(recorder: Recorder, real: Any, n: Any, *args: Any, **options: Any) -> Any:
    n = recorder.function(np.asarray, n)
    if any(args) or options.get("exact") or "extend" in options or n.dtype != np.float64:
        recorder.refuse("factorial of an integer that varies, or with options", "use gamma(n + 1)")
    # What these give, and as which type, depends on the version.
    recorder.guard(~(recorder.formula(n) >= 0))
    return sys.modules["scipy.special"].gamma(n + 1)


def _symmetric_filter(padded: Any, weights: Any) -> Any:
    """From the middle, and then from the outermost pair inwards."""
    reach = len(weights) // 2
    size = len(padded) - 2 * reach
    total = padded[reach : reach + size] * weights[reach]
    for k in range(reach):
        total = total + (padded[k:][:size] + padded[2 * reach - k :][:size]) * weights[k]
    return total


# NumPy's name for each of SciPy's ways to extend a curve.
_PADDING = {"reflect": "symmetric", "mirror": "reflect", "nearest": "edge"}
_PADDING |= {"wrap": "wrap", "constant": "constant"}


def _gaussian_filter(
    recorder: Recorder, real: Any, input: Any, sigma: Any, *args: Any, mode: Any = "reflect",
    truncate: Any = 4.0, **options: Any,
) -> Any:  # fmt: skip
    y, advice = recorder.function(np.asarray, input), "use numpy.convolve with a fixed length"
    if recorder.varies([sigma, truncate]):
        recorder.refuse("a Gaussian filter whose width varies", advice)
    is_vector = y.ndim == 1 and y.dtype == np.float64 and not np.ndim(sigma)
    options = {k: v for k, v in options.items() if (k, v) not in (("axis", 0), ("axis", -1))}
    if args or options or not is_vector or mode not in list(_PADDING):
        recorder.refuse("a Gaussian filter of other than a vector, or with these options", advice)
    reach = int(truncate * float(sigma) + 0.5)
    if not 0 < reach < len(y):
        recorder.refuse("a Gaussian filter that is wider than the curve, or has no width", advice)
    impulse, trial = np.eye(1, 2 * reach + 1, reach)[0], sample(len(y) + 50, 0)
    weights = real(impulse, sigma, mode="constant", truncate=truncate)

    def follow(y: Any) -> Any:
        return _symmetric_filter(np.pad(y, reach, _PADDING[mode]), weights)  # type: ignore[call-overload]

    if not np.array_equal(follow(trial), real(trial, sigma, mode=mode, truncate=truncate)):
        recorder.refuse("a Gaussian filter, as this version of SciPy rounds it", advice)
    return follow(y)


# As `signals.FOREIGN`.
FOREIGN: dict[str, dict[str, Callable[..., Any]]] = {
    "scipy.special": {
        "lambertw": _lambertw,
        "logsumexp": _logsumexp,
        "softmax": _softmax,
        "factorial": _factorial,
    },
    "scipy.ndimage": dict.fromkeys(["gaussian_filter", "gaussian_filter1d"], _gaussian_filter),
    "scipy.integrate": {"simpson": _simpson},
}
# The helpers of those that are followed through their own code.
HELPERS = frozenset([("scipy.integrate._quadrature", "_basic_simpson")])
