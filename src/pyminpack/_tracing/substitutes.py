"""What is common to the objects that take the place of a distribution, a spline or a polynomial.

Each answers a question as the real object would, or ends the trace.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from pyminpack._tracing.recorder import Recorder


class Substitute:
    """``varying`` has what the real object lacks: its arguments, if they vary."""

    __slots__ = ("_real", "_recorder", "_varying")
    _real: Any
    _recorder: Recorder
    _varying: Any

    def __init__(self, recorder: Recorder, real: Any, varying: Any = None) -> None:
        for name, value in ("_recorder", recorder), ("_real", real), ("_varying", varying):
            object.__setattr__(self, name, value)

    def _kind(self) -> type:
        return type(self._real)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return self._kind()

    def __eq__(self, other: object) -> bool:
        if issubclass(type(other), Substitute):
            return _identity(self) is _identity(other)
        return _identity(self) is other

    def __hash__(self) -> int:
        return object.__hash__(_identity(self))

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        self._recorder.refuse(
            f"a write to the attribute {name} of the {self._kind().__name__}",
            "pass that value when the object is made",
        )

    __delattr__ = __setattr__

    def _escape(self, *_: object) -> NoReturn:
        self._recorder.refuse(
            f"printing, copying or pickling the {self._kind().__name__}",
            "do that outside the model",
        )

    __repr__ = __reduce_ex__ = _escape


def _identity(substitute: Any) -> object:
    """One whose arguments vary was made in this run, and equals nothing else."""
    return substitute._real if substitute._varying is None else substitute
