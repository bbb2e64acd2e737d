"""The solves that are recorded: each is a family name, a problem and the driver's options."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyminpack.conformance._suite import functions
from pyminpack.conformance._suite.draw import Draw
from pyminpack.conformance._suite.functions import Problem
from pyminpack.conformance._suite.kernel_cases import aimed_cases, random_cases

Solves = Iterator[tuple[str, Problem, dict[str, Any]]]


def _shape(draw: Draw, driver: str, n: int) -> tuple[int, int]:
    return n if driver.startswith("hybr") else n + draw.integer(0, 3), n


def random_solves(driver: str) -> Solves:
    for texture, count in (("plain", 16), ("grid", 20), ("sparse", 10), ("graded", 6)):
        for k in range(count):
            draw = Draw(driver, texture, k)
            m, n = _shape(draw, driver, 1 + k % 5)
            tolerance = draw.choice((1e-8, 1e-8, 1e-3, 1e-13, 0.0))
            options = {
                "ftol": draw.choice((tolerance, tolerance, 0.0)),
                "xtol": draw.choice((tolerance, tolerance, 0.0)),
                "gtol": draw.choice((0.0, 0.0, 1e-4)),
                "maxfev": draw.choice((15, 40)),
                "factor": draw.choice((100.0, 100.0, 1.0, 0.1)),
                "epsfcn": draw.choice((0.0, 0.0, 1e-10)),
                "diag": draw.choice((None, None, np.abs(draw.plain(n)) + 0.25)),
            }
            band = None
            if driver == "hybrd" and k % 3 == 2:
                band = options["ml"], options["mu"] = draw.integer(0, 1), draw.integer(0, 2)
            yield texture, functions.quadratic(draw, texture, m, n, band), options
    draw = Draw(driver, "large")
    yield "large", functions.quadratic(draw, "plain", *_shape(draw, driver, 18)), {"maxfev": 6}
    for nprint in (1, 2, 3):
        yield "monitor", functions.valley((-1.2, 1)), {"nprint": nprint, "maxfev": 25}
    for maxfev in range(1, 9):
        yield "maxfev", functions.valley((-1.2, 1)), {"maxfev": maxfev}


def simple_solves(driver: str, epsilon: float) -> Solves:
    """For the drivers that take a tolerance alone."""
    for texture, count in (("plain", 6), ("grid", 4)):
        for k in range(count):
            draw = Draw(driver, "simple", texture, k)
            problem = functions.quadratic(draw, texture, *_shape(draw, driver, 1 + k % 4))
            yield texture, problem, {"tol": draw.choice((1e-2, 1e-4, 1e-8))}
    yield "valley", functions.valley((-1.2, 1)), {"tol": 1e-8}
    # From here the first radius, and so the built-in factor, decides the first step.
    yield "valley", functions.valley((1e-3, 1e-4)), {"tol": 1e-3}
    if driver != "lmder":  # in which it brings a NaN to a max
        yield "chain", functions.chain(4), {"tol": 0.5}
    for n in (1, 2):
        yield "endless", functions.squares(n, 0.0), {"tol": 0.0}
        yield "rootless", functions.squares(n, 1.0), {"tol": 1e-6}
    yield "rootless", functions.squares(1, 1e-3), {"tol": 0.0}
    if driver.startswith("lm"):
        for cosine in (0.5 * epsilon, 1e-300):
            steered = functions.Steered(driver, [], math.sqrt(epsilon), start=cosine, floor=1.0)
            yield "orthogonal", steered.problem, {"tol": 0.0}


def kernel_solves(epsilon: float) -> Solves:
    """Solves that end with the first factorisation, which shows enorm and qrfac from outside.

    They let a target that exposes only its drivers be blamed more exactly.
    """
    for routine, name in (("enorm", "x"), ("qrfac", "a")):
        for _, inputs in (*random_cases(routine), *aimed_cases(routine, epsilon, math.inf)):
            matrix = np.array(inputs[name], dtype=np.float64)
            matrix = matrix[:, None] if matrix.ndim == 1 else matrix
            m, n = matrix.shape
            if n <= m <= 9 and (np.abs(matrix) < 1e300).all():
                yield f"via_{routine}", functions.at_a_root(matrix), {}
    for k in range(32):
        yield "via_fused", functions.at_a_root(Draw("via fused", k).plain(9, 1)), {}
