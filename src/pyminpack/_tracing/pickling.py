"""Lets the standard pickle carry lambdas and closures.

Pickles from version 0.1 name `restore`, `new_function` and `fill_function`, so these must stay.
"""

import importlib
import importlib.util
import io
import marshal
import pickle
import sys
from types import CellType, FunctionType, ModuleType
from typing import Any

from pyminpack._tracing.surroundings import contents, global_names

_FORMAT = 1


def packed(model: Any) -> dict[str, Any]:
    """The model itself if pickle can take it as it is; otherwise its code and contents as bytes."""
    try:
        pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError):
        try:
            # It also knows classes that cannot be imported.
            from cloudpickle import Pickler
        except ImportError:
            Pickler = _Pickler
        stream = io.BytesIO()
        Pickler(stream).dump(model)
        return {"by_value": (_FORMAT, importlib.util.MAGIC_NUMBER, stream.getvalue())}
    return {"model": model}


def unpacked(state: dict[str, Any]) -> Any:
    return state["model"] if "model" in state else restore(*state["by_value"])


def restore(version: int, bytecode_version: bytes, payload: bytes) -> Any:
    if version != _FORMAT:
        raise pickle.UnpicklingError("this model was pickled by a newer pyminpack")
    if bytecode_version != importlib.util.MAGIC_NUMBER:
        raise pickle.UnpicklingError(
            "this model is a lambda or closure that was pickled by another version of Python; "
            "define it at the top level of a module to move it between versions"
        )
    return _Unpickler(io.BytesIO(payload)).load()


def _is_importable(function: FunctionType) -> bool:
    found: Any = sys.modules.get(function.__module__)
    for name in function.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is function and function.__module__ != "__main__"


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, pid: Any) -> Any:
        return {"new": new_function, "fill": fill_function}[pid]


class _Pickler(pickle.Pickler):
    def persistent_id(self, thing: Any) -> str | None:
        """Keeps the name of this module out of the pickle."""
        return "new" if thing is new_function else "fill" if thing is fill_function else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            return importlib.import_module, (thing.__name__,)
        if type(thing) is not FunctionType or _is_importable(thing):
            return NotImplemented
        names = set(global_names(thing.__code__))
        # `scipy.special.erf` needs the submodule imported, though only `scipy` is a global.
        used = {name: value for name, value in thing.__globals__.items() if name in names}
        packages = [value.__name__ for value in used.values() if isinstance(value, ModuleType)]
        submodules = [sys.modules.get(f"{p}.{name}") for p in packages for name in sorted(names)]
        cells = [contents(cell) for cell in thing.__closure__ or ()]
        attributes = {
            name: getattr(thing, name)
            for name in ("__defaults__", "__kwdefaults__", "__dict__", "__module__", "__doc__")
        }
        state = used, cells, attributes, list(filter(None, submodules))
        # The state is set afterwards, so that a function may refer to itself.
        return new_function, (marshal.dumps(thing.__code__),), state, None, None, fill_function


def new_function(marshalled: bytes) -> FunctionType:
    code = marshal.loads(marshalled)
    return FunctionType(code, {}, closure=tuple(CellType() for _ in code.co_freevars))


def fill_function(function: FunctionType, state: Any) -> None:
    used, cells, attributes, _ = state
    function.__globals__.update(used)
    for cell, value in zip(function.__closure__ or (), cells, strict=True):
        cell.cell_contents = value
    for name, value in attributes.items():
        setattr(function, name, value)
