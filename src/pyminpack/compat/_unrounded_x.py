"""An ``xdata`` that float64 cannot hold: times, and integers beyond 2**53."""

from typing import Any, NamedTuple

import numpy as np

from pyminpack._validate import Array
from pyminpack.compat._callbacks import Function, as_array, floats


class Unrounded(NamedTuple):
    """One array, or the rows of one, each in its own type."""

    parts: tuple[Any, ...]
    is_rows: bool

    def counts(self) -> Any:
        """As float64, with NaN for a missing time."""
        parts = [
            np.where(np.isnat(part), np.nan, part.astype(np.float64)) if _is_time(part) else part
            for part in self.parts
        ]
        return parts if self.is_rows else parts[0]

    def at(self, keep: Any) -> "Unrounded":
        return Unrounded(tuple(part[..., keep] for part in self.parts), self.is_rows)

    def for_model(self, f: Function, counts: Array, start: Any, box: Any = (None, None)) -> Any:
        """The x that the model understands, found as `pyminpack.fit` finds it."""
        from pyminpack._input.models import choose_x
        from pyminpack._input.predictors import copied
        from pyminpack._input.trials import ask, trial_point

        def converted() -> Array:
            if times := [part.dtype for part in self.parts if _is_time(part)]:
                raise TypeError(f"xdata must hold real numbers, not {times[0]}")
            return counts

        x = self.parts if self.is_rows else self.parts[0]
        point = trial_point(floats(start, "p0").ravel(), *box)
        choice = choose_x(lambda v: ask(f, copied(v), point, None, False), x, converted, ())
        return counts if choice.form is None else choice.form(x)


def unrounded(xdata: Any) -> Unrounded | None:
    """For a list, a tuple or an array. None if float64 holds it."""
    is_rows = not isinstance(xdata, np.ndarray) and bool(xdata) and hasattr(xdata[0], "__len__")
    parts = tuple(as_array(part, "xdata") for part in (xdata if is_rows else [xdata]))
    return Unrounded(parts, is_rows) if any(map(_exceeds_float64, parts)) else None


def _is_time(array: Any) -> bool:
    return array.dtype.kind in "mM"


def _exceeds_float64(array: Any) -> bool:
    if array.dtype.kind not in "iu":
        return _is_time(array)
    from pyminpack._input.predictors import is_plain

    return not is_plain(array)
