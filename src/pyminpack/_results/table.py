"""A table with a row for each fit."""

from collections.abc import Hashable
from typing import Any

from pyminpack._input import relabel
from pyminpack._results import scores
from pyminpack._results.places import Places, free_name
from pyminpack._running.fits import Run
from pyminpack._status import STATUSES
from pyminpack._validate import Array


def row_index(places: Places) -> Any:
    levels = [(label.name, places.along(label)) for label in places.labels if label.is_index]
    return relabel.row_index(levels or [(None, [0])])


def data_frame(run: Run, places: Places, ends: tuple[Array, Array] | None) -> Any:
    rows, n = scores.in_rows(run.tables), len(run.names)
    columns: dict[Hashable, Any] = {}
    taken = {*run.names, *(label.name for label in places.labels)}

    def add(name: str, values: Any) -> None:
        columns[free_name(name, taken | {*columns})] = values

    for j, name in enumerate(run.names):
        columns[name] = rows.params[:, j]
        add(f"{name}_stderr", rows.stderr[:, j])
        for side, table in zip(("lower", "upper"), ends or (), strict=False):
            add(f"{name}_{side}", table.reshape(-1, n)[:, j])
    add("chisq", rows.chisq)
    add("redchi", scores.reduced_chisq(rows))
    add("dof", scores.count(rows, "dof"))
    add("success", scores.success(rows))
    add("status", relabel.categories(scores.count(rows, "status"), STATUSES))
    for label in places.labels:
        if not label.is_index:
            key = f"{label.name}_coordinate" if label.name in columns else label.name
            columns[key] = places.along(label)
    return relabel.data_frame(columns, row_index(places))
