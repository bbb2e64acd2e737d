"""Which dimensions of y run along a curve."""

from typing import Any

import numpy as np

from pyminpack import _validate as check
from pyminpack._input.containers import is_data_array, is_frame, is_instance, is_pandas
from pyminpack._input.labels import Axes, Labels, as_predictor, have_same_labels, only_counts
from pyminpack._warn import warn


def stands_for_a_coordinate(leaf: Any) -> bool:
    return isinstance(leaf, str) or is_data_array(leaf)


def point_axes(y: Any, ndim: int, x: Any, axis: Any, dim: Any, per_fit: bool) -> Axes:
    """The axes of a batch that run along a curve, from ``dim``, ``axis`` or the labels of x."""
    if ndim == 0:
        raise ValueError("y must have at least one dimension")
    if dim is not None:
        if not is_data_array(y):
            raise TypeError(
                f"dim is for an xarray.DataArray, but y is {type(y).__name__}; use axis"
            )
        several = type(dim) is list or (type(dim) is tuple and dim not in y.dims)
        names = dim if several else [dim]
        if not all(getattr(name, "__hash__", None) and name in y.dims for name in names):
            raise ValueError(f"dim is {dim!r}, but y has the dimensions {y.dims}")
        return _distinct([y.dims.index(name) for name in names], ndim, "dim", dim)
    if axis is None:
        leaves = x if isinstance(x, tuple | list) else [x]
        if is_data_array(y) and any(map(stands_for_a_coordinate, leaves)):
            return _axes_of_x(y, leaves)
        return (ndim - 1 if per_fit else _axis_labelled_like(x, Labels(y, ndim)),)
    if is_frame(y) and isinstance(axis, str):
        check.choice(axis, "axis", ("index", "columns"))
        return (int(axis == "columns"),)
    numbers = [check.integer(a, "axis") for a in (axis if type(axis) in (tuple, list) else [axis])]
    if not all(-ndim <= number < ndim for number in numbers):
        raise ValueError(f"axis is {axis}, but y has {ndim} dimensions")
    return _distinct(numbers, ndim, "axis", axis)


def warn_if_transposed(axes: Axes, shape: tuple[int, ...]) -> None:
    """The order of ``axis`` is that of an image's axes, though in NumPy's sums it means nothing."""
    rising = tuple(sorted(axes))
    if axes != rising and [shape[a] for a in axes] == [shape[a] for a in rising]:
        warn(
            f"axis={axes} transposes each image. Pass axis={rising} to fit the images as they "
            "are, and transpose y first if that is meant."
        )


def _distinct(numbers: list[int], ndim: int, name: str, given: Any) -> Axes:
    axes = tuple(number % ndim for number in numbers)
    if not axes or len({*axes}) < len(axes):
        raise ValueError(f"{name} is {given!r}; it must name one or more dimensions, each once")
    return axes


def _axis_labelled_like(x: Any, labels: Labels) -> int:
    """The last, unless x carries the labels of another. Numbers that equal them may be chance."""
    indexes, last = labels.indexes, len(labels.indexes) - 1
    if not (labels.is_own and last):
        return last
    own = x if is_instance(x, "pandas", "Index") else None
    if is_pandas(x) or (is_data_array(x) and x.ndim == 1):
        own = x.index if is_pandas(x) else x.indexes.get(x.dims[0])
    shared = [axis for axis, index in enumerate(indexes) if have_same_labels(own, index)]
    if len(shared) == 1 and not only_counts(own):
        return shared[0]
    for axis, index in enumerate(indexes):
        if index is not None and not only_counts(index) and _holds(x, as_predictor(index)):
            shared.append(axis)
    if shared and last not in shared and indexes[last] is not None:
        warn(
            f"x matches the labels along axis {shared[0]} of y, but the curves are taken along the "
            f"last axis. Pass axis={shared[0]} or axis=-1 to say which is meant."
        )
    return last


def _holds(x: Any, labels: Any) -> bool:
    is_vector = type(x) is np.ndarray or is_pandas(x)
    if labels is None or not is_vector or x.shape != labels.shape or len(x) < 2:
        return False
    return bool(x.dtype == labels.dtype and np.array_equal(x, labels))


def _axes_of_x(y: Any, x: Any) -> Axes:
    """The last dimension, unless x does not run along it."""
    labels, last = Labels(y, y.ndim), y.ndim - 1
    leaves = [v for v in x if stands_for_a_coordinate(v)]
    spans = [(labels.coordinate(v) if isinstance(v, str) else v).dims for v in leaves]
    axes = [axis for axis, dim in enumerate(y.dims) if any(dim in span for span in spans)]
    has_its_own = any(dim not in y.dims for span in spans for dim in span)
    if not axes or has_its_own:
        return (last,)
    if last in axes:
        if spans[0] and y.dims[last] not in spans[0]:
            warn(
                f"x[0] runs along {spans[0]}, but the curves are taken along {y.dims[last]!r}, "
                "the last dimension of y. Pass dim to say which is meant."
            )
        return (last,)
    if len(axes) > 1:
        names = " or ".join(repr(y.dims[axis]) for axis in axes)
        raise ValueError(f"x does not say whether the curves run along {names}; pass dim")
    return (axes[0],)
