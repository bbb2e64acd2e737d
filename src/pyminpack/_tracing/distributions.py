"""The distributions of ``scipy.stats``.

Their public methods pick out the points within the support by code that no stand-in can follow.
So each distribution's own formula is followed on all points, and the rest are replaced afterwards.
"""

from __future__ import annotations

import functools
import sys
from types import FunctionType
from typing import TYPE_CHECKING, Any

import numpy as np

from pyminpack._tracing.substitutes import Substitute
from pyminpack._tracing.surroundings import module_of

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder

_CONTINUOUS, _DISCRETE = "scipy.stats._continuous_distns", "scipy.stats._discrete_distns"
_BASE = "scipy.stats._distn_infrastructure"
_METHODS = {_CONTINUOUS: ("pdf", "logpdf", "cdf", "sf", "ppf"), _DISCRETE: ("pmf",)}
# The other methods of the base classes integrate, difference or search.
_INHERITED = frozenset(
    [
        "_argcheck",
        "_get_support",
        "_support_mask",
        "_open_support_mask",
        "_nonzero",
        "_logpdf",
        "_sf",
    ]
)
_ADVICE = "write the formula with scipy.special"
_ROOT = np.sqrt(2 * np.pi)
# The commonest has no point outside, and is recorded in half the time by these. They take
# z = (x - loc) / scale, the scale and scipy.special.
_NORMAL: dict[str, Any] = {
    "pdf": lambda z, scale, _: np.exp(-np.square(z) / 2.0) / _ROOT / scale,
    "logpdf": lambda z, scale, _: -np.square(z) / 2.0 - np.log(_ROOT) - np.log(scale),
    "cdf": lambda z, _, special: special.ndtr(z),
    "sf": lambda z, _, special: special.ndtr(-z),
}


def is_distribution(thing: Any) -> bool:
    """Whether it is one of SciPy's own, frozen or not."""
    module = type(thing).__module__
    if module == _BASE:
        module = type(getattr(thing, "dist", None)).__module__
    return module in (_CONTINUOUS, _DISCRETE)


def is_formula(function: FunctionType) -> bool:
    """Whether it is a part of a distribution that is followed through its own code."""
    module, name = module_of(function), function.__name__
    return name in _INHERITED if module == _BASE else module in _METHODS and name[0] == "_"


def replace_helper(recorder: Recorder, function: FunctionType) -> Any:
    """SciPy's two ways to choose between formulas, made traceable. Any other function is kept."""
    helper = _HELPERS.get(function.__name__)
    is_scipys = helper and module_of(function).startswith("scipy.")
    return functools.partial(helper, recorder) if helper and is_scipys else function


def _apply_where(
    recorder: Recorder, condition: Any, args: Any, f1: Any, f2: Any = None, fill_value: Any = None
) -> Any:
    args, powers = args if type(args) in (tuple, list) else (args,), recorder.array_powers
    chosen, otherwise = f1(*args), f2(*args) if f2 else fill_value
    if recorder.array_powers > powers:
        recorder.refuse("a distribution that takes a power of some of its points", _ADVICE)
    return recorder.function(np.where, condition, chosen, otherwise)


def _lazy_where(
    recorder: Recorder, condition: Any, arrays: Any, f: Any, fillvalue: Any = None, f2: Any = None
) -> Any:
    return _apply_where(recorder, condition, arrays, f, f2, fillvalue)


_HELPERS: dict[str, Any] = {"apply_where": _apply_where, "_lazywhere": _lazy_where}


def substitute(recorder: Recorder, real: Any) -> Substitute:
    return (_Family if callable(real) else _Distribution)(recorder, real)


def _is_plain_normal(family: Any) -> bool:
    is_whole = (family.a, family.b) == (-np.inf, np.inf) and np.isnan(family.badvalue)
    return type(family).__name__ == "norm_gen" and bool(is_whole)


class _Distribution(Substitute):
    """One that is frozen with arguments that vary holds its family, and them."""

    __slots__ = ()

    def _kind(self) -> type:
        name = "rv_continuous_frozen" if hasattr(self._real, "pdf") else "rv_discrete_frozen"
        return getattr(sys.modules[_BASE], name) if self._varying else type(self._real)

    def __getattr__(self, name: str) -> Any:
        real = self._real
        family = real if callable(real) else real.dist
        if name in _METHODS[type(family).__module__]:
            return functools.partial(self._method, family, name)
        if self._varying:
            if name in ("kwds", "dist", "__dict__"):  # a write through these would be lost
                self._recorder.refuse(
                    f"the attribute {name} of a distribution of parameters",
                    "pass each value when it is frozen",
                )
            real = real(*self._varying[0], **self._varying[1])
        found = getattr(real, name)
        return self._recorder.shadow.replace(found) if name[0] == "_" else found

    def _method(self, family: Any, name: str, /, *args: Any, **options: Any) -> Any:
        recorder, real = self._recorder, self._real
        frozen: Any = (self._varying or ((), {})) if real is family else (real.args, real.kwds)
        args, options = (*args, *frozen[0]), options | frozen[1]
        method = getattr(family, name)
        if not recorder.varies([args, list(options.values())]):
            return recorder.compute(method, *args, **options)
        if module_of(method.__func__) != _BASE:
            recorder.refuse(f"the {name} of the distribution {family.name}", _ADVICE)
        if not args:
            args = (options.pop(method.__code__.co_varnames[1]),)
        shapes, loc, scale = family._parse_args(*args[1:], **options)
        if name in _NORMAL and _is_plain_normal(family):
            x, loc, scale = map(recorder.lift, (args[0], loc, scale))
            z = np.divide(np.subtract(x, loc), scale)
            result = _NORMAL[name](z, scale, sys.modules["scipy.special"])
            result = recorder.function(np.where, np.greater(scale, 0), result, np.nan)
        else:
            given = [recorder.function(np.asarray, it) for it in (args[0], loc, scale, *shapes)]
            if any(it.dtype not in (np.float64, np.int64) for it in given):
                recorder.refuse("a distribution of other than float64 or int64", "use float64")
            saw_length, powers = recorder.saw_length, recorder.array_powers
            result = _Call(recorder, family, given[3:]).follow(name, *given[:3])
            recorder.saw_length = saw_length or recorder.array_powers > powers
        return result if result.ndim else result[()]


class _Family(_Distribution):
    __slots__ = ()

    def __call__(self, *args: Any, **options: Any) -> Any:
        recorder = self._recorder
        if recorder.varies([args, list(options.values())]):
            return _Distribution(recorder, self._real, (args, options))
        return substitute(recorder, self._real(*args, **options))


class _Call:
    """One call of a public method."""

    def __init__(self, recorder: Recorder, family: Any, shapes: list[Any]) -> None:
        self._recorder, self._family, self._shapes = recorder, family, shapes
        self._where = functools.partial(recorder.function, np.where)

    def follow(self, name: str, x: Any, loc: Any, scale: Any) -> Any:
        where, ask, shapes = self._where, self._ask, self._shapes
        is_valid = np.logical_and(ask("_argcheck", *shapes), scale > 0)
        low, high = ask("_get_support", *shapes)
        if name == "ppf":
            is_valid = is_valid & np.equal(loc, loc)
            is_open = (x > 0) & (x < 1)
            inside = is_valid & is_open
            z = where(x == 0, low, where(x == 1, high, np.nan))
            z = where(inside, self._formula(name, where(is_open, x, np.nan), inside), z)
            return where(is_valid, z * scale + loc, np.nan)
        z = self._recorder.function(np.asarray, x - loc if name == "pmf" else (x - loc) / scale)
        if name == "pmf":
            inside = is_valid & (z >= low) & (z <= high) & ask("_nonzero", z, *shapes)
            result = where(inside, np.clip(self._formula(name, z, inside), 0, 1), 0.0)
        elif name in ("cdf", "sf"):
            inside = is_valid & ask("_open_support_mask", z, *shapes)
            is_certain = z >= high if name == "cdf" else z <= low
            result = where(inside, self._formula(name, z, inside), where(is_certain, 1.0, 0.0))
        else:
            inside = is_valid & ask("_support_mask", z, *shapes)
            density = self._formula(name, z, inside)
            if name == "pdf":
                result = where(inside, density / scale, 0.0)
            else:
                result = where(inside, density - np.log(scale), -np.inf)
        return where(is_valid & ~np.isnan(z), result, self._family.badvalue)

    def _ask(self, name: str, *args: Any) -> Any:
        return self._recorder.shadow.replace(getattr(self._family, name), "called")(*args)

    def _formula(self, name: str, z: Any, inside: Any) -> Any:
        """SciPy repeats a scalar shape for each point only if all are inside.

        That shows only in a power, which has shortcuts for an exponent that is not repeated.
        """
        recorder, powers = self._recorder, self._recorder.array_powers
        if z.dtype == np.float64 and recorder.varies([z]):
            z = self._where(inside, z, np.nan)  # a special function may be very slow out there
        args = [recorder.function(np.atleast_1d, it) for it in (z, *self._shapes)]
        result = self._point_by_point(name, args)
        if recorder.array_powers > powers:
            if any(it.size > 1 for it in args[1:]):
                recorder.refuse("a distribution with a power by an array of shapes", _ADVICE)
            spread = [recorder.function(np.broadcast_to, it, inside.shape).copy() for it in args]
            result = self._where(np.all(inside), self._point_by_point(name, spread), result)
            recorder.guard(recorder.formula(np.sum(inside * 1.0)).equals(1))
        return result if np.ndim(inside) else result.reshape(())

    def _point_by_point(self, name: str, args: list[Any]) -> Any:
        """What it gives for one point must not depend on the others, which may be outside."""
        recorder = self._recorder
        recorder.saw_length, decisions = False, len(recorder.decisions)
        result = self._ask(f"_{name}", *args)
        if recorder.saw_length or len(recorder.decisions) > decisions:
            recorder.refuse(f"the {name} of the distribution {self._family.name}", _ADVICE)
        return result
