"""Compiled callbacks."""

import ctypes
import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from pyminpack import _core
from pyminpack import _validate as check

_SIGNATURE = (
    "int f(void *data, int m, int n, const double *x, double *fvec, double *fjac, int ldfjac, "
    "int iflag)"
)
_IS_POINTER = (True, False, False, True, True, True, False, False)


class NativeFunction:
    """A compiled callback, which a solver calls without Python and with the GIL released.

    Its C type is::

        int f(void *data, int m, int n, const double *x, double *fvec,
              double *fjac, int ldfjac, int iflag)

    With ``iflag == 1`` it fills ``fvec`` (``fjac`` is NULL). With ``iflag == 2`` it sets
    ``fjac[i + j*ldfjac]`` to the derivative of residual i by ``x[j]``. `lmstr` instead asks for
    row i alone, in ``fjac[0:n]``, with ``iflag == i + 2``. A negative return stops the solve and
    becomes its ``info``. Pass the object as ``fun``, with None for ``jac``.

    Parameters
    ----------
    pointer : ctypes function, cffi function, numba ``cfunc`` or capsule
    m : int
        The number of residuals.
    data : ndarray, ctypes or cffi object, capsule or address, optional
        Handed to every call. It is kept alive and is not copied.
    """

    def __init__(self, pointer: Any, m: int, data: Any = None) -> None:
        m = check.integer(m, "m", 1)
        if m > check.INT_MAX:
            raise ValueError(f"m must be at most {check.INT_MAX}; got {m}")
        address = _function_address(pointer)
        if not address:
            raise ValueError("pointer is null")
        self._owners = (pointer, data)
        self._raw = (address, _data_address(data), m)

    @property
    def m(self) -> int:
        """The number of residuals."""
        return self._raw[2]

    def __repr__(self) -> str:
        return f"NativeFunction({self._owners[0]!r}, m={self.m})"

    def __reduce__(self) -> NoReturn:
        raise TypeError("a NativeFunction cannot be pickled: its address belongs to this process")


def callbacks(
    fun: Any, jac: Any, jac_name: str | None, args: Any
) -> Callable[..., Any] | tuple[int, int, int]:
    """Check a solver's callbacks and return ``fun`` as the extension takes it."""
    check.extra_arguments(args)
    if isinstance(fun, NativeFunction):
        if jac is not None:
            raise TypeError(f"{jac_name} must be None: a NativeFunction gives its own Jacobian")
        if args:
            raise TypeError("args cannot be passed to a NativeFunction; give it data instead")
        return fun._raw
    check.function(fun, "fun")
    if jac_name is not None:
        check.function(jac, jac_name)
    checked: Callable[..., Any] = fun
    return checked


def _is_capsule(value: object) -> bool:
    return type(value).__name__ == "PyCapsule"


def _cffi_for(value: object) -> Any:
    backend = sys.modules.get("_cffi_backend")
    return backend.FFI() if backend and isinstance(value, backend.FFI.CData) else None


def _function_address(pointer: Any) -> int:
    if _is_capsule(pointer):
        return _core.capsule_address(pointer)
    if ffi := _cffi_for(pointer):
        ctype = ffi.typeof(pointer)
        _require_signature(
            ctype.kind == "function"
            and ctype.result.cname == "int"
            and len(ctype.args) == len(_IS_POINTER)
            and all(
                arg.kind == "pointer" if wanted else arg.cname == "int"
                for arg, wanted in zip(ctype.args, _IS_POINTER, strict=True)
            )
        )
        return int(ffi.cast("uintptr_t", pointer))
    function = getattr(pointer, "ctypes", pointer)  # a numba cfunc carries a ctypes function
    if not isinstance(function, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        raise TypeError(
            "pointer must be a ctypes or cffi function, a numba cfunc or a capsule, "
            f"not {type(pointer).__name__}"
        )
    # A symbol taken straight from a CDLL declares no arguments.
    if function.argtypes is not None:
        _require_signature(
            function.restype is ctypes.c_int
            and tuple(arg is not ctypes.c_int for arg in function.argtypes) == _IS_POINTER
        )
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _require_signature(matches: bool) -> None:
    if not matches:
        raise TypeError(f"pointer must have the type {_SIGNATURE}")


def _data_address(data: Any) -> int:
    if data is None:
        return 0
    if isinstance(data, np.ndarray):
        if not data.flags.forc:
            raise ValueError("data must be contiguous, since only its address is passed")
        return data.ctypes.data
    if isinstance(data, int):
        if not 0 <= data <= 2 * sys.maxsize + 1:
            raise ValueError(f"data is no address: {data}")
        return data
    if _is_capsule(data):
        return _core.capsule_address(data)
    if ffi := _cffi_for(data):
        return int(ffi.cast("uintptr_t", data))
    if isinstance(data, ctypes.c_void_p | ctypes.c_char_p | ctypes._Pointer):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    try:
        return ctypes.addressof(data)
    except TypeError:
        raise TypeError(
            "data must be an array, a ctypes or cffi object, a capsule or an address, "
            f"not {type(data).__name__}"
        ) from None
