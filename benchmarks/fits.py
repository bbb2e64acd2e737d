"""Batches beside their peers.

    python benchmarks/fits.py [peak] [others] [features] [systems] [scaling] [nist]

`peak` needs g++, minpack-dev and libceres-dev. Every time of ours includes the covariance.
"""

import ctypes
import functools
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import workloads
from scipy.optimize import curve_fit, fsolve
from timing import machine, medians, stopwatch, table
from workloads import Array, Workload

import pyminpack as mp

Timed = Callable[[], float]
ROUNDS = 15


def batch(work: Workload, **options: Any) -> Timed:
    return stopwatch(lambda: mp.fit_many(*work, **options), len(work.y))


def loop(fitter: Callable[..., Any], work: Workload, count: int) -> Timed:
    curves = list(
        zip(
            work.y[:count], np.broadcast_to(work.p0, (len(work.y), work.p0.shape[-1])), strict=False
        )
    )
    return stopwatch(lambda: [fitter(work.model, work.x, y, p0) for y, p0 in curves], count)


def compiled_peers(work: Workload) -> dict[str, Timed]:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("peak_peers.cpp"), Path(folder, "peers.so")
        flags = ["-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC", "-I/usr/include/eigen3"]
        subprocess.run(["g++", *flags, source, "-lminpack", "-o", built], check=True)
        library = ctypes.CDLL(str(built))

    def run(name: str) -> Array:
        params = np.tile(work.p0, (len(work.y), 1))
        pointers = (ctypes.c_void_p(array.ctypes.data) for array in (work.x, work.y, params))
        getattr(library, name)(ctypes.c_long(len(work.y)), *pointers)
        return params

    peers = {
        "the original `lmder`, C Jacobian": "fit_with_lmder",
        "Ceres `TinySolver`, C++ Jacobian": "fit_with_tiny_solver",
    }
    ours = mp.fit_many(*work).params
    for name in peers.values():
        np.testing.assert_allclose(run(name), ours, atol=1e-3, err_msg=name)

    def twice(name: str) -> object:
        """Two threads that share nothing show what a second core is worth on this machine."""
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(run, [name, name]))

    timed = {k: stopwatch(functools.partial(run, name), len(work.y)) for k, name in peers.items()}
    both = stopwatch(lambda: twice("fit_with_tiny_solver"), 2 * len(work.y))
    return timed | {"Ceres `TinySolver`, two cores": both}


def python_peers(work: Workload) -> dict[str, Timed]:
    import lmfit
    import xarray

    model = lmfit.Model(work.model)
    start = dict(zip(model.param_names, work.p0, strict=True))
    labelled: Any = xarray.DataArray(work.y[:200], {"x": work.x}, ("curve", "x"))
    return {
        "lmfit, in a loop": loop(lambda _, x, y, p0: model.fit(y, x=x, **start), work, 20),
        "xarray's `curvefit`": stopwatch(lambda: labelled.curvefit("x", work.model, p0=start), 200),
        "SciPy's `curve_fit`, in a loop": loop(curve_fit, work, 400),
    }


def peak() -> str:
    work, few = workloads.peak(20_000), workloads.peak(10_000)
    rivals = python_peers(work) | compiled_peers(few)
    rivals["`fit`, in a loop"] = loop(mp.fit, work, 200)
    rivals["`fit`, in a loop, compiled"] = loop(
        mp.fit, work._replace(model=mp.compile(work.model)), 1000
    )
    for workers in (1, 2):
        cores = "one core" if workers == 1 else "two cores"
        rivals[f"`fit_many`, {cores}"] = batch(work, workers=workers)
        rivals[f'`fit_many`, `jac="exact"`, {cores}'] = batch(work, workers=workers, jac="exact")
    times = medians(rivals, ROUNDS)
    base = times["SciPy's `curve_fit`, in a loop"]
    rows = ((name, f"{1e6 * t:.2f}", f"{base / t:.2f}") for name, t in times.items())
    return table(("`peak`", "µs a fit", "times `curve_fit`"), rows)


def others() -> str:
    rows = []
    for make, count in (
        (workloads.decay, 6000),
        (workloads.spot, 20_000),
        (workloads.voxels, 10_000),
    ):
        try:
            work = make(count)
        except FileNotFoundError as error:
            print(f"{make.__name__} is left out: {error}", file=sys.stderr)
            continue
        rivals = {
            "peer": loop(curve_fit, work, 200),
            "one": batch(work, workers=1),
            "exact": batch(work, workers=1, jac="exact"),
            "two": batch(work, workers=2),
        }
        times = medians(rivals, ROUNDS)
        microseconds = (f"{1e6 * t:.1f}" for t in times.values())
        rows.append((f"`{make.__name__}`", *microseconds, f"{times['peer'] / times['two']:.0f}"))
    header = (
        "µs a fit",
        "`curve_fit`",
        "one core",
        "one core, exact",
        "two cores",
        "times `curve_fit`",
    )
    return table(header, rows)


def features() -> str:
    work = workloads.peak(20_000)
    bounds = {"mu": (-2 / 3, 2 / 3)}
    active = mp.fit_many(*work, bounds=bounds).at_bound.any(axis=1).mean()
    gaps = np.random.default_rng(1).random(work.y.shape) < 0.05
    gappy = work._replace(y=np.where(gaps, np.nan, work.y))
    rivals = {
        "plain": batch(work, workers=1),
        f"bounds, active in {active:.0%} of the fits": batch(work, workers=1, bounds=bounds),
        "5% of the points missing": batch(gappy, workers=1, nan_policy="omit"),
        '`loss="soft_l1"`': batch(work, workers=1, loss="soft_l1", f_scale=0.2),
    }
    times = medians(rivals, ROUNDS)
    rows = ((name, f"{1e6 * t:.2f}", f"{t / times['plain']:.2f}") for name, t in times.items())
    return table(("`peak`, one core", "µs a fit", "time against plain"), rows)


def systems() -> str:
    def fun(x: Any, radius: Any, bend: Any) -> list[Any]:
        return [x[0] ** 2 + x[1] ** 2 - radius**2, np.exp(bend * x[0]) - x[1]]

    count = 100_000
    args = tuple(np.random.default_rng(0).uniform((1.5, 0.1), (3, 0.6), (count, 2)).T.copy())
    few = list(zip(args[0][:2000], args[1], strict=False))
    x0 = np.ones((count, 2))
    rivals = {
        "SciPy's `fsolve`, in a loop": stopwatch(
            lambda: [fsolve(fun, x0[0], a) for a in few], 2000
        ),
        "`solve_many`, one core": stopwatch(lambda: mp.solve_many(fun, x0, args, workers=1), count),
        "`solve_many`, two cores": stopwatch(
            lambda: mp.solve_many(fun, x0, args, workers=2), count
        ),
    }
    times = medians(rivals, ROUNDS)
    rows = ((name, f"{1e6 * t:.2f}", f"{max(times.values()) / t:.1f}") for name, t in times.items())
    return table(("two equations", "µs a system", "times `fsolve`"), rows)


def time_and_memory(count: int) -> tuple[str, ...]:
    """Run in a process of its own, whose peak memory is then that of one batch."""
    work = workloads.peak(count)
    seconds = medians({"": batch(work)}, 3)[""] * count
    fits = mp.fit_many(*work._replace(y=work.y[:1]))
    stored = work.y.nbytes + count * sum(array.nbytes for array in fits._tables)
    # Unlike getrusage, this does not count the peak of the parent process.
    most = 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return f"{count:,}", f"{seconds:.3f}", f"{stored / 1e6:.0f}", f"{(most - stored) / 1e6:.0f}"


def scaling() -> str:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        rows = list(pool.map(time_and_memory, (10**5, 10**6)))
    return table(("curves", "seconds", "input and results, MB", "rest of the process, MB"), rows)


def nist() -> str:
    """Accuracy, not speed: the fewest correct digits among each run's values."""
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    sets = __import__("support.nist").nist
    tight: dict[str, Any] = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "maxfev": 10000}

    def digits(name: str, field: str, options: dict[str, Any]) -> str:
        data = sets.load(name)
        fits = (mp.fit(data.model, data.x, data.y, start, **options) for start in data.starts)
        errors = (np.abs(getattr(fit, field) / getattr(data, field) - 1).max() for fit in fits)
        return " / ".join(f"{-np.log10(max(e, 1e-11)):.1f}" if e < 1 else "0" for e in errors)

    settings: tuple[dict[str, Any], ...] = (tight | {"jac": "exact", "retry": True}, {})
    rows = (
        (
            name,
            *(
                digits(name, field, options)
                for options in settings
                for field in ("params", "stderr")
            ),
        )
        for name in sets.NAMES
    )
    return table(("", "parameters", "errors", "parameters, defaults", "errors, defaults"), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peak, others, features, systems, scaling, nist)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}\n{__doc__}")
    print(machine())
    for name in sys.argv[1:] or parts:
        print("\n" + parts[name](), flush=True)
