"""All of MINPACK from Python: the same bits as the original, faster.

The algorithms are those of Jorge J. Moré, Burton S. Garbow and Kenneth E. Hillstrom. This product
includes software developed by the University of Chicago, as Operator of Argonne National
Laboratory.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from pyminpack import _core
from pyminpack._callbacks import Stop
from pyminpack._chkder import DerivativeCheck, chkder
from pyminpack._equations import hybrd, hybrd1, hybrj, hybrj1
from pyminpack._least_squares import lmder, lmder1, lmdif, lmdif1, lmstr, lmstr1
from pyminpack._native import NativeFunction
from pyminpack._result import Result
from pyminpack._status import Status

__version__ = _core.version

__all__ = [
    "DerivativeCheck",
    "NativeFunction",
    "Result",
    "Status",
    "Stop",
    "chkder",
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
    "problems",
]

# Loaded on first use, to keep the import quick.
_SUBMODULES = ("kernels", "problems")

if TYPE_CHECKING:
    from pyminpack import kernels, problems
else:

    def __getattr__(name: str) -> ModuleType:
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
