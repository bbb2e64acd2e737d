"""pyminpack.compat beside the installed SciPy, on the same calls.

python benchmarks/compat.py [--quick]

Both use IEEE constants, so that they take the same steps. The first table is a loop of curve_fit
over the curves of the `peak` batch, and the second has single calls of every function. Exits with 1
if the loop is under 4 times as fast as SciPy's, or if SciPy is ever faster.
"""

import argparse
import functools
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import scipy.optimize
import workloads
from timing import machine, medians, stopwatch, table

from pyminpack import compat

Call = tuple[str, tuple[Any, ...], dict[str, Any]]


def rosenbrock(x: Any, a: float = 10) -> Any:
    return [a * (x[1] - x[0] ** 2), 1 - x[0]]


def rosenbrock_jacobian(x: Any) -> Any:
    return [[-20 * x[0], 10], [-1, 0]]


def tridiagonal(x: Any) -> Any:
    f = (3 - 2 * x) * x + 1
    f[1:] -= x[:-1]
    f[:-1] -= 2 * x[1:]
    return f


def peak(x: Any, a: float, mu: float, s: float, c: float) -> Any:
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


def peak_jacobian(x: Any, a: float, mu: float, s: float, c: float) -> Any:
    z = (x - mu) / s
    bell = np.exp(-z * z / 2)
    return np.array([bell, a * bell * z / s, a * bell * z * z / s, np.ones_like(x)]).T


def calls() -> dict[str, Call]:
    rng = np.random.default_rng(0)
    x, long_x = np.linspace(-5, 5, 64), np.linspace(-5, 5, 20000)
    y, long_y = (peak(t, 3, 0.4, 0.9, 1) + rng.normal(0, 0.1, t.size) for t in (x, long_x))
    p0, valley = (2.5, 0, 1.2, 0.8), (rosenbrock, [-1.2, 1])
    fit, misfit = (peak, x, y, p0), (lambda p: peak(x, *p) - y, p0)
    line = (lambda x, a, b: a * x + b, x, y)
    slopes = rosenbrock_jacobian
    covariance = 0.01 * 0.5 ** np.abs(np.subtract.outer(np.arange(64), np.arange(64)))
    gaps = np.where(np.arange(64) % 9, y, np.nan)
    dense = rng.normal(size=(400, 60))
    wide = (lambda p: np.tanh(dense @ p) - 0.1, np.zeros(60))
    return {
        "x - 1, started at the root": ("fsolve", (lambda x: x - 1, 1.0), {}),
        "a scalar x² - 2": ("fsolve", (lambda x: x[0] ** 2 - 2, 1), {}),
        "Rosenbrock": ("fsolve", valley, {}),
        "Rosenbrock, `args`": ("fsolve", valley, {"args": (10,)}),
        "Rosenbrock, `fprime`": ("fsolve", valley, {"fprime": slopes, "full_output": True}),
        "tridiagonal, n = 200, `band`": ("fsolve", (tridiagonal, -np.ones(200)), {"band": (1, 1)}),
        "x - 1, started at the minimum": ("leastsq", (lambda x: x - 1, 1.0), {}),
        "Rosenbrock's squares": ("leastsq", valley, {}),
        "Rosenbrock's squares, `args`": ("leastsq", valley, {"args": (10,)}),
        "Rosenbrock, `Dfun`": ("leastsq", valley, {"Dfun": slopes}),
        "np.exp itself, 400 calls": ("leastsq", (np.exp, 1.0), {"full_output": True}),
        "np.exp as its own `Dfun`": (
            "leastsq",
            (np.exp, 1.0),
            {"Dfun": np.exp, "full_output": True},
        ),
        "peak, `full_output`": ("leastsq", misfit, {"full_output": True}),
        "400 by 60": ("leastsq", wide, {"full_output": True}),
        "Rosenbrock, `hybr`": ("root", valley, {}),
        "Rosenbrock, `lm`": ("root", valley, {"method": "lm"}),
        "Rosenbrock, `jac=True`": (
            "root",
            (lambda x: (rosenbrock(x), slopes(x)), valley[1]),
            {"jac": True},
        ),
        "a line, `p0=None`": ("curve_fit", line, {}),
        "a line, `bounds` (SciPy: `trf`)": ("curve_fit", line, {"bounds": (-9, 9)}),
        "peak": ("curve_fit", fit, {}),
        "peak, `jac` and `sigma`": ("curve_fit", fit, {"jac": peak_jacobian, "sigma": y / 10}),
        "peak, 2-D `sigma`": ("curve_fit", fit, {"sigma": covariance}),
        "peak, `nan_policy`": ("curve_fit", (peak, x, gaps, p0), {"nan_policy": "omit"}),
        "peak, `bounds` (SciPy: `trf`)": ("curve_fit", fit, {"bounds": (-1, [2.8, 1, 2, 2])}),
        "peak, 20000 points": ("curve_fit", (peak, long_x, long_y, p0), {}),
        "peak, differences": ("least_squares", misfit, {"method": "lm"}),
        "Rosenbrock, `jac`": ("least_squares", valley, {"method": "lm", "jac": slopes}),
    }


def repeated(work: Callable[[], object]) -> Callable[[], float]:
    """A stopwatch around enough repetitions to last about two milliseconds."""
    work(), work()  # curve_fit traces a model when it sees it for the second time
    count = max(1, int(2e-3 / stopwatch(work)()))
    return stopwatch(lambda: [work() for _ in range(count)], count)


def loop_over_peaks(count: int, rounds: int) -> float:
    """Prints its table, and returns the ratio after changing the import and nothing else."""
    model, x, curves, p0 = workloads.peak(count)
    seen = [0]

    def counting(x: Any, a: Any, mu: Any, s: Any, c: Any) -> Any:
        seen[0] += 1
        return model(x, a, mu, s, c)

    def loop(curve_fit: Callable[..., Any], f: Callable[..., Any]) -> Callable[[], float]:
        return stopwatch(lambda: [curve_fit(f, x, y, p0) for y in curves], count)

    def patched() -> float:
        with compat.patch(constants="ieee"):
            return loop(scipy.optimize.curve_fit, model)()

    ours = functools.partial(compat.curve_fit, constants="ieee")
    rivals = {
        "SciPy": loop(scipy.optimize.curve_fit, model),
        "`compat.curve_fit`": loop(ours, model),
        "SciPy's name, under `compat.patch()`": patched,
        "`compat.curve_fit`, a model with a side effect": loop(ours, counting),
    }
    seconds = medians(rivals, rounds)
    rows = [(name, f"{1e6 * t:.1f}", f"{seconds['SciPy'] / t:.2f}") for name, t in seconds.items()]
    print(table([f"A loop over {count} curves of `peak`", "µs a fit", "Ratio"], rows), end="\n\n")
    return seconds["SciPy"] / seconds["`compat.curve_fit`"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only show that it runs")
    count, rounds = (20, 1) if parser.parse_args().quick else (500, 31)
    loop_ratio = loop_over_peaks(count, rounds)
    rows, least = [], np.inf
    for label, (name, args, options) in calls().items():
        theirs = functools.partial(getattr(scipy.optimize, name), *args, **options)
        ours = functools.partial(getattr(compat, name), *args, **options, constants="ieee")
        seconds = medians({"SciPy": repeated(theirs), "ours": repeated(ours)}, rounds)
        ratio = seconds["SciPy"] / seconds["ours"]
        least = min(least, ratio)
        times = [f"{1e6 * value:.1f}" for value in seconds.values()]
        rows.append([f"`{name}`", label, *times, f"{ratio:.2f}"])
    print(table(["Function", "Call", "SciPy, µs", "pyminpack, µs", "Ratio"], rows))
    print(f"\n{machine()}; SciPy {scipy.__version__}")
    return int(least < 1 or loop_ratio < 4)


if __name__ == "__main__":
    sys.exit(main())
