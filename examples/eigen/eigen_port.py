"""An adapter through which `pyminpack verify` checks Eigen's port of MINPACK.

Build libeigen_port.so beside this file as eigen_port.cpp says, and then run, in this folder:

    pyminpack verify eigen_port:Eigen
"""

import ctypes
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Function = Callable[..., Array]

LIBRARY = ctypes.CDLL(str(Path(__file__).with_name("libeigen_port.so")))
LIBRARY.eigen_lmpar.restype = ctypes.c_double
DOUBLES = ctypes.POINTER(ctypes.c_double)
CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, DOUBLES, DOUBLES)


class Solve(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_double) for name in ("ftol", "xtol", "gtol", "epsfcn", "factor")),
        *((name, ctypes.c_int) for name in ("m", "n", "maxfev", "ml", "mu", "scaled")),
        *((name, ctypes.c_int) for name in ("info", "nfev", "njev")),
    )


def call(name: str, *arguments: Any) -> Any:
    """Arrays go by address, and Python's floats as doubles."""

    def converted(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.ctypes.data_as(ctypes.c_void_p)
        return ctypes.c_double(value) if isinstance(value, float) else value

    return getattr(LIBRARY, name)(*map(converted, arguments))


def call_back(name: str, fun: Function, jac: Function | None, x: Array, *arguments: Any) -> None:
    """The same with a callback first. An exception ends the solve, and is raised afterwards."""
    errors = []

    def callback(iflag: int, point: Any, values: Any) -> int:
        at = np.array(point[: x.size])
        try:
            answer = jac(at, iflag - 2) if jac and iflag > 1 else fun(at)
        except Exception as error:
            errors.append(error)
            return -1
        ctypes.memmove(values, answer.tobytes("F"), answer.nbytes)
        return 0

    call(name, CALLBACK(callback), *arguments)
    if errors:
        raise errors[0]


def solve(
    name: str,
    form: int,
    fun: Function,
    jac: Function | None,
    x: Array,
    diag: Any = None,
    **options: Any,
) -> dict[str, Any]:
    # Eigen must know m in advance, so its first evaluation is made here and handed to it.
    first = [fun(x)]
    state = Solve(m=first[0].size, n=x.size, scaled=diag is not None, **options)
    fvec, diag = np.zeros(state.m), np.zeros(state.n) if diag is None else diag
    arguments = (form, ctypes.byref(state), x, fvec, diag)
    call_back(name, lambda at: first.pop() if first else fun(at), jac, x, *arguments)
    counts = {"info": state.info, "nfev": state.nfev, "njev": state.njev}
    return {"x": x, "fvec": fvec, "diag": diag, **counts}


def unpacked(triangle: Array, n: int) -> Array:
    full = np.zeros((n, n), order="F")
    full[np.triu_indices(n)] = triangle
    return full


class Eigen:
    """Outputs that Eigen does not have are left out, and so are not compared."""

    description = "Eigen's NonLinearOptimization"

    def lmder(self, fun: Function, jac: Function, x0: Array, **options: Any) -> dict[str, Any]:
        return solve("least_squares", 0, fun, lambda x, _: jac(x), x0, **options)

    def lmstr(self, fun: Function, row: Function, x0: Array, **options: Any) -> dict[str, Any]:
        return solve("least_squares", 1, fun, row, x0, **options)

    def hybrj(self, fun: Function, jac: Function, x0: Array, **options: Any) -> dict[str, Any]:
        return solve("equations", 0, fun, lambda x, _: jac(x), x0, **options)

    def hybrd(self, fun: Function, x0: Array, **options: Any) -> dict[str, Any]:
        return solve("equations", 1, fun, None, x0, **options)

    def solve_least_squares(self, fun: Function, jac: Function, x0: Array) -> Array:
        """Eigen's lmdif1 makes more calls than the original, so it cannot follow a recording."""
        call_back("least_squares_by_differences", fun, None, x0, fun(x0).size, x0.size, x0)
        return x0

    def qrsolv(self, r: Array, ipvt: Any, diag: Array, qtb: Array) -> dict[str, Any]:
        x, sdiag = np.zeros((2, qtb.size))
        call("eigen_qrsolv", x.size, r, ipvt.astype(np.intc), diag, qtb, x, sdiag)
        return {"x": x, "sdiag": sdiag, "r": r}

    def lmpar(
        self, r: Array, ipvt: Any, diag: Array, qtb: Array, delta: float, par: float
    ) -> dict[str, Any]:
        x = np.zeros(qtb.size)
        par = call("eigen_lmpar", x.size, r, ipvt.astype(np.intc), diag, qtb, delta, par, x)
        return {"par": par, "x": x}

    def dogleg(self, r: Array, diag: Array, qtb: Array, delta: float) -> Array:
        x = np.zeros(qtb.size)
        call("eigen_dogleg", x.size, unpacked(r, x.size), diag, qtb, delta, x)
        return x

    def rwupdt(self, r: Array, w: Array, b: Array, alpha: float) -> dict[str, Any]:
        call("eigen_rwupdt", b.size, r, w, b, alpha)
        return {"r": r, "b": b}

    def r1updt(self, s: Array, u: Array, v: Array) -> dict[str, Any]:
        if u.size != v.size:
            raise NotImplementedError  # Eigen updates square factors only
        r = unpacked(s, v.size)
        call("eigen_r1updt", v.size, r, u, v)
        return {"s": r[np.triu_indices(v.size)]}
