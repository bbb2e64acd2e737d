"""The three ways in which curves are held: one alone, a stack of one shape, or a ragged list.

Each hands out some of its curves as arrays with one row for each, still in the caller's types.
"""

import itertools
import math
import operator
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.containers import array_of, is_lazy
from pyminpack._input.layout import Layout
from pyminpack._input.rows import Rows, Shape, Which, index_in, numbers_of, position, subscript

_SHAPE = operator.attrgetter("shape")


class Arrays(NamedTuple):
    """Whatever can differ between fits, with the batch's dimensions in front, or None."""

    y: Any
    sigma: Any
    start: Any
    lower: Any
    upper: Any
    x: tuple[Any, ...]


class Group(NamedTuple):
    """Some curves of one shape."""

    places: Which  # among those that were asked about
    row_length: int  # the numbers that each holds


class Curves:
    batch: Shape = ()
    count = 1
    is_lazy = False

    def take(self, which: Which) -> Arrays:
        """These curves, which are all of one group. What they share may have a single row."""
        raise NotImplementedError

    def groups(self, fits: NDArray[np.intp] | None) -> list[Group]:
        """Of these curves, or of all."""
        raise NotImplementedError

    def where(self, name: str, fit: int, point: int) -> str:
        """An element of y or sigma, as the caller would index it."""
        raise NotImplementedError


class One(Curves):
    """It holds copies, so a result may keep it."""

    def __init__(self, row: Arrays, sigma_shape: Shape = ()) -> None:
        self._row, self._sigma_shape = row, sigma_shape

    def take(self, which: Which) -> Arrays:
        count = len(numbers_of(which))
        return self._row if count == 1 else self._row._replace(y=self._row.y.repeat(count, 0))

    def groups(self, fits: NDArray[np.intp] | None) -> list[Group]:
        return [Group(slice(0, 1 if fits is None else len(fits)), self._row.y.size)]

    def where(self, name: str, fit: int, point: int) -> str:
        index = position(point, self._row.y.shape[1:])
        return subscript(name, index if name == "y" else index_in(self._sigma_shape, index))


def _parameter_rows(arrays: Arrays, batch: Shape) -> list[Rows | None]:
    n = arrays.start.shape[-1:]
    named = ("p0", arrays.start), ("bounds", arrays.lower), ("bounds", arrays.upper)
    # What all fits share is copied, as a result may read it long after the caller has changed it.
    return [
        a if a is None else Rows(a.copy() if a.ndim == 1 else a, batch, n, name)
        for name, a in named
    ]


def _shared_or_own(tables: list[Rows | None], which: Which) -> list[Any]:
    return [None if rows is None else rows.take_or_share(which) for rows in tables]


class Stack(Curves):
    """Its arrays are the caller's, and may be lazy. ``sigma_shape`` is the one it was given in."""

    def __init__(self, arrays: Arrays, layout: Layout, sigma_shape: Shape) -> None:
        self.arrays, self.layout, self._sigma_shape = arrays, layout, sigma_shape
        self.batch, self.count, depth = layout.batch, math.prod(layout.batch), len(layout.batch)
        self.is_lazy = is_lazy(arrays.y)

        def rows(array: Any, name: str) -> Rows:
            return Rows(array, self.batch, array.shape[depth:], name)

        self._y, self._x = rows(arrays.y, "y"), [rows(leaf, "x") for leaf in arrays.x]
        sigma = None if arrays.sigma is None else rows(arrays.sigma, "sigma")
        self._shareable = [sigma, *_parameter_rows(arrays, self.batch)]

    def holding(self, arrays: Arrays) -> "Stack":
        """The same curves in other arrays."""
        return Stack(arrays, self.layout, self._sigma_shape)

    def __reduce__(self) -> tuple[Any, ...]:
        # Views that repeat a row would be stored in full.
        return Stack, (self.arrays, self.layout, self._sigma_shape)

    def take(self, which: Which) -> Arrays:
        sigma, start, lower, upper = _shared_or_own(self._shareable, which)
        x = tuple([rows.take(which) for rows in self._x])
        return Arrays(self._y.take(which), sigma, start, lower, upper, x)

    def groups(self, fits: NDArray[np.intp] | None) -> list[Group]:
        length = sum(math.prod(rows.row_shape) for rows in (self._y, *self._x))
        return [Group(slice(0, self.count if fits is None else len(fits)), length)]

    def where(self, name: str, fit: int, point: int) -> str:
        layout = self.layout
        index = layout.index_in_y(position(fit, self.batch), position(point, layout.shape))
        if name == "sigma":
            own = tuple(index[axis] for axis in layout.sigma_axes(len(self._sigma_shape)))
            index = index_in(self._sigma_shape, own)
        return subscript(name, index)


class Ragged(Curves):
    """y, each part of x and perhaps sigma are lists, with an array for each curve.

    Curves of one shape are fitted together, so none is padded.
    """

    def __init__(self, arrays: Arrays) -> None:
        self._arrays, self.count = arrays, len(arrays.y)
        self.batch = (self.count,)
        self._parameters = _parameter_rows(arrays, self.batch)
        lists = [arrays.y, *arrays.x, *([arrays.sigma] if type(arrays.sigma) is list else [])]
        # A list of so many tuples would set off the garbage collector.
        keys = zip(*(map(_SHAPE, items) for items in lists), strict=True)
        kinds: dict[tuple[Shape, ...], int] = defaultdict(itertools.count().__next__)
        self._kinds = np.fromiter(map(kinds.__getitem__, keys), np.intp, self.count)
        self._lengths = [sum(map(math.prod, key)) for key in kinds]
        self._shapes = [key[: 1 + len(arrays.x)] for key in kinds]

    def unmatched(self) -> list[int]:
        """A curve of each kind in which an array of x lacks some length that y has."""
        return [
            int((self._kinds == kind).argmax())
            for kind, (y, *xs) in enumerate(self._shapes)
            if 0 not in y and any(x and not {*y} <= {*x} for x in xs)
        ]

    def take(self, which: Which) -> Arrays:
        numbers, arrays = numbers_of(which).tolist(), self._arrays

        def rows(items: list[Any]) -> Any:
            picked = list(map(items.__getitem__, numbers))
            if set(map(type, picked)) != {np.ndarray}:
                return array_of(picked, "y", complex_too=True)
            shape = picked[0].shape
            return (
                np.concatenate(picked).reshape(len(picked), *shape) if shape else np.array(picked)
            )

        y, sigma = rows(arrays.y), arrays.sigma
        if sigma is not None:
            sigma = rows(sigma) if type(sigma) is list else sigma[None]
            sigma = sigma[(slice(None), *[None] * (y.ndim - sigma.ndim))]
        start, lower, upper = _shared_or_own(self._parameters, which)
        return Arrays(y, sigma, start, lower, upper, tuple(map(rows, arrays.x)))

    def groups(self, fits: NDArray[np.intp] | None) -> list[Group]:
        """The longest come first, so that the threads finish together."""
        kinds = self._kinds if fits is None else self._kinds[fits]
        order = np.argsort(kinds, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1) if order.size else []
        groups = [Group(part, self._lengths[kinds[part[0]]]) for part in parts]
        return sorted(groups, key=lambda group: -group.row_length)

    def where(self, name: str, fit: int, point: int) -> str:
        index = position(point, self._arrays.y[fit].shape)
        if name == "y":
            return subscript(f"y[{fit}]", index)
        if type(sigma := self._arrays.sigma) is not list:
            return name
        return subscript(f"sigma[{fit}]", index_in(sigma[fit].shape, index))
