"""Real calls of the model that show how it is to be called. Plain curves need none."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.adapters import Function, present_in, short_x
from pyminpack._input.containers import array_of, is_data_array, is_pandas
from pyminpack._input.gaps import at_points, fill_gaps
from pyminpack._input.rows import Shape
from pyminpack._input.units import CommonUnit, in_unit_of, unit_of
from pyminpack._validate import Array


class Answer(NamedTuple):
    """What a call gave."""

    values: NDArray[Any] | None  # None if it failed
    is_labelled: bool = False  # whether it was a quantity or a DataArray
    error: Exception | None = None
    quantity: Any = None  # the values with their unit, if they had one
    labels: Any = None  # their index, if they came as a pandas object

    def in_unit_of(self, one: Any) -> "Answer":
        """``one`` is a quantity in the unit of y, or None."""
        if self.quantity is None or one is None:
            return self
        return self._replace(values=np.asarray(in_unit_of(one, self.quantity)))

    @property
    def finite(self) -> int:
        return -1 if self.values is None else int(np.isfinite(self.values).sum())

    def is_near(self, other: "Answer", tolerance: float = 1e-12) -> bool:
        if self.values is None or other.values is None or self.values.shape != other.values.shape:
            return False
        size = np.abs(other.values[np.isfinite(other.values)]).max(initial=0)
        return np.allclose(self.values, other.values, 0, tolerance * size, equal_nan=True)

    def equals(self, other: "Answer") -> bool:
        if self.values is None or other.values is None or not self.finite:
            return False
        return np.array_equal(self.values, other.values, equal_nan=True)


def trial_point(start: Array, lower: Array | None, upper: Array | None) -> Array:
    """A point near the start at which no parameter is 0 or 1, which could hide a difference."""
    point = np.where(np.isfinite(start), start, 1.0)
    reach = 0.01 * (1 + np.arange(1, point.size + 1) * 0.618033988749895 % 1)
    step = reach * np.where(point == 0, 1, np.abs(point))
    if lower is None or upper is None:
        return np.asarray(point + step)
    with np.errstate(all="ignore"):
        point = np.clip(point, lower, upper)
        room = np.where(upper - point >= point - lower, upper - point, lower - point)
        return np.asarray(point + np.copysign(np.minimum(step, reach * np.abs(room)), room))


def ask(model: Function, x: Any, p: Array, shape: Shape | None, is_complex: bool) -> Answer:
    """One call, which fails if it raises, or if its result cannot be a curve of this shape."""
    try:
        with np.errstate(all="ignore"):
            result = model(x, *p)
        values = array_of(result, "the result of model", CommonUnit(), complex_too=is_complex)
        if shape is not None and values.size != math.prod(shape):
            np.broadcast_to(values, shape)
    except Exception as error:
        return Answer(None, error=error)
    data = result.data if is_data_array(result) else result
    quantity = None if unit_of(data) is None else data
    is_labelled = is_data_array(result) or quantity is not None
    index = result.index if is_pandas(result) else None
    return Answer(np.ma.filled(values * 1.0, np.nan), is_labelled, None, quantity, index)


def gaps_matter(call: Callable[[Any, Shape], Answer], x: Any, shape: Shape) -> bool:
    """Whether filling a gap in x would change the other points. ``call`` asks the model."""
    present = present_in(x, shape)
    if not 0 < (count := int(present.sum())) < present.size:
        return False

    def at_present(last: bool) -> Answer:
        leaves = [fill_gaps(leaf[None], shape, last)[0] for leaf in _leaves(x)]
        values = call(tuple(leaves) if type(x) is tuple else leaves[0], shape).values
        if values is None:
            return Answer(None)
        whole = values if values.size == present.size else np.broadcast_to(values, shape)
        return Answer(whole.reshape(-1)[present])

    filled, short = at_present(False), call(short_x(x, present, shape), (count,))
    if short.values is not None and short.values.size == count:
        return not filled.equals(Answer(short.values.reshape(-1)))
    if filled.finite > 0 and not filled.equals(at_present(True)):
        raise ValueError(
            "x has gaps, and the model mixes its points but cannot take a shorter x. Fill in x, "
            "and mark the missing points in y alone"
        )
    return False


def with_trial_gaps(x: Any, shape: Shape) -> list[Any]:
    """Copies of one fit's x with gaps where other fits may have them: at the ends, and between."""
    m, trials = math.prod(shape), []
    for places in [m - 1], [0, m // 2], [1]:
        leaves = [fill_gaps(leaf[None], shape)[0].copy() for leaf in _leaves(x)]
        missing = np.isin(np.arange(m), places).reshape(shape)
        for leaf in leaves:
            if at_points(np.isnan(leaf)[None], shape) is not None:
                leaf[(..., missing) if leaf.shape[-len(shape) :] == shape else missing] = np.nan
        trials.append(tuple(leaves) if type(x) is tuple else leaves[0])
    return trials


def _leaves(x: Any) -> tuple[Array, ...]:
    return x if type(x) is tuple else (x,)
