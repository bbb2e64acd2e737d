"""The ``method`` argument, where it names something other than MINPACK."""

from typing import Any

ROOT_METHODS = (
    "broyden1",
    "broyden2",
    "anderson",
    "linearmixing",
    "diagbroyden",
    "excitingmixing",
    "krylov",
    "df-sane",
)
LEAST_SQUARES_METHODS = ("trf", "dogbox")


def refusal(method: Any, scipy_only: tuple[str, ...], advice: str) -> ValueError:
    # Not NotImplementedError: that is a RuntimeError, which callers catch as a failed fit.
    if method in scipy_only:
        return ValueError(
            f"method={method!r} is not implemented in pyminpack, which has MINPACK's methods "
            f"only: {advice}, or call SciPy for this one"
        )
    return ValueError(f"method={method!r} is unknown: {advice}")
