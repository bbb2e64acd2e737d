"""All of MINPACK from Python: the same bits as the original, faster.

The algorithms are those of Jorge J. Moré, Burton S. Garbow and Kenneth E. Hillstrom. This product
includes software developed by the University of Chicago, as Operator of Argonne National
Laboratory.
"""

import importlib
import sys
import types
from typing import TYPE_CHECKING

from pyminpack import _core
from pyminpack._callbacks import Stop
from pyminpack._native import NativeFunction
from pyminpack._solvers.chkder import DerivativeCheck, chkder
from pyminpack._solvers.equations import hybrd, hybrd1, hybrj, hybrj1
from pyminpack._solvers.least_squares import lmder, lmder1, lmdif, lmdif1, lmstr, lmstr1
from pyminpack._solvers.result import Result
from pyminpack._status import Status

__version__ = _core.version

__all__ = [
    "CompiledModel",
    "DerivativeCheck",
    "FitManyResult",
    "FitResult",
    "NativeFunction",
    "Result",
    "SolveManyResult",
    "Status",
    "Stop",
    "TracingWarning",
    "chkder",
    "compat",
    "compile",
    "conformance",
    "fit",
    "fit_many",
    "hybrd",
    "hybrd1",
    "hybrj",
    "hybrj1",
    "kernels",
    "lmder",
    "lmder1",
    "lmdif",
    "lmdif1",
    "lmstr",
    "lmstr1",
    "load",
    "problems",
    "solve_many",
]

# Loaded on first use, to keep the import quick: each name and the module that defines it.
_SUBMODULES = ("compat", "conformance", "kernels", "problems")
_DEFERRED = {
    "CompiledModel": "_tracing",
    "FitManyResult": "_results.fit_many_result",
    "FitResult": "_results.fit_result",
    "SolveManyResult": "_results.solve_many_result",
    "TracingWarning": "_running.engines",
    "compile": "_tracing",
    "fit": "_fit",
    "fit_many": "_fit_many",
    "load": "_results.loading",
    "solve_many": "_solve_many",
}

# Pickles name a class by its module, and are to name only public ones.
for _kind in DerivativeCheck, Result, Status, Stop:
    _kind.__module__ = __name__


class _ReleasedModule(types.ModuleType):
    """Stands for a private module that the pickles of version 0.1 name."""

    def __getattr__(self, name: str) -> object:
        if name not in _RELEASED[self.__name__.removeprefix(f"{__name__}.")]:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}._released_names"), name)


_RELEASED = {
    "_batch": (),
    "_batch.engines": ("TracingWarning",),
    "_batch.systems": ("SolveManyResult",),
    "_fitting": (),
    "_fitting.batch": ("Problem",),
    "_fitting.calls": ("CurveCalls",),
    "_fitting.lazy": ("LazyFits", "_fit_chunk"),
    "_fitting.many_result": ("FitManyResult",),
    "_fitting.parameters": ("Parameters",),
    "_fitting.result": ("FitResult", "Source", "Tables"),
    "_fitting.settings": ("Settings",),
}
sys.modules.update({f"{__name__}.{m}": _ReleasedModule(f"{__name__}.{m}") for m in _RELEASED})

if TYPE_CHECKING:
    from pyminpack import compat, conformance, kernels, problems
    from pyminpack._fit import fit
    from pyminpack._fit_many import fit_many
    from pyminpack._results.fit_many_result import FitManyResult
    from pyminpack._results.fit_result import FitResult
    from pyminpack._results.loading import load
    from pyminpack._results.solve_many_result import SolveManyResult
    from pyminpack._running.engines import TracingWarning
    from pyminpack._solve_many import solve_many
    from pyminpack._tracing import CompiledModel, compile
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _DEFERRED:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_DEFERRED[name]}")
        return globals().setdefault(name, getattr(module, name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
