"""The builds of the original that we are held to, and the one way in which they may differ.

Fortran leaves it to the compiler what max and min make of a NaN. We follow Debian 12's build, which
passes over it. With any other build we must agree whenever its arithmetic meets no NaN.
"""

import atexit
import ctypes
import ctypes.util
import functools
import shutil
import struct
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

import pyminpack as mp
from support import original

each_set_of_constants = pytest.mark.parametrize("constants", ["argonne", "ieee"])

_LIBM = ctypes.CDLL(ctypes.util.find_library("m"))
_FE_INVALID = 1


def met_nan():
    """Whether this thread has made or compared a NaN since the last call, or the last ufunc."""
    raised = _LIBM.fetestexcept(_FE_INVALID)
    _LIBM.feclearexcept(_FE_INVALID)
    return bool(raised)


def with_constants(constants):
    """The ``library`` arguments of the builds that have these constants."""
    if constants == "argonne":
        return [original.libminpack()]
    return [original.reference(), *_libminpack_with_ieee_constants()]


@functools.cache
def _libminpack_with_ieee_constants():
    """A copy of Debian's binary with three numbers changed, if they can be found in it."""
    binary = Path(original.libminpack()).read_bytes()
    for i, ieee in enumerate([sys.float_info.epsilon, sys.float_info.min, sys.float_info.max], 1):
        argonne = struct.pack("d", mp.kernels.dpmpar(i))
        if binary.count(argonne) != 1:
            return []
        binary = binary.replace(argonne, struct.pack("d", ieee))
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    path = Path(folder, "libminpack-ieee.so")
    path.write_bytes(binary)
    return [path]


@functools.cache
def follows_on_nan(library):
    """Whether we give this build's bits even after a NaN."""
    # Residuals that are all NaN end at once only if the largest of 0 and NaN is 0.
    return library != "reference" and mp.lmdif(lambda x: np.nan, [1.0], library=library).info == 4


def solve_as_original(driver, functions, x0, **options):
    """The original's result, or our own solver's where a NaN leaves it to that build's compiler."""
    library, met = original.libminpack(), []

    def watch(function, *arguments):
        met.append(met_nan())
        return function(*arguments)

    with np.errstate(all="ignore"):
        met_nan()
        watched = [functools.partial(watch, function) for function in functions]
        result = driver(*watched, x0, library=library, **options)
        if (met_nan() or any(met)) and not follows_on_nan(library):
            return driver(*functions, x0, **options)
    return result
