"""The numbers that fits give."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.rows import Shape
from pyminpack._validate import Array

_INTC, _INT8 = np.dtype(np.intc), np.dtype(np.int8)


class Tables(NamedTuple):
    """Each has the batch's dimensions in front. The extension fills in all but the last two."""

    params: Array
    cov: Array
    stderr: Array
    chisq: Array
    counts: NDArray[np.intc]  # status, info, nfev, njev, dof, rank, refined
    marks: NDArray[np.int8]
    f_scale: Array | None = None  # where it was found from the residuals
    p0: Array | None = None  # the start, given or found
    hits: NDArray[np.intc] | None = None  # after a search: how many starts reached the best minimum

    def map(self, change: Any) -> "Tables":
        """The same change to each table that is there."""
        return Tables._make([None if table is None else change(table) for table in self])

    def put(self, rows: Any, other: "Tables") -> None:
        """Write into these rows what both have."""
        for table, values in zip(self, other, strict=True):
            if table is not None and values is not None:
                table[rows] = values


def new_tables(batch: Shape, n: int, f_scale: bool = False, p0: Array | None = None) -> Tables:
    empty = np.empty
    row = (*batch, n)
    return Tables(
        empty(row), empty((*row, n)), empty(row), empty(batch), empty((*batch, 7), _INTC),
        empty(row, _INT8), empty(batch) if f_scale else None, p0,
    )  # fmt: skip
