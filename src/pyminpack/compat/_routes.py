"""Which calls of SciPy's functions `patch` takes over, and what it calls for them.

Each test takes the arguments of SciPy's function. A call that lacks one, or that names no method
of MINPACK's, is left for SciPy to run or to refuse.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyminpack import _validate as check
from pyminpack.compat._bounds import NO_BOUNDS, is_unbounded
from pyminpack.compat._callbacks import Function, as_array, extra_arguments, floats, is_narrow
from pyminpack.compat._curve_fit import curve_fit
from pyminpack.compat._fsolve import fsolve
from pyminpack.compat._least_squares import least_squares
from pyminpack.compat._leastsq import leastsq
from pyminpack.compat._root import root


class Route(NamedTuple):
    module: str  # where in scipy.optimize the function is defined
    is_minpack: Callable[..., bool]
    ours: Function


def _always(*_: Any, **__: Any) -> bool:
    return True


def _root_is_minpack(
    fun: Any = None, x0: Any = (), args: Any = (), method: Any = "hybr", *_: Any, **__: Any
) -> bool:
    return isinstance(method, str) and method.lower() in ("hybr", "lm") and np.size(x0) > 0


def _least_squares_is_minpack(
    fun: Any = None, x0: Any = (), jac: Any = None, bounds: Any = None, method: Any = "trf",
    *_: Any, **__: Any,
) -> bool:  # fmt: skip
    return isinstance(method, str) and method == "lm" and np.size(x0) > 0


def _curve_fit_is_minpack(
    f: Any = None, xdata: Any = None, ydata: Any = None, p0: Any = None, sigma: Any = None,
    absolute_sigma: Any = None, check_finite: Any = None, bounds: Any = NO_BOUNDS,
    method: Any = None, *_: Any, **__: Any,
) -> bool:  # fmt: skip
    return method in (None, "lm") and is_unbounded(bounds)


def _curve_fit_on_floats(f: Function, xdata: Any, *rest: Any, **named: Any) -> Any:
    """A model that was written for SciPy expects times and large integers as float64 counts."""
    if isinstance(xdata, list | tuple | np.ndarray):
        xdata = np.asarray(xdata, np.float64)
    return curve_fit(f, xdata, *rest, **named)


def _leastsq_with_probes(func: Function, x0: Any, args: Any = (), *rest: Any, **named: Any) -> Any:
    """SciPy calls ``func`` twice before it solves, and lmfit takes those two off its count."""
    check.function(func, "func")
    start = as_array(x0, "x0")
    # leastsq itself spends one call on a narrow start, and on an empty one.
    for _ in range(1 if is_narrow(start.dtype) or not start.size else 2):
        func(floats(start, "x0").flatten(), *extra_arguments(args))
    return leastsq(func, x0, args, *rest, **named)


ROUTES = {
    "curve_fit": Route("_minpack_py", _curve_fit_is_minpack, _curve_fit_on_floats),
    "fsolve": Route("_minpack_py", _always, fsolve),
    "least_squares": Route("_lsq.least_squares", _least_squares_is_minpack, least_squares),
    "leastsq": Route("_minpack_py", _always, _leastsq_with_probes),
    "root": Route("_root", _root_is_minpack, root),
}
