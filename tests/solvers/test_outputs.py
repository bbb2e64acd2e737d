"""The outputs mean what they say. The other tests of bits pass both sides through our own shim."""

import ctypes

import numpy as np
import pytest

import pyminpack as mp
from support import drivers, original
from support.original import assert_same_bits

SYSTEM = mp.problems.equations("Broyden tridiagonal", 7)
FIT = mp.problems.least_squares("Kowalik and Osborne")


def call_directly(name, problem, *arguments):
    """Call Debian's routine through ctypes alone, with a function that gives only residuals."""
    sizes = 1 if name.startswith("hybr") else 2

    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * (sizes + 3))
    def fcn(*pointers):
        x, fvec = pointers[sizes : sizes + 2]
        np.ctypeslib.as_array(fvec, (problem.m,))[:] = problem.fun(x[: problem.n])

    arrays = [np.array(a, np.intc) if isinstance(a, int) else np.asarray(a) for a in arguments]
    getattr(ctypes.CDLL(original.libminpack()), f"{name}_")(fcn, *(a.ctypes for a in arrays))


def assert_outputs(result, **expected):
    for name, value in expected.items():
        assert_same_bits(getattr(result, name), value, name)


def test_hybrd_against_a_direct_call():
    n, x, diag = SYSTEM.n, SYSTEM.x0, np.arange(1.0, 8)
    result = mp.hybrd(
        SYSTEM.fun, x, xtol=1e-9, maxfev=90, ml=2, mu=1, epsfcn=1e-10, diag=diag, factor=0.1
    )
    (fvec, qtf, *work), fjac, r = np.zeros((6, n)), np.zeros((n, n)), np.zeros(n * (n + 1) // 2)
    info, nfev = np.zeros((), np.intc), np.zeros((), np.intc)
    options = (1e-9, 90, 2, 1, 1e-10, diag, 2, 0.1, 0)
    call_directly("hybrd", SYSTEM, n, x, fvec, *options, info, nfev, fjac, n, r, r.size, qtf, *work)
    assert_outputs(result, x=x, fvec=fvec, info=info, nfev=nfev, fjac=fjac.T, qtf=qtf, diag=diag)
    assert_same_bits(result.r[np.triu_indices(n)], r)


def test_lmdif_against_a_direct_call():
    m, n, x = FIT.m, FIT.n, FIT.x0
    result = mp.lmdif(FIT.fun, x, ftol=1e-11, xtol=1e-5, gtol=1e-9, epsfcn=1e-12, factor=0.1)
    (fvec, *work), (diag, qtf), fjac = np.zeros((5, m)), np.zeros((2, n)), np.zeros((n, m))
    info, nfev, ipvt = np.zeros((), np.intc), np.zeros((), np.intc), np.zeros(n, np.intc)
    options = (1e-11, 1e-5, 1e-9, 1000, 1e-12, diag, 1, 0.1, 0)
    call_directly("lmdif", FIT, m, n, x, fvec, *options, info, nfev, fjac, m, ipvt, qtf, *work)
    assert_outputs(result, x=x, fvec=fvec, info=info, nfev=nfev, fjac=fjac.T, qtf=qtf, diag=diag)
    assert_outputs(result, ipvt=ipvt - 1, r=np.triu(fjac.T[:n]))


@pytest.mark.parametrize("driver", drivers.FULL)
def test_a_simple_driver_is_the_full_one_with_its_defaults(solve, driver):
    p, options = (SYSTEM, {"diag": np.ones(7)}) if driver in drivers.HYBRID else (FIT, {})
    simple = solve(f"{driver}1", p.fun, p.jac, p.x0)
    drivers.assert_same_result(simple, solve(driver, p.fun, p.jac, p.x0, **options))


@pytest.mark.parametrize("driver", drivers.ALL)
def test_the_factors_multiply_back_to_the_jacobian(driver):
    rng = np.random.default_rng(3)
    a = rng.standard_normal((5 if driver in drivers.HYBRID else 9, 5))
    options = {"maxfev": 1} if driver in drivers.FULL else {"tol": 10.0}
    result = drivers.run(driver, lambda x: a @ x - 1, lambda x: a, np.ones(5), **options)
    assert result.fnorm == pytest.approx(np.linalg.norm(result.fvec))
    assert np.array_equal(result.r, np.triu(result.r))
    if driver in drivers.HYBRID:
        np.testing.assert_allclose(result.fjac @ result.r, a, atol=1e-6)
    else:
        pivoted = a[:, result.ipvt]
        np.testing.assert_allclose(result.r.T @ result.r, pivoted.T @ pivoted, atol=1e-5)


def test_bands_save_evaluations():
    problem = mp.problems.equations("Broyden tridiagonal", 50)
    dense, banded = (mp.hybrd(problem.fun, problem.x0, ml=k, mu=k) for k in (None, 1))
    assert banded.success
    assert banded.nfev == dense.nfev - 47
