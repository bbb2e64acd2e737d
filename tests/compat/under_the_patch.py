"""A pytest plugin that runs another package's tests under pyminpack.compat.patch().

SciPy's own MINPACK is disabled, and the summary says how many calls reached pyminpack.
"""

import json

import pytest
from scipy.optimize import _minpack

from pyminpack import compat

PATCH = pytest.StashKey()


def forbidden(*_):
    pytest.fail("SciPy's own MINPACK was reached")


def pytest_configure(config):
    config.stash[PATCH] = compat.patch()
    for driver in ("_hybrd", "_hybrj", "_lmdif", "_lmder"):
        assert hasattr(_minpack, driver)
        setattr(_minpack, driver, forbidden)


def pytest_terminal_summary(terminalreporter, config):
    terminalreporter.write_line(f"reached pyminpack: {json.dumps(config.stash[PATCH].calls)}")
