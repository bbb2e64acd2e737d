"""A pytest plugin that puts pyminpack.compat in SciPy's place wherever MINPACK would run."""

import collections
import functools
import inspect
import os

import pytest
import scipy.optimize
from scipy.optimize import _minpack, _minpack_py

from pyminpack import compat

NOT_MINPACK = compat._methods.ROOT_METHODS + compat._methods.LEAST_SQUARES_METHODS
calls = collections.Counter()


def swapped(name):
    theirs, ours = getattr(scipy.optimize, name), getattr(compat, name)

    @functools.wraps(theirs)
    def either(*args, **kwargs):
        default = inspect.signature(ours).parameters.get("method")
        if kwargs.get("method", default and default.default) in NOT_MINPACK:
            return theirs(*args, **kwargs)
        calls[name] += 1
        return ours(*args, **kwargs, constants=os.environ["SWAPPED_CONSTANTS"])

    return either


def forbidden(*_):
    pytest.fail("SciPy's own MINPACK was reached")


def pytest_configure():
    for name in ("fsolve", "leastsq", "curve_fit", "root", "least_squares"):
        function = swapped(name)
        for module in (scipy.optimize, _minpack_py):
            setattr(module, name, function)
    for driver in ("_hybrd", "_hybrj", "_lmdif", "_lmder"):
        assert hasattr(_minpack, driver)
        setattr(_minpack, driver, forbidden)


def pytest_terminal_summary(terminalreporter):
    terminalreporter.write_line(f"swapped in: {' '.join(sorted(calls))}")
