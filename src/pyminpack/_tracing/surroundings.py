"""What a model can see besides its arguments: globals, closures, attributes and helpers."""

import dis
import functools
import sys
from collections.abc import Iterator
from contextlib import suppress
from types import CellType, CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, TypeAlias

Names: TypeAlias = tuple[str, ...]

# A name in a model's code may match something that it never reads, so the search has limits.
MAX_DEPTH, _MAX_ITEMS = 4, 100
_CONTAINERS = frozenset([tuple, list, set, dict])
# These compute nothing, but often use type() or `is`, as those that dataclasses writes do.
_BOOKKEEPING = frozenset(f"__{it}__" for it in ["repr", "str", "eq", "hash", "setattr", "delattr"])
_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "pyminpack"}


def contents(cell: CellType) -> Any:
    """What a cell of a closure holds; None if it is empty."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


@functools.lru_cache(maxsize=256)
def is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def module_of(function: FunctionType) -> str:
    return str(function.__globals__.get("__name__"))


@functools.lru_cache(maxsize=256)
def global_names(code: CodeType) -> tuple[str, ...]:
    """Every name that may be a global, in nested functions too."""
    names = code.co_names
    for item in code.co_consts:
        if type(item) is CodeType:
            names += global_names(item)
    return names


@functools.lru_cache(maxsize=256)
def reads_global(code: CodeType, name: str) -> bool:
    """Whether the code reads a global or builtin of this name, and not just an attribute."""
    if name not in global_names(code):
        return False
    steps = dis.get_instructions(code)
    return any(step.opname == "LOAD_GLOBAL" and step.argval == name for step in steps) or any(
        reads_global(item, name) for item in code.co_consts if type(item) is CodeType
    )


def parts(thing: Any, names: Names) -> tuple[list[Any], Names]:
    """What is one step from a thing, for code that uses these names; and the names used there."""
    kind = type(thing)
    if kind is FunctionType:
        found = list(map(contents, thing.__closure__)) if thing.__closure__ else []
        if is_library(module_of(thing)):
            return found, names
        names = global_names(thing.__code__)
        found += map(thing.__globals__.get, names)
        found += thing.__defaults__, thing.__kwdefaults__, thing.__dict__ or None
        return found, names
    if kind is MethodType:
        found, names = parts(thing.__func__, names)
        own, names = parts(thing.__self__, names)
        return found + own, names
    if kind is functools.partial:
        found, names = parts(thing.func, names)
        return [*found, *thing.args, *thing.keywords.values()], names
    if kind is ModuleType:
        is_fixed = is_library(thing.__name__)
        return [] if is_fixed else list(map(vars(thing).get, names)), names
    if issubclass(kind, type):
        return _members(thing, None, (*names, *_special_methods(thing)))
    if kind in _CONTAINERS:
        return _items(thing, kind), names
    attributes = getattr(thing, "__dict__", {})
    if "__wrapped__" in attributes and is_library(str(kind.__module__)):
        return [attributes["__wrapped__"]], names
    found, names = _members(kind, thing, (*names, "__call__"))
    for base in _CONTAINERS.intersection(kind.__mro__):
        found += _items(thing, base)
    if len(attributes) < _MAX_ITEMS:
        found += dict(attributes).values()
    return found, names


def _special_methods(kind: type) -> list[str]:
    """Those of a user's class, such as ``__init__``. They run without being named."""
    return [
        name
        for base in kind.__mro__
        if not is_installed(str(base.__module__))
        for name, member in vars(base).items()
        if name.startswith("__") and type(member) is FunctionType
    ]


def _items(container: Any, base: Any) -> list[Any]:
    """Read through the built-in type, so that no code of a subclass runs."""
    if base.__len__(container) > _MAX_ITEMS:
        return []
    return [*base.__iter__(container), *(dict.values(container) if base is dict else ())]


@functools.lru_cache(maxsize=256)
def is_installed(module: str) -> bool:
    return is_library(module) or "-packages" in str(getattr(sys.modules.get(module), "__file__", 0))


def _members(kind: type, instance: Any, names: Names) -> tuple[list[Any], Names]:
    """The named attributes of a class and slots of its instance, and those their methods name."""
    # A class from dataclasses.make_dataclass may say that it belongs to `types`.
    tables = [
        vars(base)
        for base in kind.__mro__[:-1]
        if (module := str(base.__module__)) == "types" or not is_library(module)
    ]
    # The methods of a data frame or the like lead to hundreds of others.
    follows = not is_installed(str(kind.__module__))
    found, pending = [], list(dict.fromkeys(names) if tables else ())
    for name in pending:
        for member in [table[name] for table in tables if name in table]:
            if type(member) is MemberDescriptorType and instance is not None:
                with suppress(AttributeError):
                    member = member.__get__(instance)
            elif type(member) is property:
                member = member.fget
            elif type(member) in (staticmethod, classmethod):
                member = member.__func__
            if type(member) is FunctionType:
                if follows:
                    used = dict.fromkeys(global_names(member.__code__))
                    pending += [more for more in used if more not in pending]
                elif name != "__call__":
                    continue
            found.append(member)
    return found, tuple(pending) or names


def reached_functions(model: Any) -> list[FunctionType]:
    """The model and the helpers it may call, other than those of Python, NumPy and SciPy."""
    return [f for f in _functions(model, MAX_DEPTH, ()) if f.__name__ not in _BOOKKEEPING]


def own_functions(model: Any) -> list[FunctionType]:
    """The model and the helpers it may call, other than those of another installed package."""
    return own_among(reached_functions(model))


def own_among(found: list[FunctionType]) -> list[FunctionType]:
    return [
        f for f in found if module_of(f) == module_of(found[0]) or not is_installed(module_of(f))
    ]


def _functions(model: Any, depth: int, names: Names) -> Iterator[FunctionType]:
    inner = model
    while type(inner) in (MethodType, functools.partial):
        inner = inner.__func__ if type(inner) is MethodType else inner.func
    if type(inner) is FunctionType and not is_library(module_of(inner)):
        yield inner
    if depth:
        found, names = parts(model, names)
        for part in found:
            if part is not None and type(part) not in (float, int, str):
                yield from _functions(part, depth - 1, names)
