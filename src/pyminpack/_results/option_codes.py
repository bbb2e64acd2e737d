"""The options of a run as one number, which each fit of a Dataset carries through any join.

Its lowest digits are the loss and ``absolute_sigma``. The rest is a checksum of the other options
that an interval depends on, and that finding a fit's cost again would not show. The whole fits the
32-bit integers of a netCDF 3 file.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyminpack._input.curves import Stack
from pyminpack._input.settings import LOSSES
from pyminpack._running.fits import Run


def code_of(run: Run) -> int:
    settings = run.settings
    checksum = zlib.crc32(settings.is_fixed.tobytes() + np.float64(settings.f_scale).tobytes())
    if run.source is not None and isinstance(curves := run.source.problem.curves, Stack):
        for bounds in curves.arrays.lower, curves.arrays.upper:
            if bounds is not None:
                checksum = zlib.crc32(_bytes_of(bounds), checksum)
    return 100 * (checksum & 0xFFFFFF) + 10 * settings.absolute_sigma + settings.loss


def _bytes_of(table: Any) -> bytes:
    if not isinstance(table, np.ndarray):  # dask names an array for its contents
        return str(table.name).encode()
    return table[tuple(slice(None if stride else 1) for stride in table.strides)].tobytes()


def shared_options(codes: NDArray[Any]) -> dict[str, Any]:
    """The loss and ``absolute_sigma``, which all of these codes must agree on."""
    losses, flags = {*(codes % 10).tolist()} or {0}, {*(codes // 10 % 10).tolist()} or {0}
    if len(losses) > 1 or not losses <= {*range(len(LOSSES))}:
        raise mixed("loss")
    if len(flags) > 1:
        raise mixed("absolute_sigma")
    return {"loss": LOSSES[int(losses.pop())], "absolute_sigma": bool(flags.pop())}


def mixed(option: str) -> ValueError:
    return ValueError(
        f"this Dataset joins fits that differ in {option}, which one result cannot hold; select "
        "the fits of one call to fit_many first"
    )
