"""SciPy's MINPACK functions: change ``from scipy.optimize import`` to this module.

Signatures, return values, warnings and exception types are those of the current SciPy. By default
the solutions have the bits of SciPy 1.14.1; ``constants="ieee"`` gives those of later releases.
`patch` makes other packages use these functions through SciPy's own names.

SciPy is not required. Where it is installed, ``OptimizeResult`` and ``OptimizeWarning`` are its own
classes, and it is imported when one of them is first needed.
"""

from typing import TYPE_CHECKING

from pyminpack.compat import _scipy_types
from pyminpack.compat._curve_fit import curve_fit
from pyminpack.compat._fsolve import fsolve
from pyminpack.compat._least_squares import least_squares
from pyminpack.compat._leastsq import leastsq
from pyminpack.compat._patch import patch as patch
from pyminpack.compat._root import root

# Without patch, so that "import *" does not hide the one from unittest.mock.
__all__ = [
    "OptimizeResult",
    "OptimizeWarning",
    "curve_fit",
    "fsolve",
    "least_squares",
    "leastsq",
    "root",
]

if TYPE_CHECKING:
    from pyminpack.compat._scipy_types import OptimizeResult, OptimizeWarning
else:

    def __getattr__(name: str) -> type:
        if name in ("OptimizeResult", "OptimizeWarning"):
            return _scipy_types.find(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
