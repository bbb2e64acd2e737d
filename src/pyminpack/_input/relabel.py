"""Putting the labels of y back on results."""

import sys
from collections.abc import Collection, Hashable, Mapping
from typing import Any

from pyminpack._input.labels import BatchLabels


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
