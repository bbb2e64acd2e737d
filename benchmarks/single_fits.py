"""A plain call of pyminpack.fit beside SciPy's curve_fit, on the same curves from the same start.

Nothing is compiled beforehand, and both give a covariance. Exits with 1 if a ratio is below its
target. ``--quick`` only shows that the script works.
"""

import argparse
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy
import scipy.optimize
from timing import machine, medians, stopwatch, table

import pyminpack as mp

P0 = 2.5, 0.0, 1.2, 0.8
Curves = list[tuple[Any, Any]]


def peak(x: Any, a: float, mu: float, s: float, c: float) -> Any:
    return a * np.exp(-((x - mu) ** 2) / (2 * s**2)) + c


def unproved_peak(x: Any, a: float, mu: float, s: float, c: float) -> Any:
    """An import could do anything, so this one is recorded again for each fit."""
    from numpy import exp

    return a * exp(-((x - mu) ** 2) / (2 * s**2)) + c


def unseen_peak() -> Callable[..., Any]:
    """The same model with code that has never been traced."""
    return types.FunctionType(peak.__code__.replace(), globals())


class Case(NamedTuple):
    name: str
    curves: Curves
    target: float | None
    model: Callable[[], Callable[..., Any]] = lambda: peak
    jac: Any = None


def curves(lengths: list[int], own_x: bool = False) -> Curves:
    rng, made = np.random.default_rng(0), []
    for m in lengths:
        x = np.sort(rng.uniform(-5, 5, m)) if own_x else np.linspace(-5, 5, m)
        truth = rng.uniform((2, -1, 0.7, 1), (4, 1, 1.3, 1))
        made.append((x, peak(x, *truth) + rng.normal(0, 0.1, m)))
    return made


def cases(count: int, longest: int) -> Iterator[Case]:
    short = curves([64] * count)
    yield Case("64 points", short, 5)
    lengths = np.random.default_rng(1).integers(40, 91, count).tolist()
    yield Case("40 to 90 points, each with its own x", curves(lengths, own_x=True), 3)
    yield Case("64 points, a model that is recorded each time", short, None, lambda: unproved_peak)
    yield Case("64 points, the first fit of a model", short[:100], None, unseen_peak)
    for m in 1_000, 10_000, 100_000, 1_000_000:
        if m <= longest:
            long = curves([m] * max(1, min(count, 300_000 // m)))
            yield Case(f"{m:,} points", long, 1.5)
            yield Case(f'{m:,} points, `jac="exact"`', long, 1.5, jac="exact")
            yield Case(f"{m:,} points, the first fit of a model", long[:30], None, unseen_peak)


def measure(case: Case, rounds: int) -> tuple[float, float]:
    """The seconds that a fit takes, ours and then SciPy's."""

    def ours() -> list[Any]:
        return [mp.fit(case.model(), x, y, P0, jac=case.jac).params for x, y in case.curves]

    def theirs() -> list[Any]:
        return [scipy.optimize.curve_fit(case.model(), x, y, P0)[0] for x, y in case.curves]

    # The sign of the width is free.
    np.testing.assert_allclose(np.abs(ours()), np.abs(theirs()), atol=1e-3)
    rivals = {work.__name__: stopwatch(work, len(case.curves)) for work in (ours, theirs)}
    seconds = medians(rivals, rounds)
    return seconds["ours"], seconds["theirs"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    rows, missed = [], False
    for case in cases(5, 1_000) if quick else cases(1_000, 1_000_000):
        ours, theirs = measure(case, 1 if quick else 7)
        missed |= case.target is not None and theirs / ours < case.target
        target = f"{case.target}x" if case.target else ""
        ratio = f"{theirs / ours:.1f}x"
        rows.append((case.name, f"{ours * 1e6:,.0f}", f"{theirs * 1e6:,.0f}", ratio, target))
    print(f"{machine()}; SciPy {scipy.__version__}\n")
    print(table(("A Gaussian peak", "`fit`, µs", "`curve_fit`, µs", "Ratio", "Target"), rows))
    return int(missed and not quick)


if __name__ == "__main__":
    sys.exit(main())
