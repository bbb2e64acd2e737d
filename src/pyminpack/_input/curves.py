"""The data of a batch of fits, read a chunk at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack import _validate as check
from pyminpack._input import observations, predictors
from pyminpack._input.predictors import Mask
from pyminpack._input.rows import Rows, position, subscript
from pyminpack._running.engines import Inputs
from pyminpack._validate import Array


class Chunk(NamedTuple):
    x: Inputs  # empty if x is shared
    y: Array
    keep: Mask | None
    weights: Array | None


class _MaskedRows(NamedTuple):
    values: Rows
    mask: Rows | None

    def masked(self, start: int, stop: int) -> Mask | None:
        return None if self.mask is None else self.mask.take(start, stop, np.bool_)


def point_axis(axis: Any, ndim: int) -> int:
    if ndim == 0:
        raise ValueError("y must have at least one dimension")
    number = check.integer(axis, "axis")
    if not -ndim <= number < ndim:
        raise ValueError(f"axis is {number}, but y has {ndim} dimensions")
    return number % ndim


def sigma_like_y(sigma: Any, shape: tuple[int, ...], axis: int) -> Any:
    """``sigma`` with as many dimensions as y. One of a single dimension runs along the points."""
    lead = axis if sigma.ndim == 1 else len(shape) - sigma.ndim
    padded = (1,) * lead + sigma.shape + (1,) * (len(shape) - lead - sigma.ndim)
    if len(padded) != len(shape) or any(
        a not in (1, b) for a, b in zip(padded, shape, strict=True)
    ):
        raise ValueError(
            f"sigma has shape {sigma.shape}; expected a number, {(shape[axis],)} for each point, "
            f"or the {shape} of y with 1 where it is shared, as in sigma[:, None] for each fit"
        )
    return sigma.reshape(padded)


def batch_first(leaf: Any, batch: tuple[int, ...], axis: int, name: str) -> Any:
    """A predictor that differs between fits, with the batch's dimensions in front."""
    depth, shape = len(batch), leaf.shape
    if leaf.ndim == 0:
        return leaf.reshape((1,) * depth)
    if leaf.ndim == depth + 1:
        leaf = np.moveaxis(leaf, axis, -1)
    if leaf.ndim < depth or any(a not in (1, b) for a, b in zip(leaf.shape, batch, strict=False)):
        raise ValueError(
            f"with x_per_fit, {name} must have the batch's dimensions {batch}, with 1 where it is "
            f"shared; got shape {shape}"
        )
    return leaf


class Curves:
    def __init__(
        self, x: Any, y: Any, sigma: Any, axis: Any, per_fit: bool, nan_policy: str, counts: bool
    ) -> None:
        y = check.numeric(y, "y")
        self._axis = point_axis(axis, y.ndim)
        self._policy, self._counts = nan_policy, counts
        self.m = y.shape[self._axis]
        self.batch = y.shape[: self._axis] + y.shape[self._axis + 1 :]
        self.count = math.prod(self.batch)
        self._y = self._rows(np.moveaxis(y, self._axis, -1), (self.m,), "y")

        self._sigma = None
        if sigma is not None:
            sigma = check.numeric(sigma, "sigma")
            self._sigma_shape = sigma.shape
            moved = np.moveaxis(sigma_like_y(sigma, y.shape, self._axis), self._axis, -1)
            self._sigma = self._rows(moved, (self.m,), "sigma")

        leaves, self.is_tuple = predictors.split(x)
        self._x: list[_MaskedRows] = []
        self._shared_x: Inputs = ()
        self._lacking = None
        if not per_fit:
            self._shared_x, self._lacking = predictors.shared(
                leaves, self.is_tuple, nan_policy == "omit", (self.m,)
            )
        elif not leaves:
            raise TypeError(
                f"with x_per_fit, x must be an array or a tuple, not {type(x).__name__}"
            )
        for i, leaf in enumerate(leaves if per_fit else ()):
            name = f"x[{i}]" if self.is_tuple else "x"
            leaf = batch_first(leaf, self.batch, self._axis, name)
            self._x.append(self._rows(leaf, leaf.shape[len(self.batch) :], name))
        self.x_rows = [leaf.values for leaf in self._x]
        self.row_length = self.m + sum(math.prod(rows.row_shape) for rows in self.x_rows)

    def _rows(self, array: NDArray[Any], row_shape: tuple[int, ...], name: str) -> _MaskedRows:
        mask = predictors.mask_of(array)
        return _MaskedRows(
            Rows(np.asarray(array), self.batch, row_shape, name),
            None if mask is None else Rows(mask, self.batch, row_shape, name),
        )

    def x_of(self, curve: int) -> Inputs:
        """All the arrays of one curve's x."""
        own = self._take_x(curve, curve + 1)[0]
        return tuple(rows[0] for rows in own) if own else self._shared_x

    def sigma_of(self, curve: int) -> Array | None:
        return None if self._sigma is None else self._sigma.values.take(curve, curve + 1)[0]

    def _take_x(self, start: int, stop: int) -> tuple[Inputs, list[Mask | None]]:
        omit = self._policy == "omit"
        taken = [
            predictors.without_gaps(
                x.values.take(start, stop), x.masked(start, stop), omit, (self.m,)
            )
            for x in self._x
        ]
        return tuple(values for values, _ in taken), [missing for _, missing in taken]

    def take(self, start: int, stop: int) -> Chunk:
        def where(name: str, row: int, point: int) -> str:
            index = list(position(start + row, self.batch))
            index.insert(self._axis, point)
            if name == "y":
                return subscript(name, tuple(index))
            own = (point,) if len(self._sigma_shape) == 1 else tuple(index)
            return subscript(name, observations.index_in(self._sigma_shape, own))

        y = self._y.values.take(start, stop)
        x, gaps = self._take_x(start, stop)
        gaps += [self._lacking, self._y.masked(start, stop)]
        if self._sigma is not None:
            gaps.append(self._sigma.masked(start, stop))
        keep = observations.points_to_keep(y, self._policy == "omit", *gaps)
        if self._policy == "raise":
            observations.require_usable(y, keep, self._counts, where)
        for rows in x:
            if (bad := np.isnan(rows).reshape(len(y), -1).any(axis=1, keepdims=True)).any():
                if self._policy == "raise":
                    which = subscript("fit", position(start + int(bad.argmax()), self.batch))
                    raise ValueError(f"x holds NaN in {which}")
                y = np.where(bad, np.nan, y)  # which the core takes as invalid data
        if self._sigma is None:
            return Chunk(x, y, keep, None)
        sigma = self._sigma.values.take_or_share(start, stop)
        # A sigma that is NaN because y is, as sqrt(y) would be, is no fault of its own.
        judged = keep if sigma.min() > 0 else ~np.isnan(y) & (True if keep is None else keep)
        return Chunk(x, y, keep, observations.weights(sigma, judged, where))
