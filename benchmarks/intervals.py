"""What intervals cost beside the fits themselves, and how often they hold the truth.

python benchmarks/intervals.py [--fits N] [--rounds N] [--workers N]
"""

import argparse
from typing import Any

import numpy as np
import timing
import workloads
from scipy import stats

import pyminpack as mp


def costs(count: int, rounds: int, workers: int | None) -> str:
    model, x, y, p0 = workloads.peak(count)
    rows = []
    for jac in None, "exact":
        options: dict[str, Any] = {"jac": jac, "workers": workers}

        def fit(options: dict[str, Any] = options) -> Any:
            return mp.fit_many(model, x, y, p0, **options)

        fits = fit()
        tasks = {
            "fit_many": fit,
            "interval()": fits.interval,
            "derive()": lambda fits=fits: fits.derive(lambda a, s: a * s),
            "residuals": lambda fits=fits: fits.residuals,
            "band()": fits.band,
        }
        rivals = {name: timing.stopwatch(task, count) for name, task in tasks.items()}
        seconds = timing.medians(rivals, rounds)
        rows += [
            (jac or "differences", name, f"{1e6 * t:.2f}", f"{t / seconds['fit_many']:.2f}")
            for name, t in seconds.items()
        ]
    return timing.table(("peak", "Task", "µs a fit", "Times the fit"), rows)


def decay(t: Any, height: Any, tau: Any, floor: Any) -> Any:
    return height * np.exp(-t / tau) + floor


def coverage(count: int) -> str:
    """A decay on 12 points with noise 0.1, whose floor is near its bound of 0."""
    t, truth = np.linspace(0, 10, 12), np.array([5, 2, 0.012])
    y = decay(t, *truth) + np.random.default_rng(0).normal(0, 0.1, (count, t.size))
    fits = mp.fit_many(decay, t, y, [4, 1, 0.3], bounds={"floor": (0, None)})
    half = stats.t.ppf(0.975, fits.dof)[:, None] * fits.stderr
    kinds = {"interval()": fits.interval(), "stderr": (fits.params - half, fits.params + half)}
    rows = [
        (name, *(f"{part:.1%}" for part in ((lower <= truth) & (truth <= upper)).mean(axis=0)))
        for name, (lower, upper) in kinds.items()
    ]
    return timing.table(("95% intervals from", *fits.names), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    tables = costs(given.fits, given.rounds, given.workers), coverage(given.fits)
    print(timing.machine(), *tables, sep="\n\n")


if __name__ == "__main__":
    main()
