"""MINPACK's twelve kernels, as functions that return new arrays.

Arguments keep the original's names and order, less the sizes and the work space. ``ipvt`` counts
from 0. Each function takes ``constants`` and ``library`` as the solvers do.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyminpack import _core
from pyminpack import _validate as _check
from pyminpack._backend import Constants, Library, backend
from pyminpack._callbacks import Stop
from pyminpack._native import NativeFunction, callbacks
from pyminpack._options import band
from pyminpack._validate import Array

__all__ = [
    "dogleg", "dpmpar", "enorm", "fdjac1", "fdjac2", "lmpar",
    "qform", "qrfac", "qrsolv", "r1mpyq", "r1updt", "rwupdt",
]  # fmt: skip

# The kernels' own sizes and packed indices are 32-bit integers.
_MOST_ELEMENTS = _check.INT_MAX // 2


class _QR(NamedTuple):
    a: Array
    ipvt: NDArray[np.intc]
    rdiag: Array
    acnorm: Array


class _DampedSolution(NamedTuple):
    x: Array
    sdiag: Array
    r: Array


class _DampedStep(NamedTuple):
    par: float
    x: Array
    sdiag: Array
    r: Array


class _RankOneUpdate(NamedTuple):
    s: Array
    v: Array
    w: Array
    sing: bool


class _RowUpdate(NamedTuple):
    r: Array
    b: Array
    alpha: float
    cos: Array
    sin: Array


def dpmpar(i: int, *, constants: Constants = "argonne", library: Library = None) -> float:
    """Machine constant ``i``: 1 for epsilon, 2 for the smallest magnitude, 3 for the largest."""
    if _check.integer(i, "i") not in (1, 2, 3):
        raise ValueError(f"i must be 1, 2 or 3; got {i}")
    return _core.kernel("dpmpar", backend(library, constants), 1, 1, i, ())


def enorm(x: ArrayLike, *, constants: Constants = "argonne", library: Library = None) -> float:
    """The Euclidean norm of a vector, without overflow or underflow on the way."""
    x = _check.numeric(x, "x")
    if x.size > _MOST_ELEMENTS:
        raise ValueError(f"x has {x.size} values; the limit is {_MOST_ELEMENTS}")
    x = np.zeros(0) if x.shape == (0,) else _check.vector(x, "x")
    return _core.kernel("enorm", backend(library, constants), 1, x.size, 0, (x,))


def qrfac(
    a: ArrayLike, pivot: bool = True, *, constants: Constants = "argonne", library: Library = None
) -> _QR:
    """Householder factorisation ``a[:, ipvt] = Q R`` of an (m, n) matrix.

    Returns ``(a, ipvt, rdiag, acnorm)``: R above the diagonal with the reflectors on and below it,
    the column order, the diagonal of R, and the norms of the columns as given.
    """
    a = _matrix(a, "a")
    m, n = a.shape
    ipvt, rdiag, acnorm = np.arange(1, n + 1, dtype=np.intc), np.zeros(n), np.zeros(n)
    arrays = (a, ipvt, rdiag, acnorm, np.zeros(n))
    _core.kernel("qrfac", backend(library, constants), m, n, _check.flag(pivot, "pivot"), arrays)
    return _QR(a, ipvt - 1, rdiag, acnorm)


def qform(a: ArrayLike, *, constants: Constants = "argonne", library: Library = None) -> Array:
    """The (m, m) orthogonal Q, from the (m, n) array of reflectors that `qrfac` returned."""
    a = _matrix(a, "a")
    m, n = a.shape
    if m * m > _MOST_ELEMENTS:
        raise ValueError(f"a has {m} rows, too many for a square Q")
    q = np.zeros((m, max(m, n)), order="F")
    q[:, :n] = a
    _core.kernel("qform", backend(library, constants), m, n, 0, (q, np.zeros(m)))
    return q[:, :m]


def qrsolv(
    r: ArrayLike,
    ipvt: ArrayLike,
    diag: ArrayLike,
    qtb: ArrayLike,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> _DampedSolution:
    """Minimise ``|A x - b|**2 + |diag * x|**2``, given ``A[:, ipvt] = Q R`` and ``(Q.T b)[:n]``.

    ``r`` is (n, n) and only its upper triangle is read. Returns ``(x, sdiag, r)``: the triangle S
    of the damped problem has the diagonal ``sdiag`` and lies transposed below that of ``r``.
    """
    r, *given = _damped_problem(r, ipvt, diag, qtb)
    n = len(r)
    x, sdiag, work = np.zeros((3, n))
    _core.kernel("qrsolv", backend(library, constants), n, n, 0, (r, *given, x, sdiag, work))
    return _DampedSolution(x, sdiag, r)


def lmpar(
    r: ArrayLike,
    ipvt: ArrayLike,
    diag: ArrayLike,
    qtb: ArrayLike,
    delta: float,
    par: float = 0.0,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> _DampedStep:
    """The damping for which the step's length ``|diag * x|`` is within a tenth of ``delta``.

    ``par`` is a first guess; the other arguments are those of `qrsolv`. Returns
    ``(par, x, sdiag, r)``. If the undamped step is short enough, ``par`` and ``sdiag`` are zero.
    """
    r, *given = _damped_problem(r, ipvt, diag, qtb)
    n = len(r)
    damping = _cell(par, "par")
    x, sdiag, *work = np.zeros((4, n))
    arrays = (r, *given, _cell(delta, "delta"), damping, x, sdiag, *work)
    _core.kernel("lmpar", backend(library, constants), n, n, 0, arrays)
    return _DampedStep(float(damping[0]), x, sdiag, r)


def dogleg(
    r: ArrayLike,
    diag: ArrayLike,
    qtb: ArrayLike,
    delta: float,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> Array:
    """Powell's step x for ``Q R x = b`` within ``|diag * x| <= delta``.

    ``r`` is the upper triangle packed by rows: ``R[np.triu_indices(n)]``.
    """
    diag = _check.vector(diag, "diag")
    n = diag.size
    x, *work = np.zeros((3, n))
    given = (_check.vector(r, "r", n * (n + 1) // 2), diag, _check.vector(qtb, "qtb", n))
    arrays = (*given, _cell(delta, "delta"), x, *work)
    _core.kernel("dogleg", backend(library, constants), n, n, 0, arrays)
    step: Array = x
    return step


def r1updt(
    s: ArrayLike,
    u: ArrayLike,
    v: ArrayLike,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> _RankOneUpdate:
    """Find the rotations Q that make ``(S + outer(u, v)) Q`` lower trapezoidal again.

    ``s`` is the (m, n) trapezoid packed by columns, with ``m = len(u) >= n = len(v)``. Returns
    ``(s, v, w, sing)``: the new trapezoid, Q as `r1mpyq` takes it, and whether a pivot is zero.
    """
    u, v = _check.vector(u, "u"), _check.vector(v, "v")
    m, n = u.size, v.size
    if m < n:
        raise ValueError(f"u has {m} values, fewer than the {n} of v")
    s, w = _check.vector(s, "s", n * (2 * m - n + 1) // 2), np.zeros(m)
    singular = _core.kernel("r1updt", backend(library, constants), m, n, 0, (s, u, v, w))
    return _RankOneUpdate(s, v, w, bool(singular))


def r1mpyq(
    a: ArrayLike,
    v: ArrayLike,
    w: ArrayLike,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> Array:
    """``a @ Q`` for an (m, n) matrix and the rotations that `r1updt` left in ``v`` and ``w``."""
    a = _matrix(a, "a")
    m, n = a.shape
    w = _check.vector(w, "w")
    arrays = (a, _check.vector(v, "v", n), _check.vector(w[:n], "w", n))
    _core.kernel("r1mpyq", backend(library, constants), m, n, 0, arrays)
    return a


def rwupdt(
    r: ArrayLike,
    w: ArrayLike,
    b: ArrayLike,
    alpha: float,
    *,
    constants: Constants = "argonne",
    library: Library = None,
) -> _RowUpdate:
    """Rotate the row ``(w, alpha)`` into the (n, n) upper triangle ``r`` and its right side ``b``.

    Returns ``(r, b, alpha, cos, sin)``.
    """
    r = _square(r)
    n = len(r)
    w, b, rest = _check.vector(w, "w", n), _check.vector(b, "b", n), _cell(alpha, "alpha")
    cos, sin = np.zeros((2, n))
    _core.kernel("rwupdt", backend(library, constants), n, n, 0, (r, w, b, rest, cos, sin))
    return _RowUpdate(r, b, float(rest[0]), cos, sin)


def fdjac1(
    fun: Callable[..., Any] | NativeFunction,
    x: ArrayLike,
    fvec: ArrayLike,
    ml: int | None = None,
    mu: int | None = None,
    epsfcn: float = 0.0,
    *,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
) -> Array:
    """The (n, n) forward-difference Jacobian at ``x``, where ``fun`` has the values ``fvec``.

    With ``ml`` bands below the diagonal and ``mu`` above, it takes ``ml + mu + 1`` evaluations.
    """
    x = _check.vector(x, "x")
    bands = band(ml, "ml", x.size), band(mu, "mu", x.size)
    fvec = _check.vector(fvec, "fvec", x.size)
    return _differences(backend(library, constants), fun, args, x, fvec, bands, epsfcn)


def fdjac2(
    fun: Callable[..., Any] | NativeFunction,
    x: ArrayLike,
    fvec: ArrayLike,
    epsfcn: float = 0.0,
    *,
    args: tuple[Any, ...] = (),
    constants: Constants = "argonne",
    library: Library = None,
) -> Array:
    """The (m, n) forward-difference Jacobian at ``x``, where ``fun`` has the values ``fvec``."""
    x, fvec = _check.vector(x, "x"), _check.vector(fvec, "fvec")
    return _differences(backend(library, constants), fun, args, x, fvec, (-1, -1), epsfcn)


def _differences(
    core: tuple[object, bool],
    fun: Any,
    args: tuple[Any, ...],
    x: Array,
    fvec: Array,
    bands: tuple[int, int],
    epsfcn: float,
) -> Array:
    function, epsfcn = callbacks(fun, None, None, args), _check.real(epsfcn, "epsfcn")
    if fvec.size * x.size > _MOST_ELEMENTS:
        raise ValueError(f"fvec and x make a Jacobian of more than {_MOST_ELEMENTS} elements")
    code, fjac = _core.differences(core, function, args, x, fvec, fvec.size, x.size, *bands, epsfcn)
    if code:
        raise Stop(code)
    return fjac


def _cell(value: float, name: str) -> Array:
    return np.array([_check.real(value, name)])


def _matrix(value: ArrayLike, name: str) -> Array:
    array = _check.numeric(value, name)
    if array.ndim != 2 or not 0 < array.size <= _MOST_ELEMENTS:
        raise ValueError(
            f"{name} must be a matrix of 1 to {_MOST_ELEMENTS} elements; got shape {array.shape}"
        )
    return _check.real_array(array, name).copy(order="F")


def _square(r: ArrayLike) -> Array:
    matrix = _matrix(r, "r")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"r must be square; got shape {matrix.shape}")
    return matrix


def _damped_problem(
    r: ArrayLike, ipvt: ArrayLike, diag: ArrayLike, qtb: ArrayLike
) -> tuple[NDArray[Any], ...]:
    triangle = _square(r)
    n = len(triangle)
    order = _check.vector(ipvt, "ipvt", n)
    if not np.array_equal(np.sort(order), np.arange(n)):
        raise ValueError(f"ipvt must hold each of 0 to {n - 1} once")
    pivots = order.astype(np.intc) + 1
    return triangle, pivots, _check.vector(diag, "diag", n), _check.vector(qtb, "qtb", n)
