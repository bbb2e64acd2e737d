"""Reading a batch's input a chunk at a time, whatever its type, order or strides."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pyminpack._input.containers import is_lazy, mask_of

Shape: TypeAlias = tuple[int, ...]
# Some problems of a batch, by their numbers in C order. A slice has a start, a stop and no step.
Which: TypeAlias = slice | NDArray[np.intp]


def numbers_of(which: Which) -> NDArray[np.intp]:
    return np.arange(which.start, which.stop) if isinstance(which, slice) else which


class Rows:
    """An array whose leading dimensions broadcast to the batch, seen as one row for each problem.

    Nothing is converted, copied or computed but the rows asked for.
    """

    def __init__(self, array: Any, batch: Shape, row_shape: Shape, name: str) -> None:
        self.row_shape = row_shape
        lazy, mask = is_lazy(array), mask_of(array)
        self._mask = None if mask is None else Rows(mask, batch, row_shape, name)
        self.is_shared = math.prod(array.shape[: max(array.ndim - len(row_shape), 0)]) == 1
        try:
            whole = np.broadcast_to(array, batch + row_shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to {batch + row_shape}"
            ) from None
        if len(batch) != 1 and (lazy or not batch or whole.flags.c_contiguous):
            whole, batch = whole.reshape(math.prod(batch), *row_shape), (math.prod(batch),)
        self._whole: Any = whole
        self._batch = batch

    def take(self, which: Which) -> Any:
        """These rows, with their mask and in their own type. They may be a view of the input."""
        if len(self._batch) > 1:
            rows = self._whole[np.unravel_index(numbers_of(which), self._batch)]
        else:
            rows = self._whole[which]
        if self._mask is not None:
            return np.ma.MaskedArray(rows, self._mask.take(which))
        return rows if type(rows) is np.ndarray else rows.compute()

    def take_or_share(self, which: Which) -> Any:
        """The same, but a single row if that is all there is."""
        return self.take(slice(0, 1) if self.is_shared else which)


def plain(array: NDArray[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """The array as the extension takes it, without any mask."""
    converted = np.asarray(array, dtype=dtype, order="C")
    return converted if converted.flags.aligned else converted.copy()


def position(flat: int, batch: Shape) -> Shape:
    """Where a problem is in the batch."""
    return tuple(map(int, np.unravel_index(flat, batch))) if batch else ()


def subscript(name: str, index: Shape) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def index_in(shape: Shape, index: Shape) -> Shape:
    """The element of an array of this shape that broadcasting puts at ``index``."""
    own = index[len(index) - len(shape) :]
    return tuple(i if length > 1 else 0 for i, length in zip(own, shape, strict=True))


def first_finite(count: int, needed: list[Rows], wanted: list[Rows]) -> int:
    """A problem to try the model on: finite in ``needed``, and if possible in ``wanted`` too.

    Returns -1 if there is none.
    """
    fallback, start, size = -1, 0, 1
    widest = max(math.prod(table.row_shape) for table in needed + wanted)
    while start < count:
        stop = min(start + size, count)
        finite = np.ones(stop - start, bool)
        for place, table in enumerate(needed + wanted):
            rows = np.ma.filled(np.isfinite(table.take(slice(start, stop))), False)
            finite &= rows.reshape(stop - start, -1).all(axis=1)
            if place == len(needed) - 1 and fallback < 0 and finite.any():
                fallback = start + int(finite.argmax())
        if finite.any():
            return start + int(finite.argmax())
        start, size = stop, min(8 * size, 1 + (1 << 17) // max(widest, 1))
    return fallback
