"""Objects that a model makes of its own classes, as in ``Peak(a, centre, width).profile(x)``.

Their methods are found through the class, where no copy of a function would be looked up. So each
is made of a subclass that has copies of the methods, and that gives the real class as its own.
"""

import abc
from collections.abc import Callable
from types import FunctionType
from typing import Any

from pyminpack._tracing.surroundings import is_installed

# A class with one of these could tell that it has a subclass, or be changed by that.
_HOOKS = frozenset(["__init_subclass__", "__new__", "__del__", "__getattribute__", "__class__"])


def can_be_derived(kind: Any) -> bool:
    if type(kind) not in (type, abc.ABCMeta):
        return False
    bases = [base for base in kind.__mro__ if base not in (object, abc.ABC)]
    return bool(bases) and all(
        not is_installed(str(base.__module__)) and _HOOKS.isdisjoint(vars(base)) for base in bases
    )


def derive(kind: type, copy: Callable[[Any], Any]) -> Any:
    """The subclass. ``copy`` gives what takes the place of a function or a method."""
    members = {name: it for base in kind.__mro__[-2::-1] for name, it in vars(base).items()}
    body = {
        "__slots__": (),
        "__class__": property(lambda _: kind),
        **{name: getattr(kind, name) for name in ("__module__", "__qualname__", "__hash__")},
    }
    for name, member in members.items():
        if type(member) is FunctionType:
            body[name] = copy(member)
        elif type(member) is property:
            body[name] = property(*map(copy, (member.fget, member.fset, member.fdel)))
        elif type(member) in (staticmethod, classmethod):
            body[name] = staticmethod(copy(getattr(kind, name)))
    return type(kind.__name__, (kind,), body)
