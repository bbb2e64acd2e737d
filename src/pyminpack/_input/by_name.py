"""Seeing whatever is labelled with the parameters' names as a dict."""

import sys
from collections.abc import Collection, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from pyminpack._input.containers import (
    is_data_array,
    is_frame,
    is_instance,
    is_pandas,
    is_series_of_curves,
)
from pyminpack._warn import warn


def by_name(value: Any, names: Collection[str]) -> Mapping[Any, Any] | None:
    """None if it is to be read by position: it has no labels, or none is among the names."""
    if type(value) is np.ndarray or isinstance(value, np.recarray | np.void):
        fields = value.dtype.names
        return {field: value[field] for field in fields} if fields else None
    if isinstance(value, list) or type(value) is tuple:
        return _of_each_fit(value, names)
    if isinstance(value, Mapping):
        return value
    if isinstance(value, tuple):
        fields = getattr(value, "_fields", ())
        return dict(zip(fields, value, strict=True)) if _any_known(fields, names) else None
    if is_data_array(value):
        return _of_data_array(value, names)
    if is_frame(value):
        by_row = _is_by_row(value, names)
        frame = value.T if by_row and not {*names} <= {*value.columns} else value
        if not _any_known(frame.columns, names):
            return None
        # A table of results has other columns beside the parameters.
        known = [label for label in frame.columns if label in names]
        is_table = "chisq" in frame.columns or len(known) == len(names)
        return _once(known if is_table else list(frame.columns), frame.__getitem__)
    if is_pandas(value) and _any_known(value.index, names):
        return _once(list(value.index), value.__getitem__)
    return None


def labels_in(value: Any) -> tuple[Any, ...]:
    """The labels along the last dimension, if they are words."""
    labels: Any = getattr(value, "_fields", ()) if isinstance(value, tuple) else ()
    if is_pandas(value) and not is_series_of_curves(value):
        labels = value.axes[-1]
    elif is_data_array(value) and value.ndim == 1:
        labels = value.indexes.get(value.dims[0], ())
    return tuple(labels) if all(isinstance(label, str) for label in labels) else ()


def is_in_order(value: Any, names: Sequence[str], known: Mapping[Any, str]) -> bool:
    """Whether it has a label for each name, some of them foreign and the rest in their places.

    ``known`` gives the name for which each label stands that is not foreign.
    """
    labels = labels_in(value)
    if len(labels) != len(names) or "chisq" in labels or all(label in known for label in labels):
        return False
    if is_frame(value) and _is_by_row(value, known):
        return False
    pairs = zip(labels, names, strict=True)
    return all(known.get(label, name) == name for label, name in pairs) and not (
        is_shuffled_in_another_case(labels, names)
    )


def is_shuffled_in_another_case(labels: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a label such as "Tau" stands where some other parameter than tau does."""
    folded = [name.casefold() for name in names]
    pairs = zip(map(str.casefold, labels), folded, strict=False)
    return any(label != name and label in folded for label, name in pairs)


def with_lmfit_settings(p0: Any, bounds: Any, fixed: Any) -> tuple[Any, Any, Any]:
    """The three arguments, with what the Parameters of lmfit in p0 say about each."""
    if "lmfit" not in sys.modules or not isinstance(p0, Mapping):
        return p0, bounds, fixed
    own = {name: v for name, v in p0.items() if is_instance(v, "lmfit", "Parameter")}
    for name, parameter in own.items():
        if parameter.expr:
            raise ValueError(
                f"p0[{name!r}] is tied by the expression {parameter.expr!r}; write that into the "
                "model, and take the parameter out"
            )
    limits = {name: (v.min, v.max) for name, v in own.items() if v.min > -inf or v.max < inf}
    held = [name for name, parameter in own.items() if not parameter.vary]
    pairs = ("bounds", bounds, limits, "min and max"), ("fixed", fixed, held, "vary")
    for argument, given, implied, words in pairs:
        if implied and given is not None:
            warn(f"{argument} is used in place of the {words} in p0. Give only one of the two.")
    return (
        {**p0, **{name: parameter.value for name, parameter in own.items()}} if own else p0,
        (limits or None) if bounds is None else bounds,
        (held or None) if fixed is None else fixed,
    )


def _is_by_row(frame: Any, names: Collection[str]) -> bool:
    return _share_known(frame.index[:1000], names) > _share_known(frame.columns, names)


def _any_known(labels: Any, names: Collection[str]) -> bool:
    return any(isinstance(label, str) and label in names for label in labels)


def _share_known(labels: Any, names: Collection[str]) -> float:
    return sum(isinstance(label, str) and label in names for label in labels) / max(len(labels), 1)


def _once(labels: list[Any], pick: Any) -> dict[Any, Any]:
    values = {label: pick(label) for label in labels}
    if len(values) < len(labels):
        raise ValueError(f"p0, bounds and fixed may name each parameter once; got {labels}")
    return values


def _of_data_array(value: Any, names: Collection[str]) -> Mapping[Any, Any] | None:
    worded = [
        (key, np.ravel(coordinate.values).tolist())
        for key, coordinate in value.coords.items()
        if (key == "param" and coordinate.ndim < 2)
        or (coordinate.ndim == 1 and coordinate.dtype.kind in "OUT")
    ]
    if not worded:
        return None
    # The labels of the fits may be letters too.
    key, labels = max(worded, key=lambda pair: (pair[0] == "param", _share_known(pair[1], names)))
    if key != "param" and not _any_known(labels, names):
        return None
    if not (dims := value[key].dims):
        return {labels[0]: value.drop_vars(key)}
    return _once(labels, lambda label: value.isel({dims[0]: labels.index(label)}, drop=True))


def _of_each_fit(rows: Any, names: Collection[str]) -> Mapping[Any, Any] | None:
    """A list with a labelled item for each fit."""
    if not rows or type(rows[0]) in (float, int, list, np.float64):
        return None
    found = [by_name(row, names) for row in rows if type(row) not in (list, tuple)]
    named = [row for row in found if row is not None]
    if not named:
        return None
    if len(named) < len(rows) or any(row.keys() != named[0].keys() for row in named):
        raise ValueError("in p0, bounds or fixed, every fit must name the same parameters")
    return {key: [row[key] for row in named] for key in named[0]}
