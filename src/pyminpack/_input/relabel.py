"""Putting the labels of y back on results. Only here do results meet pandas and xarray."""

import contextlib
import datetime
import re
import sys
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pyminpack._input.containers import is_data_array, is_instance
from pyminpack._input.labels import BatchLabels, Labels
from pyminpack._input.rows import Shape
from pyminpack._warn import warn


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_dataframe() needs pandas: pip install pandas") from error
    return pandas


def row_index(levels: Sequence[tuple[Hashable, Any]]) -> Any:
    names, values = zip(*levels, strict=True)
    if len(levels) == 1:
        return _pandas().Index(values[0], name=names[0], tupleize_cols=False)
    return _pandas().MultiIndex.from_arrays(values, names=names)


def data_frame(columns: Mapping[Hashable, Any], index: Any) -> Any:
    return _pandas().DataFrame(columns, index, copy=True)


def categories(codes: Any, members: Sequence[Any]) -> Any:
    """A column whose members stay themselves in a groupby, which makes integers of an IntEnum."""
    return _pandas().Categorical.from_codes(codes, _pandas().Index(members, object), ordered=True)


def is_labelled_mask(key: Any) -> bool:
    is_labelled = is_data_array(key) or is_instance(key, "pandas", "Series")
    return is_labelled and key.dtype.kind == "b"


def mask_in_order(mask: Any, index: Any, shape: Shape, dims: tuple[Hashable, ...]) -> Any:
    """A labelled mask as a plain one, for fits that have this row index and these dimensions."""
    if is_data_array(mask):
        if not dims or None in dims:
            return mask.values
        if not {*mask.dims} <= {*dims}:
            raise IndexError(f"the mask has the dimensions {mask.dims}, but the fits have {dims}")
        for axis, dim in enumerate(dims):
            if dim not in mask.dims:
                mask = mask.expand_dims({dim: np.arange(shape[axis])})
        mask = mask.transpose(*dims)
        for dim, own in mask.indexes.items():
            if dim in index.names and not own.unique().equals(index.unique(dim)):
                if own.equals(_pandas().RangeIndex(len(own))):
                    continue
                raise IndexError(
                    f"the mask has other labels along {dim!r} than the fits; reindex it"
                )
        return mask.values
    if len(mask) != len(index):
        raise IndexError(f"the mask has {len(mask)} rows, but there are {len(index)} fits")
    if not mask.index.equals(index):
        if (
            mask.index.is_unique
            and mask.index.nlevels == index.nlevels
            and index.isin(mask.index).all()
        ):
            mask = mask.reindex(index)
        elif not any(i.equals(_pandas().RangeIndex(len(i))) for i in (mask.index, index)):
            raise IndexError("the mask has other labels than the fits; pass mask.to_numpy()")
    return mask.to_numpy(bool, na_value=False).reshape(shape)


class Stored(NamedTuple):
    """Labels without Python objects."""

    values: Any
    zone: str | None = None  # of times, which are in UTC
    missing: Any = None  # flags, if some of the text stands for no label


def storable(values: Any) -> Stored:
    """Odd labels become text."""
    if getattr(values, "tz", None) is not None:
        return Stored(values.tz_convert(None).to_numpy(), _zone_name(values))
    array = np.asarray(values)
    if array.dtype.kind not in "OT":
        return Stored(array)
    missing = np.asarray(_pandas().isna(array.astype(object)))
    items = np.where(missing, np.nan, array.astype(object))
    are_real = all(isinstance(item, Real) for item in items.flat)
    if are_real and (numbers := np.array(items.tolist())).dtype.kind != "O":
        return Stored(numbers)
    text = np.array([str(item) for item in items.flat], str).reshape(array.shape)
    return Stored(text, None, missing if missing.any() else None)


def _zone_name(times: Any) -> str:
    """One under which pandas finds the same local times again."""
    names = [str(times.tz)]
    if path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", names[0]):  # dateutil's
        names = [path[1]]
    if (offset := times.tz.utcoffset(None)) is not None:
        names.append(str(datetime.timezone(offset)))
    for name in names:
        with contextlib.suppress(LookupError, ValueError):
            if times.tz_convert(name).tz_localize(None).equals(times.tz_localize(None)):
                return name
    warn(
        f"the time zone {times.tz} of the labels has no name to save, so they will load in UTC. "
        "Convert them to a named zone, like 'Europe/Paris', to keep it."
    )
    return "UTC"


def restored(stored: Stored) -> Any:
    """Without pandas, times stay in UTC."""
    values, zone, missing = stored
    if missing is not None:
        return np.where(missing, np.nan, values.astype(object))
    if zone is None:
        return values
    try:
        times = _pandas().DatetimeIndex(values, tz="UTC")
    except ImportError:
        return values
    try:
        return times.tz_convert(zone)
    except (LookupError, ValueError):
        warn(f"the time zone {zone} of the labels is not known here, so they are in UTC.")
        return times


def require_free_names(labels: BatchLabels, needed: Collection[str]) -> None:
    if taken := {*labels.dims, *(labels.coords or ())} & {*needed}:
        raise ValueError(f"y uses the name {taken.pop()!r}, which the result needs; rename it")


def dataset(
    labels: BatchLabels,
    variables: Mapping[str, tuple[tuple[str, ...], Any]],
    coords: Mapping[Hashable, Any],
    attrs: Mapping[str, Any],
) -> Any:
    """Each variable is its own dimensions, which follow the batch's, and its array."""
    laid_out = {name: (labels.dims + dims, array) for name, (dims, array) in variables.items()}
    return sys.modules["xarray"].Dataset(laid_out, {**(labels.coords or {}), **coords}, attrs)


def labels_of(array: Any) -> BatchLabels | None:
    return Labels(array, array.ndim).of_batch(tuple(range(array.ndim)))


def labelled_like(like: Any, values: Any, name: str, own: BatchLabels | None = None) -> Any:
    """A DataArray with the labels of ``like``, followed by its ``own`` dimensions, if any."""
    extra = tuple(f"{name}_{k}" for k in range(values.ndim - like.ndim))
    dims, coords = (extra, {}) if own is None else (own.dims, own.coords or {})
    array = sys.modules["xarray"].DataArray(values, like.coords, like.dims + dims, name)
    return array.assign_coords({k: v for k, v in coords.items() if k not in like.coords})


class _Member:
    """An attribute of some Datasets. On any other, xarray's lookup goes on as without it."""

    def __init__(
        self, name: str, get: Callable[[Any], Any], applies: Callable[[Any], bool]
    ) -> None:
        self._name, self._get, self._applies = name, get, applies

    def __get__(self, dataset: Any, owner: Any = None) -> Any:
        name = self._name
        if dataset is None:
            return self
        is_taken = name in dataset.variables or name in dataset.dims or name in dataset.attrs
        if is_taken or not self._applies(dataset):
            raise AttributeError(name)
        return self._get(dataset)


def extend_datasets(
    members: Mapping[str, Callable[[Any], Any]], applies: Callable[[Any], bool]
) -> None:
    """Give these attributes to the Datasets that they apply to.

    A subclass would not do, since xarray's own tests of equality compare types. Nor would its
    accessors, which hide a variable of the same name in every Dataset of the process.
    """
    dataset_type = sys.modules["xarray"].Dataset
    for name, get in members.items():
        if not hasattr(dataset_type, name):
            setattr(dataset_type, name, _Member(name, get, applies))
