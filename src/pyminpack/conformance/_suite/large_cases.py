"""Cases large enough for the paths of a MINPACK that works in blocks, panels or vector lanes."""

from collections.abc import Iterator

import numpy as np

from pyminpack._validate import Array
from pyminpack.conformance._suite import functions
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._suite.driver_cases import Solves
from pyminpack.conformance._suite.kernel_cases import RANDOM, Family


def large_kernel_cases(routine: str) -> Family:
    sizes = [(9, 9), (19, 10), (23, 17), (37, 35)]
    if routine == "r1updt":
        sizes += [(61, 58), (64, 7)]
    for m, n in sizes:
        for texture in ("plain", "sparse"):
            yield "large", RANDOM[routine](Draw(routine, texture, m, n), texture, m, n)
    if routine == "qrfac":
        for a in _hard_matrices():
            yield "large", {"m": a.shape[0], "n": a.shape[1], "a": a, "pivot": True}
        for m, n in ((22, 21), (20, 22)):
            a = Draw("unpivoted", m, n).plain(m, n)
            a[:, 2] = 0
            yield "large", {"m": m, "n": n, "a": a, "pivot": False}


def _hard_matrices() -> Iterator[Array]:
    draw = Draw("hard matrices")
    yield draw.plain(300, 4)
    yield draw.plain(67, 23)
    yield draw.plain(30, 44)
    # Most columns are too short to be the next pivot.
    yield draw.plain(44, 39) * draw.graded(39)
    yield np.zeros((64, 8))
    for exponent in (-400, 400):
        yield np.ldexp(draw.grid(36, 33), exponent)
    for m, n in ((40, 15), (38, 33)):
        # Copied columns lose their norms to cancellation, early and late. Zero ones come last.
        a = draw.plain(m, n)
        a[:, 0] *= 4
        a[:, 5], a[:, 9] = a[:, 0], a[:, 3]
        a[:, [2, 7]] = 0
        yield a


def large_solves(driver: str) -> Solves:
    """A few steps each, on a linear function."""
    draw = Draw(driver, "large solves")
    matrices: list[Array] = []
    if driver == "lmder":
        matrices = [a for a in _hard_matrices() if a.shape[0] >= a.shape[1]]
    elif driver == "hybrj":
        matrices = [draw.plain(n, n) for n in (21, 66)]
    elif driver == "lmstr":
        matrices = [draw.sparse(35, 33)]
    for a in matrices:
        problem = functions.affine(a, draw.plain(len(a)) * np.abs(a).max())
        yield "large", problem, {"maxfev": 3 if driver == "hybrj" else 2, "factor": 0.1}
