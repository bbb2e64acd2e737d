"""``scipy.stats.norm``, whose methods sort their arguments by code that no stand-in can follow."""

from __future__ import annotations

import functools
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_ROOT = np.sqrt(2 * np.pi)
# From z = (x - loc) / scale, the scale and scipy.special.
_FORMULAS: dict[str, Any] = {
    "pdf": lambda z, scale, _: np.exp(-np.square(z) / 2.0) / _ROOT / scale,
    "logpdf": lambda z, scale, _: -np.square(z) / 2.0 - np.log(_ROOT) - np.log(scale),
    "cdf": lambda z, _, special: special.ndtr(z),
    "sf": lambda z, _, special: special.ndtr(-z),
}


def is_normal(thing: Any) -> bool:
    """Whether it is the distribution, or one frozen at a location and scale."""
    norm = getattr(sys.modules.get("scipy.stats"), "norm", None)
    if norm is None or not str(type(thing).__module__).startswith("scipy.stats"):
        return False
    return thing is norm or type(getattr(thing, "dist", None)) is type(norm)


class Normal:
    """Takes the place of the distribution."""

    def __init__(self, recorder: Recorder, real: Any, *args: Any, **options: Any) -> None:
        if hasattr(real, "dist"):
            real, args, options = real.dist, real.args, real.kwds
        self._recorder, self._real, self._args, self._options = recorder, real, args, options

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self._recorder.varies([args, list(options.values())]):
            return Normal(self._recorder, self._real, *args, **options)
        return self._recorder.shadow.replace(self._real(*args, **options))

    def __getattr__(self, name: str) -> Any:
        if name in _FORMULAS:
            return functools.partial(self._method, name)
        is_frozen = self._args or self._options
        return getattr(self._real(*self._args, **self._options) if is_frozen else self._real, name)

    def _method(self, name: str, x: Any, *args: Any, **options: Any) -> Any:
        args, options = (x, *args, *self._args), options | self._options
        if not self._recorder.varies([args, list(options.values())]):
            return self._recorder.compute(getattr(self._real, name), *args, **options)
        return self._follow(name, *args, **options)

    def _follow(self, name: str, x: Any, loc: Any = 0, scale: Any = 1) -> Any:
        x, loc, scale = map(self._recorder.lift, (x, loc, scale))
        z = np.divide(np.subtract(x, loc), scale)
        result = _FORMULAS[name](z, scale, sys.modules["scipy.special"])
        result = self._recorder.function(np.where, np.greater(scale, 0), result, np.nan)
        return result if result.ndim else result[()]
