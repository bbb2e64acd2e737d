"""Reading a batch's input a chunk at a time, whatever its type, order or strides."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from pyminpack import _validate as check

Shape = tuple[int, ...]


class Rows:
    """An array whose leading dimensions broadcast to the batch, seen as one row for each problem.

    Nothing is converted or copied but the rows asked for.
    """

    def __init__(self, array: NDArray[Any], batch: Shape, row_shape: Shape, name: str) -> None:
        self.row_shape = row_shape
        self._batch = batch
        try:
            whole = np.broadcast_to(array, batch + row_shape)
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to {batch + row_shape}"
            ) from None
        self.is_shared = math.prod(array.shape[: max(array.ndim - len(row_shape), 0)]) == 1
        self._shared = (
            np.broadcast_to(array, (1,) * len(batch) + row_shape) if self.is_shared else None
        )
        if len(batch) != 1 and whole.flags.c_contiguous:
            whole, self._batch = whole.reshape(math.prod(batch), *row_shape), (math.prod(batch),)
        self._whole = whole if self._batch else whole[None]

    def take(self, start: int, stop: int, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """These rows, contiguous and aligned. They may share memory with the input."""
        if len(self._batch) > 1:
            rows = self._whole[np.unravel_index(np.arange(start, stop), self._batch)]
        else:
            rows = self._whole[start:stop]
        return plain(rows, dtype)

    def take_or_share(self, start: int, stop: int) -> NDArray[Any]:
        """The same, but a single row if that is all there is."""
        if self._shared is None:
            return self.take(start, stop)
        return plain(self._shared.reshape(1, *self.row_shape), np.float64)


def plain(array: NDArray[Any], dtype: DTypeLike = np.float64) -> NDArray[Any]:
    """The array as the extension takes it."""
    converted = np.asarray(array, dtype=dtype, order="C")
    return converted if converted.flags.aligned else converted.copy()


def position(flat: int, batch: Shape) -> Shape:
    """Where a problem is in the batch."""
    return tuple(map(int, np.unravel_index(flat, batch))) if batch else ()


def subscript(name: str, index: Shape) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def is_instance(value: object, module: str, name: str) -> bool:
    """``isinstance``, for a class of a package that need not be installed."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_lazy(value: object) -> bool:
    return is_instance(value, "dask.array", "Array")


def array_of(value: Any, name: str, lazily: bool = True) -> Any:
    """An array of some real type. A dask array is left ``lazily`` as it is, or else computed."""
    return value if lazily and is_lazy(value) else check.numeric(value, name)


def unmasked(array: NDArray[Any]) -> NDArray[Any]:
    """A plain array in which what was masked is NaN. Without a mask, nothing is copied."""
    if type(array) is np.ndarray or is_lazy(array):
        return array
    return check.real_array(array, "") if check.is_masked(array) else np.asarray(array)


def first_finite(count: int, needed: list[Rows], wanted: list[Rows]) -> int:
    """A problem to trace the model on: finite in ``needed``, and if possible in ``wanted`` too.

    Returns -1 if there is none.
    """
    fallback, start, size = -1, 0, 1
    widest = max(math.prod(table.row_shape) for table in needed + wanted)
    while start < count:
        stop = min(start + size, count)
        finite = np.ones(stop - start, bool)
        for place, table in enumerate(needed + wanted):
            finite &= np.isfinite(table.take(start, stop)).reshape(stop - start, -1).all(axis=1)
            if place == len(needed) - 1 and fallback < 0 and finite.any():
                fallback = start + int(finite.argmax())
        if finite.any():
            return start + int(finite.argmax())
        start, size = stop, min(8 * size, 1 + (1 << 17) // max(widest, 1))
    return fallback
