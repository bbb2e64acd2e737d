"""Bringing the other arguments into line with the dimensions of y."""

import math
from typing import Any

import numpy as np

from pyminpack._input.axes import stands_for_a_coordinate
from pyminpack._input.containers import is_data_array, is_pandas, is_series_of_curves
from pyminpack._input.labels import (
    Axes,
    Labels,
    as_predictor,
    have_same_labels,
    is_labelled,
    labelled_parts,
    only_counts,
)
from pyminpack._input.predictors import has_parts
from pyminpack._input.rows import Shape


class Layout:
    """``points`` and ``fits`` are axes of y: those of one curve, and those of the batch."""

    def __init__(self, shape: Shape, points: Axes, y: Any = None) -> None:
        self.y_shape, self.points, self.labels = shape, points, Labels(y, len(shape))
        self.fits = tuple(axis for axis in range(len(shape)) if axis not in points)
        self.batch = tuple(shape[axis] for axis in self.fits)
        self.shape = tuple(shape[axis] for axis in points)

    def batch_first(self, array: Any) -> Any:
        """Of an array with the dimensions of y."""
        return np.transpose(array, self.fits + self.points)

    def index_in_y(self, fit: Shape, point: Shape) -> Shape:
        places = dict(zip(self.fits + self.points, fit + point, strict=True))
        return tuple(places[axis] for axis in range(len(places)))

    def sigma_axes(self, ndim: int) -> Axes:
        """A sigma with as many dimensions as a curve runs along it. Any other broadcasts to y."""
        depth = len(self.y_shape)
        if ndim == len(self.points) and self.fits:
            return self.points
        return tuple(range(max(depth - ndim, 0), depth))

    def labelled_sigma(self, sigma: Any) -> Any:
        if not is_labelled(sigma):
            return sigma
        if is_series_of_curves(sigma):
            return self._items_along(0, sigma, "sigma")
        every, usual = tuple(range(len(self.y_shape))), self.sigma_axes(sigma.ndim)
        if not self.fits and sigma.ndim == 2 * len(every) == 2:  # a covariance matrix
            return sigma if is_data_array(sigma) else self._labelled_covariance(sigma)
        return self.labels.lay_out(sigma, every, "sigma", usual)[0]

    def _items_along(self, axis: int, series: Any, name: str) -> list[Any]:
        """The items of a Series, in the order of y along that axis."""
        return list(self.labels.lay_out(series, (), name, (axis,))[0])

    def _labelled_covariance(self, frame: Any) -> Any:
        for _ in "rows", "columns":
            frame = self.labels.lay_out(frame, (), "sigma", (0,))[0].T
        return frame

    def sigma_like_y(self, sigma: Any, is_complex: bool) -> Any:
        """The array with the batch's dimensions in front, of length 1 where it is shared."""
        axes, shape = self.sigma_axes(sigma.ndim), self.y_shape
        fits = len(axes) == sigma.ndim and all(
            length in (1, shape[axis]) for length, axis in zip(sigma.shape, axes, strict=True)
        )
        if not fits and not self.fits:
            raise ValueError(
                f"sigma has shape {sigma.shape}; expected a number, the {shape} of y, or a "
                f"covariance matrix of {(math.prod(shape) << is_complex,) * 2}"
                + ", for the real parts and then the imaginary ones"
                * is_complex
            )
        # Beside images, one dimension could as well be the batch's as a row's.
        if not fits or (self.fits and 0 < sigma.ndim < len(self.points)):
            raise ValueError(
                f"sigma has shape {sigma.shape}; expected a number, {self.shape} for each point, "
                f"or the {shape} of y with 1 where it is shared, as in sigma[:, None] for each fit"
            )
        order = self.fits + self.points
        moved = np.transpose(sigma, [axes.index(axis) for axis in order if axis in axes])
        return moved[tuple(slice(None) if axis in axes else None for axis in order)]

    def per_fit(self, leaf: Any, name: str) -> Any:
        """An array of x that differs between fits, with the batch's dimensions in front."""
        depth = len(self.batch)
        if leaf.ndim == 0:
            return leaf.reshape((1,) * depth)
        if leaf.ndim == len(self.y_shape):
            leaf = self.batch_first(leaf)
        lengths = zip(leaf.shape, self.batch, strict=False)
        if leaf.ndim < depth or any(a not in (1, b) for a, b in lengths):
            raise ValueError(
                f"with x_per_fit, {name} must have the batch's dimensions {self.batch}, with 1 "
                f"where it is shared, as in {name}[None, :]; got shape {leaf.shape}"
            )
        return leaf

    def labelled_x(self, x: Any, per_fit: bool) -> tuple[Any, bool]:
        """x with its labels matched, and whether it differs between fits."""
        labels = self.labels
        if not (per_fit or is_labelled(x)):
            self._require_columns_in_order(x)
        if labels.array is None:
            if x is None and labels.is_own and len(self.points) == 1:
                return as_predictor(labels.indexes[self.points[0]]), per_fit
            several = type(x) is tuple or (type(x) is list and not per_fit)
            if not (is_labelled(x) or (several and has_parts(x) and any(map(is_labelled, x)))):
                return x, per_fit
        else:
            several = isinstance(x, tuple | list) and any(map(stands_for_a_coordinate, x))
            if several and per_fit and self._lists_the_fits(x):
                return x, True
            if x is None:
                names = tuple(labels.dims[axis] for axis in self.points)
                x, several = (
                    (names, True) if len(names) != 1 else (labels.coordinate(*names), False)
                )
        leaves = [self._resolved(leaf) for leaf in (x if several else [x])]
        batch = {labels.dims[axis] for axis in self.fits} if labels.array is not None else set()
        per_fit = per_fit or any(is_data_array(v) and batch & {*v.dims} for v in leaves)
        leaves = [self._matched(leaf, per_fit) for leaf in leaves]
        if not several:
            return leaves[0], per_fit
        return (leaves if type(x) is list and labels.array is None else tuple(leaves)), per_fit

    def _require_columns_in_order(self, x: Any) -> None:
        """A dict or a Dataset stays as it is. What has another length may be a table to look up."""
        for column in labelled_parts(x):
            if self.labels.array is None or not is_data_array(column):
                self._matched_by_index(column, False)
            elif column.shape and all(
                self.labels.array.sizes.get(dim) == length for dim, length in column.sizes.items()
            ):
                self.labels.require_aligned(column, "x")

    def _lists_the_fits(self, x: Any) -> bool:
        """Whether these DataArrays are one for each fit, and not several predictors."""
        along = {self.labels.dims[axis] for axis in self.points}
        return (len(x),) == self.batch and all(is_data_array(v) and {*v.dims} <= along for v in x)

    def _resolved(self, leaf: Any) -> Any:
        if self.labels.array is None or not isinstance(leaf, str):
            return leaf
        return self.labels.coordinate(leaf)

    def _matched(self, leaf: Any, per_fit: bool) -> Any:
        labels = self.labels
        if not is_labelled(leaf):
            return leaf
        if per_fit and is_series_of_curves(leaf):
            return self._items_along(0, leaf, "x")
        if labels.array is None or not is_data_array(leaf):
            return self._matched_by_index(leaf, per_fit)
        labels.require_aligned(leaf, "x")
        along = tuple(labels.dims[axis] for axis in self.points)
        if len(along) > 1 and {*along} & {*leaf.dims}:  # a grid, with a value at every point
            lacking = {dim: labels.array.sizes[dim] for dim in along if dim not in leaf.dims}
            leaf = leaf.expand_dims(lacking).transpose(..., *along)
        if not per_fit:
            return leaf
        own = leaf.ndim - len({*leaf.dims} & {labels.dims[axis] for axis in self.fits})
        laid = labels.lay_out(leaf, self.fits, "x", (None,) * own)[0]
        if own != len(along):
            return laid
        return np.transpose(
            laid, np.argsort(self.fits + self.points).tolist()
        )  # as `per_fit` expects

    def _matched_by_index(self, leaf: Any, per_fit: bool) -> Any:
        every = tuple(range(len(self.y_shape)))
        if not per_fit:
            # A table has a row for each point.
            usual = self.points if leaf.shape == self.shape else self.points[:1]
            if leaf.shape[: len(usual)] != self.shape[: len(usual)]:
                return leaf
            return self.labels.lay_out(leaf, (), "x", usual, reorder=False)[0]
        usual = every if leaf.ndim == len(every) else self.fits
        return self.labels.lay_out(leaf, every, "x", usual, reorder=False)[0]

    def item_for_each_fit(self, value: Any, name: str) -> Any:
        """A Series with an item for each curve of a Series of them."""
        if type(value) is tuple:
            return tuple(self.item_for_each_fit(part, name) for part in value)
        if not is_pandas(value):
            return value
        return self.labels.lay_out(value, (), name, (0,))[0]

    def runs_along_fits(self, value: Any) -> bool:
        """Whether its labels say that it has one number for each fit."""
        labels = self.labels
        if labels.array is not None and is_data_array(value):
            return value.ndim > 0 and {*value.dims} <= {labels.dims[axis] for axis in self.fits}
        if not is_pandas(value) or value.ndim != 1 or only_counts(value.index):
            return False
        return any(have_same_labels(value.index, labels.indexes[axis]) for axis in self.fits)

    def labelled_per_fit(self, value: Any, name: str, own: int) -> Any:
        """A value for each fit, followed by ``own`` dimensions for the parameters."""
        if not is_labelled(value):
            return value
        if self.fits and is_series_of_curves(value):
            return self._items_along(self.fits[0], value, name)
        is_named = own and self.labels.array is not None and is_data_array(value)
        if is_named and sum(dim not in self.labels.dims for dim in value.dims) != 1:
            raise ValueError(f"{name} needs one dimension for the parameters; got {value.dims}")
        depth = max(value.ndim - own, 0)
        usual = [*self.fits[max(len(self.fits) - depth, 0) :], *[None] * own]
        laid, placed = self.labels.lay_out(value, self.fits, name, usual)
        return laid[..., None] if placed and laid.ndim < len(self.fits) + own else laid
