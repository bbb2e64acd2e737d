"""Functions that SciPy writes in Python, other than those for signals."""

from __future__ import annotations

import functools
import inspect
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
    return all(
        _shifted_sum(a, axis)[0].tobytes() == real(a, axis, keepdims=True).tobytes()
        for a in [*trials, *map(np.rint, trials[:4])]
    )


def _logsumexp(
    recorder: Recorder, real: Any, a: Any, axis: Any = None, *args: Any, keepdims: bool = False,
    **options: Any,
) -> Any:  # fmt: skip
    a = recorder.function(np.atleast_1d, recorder.lift(a))
    if args or options or a.dtype != np.float64:
        recorder.refuse(
            "logsumexp with weights, signs or other than float64", "use numpy.logaddexp"
        )
    if not _is_shifted_sum(real, a.shape, axis):
        recorder.refuse("logsumexp, as this version of SciPy rounds it", "use numpy.logaddexp")
    result, top = _shifted_sum(a, axis)
    # SciPy has another formula for these.
    recorder.guard(~recorder.formula(top).is_finite())
    return result if keepdims else np.squeeze(result, axis)[()]


# As `signals.FOREIGN`.
FOREIGN: dict[str, dict[str, Callable[..., Any]]] = {
    "scipy.special": {"lambertw": _lambertw, "logsumexp": _logsumexp},
    "scipy.integrate": {"simpson": _simpson},
}
# The helpers of those that are followed through their own code.
HELPERS = frozenset([("scipy.integrate._quadrature", "_basic_simpson")])
