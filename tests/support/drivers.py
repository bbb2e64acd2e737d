"""Calling any of the ten drivers in one way, and comparing two runs bit for bit."""

import functools
from typing import NamedTuple

import numpy as np

import pyminpack as mp
from support import builds, original

FULL = ("hybrd", "hybrj", "lmdif", "lmder", "lmstr")
ALL = FULL + tuple(f"{name}1" for name in FULL)
HYBRID = tuple(name for name in ALL if name.startswith("hybr"))
LEAST_SQUARES = tuple(name for name in ALL if name.startswith("lm"))
WITH_DIFFERENCES = tuple(name for name in ALL if name.startswith(("hybrd", "lmdif")))
WITH_JACOBIAN = tuple(name for name in ALL if name not in WITH_DIFFERENCES)

OUTPUTS = ("info", "nfev", "njev", "x", "fvec", "fnorm", "fjac", "r", "qtf", "diag", "ipvt")


class Record(NamedTuple):
    result: mp.Result
    kinds: list  # of each callback: "fun", "jac" or "monitor"
    points: np.ndarray  # all that they were given, end to end
    met_nan: bool


def run(driver, fun, jac, x0, **options):
    """Any driver, from a whole Jacobian. Those that take differences ignore it."""
    if driver in WITH_DIFFERENCES:
        return getattr(mp, driver)(fun, x0, **options)
    if driver.startswith("lmstr") and callable(jac):
        jac = _by_rows(jac)
    return getattr(mp, driver)(fun, jac, x0, **options)


def _by_rows(jac):
    matrix = None

    def row(x, i, *args):
        nonlocal matrix
        if i == 0:
            matrix = np.atleast_2d(jac(x, *args))
        return matrix[i]

    return row


def remembered(function):
    """``function``, computed once for each point: the runs to be compared ask for the same ones."""
    by_bytes = functools.cache(lambda x: function(np.frombuffer(x)))
    return lambda x: by_bytes(x.tobytes())


def recorded(driver, fun, jac, x0, *, stop_at=None, spoil=None, **options):
    """The result, and the kind and point of every callback.

    Callback number ``stop_at`` raises Stop. ``spoil(number, kind, value)`` may replace a value.
    """
    kinds, points, met_nan = [], [], []

    def watch(kind, function, x, *rest):
        met_nan.append(builds.met_nan())
        number = len(kinds)
        kinds.append(kind)
        points.append(np.concatenate([x, *rest]))
        if number == stop_at:
            raise mp.Stop(-7)
        value = function(x)
        return spoil(number, kind, value) if spoil else value

    if "nprint" in options:
        options["monitor"] = functools.partial(watch, "monitor", len)
    fun, jac = functools.partial(watch, "fun", fun), functools.partial(watch, "jac", jac)
    with np.errstate(all="ignore"):
        builds.met_nan()
        result = run(driver, fun, jac, x0, **options)
        met_nan.append(builds.met_nan())
    return Record(result, kinds, np.concatenate(points), any(met_nan))


def assert_same_result(ours, theirs, what=""):
    for name in OUTPUTS:
        if name != "ipvt" or theirs.ipvt is not None:
            original.assert_same_bits(getattr(ours, name), getattr(theirs, name), f"{what} {name}")
    assert ours.status is theirs.status, what


def assert_as_original(driver, fun, jac, x0, *, constants, what="", strict=False, **options):
    """The built-in core makes the original's calls and gives its outputs. Returns the result.

    Unless ``strict``, a run is let off where a NaN leaves its course to that build's compiler.
    """
    ours = recorded(driver, fun, jac, x0, constants=constants, **options)
    for library in builds.with_constants(constants):
        theirs = recorded(driver, fun, jac, x0, constants=constants, library=library, **options)
        if strict or builds.follows_on_nan(library) or not theirs.met_nan:
            assert ours.kinds == theirs.kinds, f"{what} {library}"
            original.assert_same_bits(ours.points, theirs.points, f"{what} {library} points")
            assert_same_result(ours.result, theirs.result, f"{what} {library}")
    return ours.result
