"""The ``library`` and ``constants`` arguments."""

import functools
import importlib.util
import os
from typing import Literal, TypeAlias

from pyminpack import _core
from pyminpack import _validate as check

Constants: TypeAlias = Literal["argonne", "ieee"]
Library: TypeAlias = str | os.PathLike[str] | None

_NO_REFERENCE = (
    "library='reference' is not available: Argonne's source was not found when pyminpack was "
    "built. Install Debian's minpack-dev (apt-get install minpack-dev) and reinstall pyminpack, or "
    "reinstall it with -Csetup-args=-Dreference=FOLDER, naming a folder of netlib's .f files"
)


def backend(library: Library, constants: Constants) -> tuple[object, bool]:
    """The two arguments as the extension takes them."""
    if library is None and type(constants) is str and constants == "argonne":
        return None, False
    ieee = check.choice(constants, "constants", ("argonne", "ieee")) == 1
    if library is None:
        return None, ieee
    if not isinstance(library, str | os.PathLike):
        raise TypeError(
            f"library must be None, 'reference' or a path, not {type(library).__name__}"
        )
    if library == "reference":
        return _reference(), ieee
    path = os.fspath(library)
    # A bare name that is no file here is left for the system's loader to find.
    return _load(os.path.abspath(path) if os.path.exists(path) else path), ieee


@functools.cache
def _reference() -> object:
    spec = importlib.util.find_spec("pyminpack._reference")
    if spec is None or spec.origin is None:
        raise ValueError(_NO_REFERENCE)
    return _load(spec.origin)


@functools.cache
def _load(path: str) -> object:
    try:
        return _core.load_library(path)
    except (OSError, ValueError) as error:
        raise ValueError(f"library {path!r} cannot be loaded: {error}") from None
