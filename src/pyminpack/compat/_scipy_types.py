"""SciPy's result and warning classes where it is installed, and stand-ins where it is not."""

import functools
import importlib
import warnings
from typing import Any


class OptimizeWarning(UserWarning):
    """Something is doubtful about a solve or its options."""


class OptimizeResult(dict[str, Any]):
    """A dictionary whose keys are also its attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value

    def __delattr__(self, name: str) -> None:
        del self[name]

    def __dir__(self) -> list[str]:
        return list(self)

    def __repr__(self) -> str:
        width = max(map(len, self), default=0)
        fields = (
            f"{name:>{width}}: " + str(value).replace("\n", "\n" + " " * (width + 2))
            for name, value in self.items()
        )
        return "\n".join(fields) or "OptimizeResult()"


@functools.cache
def find(name: str) -> Any:
    try:
        return getattr(importlib.import_module("scipy.optimize"), name)
    except ImportError:
        return globals()[name]


def new_result(fields: dict[str, Any]) -> OptimizeResult:
    result: OptimizeResult = find("OptimizeResult")(fields)
    return result


def warn(message: str) -> None:
    """An ``OptimizeWarning`` for whoever called the function that calls this."""
    warnings.warn(message, find("OptimizeWarning"), stacklevel=3)
