"""Batches of models with guards, complex numbers and convolutions, on one core.

Each is timed beside a loop over SciPy's curve_fit. lmfit's gaussian is also timed beside the same
formula without its calls of max. Exits with 1 if those make it more than 1.3 times as slow.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from lmfit import lineshapes
from scipy.optimize import curve_fit
from timing import machine, medians, stopwatch, table

import pyminpack as mp

MOST_FOR_GUARDS = 1.3
TIMES = np.linspace(0, 25, 256)
RESPONSE = np.exp(-(((TIMES - 2) / 0.4) ** 2))
ROOT_2PI = np.sqrt(2 * np.pi)


def bare_gaussian(x: Any, amplitude: float, center: float, sigma: float) -> Any:
    height = amplitude / (ROOT_2PI * sigma)
    return height * np.exp(-((1.0 * x - center) ** 2) / (2 * sigma**2))


def impedance(w: Any, series: float, parallel: float, tau: float) -> Any:
    z = series + parallel / (1 + 1j * w * tau)
    return np.concatenate([z.real, z.imag])


def reconvolution(t: Any, height: float, tau: float, background: float) -> Any:
    return np.convolve(RESPONSE, height * np.exp(-t / tau))[: len(t)] + background


class Work(NamedTuple):
    model: Callable[..., Any]
    x: Any
    truth: tuple[float, ...]
    fits: int

    def curves(self, scale: float) -> Any:
        rng = np.random.default_rng(0)
        spread = rng.uniform(0.85, 1.15, (max(int(self.fits * scale), 8), len(self.truth)))
        y = np.array([self.model(self.x, *p) for p in self.truth * spread])
        return y + rng.normal(0, 0.01 * np.ptp(y), y.shape)


LINE = np.linspace(-5, 5, 64)
WORK = {
    "lmfit's gaussian, 64 points": Work(lineshapes.gaussian, LINE, (3, 0.4, 0.9), 40_000),
    "lmfit's voigt, 64 points": Work(lineshapes.voigt, LINE, (3, 0.4, 0.7, 0.5), 4000),
    "impedance, 50 frequencies": Work(impedance, np.logspace(-2, 2, 50), (0.5, 2, 1), 20_000),
    "reconvolution, 256 points": Work(reconvolution, TIMES, (1, 3, 0.2), 2000),
}


def batch(work: Work, y: Any, jac: Any = None) -> None:
    fits = mp.fit_many(work.model, work.x, y, work.truth, jac=jac, workers=1)
    if fits.engine != "native" or not fits.success.all():
        raise RuntimeError(f"{work.model.__name__} failed or fell back: {fits.fallback}")


def loop(work: Work, y: Any) -> None:
    for row in y:
        curve_fit(work.model, work.x, row, work.truth)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="of the number of curves")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    rows, ratio = [], 0.0
    for name, work in WORK.items():
        y = work.curves(options.scale)
        few = y[: max(int(300 * options.scale), 8)]
        rivals = {
            "differences": stopwatch(functools.partial(batch, work, y), len(y)),
            "exact": stopwatch(functools.partial(batch, work, y, "exact"), len(y)),
            "curve_fit": stopwatch(functools.partial(loop, work, few), len(few)),
        }
        if work.model is lineshapes.gaussian:
            bare = work._replace(model=bare_gaussian)
            rivals["bare"] = stopwatch(functools.partial(batch, bare, y), len(y))
        seconds = medians(rivals, options.rounds)
        if "bare" in seconds:
            ratio = seconds["differences"] / seconds.pop("bare")
        gain = seconds["curve_fit"] / seconds["differences"]
        rows.append([name, *(f"{1e6 * each:.1f}" for each in seconds.values()), f"{gain:.1f}x"])
    header = ["µs a fit", "`fit_many`", 'with `jac="exact"`', "`curve_fit`", "Gain"]
    print(machine(), table(header, rows), sep="\n\n")
    print(f"\nlmfit's gaussian takes {ratio:.2f} times as long as the formula without its guards.")
    return int(ratio > MOST_FOR_GUARDS)


if __name__ == "__main__":
    sys.exit(main())
