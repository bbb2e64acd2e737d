"""Which parameters a model has."""

import functools
import inspect
from collections.abc import Collection
from types import FunctionType
from typing import Any, NamedTuple, TypeAlias

from pyminpack._input.containers import is_instance

Names: TypeAlias = tuple[str, ...]


def function_of(model: Any) -> Any:
    """The user's own callable, if `compile` has wrapped it."""
    if type(model) is FunctionType:
        return model
    is_compiled = is_instance(model, "pyminpack._tracing.compiled", "CompiledModel")
    return model.__wrapped__ if is_compiled else model


class Signature(NamedTuple):
    """What follows x. ``keyword`` are the parameters that can only be passed by name."""

    positional: Names
    keyword: Names
    defaults: dict[str, Any]
    bound: Collection[str] = ()  # given a value by functools.partial
    takes_any_name: bool = False

    @property
    def names(self) -> Names:
        return self.positional + self.keyword

    def counted(self, n: int) -> Names:
        """The parameters that n values in a row are for."""
        if n == len(self.positional) and not self.keyword:
            return self.positional
        needed = tuple(name for name in self.keyword if name not in self.defaults)
        ahead = n - len(needed)
        if 0 <= ahead <= len(self.positional) and all(
            name in self.defaults for name in self.positional[ahead:]
        ):
            return self.positional[:ahead] + needed
        names = tuple(name for name in self.names if name not in self.bound)
        if n != len(names):
            raise ValueError(
                f"p0 has {n} values, but the model has {len(names)} parameters after x: "
                + (", ".join(names) or "none")
            )
        return names

    def named(self, given: Collection[Any], argument: str) -> Names:
        """The parameters given, and those that have no default to fall back on."""
        others = tuple(name for name in given if name not in self.names)
        if not (self.takes_any_name and all(isinstance(name, str) for name in others)):
            require_known(others, self.names, argument)
        return tuple(n for n in self.names if n in given or n not in self.defaults) + others

    def unprompted(self) -> list[str]:
        """What is fitted when no start says: all but options such as flags and bound values."""
        numbers = [name for name, value in self.defaults.items() if _is_number(value)]
        return [name for name in self.positional if name in numbers]


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def signature_of(model: Any) -> Signature | None:
    """None for ``*params``, or if there is no signature."""
    model = function_of(model)
    if type(model) is FunctionType and not model.__dict__:
        # Some twenty times as fast as inspect.signature.
        code = model.__code__
        if code.co_flags & inspect.CO_VARARGS:
            return None
        if not (model.__defaults__ or code.co_kwonlyargcount or code.co_flags & _ANY_NAME):
            return Signature(code.co_varnames[1 : code.co_argcount], (), {})
    try:
        declared = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        return None
    if any(p.kind is p.VAR_POSITIONAL for p in declared):
        return None
    return Signature(
        tuple(p.name for p in declared if p.kind <= p.POSITIONAL_OR_KEYWORD)[1:],
        tuple(p.name for p in declared if p.kind is p.KEYWORD_ONLY),
        {p.name: p.default for p in declared if p.default is not p.empty},
        model.keywords if isinstance(model, functools.partial) else (),
        any(p.kind is p.VAR_KEYWORD for p in declared),
    )


_ANY_NAME = inspect.CO_VARKEYWORDS


def in_order(signature: Signature | None, names: Names) -> int:
    """How many of these parameters can be passed by position. The rest go by name."""
    if signature is None or names is signature.positional:
        return len(names)
    same = [a == b for a, b in zip(names, signature.positional, strict=False)]
    return same.index(False) if False in same else len(same)


def require_known(given: Collection[Any], names: Names, argument: str) -> None:
    for name in given:
        if name not in names:
            raise ValueError(
                f"{argument} names {name!r}, but the parameters are {', '.join(names)}"
            )
