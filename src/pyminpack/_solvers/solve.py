"""The one path from a driver's arguments to the extension and back."""

from typing import Any

from pyminpack import _core
from pyminpack import _validate as check
from pyminpack._backend import Constants, Library, backend
from pyminpack._native import callbacks
from pyminpack._options import FACTOR, band, solver_options
from pyminpack._solvers.result import Result
from pyminpack._status import STATUSES

_JACOBIAN_NAMES = {"hybrd": None, "hybrj": "jac", "lmdif": None, "lmder": "jac", "lmstr": "jac_row"}


def solve(
    driver: str,
    fun: Any,
    jac: Any,
    x0: Any,
    args: Any,
    constants: Constants,
    library: Library,
    trace: Any,
    *,
    ftol: Any = 0.0,
    xtol: Any,
    gtol: Any = 0.0,
    maxfev: Any = None,
    epsfcn: Any = 0.0,
    factor: Any = FACTOR,
    diag: Any = None,
    ml: Any = None,
    mu: Any = None,
    monitor: Any = None,
    nprint: Any = 0,
) -> Result:
    jac_name = _JACOBIAN_NAMES[driver[:5]]
    fun = callbacks(fun, jac, jac_name, args)
    x = check.finite_vector(x0, "x0")
    n = x.size
    options = solver_options(n, jac_name is None, ftol, xtol, gtol, epsfcn, factor, maxfev)
    if diag is not None:
        diag = check.scales(diag, "diag", n)
    nprint = min(check.integer(nprint, "nprint", 0), check.INT_MAX)
    if monitor is None:
        nprint = 0
    else:
        check.function(monitor, "monitor")
    log: list[Any] | None = [] if trace is not False and check.flag(trace, "trace") else None
    ml, mu = band(ml, "ml", n), band(mu, "mu", n)
    outputs, status, lost = _core.solve(
        driver,
        backend(library, constants),
        fun,
        jac,
        args,
        x,
        n,
        options,
        diag,
        ml,
        mu,
        monitor,
        nprint,
        log,
    )
    result = Result(*outputs, STATUSES[status], lost)
    if log is not None:
        from pyminpack._records.trace import record

        names = ("ftol", "xtol", "gtol", "epsfcn", "factor", "maxfev", "diag", "ml", "mu", "nprint")
        settings = dict(zip(names, (*options, diag, ml, mu, nprint), strict=True))
        result.trace = record(driver, constants, x, settings, log, result)
    return result


def solve_simply(
    driver: str,
    fun: Any,
    jac: Any,
    x0: Any,
    tol: Any,
    args: Any,
    constants: Constants,
    library: Library,
    trace: Any,
) -> Result:
    tol = check.non_negative(tol, "tol")
    return solve(driver, fun, jac, x0, args, constants, library, trace, ftol=tol, xtol=tol)
