"""The real original, and equality of bits."""

import functools
import glob
import importlib.util
import os

import numpy as np
import pytest


def unavailable(reason):
    """Skip, except where everything is meant to be installed."""
    if os.environ.get("PYMINPACK_REQUIRE_ORIGINAL"):
        pytest.fail(reason)
    pytest.skip(reason)


@functools.cache
def libminpack():
    """The path of Debian's build of the original."""
    found = glob.glob("/usr/lib/*/libminpack.so.1")
    if not found:
        unavailable("Debian's libminpack1 is not installed")
    return found[0]


def reference():
    """The name of the reference core, which takes either set of constants."""
    if importlib.util.find_spec("pyminpack._reference") is None:
        unavailable("pyminpack was built without Argonne's source")
    return "reference"


def bits(values):
    """An array's bit patterns, with every NaN made the same."""
    array = np.asarray(values, dtype=np.float64)
    return np.where(np.isnan(array), np.nan, array).view(np.int64)


def assert_same_bits(ours, theirs, what=""):
    """Equal shapes and bits: -0.0 differs from 0.0, and any NaN equals any NaN."""
    assert np.shape(ours) == np.shape(theirs), what
    assert np.array_equal(bits(ours), bits(theirs)), f"{what}\n{ours!r}\n{theirs!r}"
