"""SciPy's result and warning classes where it is installed, and stand-ins where it is not."""

import functools
import importlib
import os
import sys
import warnings
from typing import Any

# Programs filter the warning by these words, so they are SciPy's.
NO_ESTIMATE = "Covariance of the parameters could not be estimated"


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


def warn(message: str, category: type[Warning] | None = None) -> None:
    """Warn the first caller outside this folder, by default with an ``OptimizeWarning``."""
    level, frame = 1, sys._getframe()
    folder = os.path.dirname(frame.f_code.co_filename)
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == folder:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category or find("OptimizeWarning"), stacklevel=level)
