"""The library functions whose results depend on nothing but their arguments."""

import builtins
import math
import sys
from types import BuiltinFunctionType, FunctionType
from typing import Any, NamedTuple

import numpy as np

_BUILTINS = frozenset(
    """
    abs all any bool complex dict divmod enumerate float int isinstance len list map max min pow
    range reversed round slice sorted sum tuple zip
    """.split()  # noqa: SIM905
)
_NUMPY = frozenset(
    """
    all allclose amax amin angle any append arange argmax argmin argsort around array array_equal
    array_split asanyarray asarray ascontiguousarray asfarray atleast_1d atleast_2d average
    broadcast_arrays broadcast_to chebval clip column_stack concatenate convolve copy correlate
    count_nonzero cross cumprod cumsum delete diag diff digitize dot einsum empty empty_like
    errstate expand_dims eye finfo flip full full_like gradient hermeval hermval hstack i0 imag
    inner insert interp isclose iscomplexobj isscalar lagval legval linspace logspace max mean
    median meshgrid min moveaxis nan_to_num nanmax nanmean nanmin nansum ndarray ndim nonzero norm
    ones ones_like outer pad piecewise polyval prod ptp ravel real repeat reshape roll round
    searchsorted select shape sinc size sort split squeeze stack std sum swapaxes take tile
    transpose trapezoid trapz unwrap vander var vstack where zeros zeros_like
    fft fftfreq fftshift ifft ifftshift irfft rfft rfftfreq
    """.split()  # noqa: SIM905
)
# How many arguments come before the array that receives the result, in those that take one.
BEFORE_TARGET = {
    name: count
    for count, names in [
        (1, "conj conjugate nan_to_num"),
        (2, "all amax amin any argmax argmin around concatenate dot max median min nanmax nanmin"),
        (2, "outer ptp round stack"),
        (3, "accumulate clip cumprod cumsum mean nanmean nansum prod reduce std sum take var"),
        (4, "fft ifft irfft rfft"),
        (255, "einsum"),
    ]
    for name in names.split()
}
_SERIES = "polynomial", "chebyshev", "legendre", "hermite", "hermite_e", "laguerre"
_NUMPY_MODULES = "numpy", "numpy.fft", "numpy.linalg", *(f"numpy.polynomial.{s}" for s in _SERIES)
_SPECIAL = "scipy.special._ufuncs"
_DISPATCHER = type(np.concatenate)


class Pure(NamedTuple):
    function: Any
    before_target: float  # how many arguments it takes before an array that it writes to
    is_special: bool  # whether it is a ufunc of scipy.special, which `special_errors` affects


# Those found so far, by id. There are only so many, and each is kept alive.
KNOWN: dict[int, Pure] = {}


def pure_function(thing: Any) -> Pure | None:
    """None unless it is one of these functions or types itself, not a patch with its name."""
    if id(thing) not in KNOWN and _is_listed(thing):
        if type(thing) is np.ufunc:
            KNOWN[id(thing)] = Pure(thing, thing.nin, _exports(_SPECIAL, thing))
        else:
            of_numpy = thing.__module__ not in ("builtins", "math", "cmath")
            count = BEFORE_TARGET.get(thing.__name__, math.inf) if of_numpy else math.inf
            KNOWN[id(thing)] = Pure(thing, count, False)
    return KNOWN.get(id(thing))


def special_errors() -> tuple[str, ...]:
    """What scipy.special does on each kind of error of arithmetic, in this thread."""
    actions = sys.modules[_SPECIAL].geterr()
    return tuple([action for kind, action in actions.items() if kind != "memory"])


def _exports(module: str, thing: Any) -> bool:
    return module in sys.modules and vars(sys.modules[module]).get(thing.__name__) is thing


def _is_listed(thing: Any) -> bool:
    kind = type(thing)
    if kind is np.ufunc:
        # One made by np.frompyfunc calls Python, and has a name that no module exports.
        return _exports("numpy", thing) or _exports(_SPECIAL, thing)
    if kind is FunctionType:
        home = thing.__globals__.get("__name__")
    elif kind in (BuiltinFunctionType, _DISPATCHER, type):
        home = getattr(thing, "__module__", None)
    else:
        return False
    if home in ("math", "cmath"):
        return kind is BuiltinFunctionType
    if home == "builtins":
        is_error = kind is type and issubclass(thing, Exception)
        is_original = kind is not FunctionType and vars(builtins).get(thing.__name__) is thing
        return is_original and (is_error or thing.__name__ in _BUILTINS)
    if str(home).partition(".")[0] != "numpy":
        return False
    if kind is type and issubclass(thing, np.number | np.bool_):
        return True
    return thing.__name__ in _NUMPY and any(_exports(name, thing) for name in _NUMPY_MODULES)
