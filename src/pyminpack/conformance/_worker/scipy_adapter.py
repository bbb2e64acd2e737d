"""The five routines of MINPACK that SciPy's extension exposes, as an adapter."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy
from scipy.optimize import _minpack

Function = Callable[[Any], Any]

description = f"SciPy {scipy.__version__}"


def hybrd(fun: Function, x0: Any, *, diag: Any = None, **options: Any) -> dict[str, Any]:
    rest = _pick(options, "xtol maxfev ml mu epsfcn factor")
    return _outputs(*_minpack._hybrd(_after_sizing(fun), x0, (), 1, *rest, diag))


def hybrj(
    fun: Function, jac: Function, x0: Any, *, diag: Any = None, **options: Any
) -> dict[str, Any]:
    rest = _pick(options, "xtol maxfev factor")
    return _outputs(*_minpack._hybrj(_after_sizing(fun), _by_rows(jac), x0, (), 1, 0, *rest, diag))


def lmdif(fun: Function, x0: Any, *, diag: Any = None, **options: Any) -> dict[str, Any]:
    rest = _pick(options, "ftol xtol gtol maxfev epsfcn factor")
    return _outputs(*_minpack._lmdif(_after_sizing(fun), x0, (), 1, *rest, diag))


def lmder(
    fun: Function, jac: Function, x0: Any, *, diag: Any = None, **options: Any
) -> dict[str, Any]:
    rest = _pick(options, "ftol xtol gtol maxfev factor")
    return _outputs(*_minpack._lmder(_after_sizing(fun), _by_rows(jac), x0, (), 1, 0, *rest, diag))


def chkder(fun: Function, jac: Function, x: Any) -> SimpleNamespace:
    fvec, fjac = fun(x), np.ascontiguousarray(jac(x).T)
    m, n = fvec.size, x.size
    xp, scores = np.zeros(n), np.zeros(m)
    _minpack._chkder(m, n, x, fvec, fjac, m, xp, np.zeros(m), 1, scores)
    _minpack._chkder(m, n, x, fvec, fjac, m, xp, fun(xp), 2, scores)
    return SimpleNamespace(xp=xp, scores=scores)


def _pick(options: dict[str, Any], names: str) -> list[Any]:
    return [options[name] for name in names.split()]


def _by_rows(jac: Function) -> Function:
    return lambda x: np.ascontiguousarray(jac(x))


def _after_sizing(fun: Function) -> Function:
    """SciPy calls ``fun`` once to learn m before MINPACK's own first call. Both get one answer."""
    first: list[Any] = []

    def wrapped(x: Any) -> Any:
        if len(first) == 2:
            return fun(x)
        first.append(first[0] if first else fun(x))
        return first[0].copy()

    return wrapped


def _outputs(x: Any, details: dict[str, Any], info: int) -> dict[str, Any]:
    outputs = {**details, "x": x, "info": info, "fjac": details["fjac"].T}
    if "ipvt" in details:
        # Some versions count from 1 and some from 0.
        outputs["ipvt"] = details["ipvt"] - details["ipvt"].min()
    return outputs
