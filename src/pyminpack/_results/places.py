"""Where each fit of a result stood in the batch that was fitted, and how it was labelled."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.labels import BatchLabels
from pyminpack._input.rows import Shape


class Label(NamedTuple):
    """An index along one of the batch's axes, or a further coordinate along any of them."""

    name: Hashable
    axes: tuple[int, ...]
    values: Any  # an array or a pandas Index; None for an axis that is only counted
    is_index: bool


class Places(NamedTuple):
    batch: Shape
    labels: tuple[Label, ...]
    numbers: NDArray[np.intp] | None = None  # of the fits that were selected, in C order

    def select(self, fits: NDArray[np.intp]) -> "Places":
        return self._replace(numbers=fits if self.numbers is None else self.numbers[fits])

    def along(self, label: Label) -> Any:
        """This label of each fit."""
        numbers = np.arange(math.prod(self.batch)) if self.numbers is None else self.numbers
        if not label.axes:
            return np.broadcast_to(label.values, numbers.shape)
        where = tuple(
            numbers // max(math.prod(self.batch[axis + 1 :]), 1) % max(self.batch[axis], 1)
            for axis in label.axes
        )
        if label.values is None:
            return where[0]
        return label.values[where if len(where) > 1 else where[0]]


def places_of(batch: Shape, given: BatchLabels | None) -> Places:
    if given is None:
        return Places(batch, tuple(Label(None, (k,), None, True) for k in range(len(batch))))
    labels = []
    for axis, (dim, index) in enumerate(zip(given.dims, given.indexes, strict=True)):
        if index is None or index.nlevels == 1:
            labels.append(Label(dim, (axis,), index, True))
        else:
            levels = map(index.get_level_values, range(index.nlevels))
            labels += [Label(level.name, (axis,), level, True) for level in levels]
    indexed = {*given.dims, *(label.name for label in labels)}
    labels += [
        Label(name, tuple(map(given.dims.index, coordinate.dims)), coordinate.values, False)
        for name, coordinate in (given.coords or {}).items()
        if name not in indexed
    ]
    return Places(batch, tuple(labels))


def free_name(name: str, taken: Any) -> str:
    """Ours give way to the user's names."""
    while name in taken:
        name = f"fit_{name}"
    return name
