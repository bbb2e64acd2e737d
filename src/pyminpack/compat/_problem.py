"""A problem as SciPy's MINPACK wrappers take it, and the one call of the extension."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._backend import Constants, backend
from pyminpack._callbacks import Stop
from pyminpack._options import Options, solver_options
from pyminpack._validate import Array
from pyminpack.compat._callbacks import (
    Function,
    JacobianRule,
    as_array,
    converting,
    extra_arguments,
    floats,
    is_narrow,
)

if TYPE_CHECKING:
    from pyminpack._core import _Outputs

IMPROPER_INPUT = (
    "Improper input parameters: tolerances must not be negative, and factor, diag and maxfev must "
    "be positive."
)


class Problem:
    """A function and its start, evaluated once to learn its shape and precision.

    SciPy judges the precision from a call with ``x0`` in its own type. A start narrower than
    float64 therefore costs a call, unless ``keep_probe`` makes that the solver's first evaluation.
    """

    __slots__ = ("args", "extra_calls", "first", "function", "precision", "scalar", "x")

    def __init__(
        self, function: Function, x0: Any, args: Any = (), keep_probe: bool = False
    ) -> None:
        start = as_array(x0, "x0")
        self.x = floats(start, "x0").flatten()
        if not self.x.size:
            raise ValueError("x0 is empty")
        self.args = extra_arguments(args)
        narrow = is_narrow(start.dtype)
        result = function(start.flatten() if narrow else self.x.copy(), *self.args)
        values = as_array(result, "the result of func")
        self.precision = float(np.finfo(values.dtype).eps) if is_narrow(values.dtype) else 0.0
        self.extra_calls = int(narrow and not keep_probe)
        if self.extra_calls:
            result = function(self.x.copy(), *self.args)
            values = as_array(result, "the result of func")
        self.scalar = values.ndim == 0
        self.first = floats(values.reshape(1) if self.scalar else values, "the result of func")
        self.function = converting(function, result)

    def shaped(self, fvec: Array) -> Any:
        """``fvec`` as SciPy reports it: a scalar if the function returns one."""
        return fvec[0] if self.scalar else fvec

    def solve(
        self,
        driver: str,
        jac: Function | JacobianRule | None,
        constants: Constants,
        tolerances: tuple[Any, Any, Any],
        maxfev: Any,
        epsfcn: Any,
        factor: Any,
        diag: Any,
        band: tuple[int, int] = (0, 0),
    ) -> tuple["_Outputs", Options]:
        """MINPACK's outputs and the options that it got. Improper values give ``info`` 0."""
        n = self.x.size
        epsfcn = self.precision if epsfcn is None else epsfcn
        options, diag = checked_options(n, jac is None, tolerances, maxfev, epsfcn, factor, diag)
        outputs = _core.solve(
            driver, backend(None, constants), self.function, jac, self.args, self.x, n, options,
            diag, band[0], band[1], None, 0, None, self.first,
        )[0]  # fmt: skip
        info = outputs[3]
        if info < 0:
            # SciPy has no way to stop a solve but an exception, so this one is not swallowed.
            raise Stop(info)
        if info == 0:
            outputs[1][:] = self.first.ravel()
        return outputs, options


def checked_options(
    n: int, differences: bool, tolerances: tuple[Any, Any, Any], maxfev: Any, epsfcn: Any,
    factor: Any, diag: Any,
) -> tuple[Options, Array | None]:  # fmt: skip
    """The options and ``diag``, of the right types. Their values are for MINPACK to judge."""
    limit = _limit(n, differences, max(check.integer(maxfev, "maxfev"), 0) or None)
    ftol, xtol, gtol = tolerances
    options = (
        _real(ftol, "ftol"),
        _real(xtol, "xtol"),
        _real(gtol, "gtol"),
        _real(epsfcn, "epsfcn"),
        _real(factor, "factor"),
        limit,
    )
    if diag is not None:
        diag = floats(diag, "diag").flatten()[:n]
        if diag.size < n:
            raise ValueError(f"diag has {diag.size} values; expected {n}")
    return options, diag


def _real(value: Any, name: str) -> float:
    is_plain = type(value) is float or (type(value) is int and abs(value) <= check.INT_MAX)
    return float(value) if is_plain else check.real(value, name)


@functools.lru_cache(maxsize=64)
def _limit(n: int, differences: bool, maxfev: int | None) -> int:
    """``maxfev`` with the default and the ceiling that every solver has."""
    return solver_options(n, differences, 0.0, 0.0, 0.0, 0.0, 1.0, maxfev)[-1]
