"""Each kernel does what its docstring says, by plain linear algebra, and refuses bad input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyminpack as mp
from pyminpack import kernels

M, N = 9, 5
_rng = np.random.default_rng(2)
A, B, D = _rng.standard_normal((M, N)), _rng.standard_normal(M), _rng.uniform(1, 2, N)
QR = kernels.qrfac(A)
Q = kernels.qform(QR.a)
R = np.triu(QR.a[:N], 1) + np.diag(QR.rdiag)
QTB = (Q.T @ B)[:N]
PACKED = R[np.triu_indices(N)]


def damped(diag):
    return np.linalg.solve(A.T @ A + np.diag(diag**2), A.T @ B)


def test_dpmpar():
    limits = np.finfo(float)
    argonne = [2.22044604926e-16, 2.22507385852e-308, 1.79769313485e308]
    assert [kernels.dpmpar(i) for i in (1, 2, 3)] == argonne
    ieee = [kernels.dpmpar(i, constants="ieee") for i in (1, 2, 3)]
    assert ieee == [limits.eps, limits.tiny, limits.max]


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_enorm_neither_overflows_nor_underflows(scale):
    assert_allclose(kernels.enorm([3 * scale, -4 * scale]), 5 * scale, 1e-15)
    assert kernels.enorm([]) == 0


def test_qrfac_and_qform():
    assert_allclose(Q[:, :N] @ R, A[:, QR.ipvt], atol=1e-14)
    assert_allclose(Q.T @ Q, np.eye(M), atol=1e-14)
    assert_allclose(QR.acnorm, np.linalg.norm(A, axis=0))
    assert (np.diff(abs(QR.rdiag)) <= 0).all()
    assert list(kernels.qrfac(A, False).ipvt) == list(range(N))


def test_qrsolv():
    assert_allclose(kernels.qrsolv(R, QR.ipvt, D, QTB).x, damped(D))


def test_lmpar():
    step = kernels.lmpar(R, QR.ipvt, D, QTB, 0.1)
    assert_allclose(step.x, damped(np.sqrt(step.par) * D))
    assert np.linalg.norm(D * step.x) == pytest.approx(0.1, rel=0.1)
    assert kernels.lmpar(R, QR.ipvt, D, QTB, 1e3).par == 0


def test_dogleg():
    assert_allclose(kernels.dogleg(PACKED, D, QTB, 1e3), np.linalg.solve(R, QTB))
    assert np.linalg.norm(D * kernels.dogleg(PACKED, D, QTB, 0.1)) == pytest.approx(0.1)


def test_r1updt_and_r1mpyq():
    update = kernels.r1updt(PACKED, D, QTB)
    rotated = kernels.r1mpyq(R.T + np.outer(D, QTB), update.v, update.w)
    assert_allclose(rotated.T[np.triu_indices(N)], update.s)
    assert_allclose(np.triu(rotated, 1), 0, atol=1e-14)
    assert not update.sing


def test_rwupdt():
    r, b = np.zeros((N, N)), np.zeros(N)
    for row, value in zip(A, B, strict=True):
        r, b, *_ = kernels.rwupdt(r, row, b, value)
    assert_allclose(np.linalg.solve(r, b), damped(0 * D))


def test_differences():
    p = mp.problems.equations("Broyden banded")
    fvec = p.fun(p.x0)
    for fjac in (kernels.fdjac1(p.fun, p.x0, fvec, 5, 1), kernels.fdjac2(p.fun, p.x0, fvec)):
        assert_allclose(fjac, p.jac(p.x0), atol=1e-5)


def test_chkder_does_not_pass_a_nan():
    assert not mp.chkder(np.sin, lambda x: np.nan, [1.0]).ok


def test_stop_is_an_ordinary_exception_outside_a_solve():
    def stop(x):
        raise mp.Stop(-4)

    for call in (
        lambda: kernels.fdjac2(stop, [1.0], [1.0]),
        lambda: mp.chkder(np.sin, stop, [1.0]),
    ):
        with pytest.raises(mp.Stop):
            call()


CALLS = {
    "enorm": {"x": B},
    "qrfac": {"a": A},
    "qform": {"a": QR.a},
    "qrsolv": {"r": R, "ipvt": QR.ipvt, "diag": D, "qtb": QTB},
    "lmpar": {"r": R, "ipvt": QR.ipvt, "diag": D, "qtb": QTB, "delta": np.array(0.1)},
    "dogleg": {"r": PACKED, "diag": D, "qtb": QTB, "delta": np.array(0.1)},
    "r1updt": {"s": PACKED, "u": D, "v": QTB},
    "r1mpyq": {"a": A, "v": D, "w": QTB},
    "rwupdt": {"r": R, "w": D, "b": QTB, "alpha": np.array(1.0)},
}


@pytest.mark.parametrize("name", CALLS)
def test_arguments_are_left_as_they_were(name):
    arguments = {key: value.copy(order="F") for key, value in CALLS[name].items()}
    getattr(kernels, name)(**arguments)
    assert all(np.array_equal(arguments[key], value) for key, value in CALLS[name].items())


@pytest.mark.parametrize("name", CALLS)
def test_an_improper_argument_is_named(name):
    for key, value in CALLS[name].items():
        for bad in (None, value + 1j, np.zeros((2, 2, 2))):
            with pytest.raises((TypeError, ValueError), match=f"^{key} "):
                getattr(kernels, name)(**CALLS[name] | {key: bad})
        if value.ndim == 1 and name != "enorm":
            with pytest.raises(ValueError, match="values"):
                getattr(kernels, name)(**CALLS[name] | {key: value[:-1]})


@pytest.mark.parametrize("ipvt", [[1, 2, 3, 4, 5], [0, 0, 1, 2, 3], [0, 1, 2, 3, 4.5]])
def test_ipvt_must_be_a_permutation_from_zero(ipvt):
    with pytest.raises(ValueError, match="ipvt"):
        kernels.qrsolv(R, ipvt, D, QTB)
