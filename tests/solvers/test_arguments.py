"""Improper arguments are refused by name, and proper ones are left as they were."""

import numpy as np
import pytest

import pyminpack as mp
from support import drivers, original

PROBLEM = mp.problems.equations("Rosenbrock")

IMPROPER = [
    ("x0", [], ValueError),
    ("x0", [[1.0, 2.0]], ValueError),
    ("x0", [[1.0], [2.0, 3.0]], ValueError),
    ("x0", [1.0, np.nan], ValueError),
    ("x0", [1.0, 10**400], ValueError),
    ("x0", np.ma.array([1.0, 2.0], mask=[0, 1]), ValueError),
    ("x0", [1j, 2.0], TypeError),
    ("x0", None, TypeError),
    ("fun", 3, TypeError),
    ("jac", None, TypeError),
    *((name, bad, ValueError) for name in ("tol", "ftol", "xtol", "gtol") for bad in (-1, np.nan)),
    ("tol", "1e-8", TypeError),
    ("xtol", [1e-8, 1e-8], TypeError),
    ("maxfev", 0, ValueError),
    ("maxfev", 1.5, TypeError),
    ("ml", -1, ValueError),
    ("mu", 0.5, TypeError),
    ("epsfcn", np.inf, ValueError),
    ("factor", 0.0, ValueError),
    ("diag", [1.0], ValueError),
    ("diag", [1.0, 0.0], ValueError),
    ("monitor", "print", TypeError),
    ("nprint", -1, ValueError),
    ("args", [1], TypeError),
    ("constants", "IEEE", ValueError),
    ("library", 3, TypeError),
    ("library", "", ValueError),
    ("library", "a\0b", ValueError),
    ("library", "/nowhere/libminpack.so", ValueError),
    ("library", __file__, ValueError),
    ("trace", "yes", TypeError),
]


@pytest.mark.parametrize("driver", drivers.ALL)
def test_an_improper_argument_is_named(driver):
    known = {"fun", "x0", *getattr(mp, driver).__kwdefaults__}
    known |= {"jac"} if driver in drivers.WITH_JACOBIAN else set()
    for name, value, error in IMPROPER:
        if name in known:
            arguments = {"fun": PROBLEM.fun, "jac": PROBLEM.jac, "x0": PROBLEM.x0, name: value}
            with pytest.raises(error, match=f"^{name}"):
                drivers.run(driver, **arguments)


@pytest.mark.parametrize("driver", drivers.FULL)
def test_the_callers_arrays_are_neither_changed_nor_kept(solve, driver):
    x0, diag = PROBLEM.x0, np.array([1.0, 2.0])
    result = solve(driver, PROBLEM.fun, PROBLEM.jac, x0, diag=diag)
    assert list(result.diag) == [1, 2]
    result.x[:] = result.diag[:] = 0
    assert (list(x0), list(diag)) == ([-1.2, 1], [1, 2])


def test_huge_integers_are_as_good_as_no_limit():
    huge = dict.fromkeys(["maxfev", "ml", "mu", "nprint"], 10**30)
    limitless = mp.hybrd(PROBLEM.fun, PROBLEM.x0, monitor=np.add, **huge)
    drivers.assert_same_result(limitless, mp.hybrd(PROBLEM.fun, PROBLEM.x0))


@pytest.mark.parametrize("driver", drivers.HYBRID)
def test_a_size_beyond_32_bits_is_refused_before_allocating(driver):
    with pytest.raises(ValueError, match="32-bit"):
        drivers.run(driver, lambda x: x, len, np.ones(70_000))


@pytest.mark.parametrize(
    ("code", "error"), [(0, ValueError), (-(2**31), ValueError), ("", TypeError)]
)
def test_stop_needs_a_negative_integer(code, error):
    with pytest.raises(error, match="code"):
        mp.Stop(code)


def test_a_library_is_refused_what_it_cannot_do():
    with pytest.raises(ValueError, match="no Fortran symbol hybrd_"):
        mp.hybrd(PROBLEM.fun, PROBLEM.x0, library="libm.so.6")
    with pytest.raises(ValueError, match="constants='ieee'"):
        mp.hybrd(PROBLEM.fun, PROBLEM.x0, library=original.libminpack(), constants="ieee")
