"""Inputs for chkder, the one routine that calls the C library, for a logarithm."""

import decimal
import math

import numpy as np

from pyminpack._validate import Array
from pyminpack.conformance._suite.draw import Draw, nudge
from pyminpack.conformance._suite.kernel_cases import INF, NAN, Family


def chkder_cases(epsilon: float) -> Family:
    step = math.sqrt(epsilon)
    for k in range(24):
        draw = Draw("chkder", k)
        texture = ("plain", "sparse", "graded")[k % 3]
        m, n = 1 + k % 7, 1 + k % 4
        x, fjac = draw.of(texture, n), draw.plain(m, n)
        slopes = np.zeros(m)
        for j in range(n):
            slopes += (abs(x[j]) or 1.0) * fjac[:, j]
        fvec, fvecp = np.array([_row(draw, slope, epsilon) for slope in slopes.tolist()]).T
        for mode in (1, 2):
            yield texture, _inputs(x, fvec, fjac, fvecp, mode)
    # Rows of fvec, fvecp and the slope. None of them reaches the logarithm.
    rows = [(0, step, 1), (-step, 0, 1), (0, 0, 0), (1, 1, 0), (1, 2, 0), (1, -1, -2 / step)]
    for places in (50, 99, 100, 101, 102, 200):
        rows += [(1, nudge(1.0, places), (nudge(1.0, places) - 1) / step)]
    yield "edge", _columns(rows)
    yield "nan", _columns([(NAN, 1, 1), (1, NAN, 1), (1, 2, NAN), (1, INF, 1), (INF, 1, 1)])


def _inputs(x: Array, fvec: Array, fjac: Array, fvecp: Array, mode: int) -> dict[str, object]:
    sizes = {"m": fvec.size, "n": x.size}
    return {**sizes, "x": x, "fvec": fvec, "fjac": fjac, "fvecp": fvecp, "mode": mode}


def _columns(rows: list[tuple[float, float, float]]) -> dict[str, object]:
    fvec, fvecp, slopes = np.array(rows).T
    return _inputs(np.ones(1), fvec, slopes, fvecp, 2)


def _row(draw: Draw, slope: float, epsilon: float) -> tuple[float, float]:
    """Two values of a residual whose score any reasonable ``log10`` gives alike."""
    step = math.sqrt(epsilon)
    while True:
        before = draw.number(-2, 2)
        after = before + step * slope * (1 + draw.magnitude(-34, 3))
        error = step * abs((after - before) / step - slope) / (abs(before) + abs(after))
        if not epsilon < error < step or _logarithm_is_nearly_a_double(error):
            return before, after


def _logarithm_is_nearly_a_double(value: float) -> bool:
    context = decimal.Context(prec=25, rounding=decimal.ROUND_HALF_EVEN, traps=[])
    exact = context.log10(decimal.Decimal.from_float(value))
    miss = context.subtract(exact, decimal.Decimal.from_float(float(exact)))
    return abs(float(miss)) < 0.2 * math.ulp(float(exact))
