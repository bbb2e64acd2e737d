"""``patch``: SciPy's own function objects, made to call ours.

Programs hold SciPy's functions in module globals, locals, defaults and partials, and not all of
those can be found. So no name is rebound: the code inside each function is exchanged, which every
holder sees at once, and which leaves nothing behind when it is put back.
"""

import functools
import importlib
import inspect
import sys
import threading
from collections.abc import Iterator
from types import FunctionType
from typing import Any, Self

from pyminpack._backend import Constants, backend
from pyminpack.compat._callbacks import Function
from pyminpack.compat._routes import ROUTES

_lock = threading.RLock()
# The patches in force, oldest first. It is replaced and never changed, so calls need no lock.
_active: tuple["Patch", ...] = ()
# Each of SciPy's functions that is diverted, and a copy of it as it was.
_diverted: list[tuple[FunctionType, FunctionType]] = []


class Patch:
    """What `patch` returns. Leaving its ``with`` block, or `undo`, ends it.

    Attributes
    ----------
    constants : {"argonne", "ieee"}
    calls : dict
        For each of the five functions by name, how many calls have reached pyminpack while this
        patch was in force.
    """

    def __init__(self, constants: Constants) -> None:
        backend(None, constants)
        self.constants = constants
        self.calls = dict.fromkeys(ROUTES, 0)
        self.__enter__()

    def __enter__(self) -> Self:
        global _active
        functions = list(_scipys_functions())
        with _lock:
            if self not in _active:
                self._thread = threading.current_thread()
                if not _active:
                    _diverted.extend(_divert(*named) for named in functions)
                _active = (*_active, self)
        return self

    def __exit__(self, *_: object) -> None:
        self.undo()

    def undo(self) -> None:
        """End this patch. SciPy is itself again when no other patch is in force."""
        global _active
        with _lock:
            _active = tuple(other for other in _active if other is not self)
            while _diverted and not _active:
                _restore(*_diverted.pop())

    def __repr__(self) -> str:
        state = "in force" if self in _active else "undone"
        return f"<pyminpack.compat.patch(constants={self.constants!r}), {state}>"


def patch(*, constants: Constants = "argonne") -> Patch:
    """Send SciPy's MINPACK methods to pyminpack, for every package in this process.

    That is ``fsolve``, ``leastsq``, ``root`` with ``"hybr"`` or ``"lm"``, ``least_squares`` with
    ``"lm"``, and ``curve_fit`` without bounds. Every other method stays SciPy's. It does not
    matter when or how a package has imported these functions.

    The patch is in force from this call on, in all threads. Use it in a ``with`` statement to end
    it there. Patches may be nested, and may end in any order.

    Parameters
    ----------
    constants : {"argonne", "ieee"}
        The bits of SciPy up to 1.14, or of later releases. Among several patches, the latest that
        the calling thread made decides; if it made none, the latest of all.

    Returns
    -------
    Patch
        A context manager with the method ``undo()``, and ``calls``, a dict that counts the calls
        of each function that reached pyminpack.

    Examples
    --------
    >>> from scipy.optimize import fsolve
    >>> from pyminpack import compat
    >>> with compat.patch() as patched:
    ...     fsolve(lambda x: x**2 - 2, 1)
    array([1.41421356])
    >>> patched.calls["fsolve"]
    1
    """
    return Patch(constants)


def _scipys_functions() -> Iterator[tuple[str, FunctionType]]:
    """Each function by name, without the decorators around it."""
    try:
        optimize = importlib.import_module("scipy.optimize")
    except ImportError as error:
        raise ImportError(
            "patch() needs SciPy; without it, import the functions from pyminpack.compat"
        ) from error
    for name, route in ROUTES.items():
        # The public name may have been rebound, to a test's spy for instance.
        modules = optimize, sys.modules.get(f"scipy.optimize.{route.module}")
        found = [inspect.unwrap(getattr(module, name)) for module in modules if module]
        if not (own := list(filter(_is_scipys, found))):
            raise RuntimeError(
                f"scipy.optimize.{name} has been replaced by {found[0]!r}; put SciPy's own "
                "function back before calling patch()"
            )
        yield name, own[0]


def _is_scipys(function: Any) -> bool:
    is_plain = type(function) is FunctionType and not function.__closure__
    return is_plain and function.__globals__.get("__name__", "").startswith("scipy.")


def _detour(*args: Any, _pyminpack_call: Function, **kwargs: Any) -> Any:
    # This code runs with SciPy's globals, so it can use nothing but its arguments.
    return _pyminpack_call(args, kwargs)


def _divert(name: str, function: FunctionType) -> tuple[FunctionType, FunctionType]:
    original = FunctionType(function.__code__, function.__globals__, name, function.__defaults__)
    original.__kwdefaults__ = keywords = function.__kwdefaults__
    call = functools.partial(_call, name, original)
    # In this order, and the reverse in _restore, another thread may call it between any two lines.
    vars(function)["__signature__"] = inspect.signature(original)
    function.__kwdefaults__ = {**(keywords or {}), "_pyminpack_call": call}
    function.__code__ = _detour.__code__
    return function, original


def _restore(function: FunctionType, original: FunctionType) -> None:
    function.__code__ = original.__code__
    function.__kwdefaults__ = original.__kwdefaults__
    del vars(function)["__signature__"]


def _call(name: str, original: Function, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    patches, route = _active, ROUTES[name]
    if not (patches and route.is_minpack(*args, **kwargs)):
        return original(*args, **kwargs)
    thread, constants = threading.current_thread(), patches[-1].constants
    for each in patches:
        each.calls[name] += 1
        if each._thread is thread:
            constants = each.constants
    return route.ours(*args, **kwargs, constants=constants)
