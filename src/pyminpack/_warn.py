"""Warnings that point at the caller's line."""

import sys
import warnings


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn on behalf of the first caller outside this package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("pyminpack."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
