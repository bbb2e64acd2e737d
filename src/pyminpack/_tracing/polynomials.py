"""``np.poly1d`` and the classes of ``np.polynomial``, with coefficients that vary.

Their constructors need plain arrays, so these take their place. They can only be called.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from pyminpack._tracing.substitutes import Substitute

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_SERIES = frozenset(["Polynomial", "Chebyshev", "Legendre", "Laguerre", "Hermite", "HermiteE"])


def is_class(thing: Any) -> bool:
    if thing is np.poly1d:
        return True
    module = sys.modules.get("numpy.polynomial")
    is_named = isinstance(thing, type) and thing.__name__ in _SERIES
    return is_named and getattr(module, thing.__name__, None) is thing


class _Polynomial(Substitute):
    """Holds the real class, and the function that gives its values."""

    __slots__ = ()

    def _kind(self) -> Any:
        return self._real

    def __call__(self, x: Any) -> Any:
        return self._varying(x)

    def _refuse(self, *_: Any) -> NoReturn:
        self._recorder.refuse(
            f"a {self._real.__name__} of parameters that is used other than by calling it",
            "work on its coefficients, or on its values",
        )

    __getattr__ = __eq__ = __bool__ = __len__ = __getitem__ = __array__ = _refuse
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = _refuse
    __neg__ = __pow__ = __hash__ = _refuse


def make(recorder: Recorder, kind: Any, /, *args: Any, **options: Any) -> Any:
    """What ``kind(*args, **options)`` gives."""
    if not args or not recorder.varies(args[0]):
        return kind(*args, **options)
    coefficients = recorder.function(np.array, args[0], ndmin=1)
    if kind is np.poly1d and (args[1:] or options):
        recorder.refuse("poly1d with options, such as roots", "write the sum or the product out")
    if coefficients.dtype != np.float64 or coefficients.ndim != 1:
        recorder.refuse(f"{kind.__name__} of other than real coefficients", "write the sum out")
    if kind is np.poly1d:
        return _Polynomial(recorder, kind, _like_poly1d(recorder, args[0], coefficients))
    blank = kind([0.0], *args[1:], **options)
    offset, scale = blank.mapparms()
    evaluate = recorder.shadow.replace(blank._val)
    return _Polynomial(
        recorder, kind, lambda x: evaluate(offset + scale * recorder.lift(x), coefficients)
    )


def _like_poly1d(recorder: Recorder, given: Any, coefficients: Any) -> Callable[[Any], Any]:
    if isinstance(given, np.ndarray):
        recorder.share(given)  # type: ignore[arg-type]  # it keeps a view
    # It drops leading zeros. Horner's rule gives the same with them, unless one is negative.
    recorder.guard(recorder.formula(coefficients).is_negative_zero())
    return lambda x: recorder.function(np.polyval, coefficients, x)
