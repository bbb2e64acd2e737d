"""Curves of different lengths, as lists, beside a loop over SciPy's curve_fit."""

import argparse
import tracemalloc
from typing import Any

import numpy as np
from scipy.optimize import curve_fit
from timing import machine, medians, stopwatch, table
from workloads import Array, peak

import pyminpack as mp


def curves(lengths: Any) -> tuple[list[Array], list[Array]]:
    """Those of `peak`, each at its own random x."""
    rng, model = np.random.default_rng(0), peak(1).model
    xs = [np.sort(rng.uniform(-5, 5, length)) for length in lengths]
    truths = rng.uniform((2, -1, 0.7, 1), (4, 1, 1.3, 1), (len(xs), 4))
    pairs = zip(xs, truths, strict=True)
    return xs, [model(x, *truth) + rng.normal(0, 0.1, x.size) for x, truth in pairs]


def megabytes(xs: list[Array], ys: list[Array]) -> float:
    """The most memory that the batch takes at once, its results included."""
    work = peak(1)
    tracemalloc.start()
    mp.fit_many(work.model, xs, ys, work.p0, x_per_fit=True, workers=2)
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    count, work = options.count, peak(1)
    xs, ys = curves(np.random.default_rng(1).integers(40, 91, count))
    looped = list(zip(xs, ys, strict=True))[:300]

    def batch(workers: int) -> Any:
        return stopwatch(
            lambda: mp.fit_many(work.model, xs, ys, work.p0, x_per_fit=True, workers=workers), count
        )

    loop = stopwatch(lambda: [curve_fit(work.model, x, y, work.p0) for x, y in looped], len(looped))
    rivals = {"`curve_fit`, in a loop": loop, "`fit_many`, one core": batch(1)}
    seconds = medians(rivals | {"`fit_many`, two cores": batch(2)}, options.rounds)
    peer = seconds["`curve_fit`, in a loop"]
    rows = [(name, f"{1e6 * s:.2f}", f"{peer / s:.1f}") for name, s in seconds.items()]
    print(machine(), end="\n\n")
    print(table([f"{count:,} curves of 40 to 90 points", "µs a fit", "times `curve_fit`"], rows))

    (long_x,), (long_y,) = curves([100_000])
    before, after = megabytes(xs, ys), megabytes([*xs, long_x], [*ys, long_y])
    print(f"\nThey take {before:.1f} MB, and {after:.1f} MB with one curve of 100,000 points more.")


if __name__ == "__main__":
    main()
