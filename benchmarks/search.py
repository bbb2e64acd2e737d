"""Fits with no start: how often they reach the best minimum, and what they cost.

    python benchmarks/search.py [rivals] [success] [speed] [memory] [--scale FACTOR]

`success` counts and does not time, so it may run beside other work.
"""

import argparse
import multiprocessing
import re
import statistics
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import workloads
from families import FAMILIES, Array, Curve, Family, draw
from held_out import HELD_OUT
from scipy.optimize import curve_fit, differential_evolution
from timing import machine, medians, stopwatch, table

import pyminpack as mp

SETS = {"Tuning": FAMILIES, "Held out": {name: Family(*row) for name, row in HELD_OUT.items()}}


def _curves(families: Mapping[str, Family], each: int) -> Iterator[tuple[str, Curve]]:
    for name, family in families.items():
        rng = np.random.default_rng([1, crc32(name.encode())])
        yield from ((name, draw(family, rng)) for _ in range(each))


def _sized(count: int, scale: float) -> int:
    return max(round(count * scale), 1)


def success(scale: float) -> str:
    rows = []
    for title, families in SETS.items():
        curves = list(_curves(families, _sized(40, scale)))
        fits = ((name, curve, mp.fit(curve.model, curve.x, curve.y)) for name, curve in curves)
        missed = [name for name, c, fit in fits if not (fit.success and c.is_right(fit.params))]
        listed = ", ".join(f"{name} {missed.count(name)}" for name in dict.fromkeys(missed))
        rows.append((title, len(curves), len(curves) - len(missed), listed or "none"))
    return table(("Families", "Curves", "Successes at the best minimum", "Misses"), rows)


def _traced(curve: Curve) -> Array:
    return mp.fit(curve.model, curve.x, curve.y).params


def _through_python(curve: Curve) -> Array:
    def untraceable(x: Array, *p: Any) -> Any:
        return curve.model(x, *np.frombuffer(np.array(p, float).tobytes()))

    return mp.fit(untraceable, curve.x, curve.y, [None] * curve.truth.size).params


def _from_ones(curve: Curve) -> Array:
    try:
        return np.asarray(curve_fit(curve.model, curve.x, curve.y)[0])
    except RuntimeError:
        return np.full(curve.truth.size, np.nan)


def _evolved(curve: Curve) -> Array:
    """With default settings, in a box that a user who knows each parameter's kind might give."""
    x, y = curve.x, curve.y
    span, height = np.ptp(x), abs(y).max()
    boxes = {
        "y": (-10 * height, 10 * height),
        "at": (x.min(), x.max()),
        "x": (span / 1000, 3 * span),
        "/x": (0, 100 / span),
        "y/x": (-10 * height / span, 10 * height / span),
        "1": (-10, 10),
    }
    low, high = np.array([boxes[kind] for kind, _, _ in curve.family.parameters]).T

    # On a unit cube and with a cost near 1, so that its closing descent works in any units.
    def cost(u: Array) -> float:
        return float(np.fmin(curve.chisq(low + u * (high - low)) / y.var(), 1e100))

    found = differential_evolution(cost, [(0, 1)] * low.size, seed=0)
    return np.asarray(low + found.x * (high - low))


def rivals(scale: float) -> str:
    methods: dict[str, Callable[[Curve], Array]] = {
        "`fit`": _traced,
        "`fit`, with a model that cannot be traced": _through_python,
        "`curve_fit`, from its default start": _from_ones,
        "`differential_evolution`, given bounds": _evolved,
    }
    curves = [c for families in SETS.values() for _, c in _curves(families, _sized(1, scale))]
    curves = curves[: _sized(len(curves), min(scale, 1))]
    rows = []
    for title, method in methods.items():
        right, seconds = 0, []
        for curve in curves:
            start = time.perf_counter()
            params = method(curve)
            seconds.append(time.perf_counter() - start)
            right += curve.is_right(params)
        rows.append((title, f"{right} of {len(curves)}", f"{1e3 * statistics.median(seconds):.1f}"))
    return table(("With no start", "At the best minimum", "Median ms, tracing included"), rows)


def _speeds(work: workloads.Workload) -> tuple[str, ...]:
    model, x, y, p0 = work
    few = list(zip(y[:30], np.broadcast_to(p0, (len(y), p0.shape[-1])), strict=False))
    seconds = medians(
        {
            "scipy": stopwatch(lambda: [curve_fit(model, x, *one) for one in few], len(few)),
            "one": stopwatch(lambda: [mp.fit(model, x, curve) for curve, _ in few], len(few)),
            "many": stopwatch(lambda: mp.fit_many(model, x, y, workers=2), len(y)),
        },
        rounds=5,
    )
    as_good = mp.fit_many(model, x, y).chisq <= 1.0001 * mp.fit_many(model, x, y, p0).chisq
    scipy, one, many = seconds.values()
    return (
        f"{1e6 * scipy:.0f}",
        f"{1e6 * one:.0f} ({one / scipy:.1f} times as long)",
        f"{1e6 * many:.0f} ({scipy / many:.1f} times as fast)",
        f"{np.count_nonzero(as_good)} of {len(y)}",
    )


def speed(scale: float) -> str:
    sizes = {"peak": 10_000, "decay": 2000, "spot": 5000, "voxels": 1000}
    if not workloads.DATA.exists():
        del sizes["voxels"]
    rows = [
        (f"`{name}`", *_speeds(getattr(workloads, name)(_sized(count, scale))))
        for name, count in sizes.items()
    ]
    header = "`curve_fit`, good start", "`fit`, no start", "`fit_many`, no start, two cores"
    return table(("µs a curve", *header, "As good as from the good start"), rows)


def _megabytes(count: int) -> tuple[float, float]:
    """Of the data, and of the growth of the process at its peak."""

    def resident(field: str) -> float:
        return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3

    model, x, y, _ = workloads.peak(count)
    before = resident("VmRSS")
    mp.fit_many(model, x, y, workers=2)
    return y.nbytes / 1e6, resident("VmHWM") - before


def memory(scale: float) -> str:
    count = _sized(100_000, scale)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        data, growth = pool.submit(_megabytes, count).result()
    row = count, f"{data:.0f}", f"{growth:.0f}"
    return table(("`peak` curves", "MB of data", "MB more at the peak, results included"), [row])


def main() -> None:
    # The rivals come first, since `success` would leave their models traced.
    parts = {part.__name__: part for part in (rivals, success, speed, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of curves")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}")
    print(machine())
    warnings.simplefilter("ignore")  # of overflow at the rivals' wild trials
    for name in given.parts or parts:
        print("\n" + parts[name](given.scale), flush=True)


if __name__ == "__main__":
    main()
